"""Sums over the edges of a cell, in UFL."""

from collections.abc import Sequence

import numpy as np
import ufl
from firedrake import Function, FunctionSpace, VectorFunctionSpace
from ufl.core.expr import Expr

from chemorep.fem.arrays import cell_nodes, store
from chemorep.fem.geometry import cell_vertices, edge_weights, hat_gradients, local_edges
from chemorep.model import Array


class Edges:
    """The edges of the mesh of a P1 space, with their weights ω_ij = −∫_K ∇φ_i·∇φ_j.

    A value for each edge is a function in `space`: constant on a cell, one component an edge.
    """

    def __init__(self, p1: FunctionSpace) -> None:
        mesh = p1.mesh()
        dimension = mesh.geometric_dimension
        self.pairs = local_edges(dimension)
        self.space = VectorFunctionSpace(mesh, "DG", 0, dim=len(self.pairs))
        # Firedrake numbers the nodes of a DG0 space as it does the cells.
        assert np.array_equal(cell_nodes(self.space)[:, 0], np.arange(mesh.cell_set.size))
        weights = edge_weights(hat_gradients(cell_vertices(mesh)))[0]
        self._weight_density = Function(self.space)
        store(self._weight_density, weights.reshape(-1))
        self._number_edges(p1, weighted=weights != 0)
        self._corners = np.vstack([np.zeros(dimension), np.eye(dimension)])
        self._jacobian = ufl.Jacobian(mesh)
        self._reference_point = ufl.classes.CellCoordinate(mesh)

    def _number_edges(self, p1: FunctionSpace, weighted: np.ndarray) -> None:
        """List once each edge that has a weight. The others all point to one slot past the end."""
        nodes = cell_nodes(p1)
        start, end = (nodes[:, list(side)] for side in zip(*self.pairs, strict=True))
        self.reversed = start > end
        stride = np.int64(p1.dof_dset.total_size + 1)
        keys = np.minimum(start, end)[weighted] * stride + np.maximum(start, end)[weighted]
        keys, numbers = np.unique(keys, return_inverse=True)
        self.first, self.second = np.divmod(keys, stride)
        self.of_cell = np.full(weighted.shape, len(keys), dtype=np.int32)
        self.of_cell[weighted] = numbers

    def to_cells(self, by_edge: Array) -> Array:
        """From a value for each edge `first`–`second` to one for each cell and local edge."""
        return np.append(by_edge, 0.0).take(self.of_cell)

    def tensor(self, edge_values: Sequence[Expr]) -> Expr:
        """(1/|K|) Σ ω_ij c_ij t_ij t_ijᵀ with t_ij = x_j − x_i: the identity if every c_ij = 1."""
        terms = []
        for edge, (i, j) in enumerate(self.pairs):
            tangent = self._jacobian * ufl.as_vector(self._corners[j] - self._corners[i])
            terms.append(
                self._weight_density[edge] * edge_values[edge] * ufl.outer(tangent, tangent)
            )
        return sum(terms[1:], terms[0])

    def midpoint_values(self, u: Expr) -> list[Expr]:
        """(u_i + u_j)/2 for each edge of the cell, for a P1 function u."""
        midpoints = (ufl.as_vector(self._corners[[i, j]].mean(axis=0)) for i, j in self.pairs)
        offsets = (self._jacobian * (midpoint - self._reference_point) for midpoint in midpoints)
        return [u + ufl.dot(ufl.grad(u), offset) for offset in offsets]
