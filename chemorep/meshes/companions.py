"""The files that a mesh is stored in, found without reading the mesh."""

import re
from pathlib import Path
from xml.etree import ElementTree

from chemorep.text import decode


def files_of(path: Path) -> list[Path]:
    """`path`, then every other file that has a part of its mesh.

    A file that is missing is listed all the same, and one that is damaged names no others: the
    reader reports both.
    """
    found = [path]
    try:
        seen = {path.resolve()}
        for file in found:
            for other in _named_by(file, path.parent):
                if other.resolve() not in seen:
                    seen.add(other.resolve())
                    found.append(other)
    except (OSError, ValueError, LookupError, RuntimeError, ElementTree.ParseError):
        pass
    return found


def _named_by(path: Path, home: Path) -> list[Path]:
    suffix = path.suffix.lower()
    if suffix in (".node", ".ele"):
        return [path.with_suffix(".node"), path.with_suffix(".ele")]
    if suffix not in (".xdmf", ".xmf", ".pvtu", ".inp") or not path.is_file():
        return []
    if suffix == ".inp":
        names = re.findall(r"(?im)^\s*\*\s*INCLUDE\b.*=(.*)", decode(path.read_bytes()))
        return [_in_any(name.strip(), home, path.parent) for name in names]
    root = ElementTree.parse(path).getroot()
    if suffix == ".pvtu":
        return [path.parent / piece.get("Source", "") for piece in root.iter("Piece")]
    files = []
    for item in root.iter("DataItem"):
        name = (item.text or "").strip()
        if item.get("Format") == "HDF":
            files.append(path.resolve().parent / name.partition(":")[0])
        elif item.get("Format") == "Binary":
            files.append(_in_any(name, home))
    return files


def _in_any(name: str, *folders: Path) -> Path:
    """The reader takes the first that exists, and looks in the current folder last."""
    places = [folder / name for folder in (*folders, Path.cwd())]
    return next((place for place in places if place.is_file()), places[0])
