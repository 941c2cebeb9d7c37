"""Mesh files as they come, reduced to the points and simplices of the domain."""

import warnings
from pathlib import Path

import numpy as np

from chemorep.errors import InputError, MeshWarning
from chemorep.meshes.boundary import Cells, show_point
from chemorep.meshes.formats import read_any_format
from chemorep.meshes.formats.content import Content
from chemorep.meshes.soundness import check_cells
from chemorep.model import Array

_SIMPLEX = {1: "line", 2: "triangle", 3: "tetra"}
_CELL_NAMES = {"quad": "quadrilaterals", "hexahedron": "hexahedra", "wedge": "prisms"}


def read_mesh(path: Path, merge: bool = False) -> tuple[Array, Cells]:
    """Coordinates, with as many columns as the mesh has dimensions, and vertices of each cell."""
    points, cells, remarks = read_with_remarks(path, merge)
    warn_of(remarks)
    return points, cells


def warn_of(remarks: list[str]) -> None:
    for remark in remarks:
        warnings.warn(remark, MeshWarning, stacklevel=3)


def read_with_remarks(path: Path, merge: bool) -> tuple[Array, Cells, list[str]]:
    try:
        content = read_any_format(path)
        merge = merge or content.merge
        points, cells = _without_unused(np.asarray(content.points), _domain_cells(content))
        points = _drop_flat_axes(points.astype(float), cells.shape[1] - 1)
        cells, walls = check_cells(points, cells, merge)
    except InputError as error:
        message = str(error)
        raise InputError(message if str(path) in message else f"{path}: {message}") from None
    if merge:
        points, cells = _without_unused(points, np.sort(cells, axis=1))
    return points, cells, [f"{path}: {remark}" for remark in content.remarks + walls]


def _domain_cells(content: Content) -> Cells:
    dimension = max((block.dim for block in content.blocks if len(block)), default=0)
    if dimension == 0:
        raise InputError("the file holds no lines, triangles or tetrahedra")
    blocks = [block for block in content.blocks if block.dim == dimension and len(block)]
    for kind in sorted({block.type for block in blocks} - {_SIMPLEX[dimension]}):
        if kind.startswith(_SIMPLEX[dimension]):
            raise InputError(f"the cells are curved ({kind}); mesh with element order 1")
        name = _CELL_NAMES.get(kind.rstrip("0123456789"), f"cells of type {kind}")
        raise InputError(f"the mesh has {name}; mesh with triangles or tetrahedra only")
    if any(block.data.shape[1:] != (dimension + 1,) for block in blocks):
        raise InputError("the file is cut off or damaged: a cell has the wrong number of nodes")
    cells = np.concatenate([block.data for block in blocks]).astype(np.int64)
    # Gmsh's format 2.2 repeats a cell for each physical group that it is in.
    return np.unique(np.sort(cells, axis=1), axis=0)


def _without_unused(points: Array, cells: Cells) -> tuple[Array, Cells]:
    used, renumbered = np.unique(cells, return_inverse=True)
    if used[0] < 0 or used[-1] >= len(points):
        raise InputError("a cell refers to a node that is not in the file")
    return points[used], renumbered.reshape(cells.shape)


def _drop_flat_axes(points: Array, dimension: int) -> Array:
    if not np.isfinite(points).all():
        raise InputError("a node has a coordinate that is not a finite number")
    if (largest := np.abs(points).max()) > 1e50:
        raise InputError(f"a node has a coordinate of {largest:g}; the limit is 1e50")
    if points.shape[1] < dimension:
        raise InputError(
            f"the cells are {dimension}D, but a node has {points.shape[1]} coordinate(s)"
        )
    extent = np.ptp(points, axis=0)
    if (extent[dimension:] > 1e-10 * extent.max()).any():
        raise InputError(_why_no_domain(points, dimension))
    return np.ascontiguousarray(points[:, :dimension])


def _why_no_domain(points: Array, dimension: int) -> str:
    _, spread, axes = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    if (spread[dimension:] > 1e-6 * spread[0]).any():
        shape = ("a curve off the x axis", "a surface in 3D, not in a plane z = const")
        missing = ("surface", "volume")[dimension - 1]
        return (
            f"the mesh is {shape[dimension - 1]}. If it bounds your domain, "
            f"mesh the {missing} too: "
            f"with physical groups, Gmsh saves it only if there is a Physical {missing.title()}"
        )
    axis = axes[0 if dimension == 1 else 2]
    main = np.abs(axis).argmax()
    axis = np.round(axis * np.sign(axis[main]), 12) + 0.0
    if dimension == 1:
        return f"the mesh lies on a line along {show_point(axis)}; turn it onto the x axis"
    plane = f"a plane with the normal {show_point(axis)}"
    if np.count_nonzero(axis) == 1:
        plane = f"the plane {'xyz'[main]} = {points[0, main]:g}"
    return (
        f"the mesh lies in {plane}, but formulas in 2D take x and y; turn it into the plane z = 0"
    )
