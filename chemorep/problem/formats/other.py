"""The formats that meshio reads, and why it fails when it does."""

import contextlib
import io
import re
import tempfile
from pathlib import Path

import meshio
import numpy as np

from chemorep.errors import InputError
from chemorep.problem.formats.content import Content, not_periodic, unused_fields
from chemorep.problem.text import decode


def read_with_meshio(path: Path, data: bytes) -> Content:
    try:
        return _read(path, data)
    except InputError:
        # Only now a tidy copy, since a file may refer to others beside it.
        text = decode(data)
        binary = "\0" in text
        lines = [line.rstrip() for line in text.split("\n")]
        # The title of a legacy VTK file may be blank.
        tidy = "\n".join(lines[:2] + [line for line in lines[2:] if line]).lstrip() + "\n"
        with tempfile.TemporaryDirectory() as folder, contextlib.suppress(InputError):
            copy = Path(folder, path.name.lower())
            copy.write_bytes(data if binary else tidy.encode())
            return _read(copy, data)
        raise


def _read(path: Path, data: bytes) -> Content:
    chatter = io.StringIO()
    try:
        with contextlib.redirect_stdout(chatter), contextlib.redirect_stderr(chatter):
            mesh = meshio.read(path)
    # meshio reports a bad file by whichever exception it runs into, or by exiting.
    except (Exception, SystemExit) as error:
        raise InputError(_cause(error, chatter.getvalue(), data)) from None
    said = " ".join(chatter.getvalue().replace("Warning:", "").split())
    if "cannot handle" in said:
        raise InputError(f"it has cells of a type that is not supported: {said[:120]}")
    remarks = [f"meshio passed over a part of it: {said[:200]}"] if said else []
    if isinstance(mesh.info, dict) and np.size(mesh.info.get("netgen:identifications", ())) > 1:
        remarks.append(not_periodic("'identifications'"))
    if tie := re.search(rb"\n\*(EQUATION|TIE|MPC)\b", data.upper() if data[:1] == b"*" else b""):
        remarks.append(f"*{tie[1].decode()} is ignored: the nodes that it links are not joined")
    # Whole numbers, and names such as gmsh:dim_tags, are labels.
    fields = [k for k, v in mesh.point_data.items() if v.dtype.kind == "f" and ":" not in k]
    if fields:
        remarks.append(unused_fields(", ".join(fields)))
    return Content(mesh.points, mesh.cells, remarks)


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
    if "truncated file" in detail or (root and f"</{root[1]}>" not in decode(data)):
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
