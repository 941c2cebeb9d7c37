"""A table as CSV, Markdown and LaTeX. Text in it stays text."""

import numbers
import re
from pathlib import Path

import pandas as pd

from chemorep.storage.atomic import write_atomically

_LATEX = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}",
    **{character: "\\" + character for character in "&%$#_{}"},
}  # fmt: skip
# pdflatex knows no Unicode mathematics.
_LATEX_MATHEMATICS = {
    "ε": r"\varepsilon", "σ": r"\sigma", "π": r"\pi", "δ": r"\delta", "λ": r"\lambda",
    "Δ": r"\Delta", "Π": r"\Pi", "Ω": r"\Omega", "∇": r"\nabla", "∫": r"\int", "∞": r"\infty",
    "≤": r"\le", "≥": r"\ge", "≈": r"\approx", "→": r"\to", "±": r"\pm", "×": r"\times",
    "−": "-", "‖": r"\|", "²": "^2", "¹": "^1", "⁰": "^0", "ʰ": "^h", "₋": "_-", "₀": "_0",
    "√": r"\surd", "∝": r"\propto", "·": r"\cdot", "Σ": r"\Sigma", "μ": r"\mu",
}  # fmt: skip
_TO_LATEX = str.maketrans(_LATEX | {c: f"${math}$" for c, math in _LATEX_MATHEMATICS.items()})


def escape_latex(text: str) -> str:
    return " ".join(text.split()).translate(_TO_LATEX)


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
    return [pd.api.types.is_numeric_dtype(kind) for kind in table.dtypes]


def as_csv(table: pd.DataFrame) -> str:
    return table.to_csv(index=False, float_format="%.10g")


def as_markdown(table: pd.DataFrame) -> str:
    header, *body = ([escape_markdown(cell) for cell in row] for row in text_rows(table))
    rule = ["--:" if numeric else "---" for numeric in _is_numeric(table)]
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *body))


def as_latex(table: pd.DataFrame) -> str:
    """A tabular that needs the package booktabs. Columns of long text wrap."""
    rows = text_rows(table)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    kinds = [
        "r" if numeric else "l" if width < 30 else r"p{0.22\linewidth}"
        for numeric, width in zip(_is_numeric(table), widths, strict=True)
    ]
    header, *body = (" & ".join(map(escape_latex, row)) + r" \\" for row in rows)
    lines = [rf"\begin{{tabular}}{{{''.join(kinds)}}}", r"\toprule", header, r"\midrule", *body]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def write_table(table: pd.DataFrame, folder: Path, name: str) -> None:
    for suffix, render in (("csv", as_csv), ("md", as_markdown), ("tex", as_latex)):
        write_atomically(folder / f"{name}.{suffix}", render(table))
