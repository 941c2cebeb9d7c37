"""Coefficients that follow the unknowns: functions of nodal values, evaluated on arrays.

UFL cannot say Πʰg(u). These stand for it in a form, keep themselves up to date, and carry the
derivative that makes a Jacobian exact.
"""

from collections.abc import Callable, Iterator, Sequence
from operator import call
from typing import Any

import numpy as np
from firedrake import Constant, Function, FunctionSpace, MeshGeometry
from ufl import Form

from chemorep.errors import InputError
from chemorep.fem.arrays import cell_nodes, kept_with, store, values
from chemorep.fem.compiled import Compiled
from chemorep.fem.edges import Edges
from chemorep.fem.internals import to_overwrite, version_of, with_halos
from chemorep.model import Array
from chemorep.model.dual import Dual

_BATCH = 5000


def _batches(count: int) -> list[slice]:
    """Few enough cells at a time for intermediate arrays to stay in the cache."""
    return [slice(start, start + _BATCH) for start in range(0, max(count, 1), _BATCH)]


def epoch(mesh: MeshGeometry) -> np.ndarray:
    """A number that changes with each solve of a step."""
    return kept_with(mesh).setdefault("epoch", np.zeros(1, int))


def expire_derived(mesh: MeshGeometry) -> None:
    epoch(mesh)[0] += 1


def watch(fields: Sequence[Function], numbers: Sequence[Any]) -> Callable[[], object]:
    """What it gives changes whenever one of them may have. `numbers` are `values` of Constants."""
    versions = [*map(version_of, fields)]
    return lambda: [b"".join(numbers), *map(call, versions)]


class DerivedFunction(Function):
    """Its `inputs` may be derived too. It also follows the Constants that it `reads`. If those are
    not known it may read any, such as the time, so it is computed anew after `expire_derived`."""

    def __init__(
        self, space: FunctionSpace, inputs: Sequence[Function], reads: Sequence[Constant] | None
    ) -> None:
        super().__init__(space)
        self.inputs = tuple(inputs)
        self.reads = reads
        self._read = [epoch(space.mesh())] if reads is None else [*map(values, reads)]
        self._state = watch(self.inputs, self._read)
        self._derived_inputs = [field for field in inputs if isinstance(field, DerivedFunction)]
        self._seen: object = None

    @property
    def subfunctions(self) -> tuple[Function]:
        """Firedrake's own would call the constructor of the subclass."""
        return (self,)

    def refresh(self) -> None:
        """Recompute the values if an input has changed."""
        for each in self._derived_inputs:
            each.refresh()
        if self._seen != (now := self._state()):
            self._update()
            self._seen = now

    def recompute(self) -> None:
        self._seen = None
        self.refresh()

    def _update(self) -> None:
        raise NotImplementedError

    def chain(self, by_self: Array) -> list[Array]:
        """Turn element matrices of a derivative by this function into those by each input."""
        raise NotImplementedError


class NodalFunction(DerivedFunction):
    """Πʰg(u), the function whose nodal values are g of those of u. It follows u as u changes.

    Args:
        u: A field of the scheme, such as `self.u`.
        g: A function from a NumPy array of nodal values to another.
        derivative: g′, likewise. It makes the Jacobian exact.
        reads: As for `CellFunction`.
    """

    def __init__(
        self,
        u: Function,
        g: Callable[[Array], Array],
        derivative: Callable[[Array], Array],
        reads: Sequence[Constant] | None = None,
    ) -> None:
        super().__init__(u.function_space(), [u], reads)
        self._g, self._derivative = g, derivative
        self._compiled = Compiled(lambda s: [g(s)], reads=reads)

    def _update(self) -> None:
        nodal = values(self.inputs[0])
        if not self._compiled([nodal], to_overwrite(self)):
            store(self, self._g(nodal))

    def slopes(self) -> Array:
        """g′ at the nodes, halos too."""
        return self._derivative(self.inputs[0].dat.data_ro_with_halos)

    def chain(self, by_self: Array) -> list[Array]:
        return [by_self * self.slopes()[cell_nodes(self.function_space())][:, None, :]]


class JointFunction(DerivedFunction):
    """Nodal values that follow those of several fields of one space. `g` and `partials` take an
    array for each field; the second lists the derivatives, which without it are zero."""

    def __init__(
        self,
        space: FunctionSpace,
        inputs: Sequence[Function],
        constants: Sequence[Constant],
        g: Callable[..., Array],
        partials: Callable[..., Sequence[Array]] | None = None,
    ) -> None:
        super().__init__(space, inputs, constants)
        self._g, self._partials, self._nodal = g, partials, [*map(values, inputs)]

    def _update(self) -> None:
        to_overwrite(self)[:] = self._g(*self._nodal)

    def chain(self, by_self: Array) -> list[Array]:
        if self._partials is None:
            return [0 * by_self] * len(self.inputs)
        slope, blocks = Function(self.function_space()), []
        for partial in self._partials(*self._nodal):
            store(slope, partial)
            on_cells = slope.dat.data_ro_with_halos[cell_nodes(self.function_space())]
            blocks.append(by_self * on_cells[:, None, :])
        return blocks


class CellFunction(DerivedFunction):
    """Values that are constant on each cell, and follow P1 fields at all its vertices.

    Args:
        space: A DG0 space, with as many components as `g` gives in all.
        inputs: The P1 fields.
        g: Takes an array for each input, indexed by vertex and cell, then the arrays of `data`,
            all for some of the cells. Returns a list of arrays indexed by component and cell. It is
            differentiated automatically, so it must keep to arithmetic, `abs`, `maximum`,
            `minimum` and NumPy's elementary functions.
        data: Fixed arrays, indexed by row and cell.
        reads: All the `Constant`s that `g` reads, if nothing else in it can change. Naming them
            saves a little time.
    """

    def __init__(
        self,
        space: FunctionSpace,
        inputs: Sequence[Function],
        g: Callable[..., Sequence[Any]],
        data: Sequence[Array] = (),
        reads: Sequence[Constant] | None = None,
    ) -> None:
        super().__init__(space, inputs, reads)
        self._g, self._by_cell = g, data
        self._compiled = Compiled(g, cell_nodes(inputs[0].function_space()), data, reads)

    def _nodal(self) -> list[Array]:
        return [*map(with_halos, self.inputs)]

    def _batch_arguments(self) -> Iterator[tuple[list[Array], list[Array]]]:
        nodes = cell_nodes(self.inputs[0].function_space()).T
        arrays = self._nodal()
        for cells in _batches(nodes.shape[1]):
            here = nodes[:, cells].astype(np.intp, order="C")
            yield [array.take(here) for array in arrays], [each[:, cells] for each in self._by_cell]

    def _update(self) -> None:
        out = to_overwrite(self).reshape(-1, self.function_space().block_size)
        if not self._compiled(self._nodal(), out):
            batches = zip(_batches(len(out)), self._batch_arguments(), strict=True)
            for cells, (arrays, data) in batches:
                out[cells] = np.vstack(self._g(*arrays, *data)).T

    def _derivatives(self) -> list[Array]:
        """By each input, indexed by cell, component and vertex."""
        slopes = []
        for arrays, data in self._batch_arguments():
            count = len(arrays) * len(arrays[0])
            seeds = np.eye(count).reshape(len(arrays), -1, 1, count)
            duals = (
                Dual(array, np.broadcast_to(seed, (*array.shape, count)))
                for array, seed in zip(arrays, seeds, strict=True)
            )
            parts = [part.slopes for part in self._g(*duals, *data)]
            slopes.append(np.concatenate(parts).transpose(1, 0, 2))
        return np.split(np.concatenate(slopes), len(self.inputs), axis=2)

    def chain(self, by_self: Array) -> list[Array]:
        return [by_self @ derivative for derivative in self._derivatives()]


class EdgeFunction(CellFunction):
    """A value c_ij on each edge that follows P1 fields at its ends i and j, for `Edges.tensor`.

    Args:
        edges: The scheme's `edges`.
        inputs: The P1 fields a, b, ….
        g: Gives c_ij from the arrays a_i, a_j, b_i, b_j, …. It must be symmetric in i and j, since
            each edge is evaluated once for all its cells.
        partials: Takes the same arrays, and lists the derivative of g by each. Without it the
            function may stand in a diagnostic; in an equation it raises `InputError`.
        reads: As for `CellFunction`.
    """

    def __init__(
        self,
        edges: Edges,
        inputs: Sequence[Function],
        g: Callable[..., Array],
        partials: Callable[..., Sequence[Array]] | None = None,
        reads: Sequence[Constant] | None = None,
    ) -> None:
        super().__init__(edges.space, inputs, lambda *ends: [g(*ends)], reads=reads)
        self._edges, self._partials = edges, partials
        self._compiled = Compiled(
            lambda *fields: [g(*(end for field in fields for end in field))],
            edges.nodes,
            reads=reads,
        )

    def _arguments(self) -> list[Array]:
        return [array[end] for array in self._nodal() for end in self._edges.nodes.T]

    def _update(self) -> None:
        by_edge, of_cell = np.zeros(len(self._edges.nodes) + 1), self._edges.of_cell
        if not self._compiled(self._nodal(), by_edge[:-1]):
            by_edge[:-1] = self._g(*self._arguments())[0]
        out = to_overwrite(self).reshape(of_cell.shape)
        for cells in _batches(len(out)):
            out[cells] = by_edge.take(of_cell[cells])

    def _derivatives(self) -> list[Array]:
        if self._partials is None:
            raise InputError("an EdgeFunction in an equation needs its partial derivatives")
        edges, blocks = self._edges, []
        partials = [edges.to_cells(partial) for partial in self._partials(*self._arguments())]
        for by_first, by_second in zip(partials[::2], partials[1::2], strict=True):
            by_start = np.where(edges.reversed, by_second, by_first)
            by_end = np.where(edges.reversed, by_first, by_second)
            blocks.append(np.zeros((*by_start.shape, edges.pairs[-1][1] + 1)))
            for edge, (i, j) in enumerate(edges.pairs):
                blocks[-1][:, edge, i], blocks[-1][:, edge, j] = by_start[:, edge], by_end[:, edge]
        return blocks


def sources(field: Function) -> list[Function]:
    """The fields, none of them derived, that it follows in the end."""
    if isinstance(field, DerivedFunction):
        return [source for each in field.inputs for source in sources(each)]
    return [field]


def by_sources(field: Function, by_field: Array) -> list[Array]:
    """Turn element matrices of a derivative by the field into those by each of its `sources`."""
    if not isinstance(field, DerivedFunction):
        return [by_field]
    by_inputs = zip(field.inputs, field.chain(by_field), strict=True)
    return [block for each, by_each in by_inputs for block in by_sources(each, by_each)]


def derived_in(form: Form) -> list[DerivedFunction]:
    return [f for f in form.coefficients() if isinstance(f, DerivedFunction)]


def refresh(functions: Sequence[DerivedFunction]) -> None:
    for function in functions:
        function.refresh()
