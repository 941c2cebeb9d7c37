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
            for other in _named_by(file):
                if other.resolve() not in seen:
                    seen.add(other.resolve())
                    found.append(other)
    except (OSError, ValueError, LookupError, RuntimeError, ElementTree.ParseError):
        pass
    return found


def _named_by(path: Path) -> list[Path]:
    suffix = path.suffix.lower()
    if suffix in (".node", ".ele"):
        return [path.with_suffix(".node"), path.with_suffix(".ele")]
    if suffix not in (".xdmf", ".xmf", ".pvtu", ".inp") or not path.is_file():
        return []
    if suffix == ".inp":
        names = re.findall(r"(?im)^\s*\*\s*INCLUDE\b.*=(.*)", decode(path.read_bytes()))
        return [file for name in names for file in _here_or_beside(path, name.strip())]
    root = ElementTree.parse(path).getroot()
    if suffix == ".pvtu":
        return [path.parent / piece.get("Source", "") for piece in root.iter("Piece")]
    files = []
    for item in root.iter("DataItem"):
        name = (item.text or "").strip()
        if item.get("Format") == "HDF":
            files.append(path.resolve().parent / name.partition(":")[0])
        elif item.get("Format") == "Binary":
            files += _here_or_beside(path, name)
    return files


def _here_or_beside(path: Path, name: str) -> list[Path]:
    """meshio looks for these in the current folder too."""
    places = [path.parent / name, Path(name).absolute()]
    return [place for place in places if place.is_file()] or places[:1]
