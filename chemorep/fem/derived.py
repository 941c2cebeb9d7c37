"""Coefficients that follow the unknowns: functions of nodal values, evaluated on arrays.

UFL cannot say Πʰg(u). These stand for it in a form, keep themselves up to date, and carry the
derivative that makes a Jacobian exact.
"""

from collections.abc import Callable, Sequence

import numpy as np
from firedrake import Function, FunctionSpace
from ufl import Form

from chemorep.errors import InputError
from chemorep.fem.arrays import cell_nodes, store, values
from chemorep.fem.edges import Edges
from chemorep.model import Array


class DerivedFunction(Function):
    def __init__(self, space: FunctionSpace, inputs: Sequence[Function]) -> None:
        super().__init__(space)
        self.inputs = tuple(inputs)
        self._seen: list[int] = []

    @property
    def subfunctions(self) -> tuple[Function]:
        """Firedrake's own would call the constructor of the subclass."""
        return (self,)

    def refresh(self) -> None:
        """Recompute the values if an input has changed."""
        if self._seen != [field.dat.dat_version for field in self.inputs]:
            store(self, self._compute())
            self._seen = [field.dat.dat_version for field in self.inputs]

    def _compute(self) -> Array:
        raise NotImplementedError

    def chain(self, by_self: Array) -> list[Array]:
        """Turn element matrices of a derivative by this function into those by each input."""
        raise NotImplementedError


class NodalFunction(DerivedFunction):
    """Πʰg(u), from g and g′ on arrays."""

    def __init__(
        self, u: Function, g: Callable[[Array], Array], derivative: Callable[[Array], Array]
    ) -> None:
        super().__init__(u.function_space(), [u])
        self._g, self._derivative = g, derivative

    def _compute(self) -> Array:
        return self._g(values(self.inputs[0]))

    def chain(self, by_self: Array) -> list[Array]:
        slopes = self._derivative(self.inputs[0].dat.data_ro_with_halos)
        return [by_self * slopes[cell_nodes(self.function_space())][:, None, :]]


class EdgeFunction(DerivedFunction):
    """c_ij = g(u_i, u_j), or g(u_i, u_j, v_i, v_j), on each edge, for `Edges.tensor`.

    The inputs are P1, g is unchanged by swapping i and j, and `partials` gives its derivative by
    each argument, which only an equation needs.
    """

    def __init__(
        self,
        edges: Edges,
        inputs: Sequence[Function],
        g: Callable[..., Array],
        partials: Callable[..., Sequence[Array]] | None = None,
    ) -> None:
        super().__init__(edges.space, inputs)
        self._edges, self._g, self._partials = edges, g, partials

    def _end_values(self) -> list[Array]:
        arrays = [field.dat.data_ro_with_halos for field in self.inputs]
        return [array[end] for array in arrays for end in (self._edges.first, self._edges.second)]

    def _compute(self) -> Array:
        return np.append(self._g(*self._end_values()), 0.0).take(self._edges.of_cell).reshape(-1)

    def chain(self, by_self: Array) -> list[Array]:
        if self._partials is None:
            raise InputError("an EdgeFunction in an equation needs its partial derivatives")
        edges = self._edges
        partials = [np.append(d, 0.0)[edges.of_cell] for d in self._partials(*self._end_values())]
        blocks = []
        for by_first, by_second in zip(partials[::2], partials[1::2], strict=True):
            by_start = np.where(edges.reversed, by_second, by_first)
            by_end = np.where(edges.reversed, by_first, by_second)
            by_vertex = np.zeros((*by_start.shape, edges.pairs[-1][1] + 1))
            for edge, (i, j) in enumerate(edges.pairs):
                by_vertex[:, edge, i], by_vertex[:, edge, j] = by_start[:, edge], by_end[:, edge]
            blocks.append(by_self @ by_vertex)
        return blocks


def derived_in(form: Form) -> list[DerivedFunction]:
    return [f for f in form.coefficients() if isinstance(f, DerivedFunction)]
