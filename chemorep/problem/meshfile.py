"""Mesh files as they come, reduced to the points and simplices of the domain."""

import contextlib
import io
import itertools
import re
import tempfile
from pathlib import Path

import meshio
import numpy as np
from numpy.typing import NDArray

from chemorep.environment import memory_bytes
from chemorep.errors import InputError
from chemorep.model import Array
from chemorep.problem.text import decode, read_bytes

Cells = NDArray[np.int64]
_SIMPLEX = {1: "line", 2: "triangle", 3: "tetra"}
_CELL_NAMES = {"quad": "quadrilaterals", "hexahedron": "hexahedra", "wedge": "prisms"}


def read_mesh(path: Path) -> tuple[Array, Cells]:
    """Coordinates, with as many columns as the mesh has dimensions, and vertices of each cell."""
    try:
        mesh = _read_any_format(path)
        cells = _domain_cells(mesh)
        used, renumbered = np.unique(cells, return_inverse=True)
        if used[0] < 0 or used[-1] >= len(mesh.points):
            raise InputError("a cell refers to a node that is not in the file")
        points = _drop_flat_axes(np.asarray(mesh.points, dtype=float)[used], cells.shape[1] - 1)
        cells = renumbered.reshape(cells.shape)
        _check_cells(points, cells)
    except InputError as error:
        message = str(error)
        raise InputError(message if str(path) in message else f"{path}: {message}") from None
    return points, cells


def _read_any_format(path: Path) -> meshio.Mesh:
    data = read_bytes(path, "mesh file", limit=memory_bytes() // 50)
    if path.suffix.lower() == ".geo":
        raise InputError("this is a geometry, not a mesh; mesh it with 'gmsh -2' or 'gmsh -3'")
    is_gmsh = path.suffix.lower() in (".msh", ".msh2", ".msh4") or b"$MeshFormat" in data[:1000]
    chatter = io.StringIO()
    with tempfile.TemporaryDirectory() as folder:
        if is_gmsh:
            path = Path(folder, "plain.msh")
            path.write_bytes(_plain_gmsh(data))
        try:
            with contextlib.redirect_stdout(chatter), contextlib.redirect_stderr(chatter):
                return meshio.gmsh.read(path) if is_gmsh else meshio.read(path)
        # meshio reports a bad file by whichever exception it runs into, or by exiting.
        except (Exception, SystemExit) as error:
            if "parametric" in str(error):
                raise InputError(
                    "it has parametric nodes; save it with Mesh.SaveParametric = 0"
                ) from None
            detail = "" if isinstance(error, SystemExit) else f" ({str(error)[:120]})"
            raise InputError(f"the file is damaged or in an unknown format{detail}") from None


def _plain_gmsh(data: bytes) -> bytes:
    """The format, nodes and elements alone: meshio fails on partly tagged physical groups."""
    if not re.search(rb"\$MeshFormat\s+\S+ 1 ", data[:1000]):
        data = "".join(
            line.strip() + "\n" for line in decode(data).split("\n") if line.strip()
        ).encode()
    if b"$MeshFormat" not in data:
        raise InputError("not a Gmsh file of format 2.2 or 4.1: it has no $MeshFormat")
    sections = []
    for name in (b"MeshFormat", b"Nodes", b"Elements"):
        start, end = data.find(b"$" + name + b"\n"), data.find(b"$End" + name)
        if start < 0 or end < 0:
            raise InputError(
                f"the file is cut off or holds no mesh: $End{name.decode()} is missing"
            )
        sections.append(data[start:end] + b"$End" + name + b"\n")
    return b"".join(sections)


def _domain_cells(mesh: meshio.Mesh) -> Cells:
    dimension = max((block.dim for block in mesh.cells if len(block)), default=0)
    if dimension == 0:
        raise InputError("the file holds no lines, triangles or tetrahedra")
    blocks = [block for block in mesh.cells if block.dim == dimension and len(block)]
    for kind in sorted({block.type for block in blocks} - {_SIMPLEX[dimension]}):
        if kind.startswith(_SIMPLEX[dimension]):
            raise InputError(f"the cells are curved ({kind}); mesh with element order 1")
        name = _CELL_NAMES.get(kind.rstrip("0123456789"), f"cells of type {kind}")
        raise InputError(f"the mesh has {name}; mesh with triangles or tetrahedra only")
    cells = np.concatenate([block.data for block in blocks]).astype(np.int64)
    # Format 2.2 repeats a cell for each physical group that it is in.
    return np.unique(np.sort(cells, axis=1), axis=0)


def _drop_flat_axes(points: Array, dimension: int) -> Array:
    if not np.isfinite(points).all():
        raise InputError("a node has a coordinate that is not a finite number")
    extent = np.ptp(points, axis=0)
    if (extent[dimension:] > 1e-10 * extent.max()).any():
        shape = ("a curve off the x axis", "a surface in 3D, not in a plane z = const")
        missing = ("surface", "volume")[dimension - 1]
        raise InputError(
            f"the mesh is {shape[dimension - 1]}. If it bounds your domain, "
            f"mesh the {missing} too: "
            f"with physical groups, Gmsh saves it only if there is a Physical {missing.title()}"
        )
    return np.ascontiguousarray(points[:, :dimension])


def _check_cells(points: Array, cells: Cells) -> None:
    dimension = points.shape[1]
    sides = points[cells[:, 1:]] - points[cells[:, :1]]
    flat = np.abs(np.linalg.det(sides)) <= 1e-12 * np.abs(sides).max(axis=(1, 2)) ** dimension
    if flat.any():
        place = ", ".join(f"{x:g}" for x in points[cells[flat][0]].mean(axis=0))
        raise InputError(
            f"{flat.sum()} cell(s) are flat, without area or volume; one is at ({place})"
        )
    corners = list(itertools.combinations(range(dimension + 1), dimension))
    facets = np.sort(cells, axis=1)[:, corners].reshape(-1, dimension)
    if np.unique(facets, axis=0, return_counts=True)[1].max() > 2:
        raise InputError("cells overlap: more than two of them share a side")
