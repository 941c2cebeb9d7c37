"""A flux along the edges of a mesh: one number for each edge, with that edge's whole weight."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import ufl
from firedrake import Constant, Function, FunctionSpace, VectorFunctionSpace, dx
from ufl.core.expr import Expr

from chemorep.fem.arrays import values
from chemorep.fem.compiled import Compiled
from chemorep.fem.derived import DerivedFunction, watch
from chemorep.fem.edges import Edges
from chemorep.fem.geometry.cells import RIGHT_ANGLE_COSINE, cell_vertices
from chemorep.fem.internals import to_overwrite, with_halos
from chemorep.fem.symmetry import mean_factor
from chemorep.meshes.simplices import volumes
from chemorep.model import Array
from chemorep.model.dual import Dual


class WholeEdges:
    """`weights` has w_ij for each of the `edges`, and `vectors` has x_j − x_i, by axis and edge."""

    def __init__(self, edges: Edges, symmetry: str | None) -> None:
        mesh, self.edges = edges.space.mesh(), edges
        corners = cell_vertices(mesh)
        sizes = volumes(corners)[:, None]
        parts = edges.weights.T * sizes
        if symmetry:
            parts *= values(mean_factor(FunctionSpace(mesh, "DG", 0), symmetry))[:, None]
        weights, gross = edges.sums(parts), edges.sums(np.abs(parts))
        self.weights = np.where(np.abs(weights) > RIGHT_ANGLE_COSINE * gross, weights, 0.0)
        self.has_negative = bool(mesh.comm.allreduce(int((self.weights < 0).any())))
        # Each cell takes a positive share of an edge's flux, so that nothing cancels in a matrix.
        self.shares = np.abs(parts) * edges.to_cells(1 / gross) / sizes
        vectors = np.zeros((len(weights) + 1, corners.shape[2]))
        along = corners[:, edges.ends] - corners[:, edges.starts]
        vectors[edges.of_cell] = np.where(edges.reversed[..., None], -along, along)
        self.vectors = vectors[:-1].T.copy()


class EdgeFlux(DerivedFunction):
    """The flux A w_i − B w_j + C from i to j, whose rates follow P1 fields at the two ends.

    `g` takes for each input its values, indexed by end and edge, and then `data`, indexed by row
    and edge. It gives A and B, and with `count` = 3 also C. It is differentiated automatically.
    """

    def __init__(
        self,
        whole: WholeEdges,
        inputs: Sequence[Function],
        g: Callable[..., Sequence[Any]],
        data: Array,
        count: int,
        reads: Sequence[Constant] | None,
    ) -> None:
        edges, size = whole.edges, len(whole.edges.pairs)
        super().__init__(
            VectorFunctionSpace(edges.space.mesh(), "DG", 0, dim=count * size), inputs, reads
        )
        self._edges, self._g, self._given = edges, lambda *a: g(*a)[:count], data
        self._compiled = Compiled(self._g, edges.nodes, [data], reads, reads is not None)
        # The places of the inputs on which the rates really depend, if those are known.
        self._followed: set[int] | None = None
        self._by_edge = np.zeros((len(edges.nodes) + 1, count))
        self._rates = self._by_edge[:-1]
        # Where a cell runs along an edge the other way, A and B change places, and C its sign.
        turned = edges.reversed.astype(np.int32)
        self._places = np.hstack(
            [count * edges.of_cell + p for p in (turned, 1 - turned, 2)[:count]]
        ).astype(np.intp)
        self._factors = np.hstack([whole.shares * sign for sign in (1, 1, 1 - 2 * turned)[:count]])

    def _at_ends(self) -> list[Array]:
        return [with_halos(field)[self._edges.nodes.T] for field in self.inputs]

    def _update(self) -> None:
        is_compiled = self._compiled([*map(with_halos, self.inputs)], self._rates)
        if self._followed != (used := self._compiled.used if is_compiled else None):
            followed = [f for place, f in enumerate(self.inputs) if used is None or place in used]
            self._followed, self._state = used, watch(followed, self._read)
        if not is_compiled:
            for column, rate in enumerate(self._g(*self._at_ends(), self._given)):
                self._rates[:, column] = rate
        on_cells = to_overwrite(self).reshape(self._places.shape)
        self._by_edge.take(self._places, out=on_cells, mode="clip")  # "raise" would copy
        on_cells *= self._factors

    def chain(self, by_self: Array) -> list[Array]:
        edges, ends, count = self._edges, self._at_ends(), 2 * len(self.inputs)
        seeds = np.eye(count).reshape(-1, 2, 1, count)
        duals = [
            Dual(a, np.broadcast_to(s, (*a.shape, count))) for a, s in zip(ends, seeds, strict=True)
        ]
        slopes = np.zeros((*self._by_edge.shape, count))
        for column, rate in enumerate(self._g(*duals, self._given)):
            slopes[:-1, column] = rate.slopes if isinstance(rate, Dual) else 0.0
        on_cells = slopes.reshape(-1, count)[self._places] * self._factors[..., None]
        # The vertex of its cell at which each component has its edge's first end, and its second.
        first = np.tile(np.where(edges.reversed, edges.ends, edges.starts), self._by_edge.shape[1])
        second = np.tile(np.add(edges.starts, edges.ends), self._by_edge.shape[1]) - first
        at = [end[..., None] == np.arange(edges.pairs[-1][1] + 1) for end in (first, second)]
        return [
            by_self @ (on_cells[..., n, None] * at[0] + on_cells[..., n + 1, None] * at[1])
            for n in range(0, count, 2)
        ]

    def term(self, w: Expr, w_bar: Expr) -> ufl.Form:
        """Σ J_ij (w̄_i − w̄_j)."""
        edges, size = self._edges, len(self._edges.pairs)
        at, pairs = edges.vertex_values(w), list(enumerate(edges.pairs))
        fluxes = [self[n] * at[i] - self[size + n] * at[j] for n, (i, j) in pairs]
        form = edges.tested(fluxes, w_bar) * dx(degree=0)
        if self._by_edge.shape[1] == 2:
            return form
        # At the vertices, where no round-off gives a third one a source of the wrong sign.
        point = ufl.classes.CellCoordinate(edges.space.mesh())
        hats = [1 - sum(point), *point]
        given = sum(self[2 * size + n] * (hats[i] - hats[j]) for n, (i, j) in pairs)
        return form + len(hats) * given * w_bar * dx(scheme="KMV", degree=1)
