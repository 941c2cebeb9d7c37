"""The residual of all the equations of a step, and its exact Jacobian."""

from collections.abc import Callable, Sequence

import numpy as np
from firedrake import Function
from firedrake.petsc import PETSc

from chemorep.fem.arrays import cell_nodes, global_numbers, values
from chemorep.fem.derived import DerivedFunction, derived_in
from chemorep.fem.equation import Equation
from chemorep.fem.kernels import CellwiseMatrix, ElementMatrices, KeptForm
from chemorep.fem.linear_form import partial_derivative
from chemorep.model import Array
from chemorep.solvers.state import State


class _JacobianRow:
    """One equation's element matrices by each unknown: UFL's derivative, and the chain rule."""

    def __init__(self, equation: Equation, unknowns: Sequence[Function]) -> None:
        self._tangency = equation.tangency
        residual = equation.residual()
        self._terms: list[tuple[ElementMatrices, Callable[[Array], list[Array]], list[int]]] = []
        index = {id(unknown): number for number, unknown in enumerate(unknowns)}
        for field in (*unknowns, *derived_in(residual)):
            form = partial_derivative(residual, field)
            if form.empty():
                continue
            derived = isinstance(field, DerivedFunction)
            columns = [index.get(id(f), -1) for f in (field.inputs if derived else [field])]
            self._terms.append((ElementMatrices(form), field.chain if derived else _alone, columns))
        self.columns = sorted({c for _, _, columns in self._terms for c in columns} - {-1})

    def __call__(self) -> list[Array]:
        blocks: dict[int, Array] = {}
        for matrices, chain, columns in self._terms:
            for column, block in zip(columns, chain(matrices()), strict=True):
                blocks[column] = blocks[column] + block if column in blocks else block
        if self._tangency:
            for column in self.columns:
                blocks[column] = blocks[column].copy()
                self._tangency.project_rows(blocks[column])
        return [blocks[column] for column in self.columns]


def _alone(block: Array) -> list[Array]:
    return [block]


class CoupledSystem:
    """F and ∂F/∂x at the current values of the fields and Constants, laid out as `state`."""

    def __init__(self, equations: Sequence[Equation], state: State) -> None:
        self.equations, self.state = equations, state
        # The size of each equation's diagonal, which gives σ·n = 0 the units of the other rows.
        self.diagonals = np.ones(len(equations))
        self._residuals = [KeptForm(equation.residual()) for equation in equations]
        self._rows = [_JacobianRow(equation, state.fields) for equation in equations]

        first = state.comm.scan(state.size) - state.size
        spaces = [field.function_space() for field in state.fields]
        numbers = [
            global_numbers(s, first + part.start)
            for s, part in zip(spaces, state.parts, strict=True)
        ]
        by_cell = [
            n[cell_nodes(s)].reshape(-1, s.cell_node_map().arity * s.value_size)
            for s, n in zip(spaces, numbers, strict=True)
        ]
        layout = [(by_cell[i], by_cell[j]) for i, row in enumerate(self._rows) for j in row.columns]
        for equation, rows in zip(equations, numbers, strict=True):
            if equation.tangency:
                layout.append((equation.tangency.boundary_rows(rows),) * 2)
        self._cellwise = CellwiseMatrix(state.size, layout, state.comm)
        self.matrix = self._cellwise.matrix
        self.splits = [
            (
                equation.name,
                PETSc.IS().createStride(part.stop - part.start, first + part.start, 1, state.comm),
            )
            for equation, part in zip(equations, state.parts, strict=True)
        ]

    def residual(self) -> Array:
        parts = []
        for equation, form, size in zip(
            self.equations, self._residuals, self.diagonals, strict=True
        ):
            part = form()
            if equation.load is not None:
                part = part - values(equation.load)
            if equation.tangency:
                part = part + equation.tangency.normal_part(size * values(equation.unknown) - part)
            parts.append(part)
        return np.concatenate(parts)

    def jacobian(self) -> PETSc.Mat:
        constraints = [
            size * equation.tangency.normal_blocks
            for equation, size in zip(self.equations, self.diagonals, strict=True)
            if equation.tangency
        ]
        self._cellwise.fill([block for row in self._rows for block in row()] + constraints)
        return self.matrix
