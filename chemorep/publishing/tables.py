"""A table as CSV, Markdown and LaTeX. Text in it stays text."""

import html
import numbers
import re
import textwrap
from itertools import zip_longest
from pathlib import Path

import pandas as pd

from chemorep.publishing.latex import escape_latex as escape_latex  # released under this name
from chemorep.publishing.latex import latex_table
from chemorep.storage.atomic import write_atomically
from chemorep.storage.folder import FINISHED

ROUND_OFF = "≈ 0"


def escape_markdown(text: str) -> str:
    text = re.sub(r"[\\`*|\[\]$~]|(?<!\w)_|_(?!\w)", r"\\\g<0>", " ".join(text.split()))
    return re.sub(r"<(?! )", "&lt;", text.replace("&", "&amp;"))


def cell_text(value: object) -> str:
    if value is None or (isinstance(value, float) and pd.isna(value)) or value is pd.NA:
        return ""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        return f"{number:.0f}" if number.is_integer() and abs(number) < 1e9 else f"{number:.5g}"
    return str(value)


def text_rows(table: pd.DataFrame) -> list[list[str]]:
    """The header and the rows, with numbers rounded for reading."""
    rows = [list(table.columns), *table.itertuples(index=False)]
    return [[cell_text(value) for value in row] for row in rows]


def _is_numeric(table: pd.DataFrame) -> list[bool]:
    return [
        pd.api.types.is_numeric_dtype(cells) or ROUND_OFF in map(str, cells)
        for _, cells in table.items()
    ]


def as_csv(table: pd.DataFrame) -> str:
    return table.to_csv(index=False, float_format="%.10g")


def as_markdown(table: pd.DataFrame) -> str:
    header, *body = ([escape_markdown(cell) for cell in row] for row in text_rows(table))
    rule = ["--:" if numeric else "---" for numeric in _is_numeric(table)]
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *body))


def as_text(table: pd.DataFrame, width: int) -> str:
    """For a terminal. Long cells are wrapped, and columns that still do not fit follow below."""
    rows = [[_printable(cell) for cell in row] for row in text_rows(table)]
    columns = list(zip(*rows, strict=True))
    widths = [max(1, *map(len, column)) for column in columns]
    least = [max(map(len, " ".join(column).split()), default=1) for column in columns]
    room = width - 2 * (len(columns) - 1)
    if sum(least) > room:
        return pd.DataFrame(rows[1:], columns=rows[0]).to_string(line_width=width) + "\n"
    while sum(widths) > room:
        _, widest = max((widths[i], i) for i in range(len(widths)) if widths[i] > least[i])
        widths[widest] -= 1
    rows.insert(1, ["-" * each for each in widths])
    pads = [str.rjust if numeric else str.ljust for numeric in _is_numeric(table)]
    wrapped = (
        [
            textwrap.wrap(c, each, break_on_hyphens=False)
            for c, each in zip(row, widths, strict=True)
        ]
        for row in rows
    )
    lines = (
        "  ".join(pad(cell, each) for pad, cell, each in zip(pads, line, widths, strict=True))
        for row in wrapped
        for line in zip_longest(*row, fillvalue="")
    )
    return "".join(f"{line.rstrip()}\n" for line in lines)


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)


def from_markdown(text: str) -> list[list[str]]:
    """The header and the rows of a table that `as_markdown` wrote."""
    header, _, *body = (line[2:-2].split(" | ") for line in text.splitlines())
    return [[html.unescape(re.sub(r"\\(.)", r"\1", c)) for c in row] for row in (header, *body)]


def as_latex(table: pd.DataFrame) -> str:
    """Needs the package booktabs, and longtable if the table is longer or wider than a page."""
    return latex_table(text_rows(table), _is_numeric(table))


def write_table(
    table: pd.DataFrame, folder: Path, name: str, shown: pd.DataFrame | None = None
) -> None:
    """`shown` takes the table's place in the formats that are for reading."""
    write_atomically(folder / f"{name}.csv", as_csv(table))
    for suffix, render in (("md", as_markdown), ("tex", as_latex)):
        write_atomically(folder / f"{name}.{suffix}", render(table if shown is None else shown))


def unfinished(table: pd.DataFrame) -> str:
    """Which runs of a summary did not finish, by their labels; empty if all did."""
    if "status" not in table:
        return ""
    stopped = table.loc[table["status"] != FINISHED, :"status"]
    if len(stopped) > 2:
        return f"{len(stopped)} of {len(table)} runs did not finish"
    names, *rows = text_rows(stopped)
    return "; ".join(
        f"{status}: " + ", ".join(f"{n}={v}" for n, v in zip(names, labels, strict=False) if v)
        for *labels, status in rows
    )
