"""A table of text as LaTeX that pdflatex sets within an A4 page, with booktabs and longtable."""

import re
import sys
import unicodedata
from collections.abc import Iterator, Sequence
from functools import cache

import pandas as pd

# In em of \footnotesize: the narrowest line of the article class, and the gap between columns.
_LINE, _GAP = 38.5, 0.8
# Text is not wrapped narrower than this, in em. A word may break after this many characters.
_NARROWEST, _LONGEST_WORD = 6.5, 18
_LINES_ON_A_PAGE = 45

_TEXT = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}",
    "*": "{*}",
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: character for character in "ßæÆøØœŒłŁ–—‘’“”…°§"},
}  # fmt: skip
# pdflatex knows no Unicode mathematics.
_MATHEMATICS = {
    "ε": r"\varepsilon", "λ": r"\lambda", "Λ": r"\Lambda", "µ": r"\mu", "∇": r"\nabla",
    "∫": r"\int", "∞": r"\infty", "∂": r"\partial", "≤": r"\le", "≥": r"\ge", "≈": r"\approx",
    "≠": r"\ne", "→": r"\to", "±": r"\pm", "×": r"\times", "−": "-", "‖": r"\|", "√": r"\surd",
    "∝": r"\propto", "·": r"\cdot", "′": "'", "″": "''", "½": r"\frac12", "¼": r"\frac14",
    "⟨": r"\langle", "⟩": r"\rangle",
    **{c: "\\" + unicodedata.name(c).split()[-1].lower() for c in "αβγδζηθικμνξπρστυφχψω"},
    **{c: "\\" + unicodedata.name(c).split()[-1].title() for c in "ΓΔΘΞΠΣΦΨΩ"},
}  # fmt: skip
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0308\u030a\u030c\u0327", "`'^~=\"rvc", strict=True)
)


@cache
def _character(c: str) -> str:
    if c in _TEXT or (c.isascii() and c.isprintable()):
        return _TEXT.get(c, c)
    if c in _MATHEMATICS:
        return f"${_MATHEMATICS[c]}$"
    script = {"<super>": "^", "<sub>": "_"}.get(unicodedata.decomposition(c).partition(" ")[0])
    base, *marks = list(unicodedata.normalize("NFKD", c).replace("−", "-"))
    if script and base.isascii() and not marks:
        return f"${script}{{{base}}}$"
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"(U+{ord(c):04X})"


def escape_latex(text: str) -> str:
    """A character that pdflatex cannot set is named by its code point."""
    return "".join(map(_character, " ".join(text.split())))


@cache
def _character_width(c: str) -> float:
    if _character(c).startswith("(U+"):
        return 5.5
    if c in " .,:;'!|[]()-fijlrst":
        return 0.4
    if c.isascii() and (c.isdigit() or c.islower() or c in "_/"):
        return 0.85 if c in "mw" else 0.56 if c.isalpha() else 0.5
    return 1.05 if c in "MW→∞…—@" else 0.8


def _width(text: str) -> float:
    """In em, a little more than Computer Modern takes."""
    return sum(map(_character_width, text))


def _pieces(text: str) -> list[str]:
    """What a line may not be broken inside."""
    return re.findall(rf"[^\s_]{{1,{_LONGEST_WORD}}}_?|_|\s+", text)


class _Column:
    def __init__(self, header: str, cells: Sequence[str], numeric: bool) -> None:
        self.numeric = numeric
        self.cells = [header, *(cell.replace("-", "−") if numeric else cell for cell in cells)]
        self.wanted = max(map(_width, self.cells))
        unbroken = max((_width(piece) for c in self.cells for piece in _pieces(c)), default=0)
        body = max(map(_width, self.cells[1:]), default=0)
        # Long text gets more than the least, or its rows would be as high as a page.
        self.needed = min(self.wanted, max(unbroken, min(body, max(_NARROWEST, body / 30))))
        self.needed = min(self.needed, _LINE / 2)

    def set_in(self, width: float) -> Iterator[str]:
        for cell in self.cells:
            if _width(cell) <= width + 1e-9:
                yield escape_latex(cell)
                continue
            pieces = (escape_latex(piece) or " " for piece in _pieces(cell))
            text = re.sub(r"\0? \0?", " ", "\0".join(pieces)).replace("\0", r"\allowbreak{}")
            ragged = r"\raggedleft" if self.numeric else r"\raggedright"
            box = rf"\parbox[t]{{{width / _LINE:.3f}\linewidth}}"
            yield rf"{box}{{{ragged} {text}\strut\par\smallskip}}"


def _room(columns: Sequence[_Column]) -> float:
    return _LINE - sum(column.needed + _GAP for column in columns)


def _blocks(columns: list[_Column]) -> list[list[_Column]]:
    """A wide table is cut into several. Each repeats what tells the rows apart, or numbers them."""
    if _room(columns) >= 0:
        return [columns]
    rows = list(zip(*(column.cells[1:] for column in columns), strict=True))
    unique = (n for n in range(1, len(columns)) if len({row[:n] for row in rows}) == len(rows))
    count = next(unique, len(columns))
    key, rest = columns[:count], columns[count:]
    if _room(key) < max([_LINE / 2, *(column.needed + _GAP for column in rest)]):
        key, rest = [_Column("row", [str(n + 1) for n in range(len(rows))], True)], columns
    blocks = [list(key)]
    for column in rest:
        if _room([*blocks[-1], column]) < 0:
            blocks.append(list(key))
        blocks[-1].append(column)
    return blocks


def _set_block(columns: Sequence[_Column], alone: bool) -> str:
    lacking = sum(column.wanted - column.needed for column in columns)
    share = min(1.0, _room(columns) / lacking) if lacking else 1.0
    widths = [column.needed + share * (column.wanted - column.needed) for column in columns]
    header, *body = zip(*map(_Column.set_in, columns, widths), strict=True)
    heights = (
        [1 + 1.3 * _width(cell) // width if _width(cell) > width else 1 for cell in column.cells]
        for column, width in zip(columns, widths, strict=True)
    )
    short = alone and sum(map(max, zip(*heights, strict=True))) <= _LINES_ON_A_PAGE
    with pd.option_context("styler.render.max_elements", sys.maxsize):  # or it drops rows
        table = (
            pd.DataFrame(body, columns=list(header))
            .style.hide()
            .to_latex(
                column_format="".join("r" if column.numeric else "l" for column in columns),
                environment=None if short else "longtable",
                hrules=True,
            )
        )
    # The note under each page of a longtable would widen a narrow last column.
    return r"\noindent" * short + re.sub(r"\\midrule\n\\multicolumn.*\n", "", table)


def latex_table(rows: Sequence[Sequence[str]], numeric: Sequence[bool]) -> str:
    """From the header and the rows: a tabular if that fits on a page, or else longtables."""
    columns = [
        _Column(header, cells, is_numeric)
        for (header, *cells), is_numeric in zip(zip(*rows, strict=True), numeric, strict=True)
    ]
    blocks = _blocks(columns) if columns else []
    tables = "".join(_set_block(block, len(blocks) == 1) for block in blocks)
    return rf"{{\footnotesize\setlength{{\tabcolsep}}{{{_GAP / 2}em}}%" + f"\n{tables}\\par}}\n"
