"""Local refinement of a mesh, and an estimate of where it is needed."""

import numpy as np
from firedrake import Function, FunctionSpace, MeshGeometry, VectorFunctionSpace

from chemorep.fem.arrays import (
    add_at_nodes,
    cell_nodes,
    cell_rows,
    is_periodic,
    node_points,
    store,
    values,
)
from chemorep.fem.geometry.cells import cell_vertices, local_edges
from chemorep.fem.internals import has_moved, node_counts, refine_marked
from chemorep.fem.scalars import is_scalar
from chemorep.meshes.point_tree import point_tree
from chemorep.meshes.simplices import hat_gradients, volumes
from chemorep.meshes.subdivision import bisect
from chemorep.model import Array
from chemorep.problem.meshes import mesh_from


class Refinement:
    """`mesh` has the `marked` cells of `coarse` split, and as many others as keep it conforming."""

    def __init__(self, coarse: MeshGeometry, marked: np.ndarray) -> None:
        # Firedrake refines neither intervals, nor across a seam, nor by moved coordinates.
        self._is_gathered = (
            coarse.geometric_dimension == 1 or is_periodic(coarse) or has_moved(coarse)
        )
        if self._is_gathered:
            self.mesh, self._parents = _bisected(coarse, marked)
        else:
            marker = Function(FunctionSpace(coarse, "DG", 0))
            store(marker, marked)
            self.mesh, self._parents = refine_marked(coarse, marker)
            # Firedrake would go back to the coordinates with which `coarse` was made.
            store(self.mesh.coordinates, self._means(coarse.coordinates).ravel())
        self.space = FunctionSpace(self.mesh, "CG", 1)

    def carry(self, field: Function) -> Function:
        """The same P1 function. Means of two values keep a sign, which interpolation does not."""
        if is_scalar(field.function_space()):
            return Function(FunctionSpace(self.mesh, "R", 0), values(field), field.name())
        fine = Function(self.space, name=field.name())
        store(fine, self._means(field))
        return fine

    def _means(self, field: Function) -> Array:
        nodal = (
            np.concatenate(field.comm.allgather(values(field)))
            if self._is_gathered
            else field.dat.data_ro_with_halos
        )
        return nodal[self._parents].sum(axis=1) / 2


def _bisected(coarse: MeshGeometry, marked: np.ndarray) -> tuple[MeshGeometry, np.ndarray]:
    """Every rank refines the whole mesh. The parents are numbered over all ranks."""
    comm, space = coarse.comm, FunctionSpace(coarse, "CG", 1)
    size = node_counts(space)[0]
    parts = cell_rows(space, comm.scan(size) - size).astype(np.int64), cell_vertices(coarse), marked
    cells, corners, parents = bisect(*(np.concatenate(comm.allgather(part)) for part in parts))
    points = np.full((len(parents), corners.shape[2]), np.inf)
    np.minimum.at(points, cells, corners)
    periods = (corners - points[cells]).max(axis=(0, 1))
    periods *= periods > np.ptp(corners, axis=(0, 1)) / 2
    fine = mesh_from(lambda: (points, cells), comm, periods)
    return fine, parents[point_tree(points).query(node_points(FunctionSpace(fine, "CG", 1)))[1]]


class InterpolationErrors:
    """On each cell, how far a smooth function is from the P1 function that has its nodal values.

    Along an edge that is an eighth of the second difference, here taken from averaged gradients.
    """

    def __init__(self, p1: FunctionSpace) -> None:
        self.nodes, self.corners = cell_nodes(p1), cell_vertices(p1.mesh())
        self.volumes, d = volumes(self.corners), self.corners.shape[2]
        self._hats = hat_gradients(self.corners) * self.volumes[:, None, None]
        self._sums = Function(VectorFunctionSpace(p1.mesh(), "CG", 1))
        self._around = add_at_nodes(Function(p1), self.nodes, self.volumes[:, None]).copy()
        self._starts, self._ends = (list(side) for side in zip(*local_edges(d), strict=True))
        self._edges = self.corners[:, self._ends] - self.corners[:, self._starts]

    def __call__(self, field: Function) -> Array:
        integrals = np.einsum("ci,cia->ca", field.dat.data_ro_with_halos[self.nodes], self._hats)
        sums = add_at_nodes(
            self._sums, self.nodes, integrals.reshape(-1, 1, *self._sums.dat.shape[1:])
        )
        gradients = (sums.reshape(len(sums), -1) / self._around[:, None])[self.nodes]
        changes = gradients[:, self._ends] - gradients[:, self._starts]
        return np.abs(np.einsum("cea,cea->ce", changes, self._edges)).max(axis=1) / 8
