"""Reading a case from a TOML file, with messages that show the line."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from chemorep.errors import InputError
from chemorep.problem.case import Case, CaseError, with_changes
from chemorep.text import decode, read_bytes, show_place

MAX_BYTES = 1_000_000
# What word processors put in place of a space, a minus and quotes.
_TYPOGRAPHY = str.maketrans("\u00a0\u202f\u2009\u3000−–“”„‘’", '    --"""\'\'')
_QUOTED = r'"(?:[^"\\\n]|\\.)*"' + r"|'[^'\n]*'"
_STRING_OR_PLAIN = re.compile(rf"(?P<kept>{_QUOTED}|#.*)|[^\"'#]+")
# TOML wants quotes around such a key.
_GREEK_KEY = re.compile(r"(?<!\w)[Α-ω]\w*+(?=[ \t]*[=.\]])")
_CODE_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)
_SYNTAX_HINTS = (
    (r"=\s*[-+]?\d+,\d", "write decimals with a point, as in 1.5"),
    (r"=[\s\[]*[-+]?(\.\d|\d+\.(?!\d))", "a number needs a digit on each side of its point"),
    (r"=\s*[\"'].*\\", "write a path with / in place of \\"),
    (r"=\s*[^\s\"'\[]", "put a name or a formula in double quotes"),
)


def load_case(path: str | Path, mend: Mapping[str, Any] = {}) -> Case:
    """Read and check a case file.

    Args:
        path: The TOML file. A mesh file that it names is relative to it.
        mend: Changes, as `Case.vary` takes them, for a file that makes no case without them.

    Returns:
        The case.

    Raises:
        InputError: The file cannot be read or is no valid case. The message gives the line.
    """
    with sections_in(path := Path(path), "case file") as sections:
        if isinstance(sections.get("scheme"), dict) and {"file", "from_python"} & set(
            sections["scheme"]
        ):
            reason = "a case file cannot load Python code; pass the file with --scheme"
            raise CaseError(reason, ("scheme", "file"))
        if isinstance(mesh := sections.get("mesh"), dict) and isinstance(mesh.get("file"), str):
            mesh["file"] = _beside(path, mesh["file"])
        try:
            case = Case(**sections)
        except CaseError:
            if not (mend and all(isinstance(section, dict) for section in sections.values())):
                raise
            case = Case(**with_changes(sections, mend))
        if case.mesh is None:
            raise CaseError("is missing; it needs box and cells, or file", ("mesh",))
        if case.initial is None and case.exact is None:
            raise CaseError(f"is missing; it needs {' and '.join(case.field_names)}", ("initial",))
    return case


@contextmanager
def sections_in(path: Path, kind: str) -> Iterator[dict[str, Any]]:
    """Those of a TOML file as people type it. A `CaseError` meanwhile gets the file and line."""
    text = _STRING_OR_PLAIN.sub(
        lambda part: part["kept"] or _GREEK_KEY.sub(r'"\g<0>"', part[0].translate(_TYPOGRAPHY)),
        _CODE_FENCE.sub("", decode(read_bytes(path, kind, MAX_BYTES))),
    )
    try:
        table = _parse(text, path)
        fields = [
            n for k, v in table.items() if k.lower() == "fields" and isinstance(v, dict) for n in v
        ]
        yield _tidy(table, fields)
    except CaseError as error:
        raise InputError(f"{path}{_line_of(error.place, text)}: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: the brackets are nested too deep") from None


def _beside(case_file: Path, name: str) -> Path:
    if not name.isprintable():
        raise CaseError(f"{name!r} is no file name; write / in place of \\", ("mesh", "file"))
    return case_file.absolute().parent / Path(name.replace("\\", "/")).expanduser()


def require_short_keys(text: str) -> None:
    """TOML's parser needs memory in proportion to the square of a key's parts."""
    if re.search(r"\.(?:[\w \t-]*+\.){20}", re.sub(rf"{_QUOTED}|#.*", "a", text)):
        raise ValueError("a key has more than 20 dotted parts")


def _parse(text: str, path: Path) -> dict[str, Any]:
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    try:
        require_short_keys(text)
        return tomllib.loads(text)
    except ValueError as error:
        place = re.search(r" \(at line (\d+), column (\d+)\)", str(error))
        if place is None:
            raise InputError(f"{path}: not valid TOML: {error}") from None
        line = text.split("\n")[int(place[1]) - 1]
        hints = [hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line)]
        reason = str(error)[: place.start()]
        if reason.startswith("Cannot"):
            hints = ["this key or section is given twice"]
        raise InputError(
            f"{path}, line {place[1]}: {hints[0] if hints else reason}"
            + show_place(line, int(place[2]) - 1)
        ) from None


def _tidy(table: dict[str, Any], fields: Any, place: tuple[str, ...] = ()) -> dict[str, Any]:
    """Sections and keys in lower case, but not the names of fields and walls; bytes of an unknown
    code page only in comments."""
    tidy: dict[str, Any] = {}
    for written, value in table.items():
        key = written.strip()
        is_name = place in (("fields",), ("walls",)) or place[2:] == ("sensitivity",)
        if not (is_name or (key in fields and place[:1] in (("initial",), ("exact",), ("walls",)))):
            key = key.lower().replace("-", "_")
        if key in tidy:  # as [Model] beside [model.constants]
            are_tables = isinstance(value, dict) and isinstance(tidy[key], dict)
            if not are_tables or value.keys() & tidy[key].keys():
                raise CaseError("is given twice", (*place, key))
            value = tidy[key] | value
        if isinstance(value, str) and "\ufffd" in value:
            reason = "has a character in an unknown encoding; save the file as UTF-8"
            raise CaseError(reason, (*place, key))
        has_keys = isinstance(value, dict) and place[:1] in ((), ("fields",), ("walls",))
        tidy[key] = _tidy(value, fields, (*place, key)) if has_keys else value
    return tidy


def _line_of(place: tuple[str, ...], text: str) -> str:
    """', line N' for the key at `place`, or else for its section."""
    section, found, place = None, "", tuple(map(str.lower, place))
    for number, line in enumerate(text.lower().split("\n"), start=1):
        if header := re.match(r"\s*\[\s*([\w.-]+)\s*\]", line):
            section = header[1]
            if place[:1] == (section,):
                found = f", line {number}"
        elif (key := re.match(r"\s*([\w-]+)\s*=", line)) and place in (
            (section, key[1]),
            (key[1],),
        ):
            return f", line {number}"
    return found
