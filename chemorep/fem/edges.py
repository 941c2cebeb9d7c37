"""Sums over the edges of a cell, in UFL."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import ufl
from firedrake import Function, FunctionSpace, VectorFunctionSpace
from ufl.core.expr import Expr

from chemorep.fem.arrays import add_at_nodes, cell_nodes, store, values
from chemorep.fem.geometry.cells import (
    cell_vertices,
    edge_weights,
    hat_gradients,
    local_edges,
    p2_nodes,
)
from chemorep.fem.internals import node_counts, owned_cells
from chemorep.model import Array


class Edges:
    """The edges of each cell K, with their weights ω_ij = −∫_K ∇φ_i·∇φ_j: a scheme's `edges`.

    Args:
        p1: The P1 space, whose hat functions are the φ_i.

    Attributes:
        pairs: The local vertices (i, j) of each edge of a cell.
        space: The space of a value for each edge: constant on a cell, with one component an edge.
    """

    def __init__(self, p1: FunctionSpace) -> None:
        mesh = p1.mesh()
        dimension = mesh.geometric_dimension
        self.pairs = local_edges(dimension)
        self.starts, self.ends = (list(side) for side in zip(*self.pairs, strict=True))
        self.space = VectorFunctionSpace(mesh, "DG", 0, dim=len(self.pairs))
        # Firedrake numbers the nodes of a DG0 space as it does the cells.
        assert np.array_equal(cell_nodes(self.space)[:, 0], np.arange(owned_cells(mesh)))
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
        start, end = nodes[:, self.starts], nodes[:, self.ends]
        self.reversed = start > end
        stride = np.int64(node_counts(p1)[1] + 1)
        keys = np.minimum(start, end)[weighted] * stride + np.maximum(start, end)[weighted]
        keys, numbers = np.unique(keys, return_inverse=True)
        self.nodes = np.column_stack(np.divmod(keys, stride)).astype(nodes.dtype)
        self.first, self.second = self.nodes.T
        self.of_cell = np.full(weighted.shape, len(keys), dtype=np.int32)
        self.of_cell[weighted] = numbers

    def to_cells(self, by_edge: Array) -> Array:
        """From a value for each edge `first`–`second` to one for each cell and local edge."""
        return np.append(by_edge, 0.0).take(self.of_cell)

    @cached_property
    def weights(self) -> Array:
        """ω_ij/|K|, indexed by local edge and cell."""
        return values(self._weight_density).reshape(-1, len(self.pairs)).T.copy()

    def sums(self, on_cells: Array) -> Array:
        """For each edge `first`–`second`, the sum over all its cells, on all ranks, of a value that
        is indexed by cell and local edge."""
        mesh, total = self.space.mesh(), np.zeros(len(self.nodes) + 1)
        if mesh.comm.size == 1:
            return (total + np.bincount(self.of_cell.ravel(), on_cells.ravel(), len(total)))[:-1]
        nodes = p2_nodes(p2 := FunctionSpace(mesh, "CG", 2), self.pairs)
        total[self.of_cell] = add_at_nodes(Function(p2), nodes, on_cells)[nodes]
        return total[:-1]

    def _tangents(self) -> list[Expr]:
        steps = self._corners[self.ends] - self._corners[self.starts]
        return [self._jacobian * ufl.as_vector(step) for step in steps]

    def tensor(self, edge_values: Sequence[Expr]) -> Expr:
        """Write a weighted sum over the edges as an integral over the cell.

        Args:
            edge_values: c_ij for each edge, such as an `EdgeFunction` or `midpoint_values`.

        Returns:
            The matrix T for which ∫_K T∇a·∇b = Σ ω_ij c_ij (a_i − a_j)(b_i − b_j) if a and b are
            P1. It is the identity if every c_ij = 1.
        """
        terms = [
            self._weight_density[edge] * edge_values[edge] * ufl.outer(tangent, tangent)
            for edge, tangent in enumerate(self._tangents())
        ]
        return sum(terms[1:], terms[0])

    def tested(self, fluxes: Sequence[Expr], u_bar: Expr) -> Expr:
        """Σ F_ij (ū_i − ū_j) over the edges of the cell."""
        terms = [fluxes[edge] * tangent for edge, tangent in enumerate(self._tangents())]
        return -ufl.inner(sum(terms[1:], terms[0]), ufl.grad(u_bar))

    def _values_at(self, u: Expr, points: Array) -> list[Expr]:
        offsets = (self._jacobian * (ufl.as_vector(at) - self._reference_point) for at in points)
        return [u + ufl.dot(ufl.grad(u), offset) for offset in offsets]

    def vertex_values(self, u: Expr) -> list[Expr]:
        """u_i for each vertex of the cell, for a P1 function u."""
        return self._values_at(u, self._corners)

    def midpoint_values(self, u: Expr) -> list[Expr]:
        """The mean of a function on each edge of the cell.

        Args:
            u: A P1 function, or the unknown of an equation.

        Returns:
            (u_i + u_j)/2 for each edge, as `tensor` takes it.
        """
        return self._values_at(u, (self._corners[self.starts] + self._corners[self.ends]) / 2)
