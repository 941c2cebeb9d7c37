"""Text files as editors really save them."""

import codecs
from pathlib import Path

from chemorep.errors import InputError

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, what: str, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = b"" if path.stat().st_size > limit else file.read(limit + 1)
            too_large = path.stat().st_size > limit or len(data) > limit
    except OSError as error:
        raise InputError(f"cannot read the {what} {path}: {error.strerror}") from None
    if too_large:
        raise InputError(f"{path} is larger than {limit / 1e6:g} MB, the limit for a {what}")
    return data


def decode(data: bytes) -> str:
    """Text with LF line ends. A byte of an unknown code page becomes U+FFFD, never a guess."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) // 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    text = data.decode(encoding, errors="replace").replace("\ufeff", "").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def split_at_commas(text: str) -> list[str]:
    """Not at those within brackets."""
    parts, depth = [""], 0
    for character in text:
        depth += (character in "([{") - (character in ")]}")
        if character == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    return parts


def show_place(line: str, column: int) -> str:
    """The line, shortened around the zero-based column, with a caret beneath."""
    start = max(0, column - 60)
    shown = "".join(c if c.isprintable() else " " for c in line[start : column + 40])
    return f"\n    {shown}\n    {' ' * (column - start)}^"
