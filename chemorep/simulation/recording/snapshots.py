"""From fields to a snapshot, and back from arrays in the order of its points.

That order is the one of the case's mesh on a single rank, however the run was shared or resumed.
"""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from firedrake import Function, FunctionSpace, MeshGeometry
from mpi4py import MPI
from ufl import H1

from chemorep.errors import InputError
from chemorep.fem.arrays import cell_rows, is_periodic, nodal_space, node_points, values
from chemorep.fem.geometry.cells import cell_vertices
from chemorep.fem.geometry.portable import PortableField, node_keys, places_among
from chemorep.fem.internals import node_counts
from chemorep.model import Array
from chemorep.parallel import on_root
from chemorep.problem.case import Case
from chemorep.problem.meshes import build_mesh
from chemorep.storage.snapshot import Snapshot


def serial_mesh(case: Case) -> MeshGeometry:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the run's own mesh gives them
        return build_mesh(case, MPI.COMM_SELF)


def _unrolled(space: FunctionSpace) -> tuple[Array, np.ndarray, np.ndarray]:
    """A periodic mesh with each seam on both its sides: points, cells, and the points' nodes."""
    comm, size = space.comm, node_counts(space)[0]
    parts = cell_vertices(space.mesh()), cell_rows(space, comm.scan(size) - size)
    corners, nodes = (np.concatenate(comm.allgather(part)) for part in parts)
    flat = corners.reshape(-1, corners.shape[2])
    points, first, cells = np.unique(flat, axis=0, return_index=True, return_inverse=True)
    return points, np.unique(np.sort(cells.reshape(nodes.shape)), axis=0), nodes.ravel()[first]


class Snapshots:
    """A field that jumps gets the vertices of each cell to itself. With `reorder_as`, the mesh
    is that case's, but may be numbered otherwise."""

    def __init__(self, fields: Mapping[str, Function], reorder_as: Case | None) -> None:
        mesh = next(iter(fields.values())).function_space().mesh()
        family = "CG" if all(field.ufl_element() in H1 for field in fields.values()) else "DG"
        self.mesh, self._fields, self._space = mesh, fields, nodal_space(mesh, family, 1)
        size = node_counts(self._space)[0]
        self._points = self._gathered(node_points(self._space))
        self._cells = self._gathered(cell_rows(self._space, mesh.comm.scan(size) - size))
        self._order: Any = slice(None)
        if is_periodic(mesh) and family == "CG":
            self._points, self._cells, self._order = _unrolled(self._space)
        elif reorder_as:
            keys = self._gathered(node_keys(self._space))

            def reorder() -> None:
                serial = nodal_space(serial_mesh(reorder_as), family, 1)
                self._order = places_among(keys, node_keys(serial))
                self._points, self._cells = node_points(serial), cell_rows(serial, 0)

            on_root(mesh.comm, reorder)

    def _gathered(self, part: np.ndarray) -> np.ndarray:
        return np.concatenate(self._space.comm.gather(part) or [part[:0]])

    def take(self, t: float) -> Snapshot:
        """The whole mesh on rank 0; the other ranks get empty arrays."""
        nodal = (
            f if f.function_space() == self._space else Function(self._space).interpolate(f)
            for f in self._fields.values()
        )
        order = self._order if self._space.comm.rank == 0 else slice(0)
        arrays = [self._gathered(values(field))[order] for field in nodal]
        return Snapshot.of(
            t, self._points, self._cells, dict(zip(self._fields, arrays, strict=True))
        )


def is_on_mesh(snapshot: Snapshot, mesh: MeshGeometry) -> bool:
    """Whether it has the cells of that mesh, its points in the same order, and its seams."""

    def as_set(cells: np.ndarray) -> np.ndarray:
        return np.unique(np.sort(cells), axis=0)

    family = "DG" if len(snapshot.points) == snapshot.cells.size else "CG"
    space = nodal_space(mesh, family, 1)
    own = Snapshots({"w": Function(space)}, None).take(0.0)
    # For each point, the first that is the same node.
    twins: Any = slice(None)
    if is_periodic(mesh) and family == "CG":
        _, first, nodes = np.unique(_unrolled(space)[2], return_index=True, return_inverse=True)
        twins = first[nodes]
    return mesh.comm.bcast(
        own.points.shape == snapshot.points.shape
        and np.allclose(own.points, snapshot.points, 0, 1e-12 * np.abs(snapshot.points).max())
        and np.array_equal(as_set(own.cells), as_set(snapshot.cells))
        and all(np.array_equal(field, field[twins]) for field in snapshot.fields.values())
    )


def portable_array(array: Array, case: Case, mesh: MeshGeometry | None) -> PortableField:
    """For values in the order of a snapshot's points, on the given mesh or else on the case's."""
    mesh = serial_mesh(case) if mesh is None else mesh
    if is_periodic(mesh):
        nodes = _unrolled(nodal_space(mesh, "CG", 1))[2]
        if array.shape == nodes.shape:
            array = array[np.unique(nodes, return_index=True)[1]]
    for family in ("CG", "DG"):
        if array.shape == ((space := nodal_space(mesh, family, 1)).dim(),):
            keys = np.concatenate(mesh.comm.allgather(node_keys(space)))
            return PortableField((family, 1), keys, array)
    raise InputError(
        f"an initial array has the shape {array.shape}; it needs one value for each of the "
        f"mesh's {nodal_space(mesh, 'CG', 1).dim()} vertices"
    )
