"""The formats that meshio reads, and why it fails when it does."""

import contextlib
import io
import re
import tempfile
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from chemorep.errors import InputError
from chemorep.meshes.formats.content import Content, not_periodic, several, unused_fields
from chemorep.text import decode

# meshio's readers of these wait for ever for a line that a cut-off file lacks.
_ENDLESS = {".dat": "tecplot", ".tec": "tecplot", ".off": "off", ".ply": "ply", ".mdpa": "mdpa"}
_ABAQUS_LINKS = r"\n\*(EQUATION|TIE|MPC)\b"
# A line of numbers after either keyword is a shift, a turn or another frame.
_ABAQUS_MOVES = (
    r"(?m)^[ \t]*\*(?:(?:INSTANCE|SYSTEM)\b.*\n(?:\*\*.*\n)*[-+0.,\s]*[1-9]"
    r"|NODE\b.*SYSTEM[ \t]*=[ \t]*[CS])"
)
_ENDED = r"truncated file|len\(offsets\)"
# What starts another part of the mesh, of which meshio would keep one only.
_ONCE = {
    ".inp": r"\*NODE(?=[ \t]*(?:,|$))|\*INSTANCE\b", ".dat": r"ZONE\b", ".tec": r"ZONE\b",
    ".su2": "NPOIN", ".mdpa": "BEGIN NODES", ".vtk": r"(?:POINTS|CELLS)(?= \d)",
}  # fmt: skip


def read_with_meshio(path: Path, data: bytes) -> Content:
    text, suffix = decode(data), path.suffix.lower()
    if suffix in _ONCE:
        keywords = re.findall(rf"(?m)^[ \t]*({_ONCE[suffix]})", text.upper())
        for keyword in (word for word in keywords if keywords.count(word) > 1):
            raise InputError(several(keyword))
    if suffix == ".inp" and re.search(_ABAQUS_MOVES, text.upper()):
        raise InputError(
            "it places its nodes by *Instance, *System or system=, which is not supported; save "
            "them in global Cartesian coordinates"
        )
    try:
        # The files that these name lie beside them, but meshio looks in the current folder.
        path, names_others = path.absolute(), suffix in (".inp", ".xdmf", ".xmf")
        with contextlib.chdir(path.parent) if names_others else contextlib.nullcontext():
            content = _read(path, data)
    except InputError:
        # Only now a tidy copy, since a file may refer to others beside it.
        if copy := _read_tidy_copy(path.name, data, text):
            return copy
        raise
    if np.asarray(content.points).dtype == np.float32 and "\0" not in text:
        return _read_tidy_copy(path.name, data, text) or content
    return content


def _read_tidy_copy(name: str, data: bytes, text: str) -> Content | None:
    if "\0" not in text:
        lines = [line.rstrip() for line in _in_double_precision(text).split("\n")]
        # The title of a legacy VTK file may be blank.
        tidy = "\n".join(lines[:2] + [line for line in lines[2:] if line]).lstrip() + "\n"
        data = tidy.encode()
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(InputError):
        copy = Path(folder, name.lower())
        copy.write_bytes(data)
        return _read(copy, data)
    return None


def _in_double_precision(text: str) -> str:
    """Numbers in text keep all their digits, whatever precision VTK, PLY or XDMF declare."""

    def widened(item: re.Match[str]) -> str:
        return re.sub(r'\sPrecision="\d"', "", item[0]) + ' Precision="8"'

    text = re.sub(r"(?im)^(POINTS\s+\d+\s+|property\s+)float(32)?\b", r"\1double", text)
    text = re.sub(r"Float32(?=[^>]*ascii)|(ascii[^<>]*)Float32", r"\1Float64", text)
    return re.sub(r'<DataItem[^>]*"XML"[^>]*(?=>)', widened, text)


def _read(path: Path, data: bytes) -> Content:
    chatter = io.StringIO()
    try:
        with contextlib.redirect_stdout(chatter), contextlib.redirect_stderr(chatter):
            mesh = _read_to_the_end(path)
    # meshio reports a bad file by whichever exception it runs into, or by exiting.
    except (Exception, SystemExit) as error:
        raise InputError(_cause(error, chatter.getvalue(), data)) from None
    if len(re.findall(rb"<Piece\s", data)) > 1:  # a tidy copy of what `needs_vtk` did not see
        raise InputError(several("<Piece>"))
    said = " ".join(chatter.getvalue().replace("Warning:", "").split())
    if "cannot handle" in said:
        raise InputError(f"it has cells of a type that is not supported: {said[:120]}")
    remarks = [f"meshio passed over a part of it: {said[:200]}"] if said else []
    if isinstance(mesh.info, dict) and np.size(mesh.info.get("netgen:identifications", ())) > 1:
        remarks.append(not_periodic("'identifications'"))
    if path.suffix.lower() == ".inp" and (tie := re.search(_ABAQUS_LINKS, decode(data).upper())):
        remarks.append(f"*{tie[1]} is ignored: the nodes that it links are not joined")
    # Whole numbers, and names such as gmsh:dim_tags, are labels.
    fields = [k for k, v in mesh.point_data.items() if v.dtype.kind == "f" and ":" not in k]
    if fields:
        remarks.append(unused_fields(", ".join(fields)))
    return Content(mesh.points, mesh.cells, remarks)


class _Finite(io.FileIO):
    _reads_at_end = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self._reads_at_end = 0 if count else self._reads_at_end + 1
        if self._reads_at_end > 100:
            raise EOFError
        return count


def _read_to_the_end(path: Path) -> meshio.Mesh:
    if path.suffix in (".node", ".ele"):
        for part in (path.with_suffix(".node"), path.with_suffix(".ele")):
            if not re.search(rb"(?m)^\s*[^#\s]", part.read_bytes()):
                raise EOFError
    if not (name := _ENDLESS.get(path.suffix.lower())):
        return meshio.read(path)
    with io.BufferedReader(_Finite(path)) as file:
        return meshio.read(file if name in ("ply", "mdpa") else io.TextIOWrapper(file), name)


def _cause(error: BaseException, printed: str, data: bytes) -> str:
    if isinstance(error, ImportError):
        return (
            f"this format needs the Python package {error.name}, which is not installed; "
            "install it, or save the mesh in Gmsh's format"
        )
    if isinstance(error, MemoryError):
        return "reading it takes more memory than there is, or a count in it is wrong"
    detail = printed.split("Error:")[0] if isinstance(error, SystemExit) else str(error)
    detail = " ".join(detail.split())[:200]
    root = re.match(r"\s*(?:<[?!][^>]*>\s*)*<(\w+)", decode(data[:2000]))
    unfinished = (root and f"</{root[1]}>" not in decode(data)) or (
        b"UNSTRUCTURED_GRID" in data[:1000] and b"CELL_TYPES" not in data
    )
    if unfinished or isinstance(error, EOFError) or re.search(_ENDED, detail):
        return "the file is cut off"
    if isinstance(error, OSError):
        return f"it, or a file that it refers to, cannot be read ({detail})"
    if isinstance(error, KeyError | NotImplementedError) or re.search(
        "support|implemented|Only|Expected type", detail
    ):
        return f"it uses a feature of its format that is not supported ({detail})"
    if re.search("cannot reshape|buffer size", detail):
        return "the file is cut off, or a count in it is too large"
    return "the file is damaged or cut off" + (f" ({detail})" if detail else "")
