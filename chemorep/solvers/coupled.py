"""The residual of all the equations of a step, and its exact Jacobian."""

from collections.abc import Sequence

import numpy as np
from firedrake import Function
from firedrake.petsc import PETSc
from ufl import Form, Integral

from chemorep.errors import InputError
from chemorep.fem.arrays import Indices, cell_rows, global_numbers, values
from chemorep.fem.assembly.kernels import (
    CellwiseMatrix,
    ChangingMatrix,
    ElementMatrices,
    KeptForm,
    is_over_all_cells,
)
from chemorep.fem.assembly.linear_form import partial_derivative
from chemorep.fem.derived import NodalFunction, by_sources, derived_in, sources
from chemorep.fem.equation import Equation
from chemorep.fem.scalars import is_scalar, spread_out
from chemorep.model import Array
from chemorep.solvers.linear import hold_rows
from chemorep.solvers.state import State


def _split(form: Form) -> tuple[Form, Form]:
    """Its integrals over all cells, and the others."""
    by_kind: dict[bool, list[Integral]] = {True: [], False: []}
    for integral in form.integrals():
        by_kind[is_over_all_cells(Form([integral]))].append(integral)
    return Form(by_kind[True]), Form(by_kind[False])


def require_jacobian(equation: Equation) -> None:
    """Refuse now what Newton's method could not differentiate, if a step came to need it."""
    others = _split(equation.residual())[1]
    what = f"the {equation.name} equation has an integral over facets or a part of the cells"
    if equation.tangency and not others.empty():
        raise InputError(f"{what}, which is not supported together with σ·n = 0")
    for field in derived_in(others):
        if not isinstance(field, NodalFunction) or sources(field)[0] is not field.inputs[0]:
            raise InputError(f"{what}, in which a {type(field).__name__} is not supported")


class _AssembledBlock:
    """The derivative of such an integral by an unknown, or by a nodal function of it."""

    def __init__(self, form: Form, field: Function, column: int) -> None:
        self._assembled = ChangingMatrix(spread_out(form, "CG", 1))
        self._field, self.column = field, column
        self._is_scalar = [is_scalar(argument.function_space()) for argument in form.arguments()]

    def layout(self, first_row: int, first_columns: list[int]) -> tuple[Indices, Indices]:
        """Its entries as blocks of one, if each rank's columns start at `first_columns`."""
        matrix = self._assembled.matrix
        starts, columns, _ = matrix.getValuesCSR()
        rows = first_row + np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        ranges = matrix.getOwnershipRangesColumn()
        owners = np.searchsorted(ranges, columns, side="right") - 1
        columns = columns + (np.array(first_columns) - ranges[:-1])[owners]
        if self._is_scalar[0]:
            rows[:] = first_row
        if self._is_scalar[1]:
            columns[:] = first_columns[0]
        return rows.astype(starts.dtype)[:, None], columns.astype(starts.dtype)[:, None]

    def __call__(self) -> Array:
        self._assembled.refill()
        matrix = self._assembled.matrix
        if isinstance(self._field, NodalFunction):
            slopes = matrix.createVecRight()
            slopes.array_w[:] = self._field.slopes()[: slopes.local_size]
            matrix.diagonalScale(None, slopes)
        return matrix.getValuesCSR()[2]


class _JacobianRow:
    """One equation's element matrices by each unknown: UFL's derivative, and the chain rule."""

    def __init__(self, equation: Equation, unknowns: Sequence[Function]) -> None:
        self._tangency = equation.tangency
        residual = equation.residual()
        self._terms: list[tuple[ElementMatrices, Function, list[int]]] = []
        self.assembled: list[_AssembledBlock] = []
        index = {id(unknown): number for number, unknown in enumerate(unknowns)}
        for field in (*unknowns, *derived_in(residual)):
            columns = [index.get(id(source), -1) for source in sources(field)]
            if max(columns, default=-1) < 0:
                continue
            on_cells, others = _split(partial_derivative(residual, field))
            if not on_cells.empty():
                self._terms.append((ElementMatrices(on_cells), field, columns))
            if not others.empty() and columns[0] >= 0:
                self.assembled.append(_AssembledBlock(others, field, columns[0]))
        self.columns = sorted({c for _, _, columns in self._terms for c in columns} - {-1})

    def __call__(self) -> list[Array]:
        blocks: dict[int, Array] = {}
        for matrices, field, columns in self._terms:
            for column, block in zip(columns, by_sources(field, matrices()), strict=True):
                blocks[column] = blocks[column] + block if column in blocks else block
        if self._tangency:
            for column in self.columns:
                blocks[column] = blocks[column].copy()
                self._tangency.project_rows(blocks[column])
        return [blocks[column] for column in self.columns]


class CoupledSystem:
    """F and ∂F/∂x at the current values of the fields and Constants, laid out as `state`.

    The equation of an unknown in "R" is a row of rank 0. The row of each other rank says that its
    copy of the number equals that of rank 0.
    """

    def __init__(self, equations: Sequence[Equation], state: State) -> None:
        self.equations, self.state = equations, state
        # The size of each equation's diagonal, which gives σ·n = 0 the units of the other rows.
        self.diagonals = np.ones(len(equations))
        self._residuals = [KeptForm(equation.residual()) for equation in equations]
        self._rows = [_JacobianRow(equation, state.fields) for equation in equations]

        first = state.comm.scan(state.size) - state.size
        firsts = [first + int(part.start) for part in state.parts]
        spaces = [field.function_space() for field in state.fields]
        self._scalars = [number for number, space in enumerate(spaces) if is_scalar(space)]
        starts = [state.comm.bcast(f) if i in self._scalars else f for i, f in enumerate(firsts)]
        by_cell = [cell_rows(space, start) for space, start in zip(spaces, starts, strict=True)]
        layout = [(by_cell[i], by_cell[j]) for i, row in enumerate(self._rows) for j in row.columns]
        for row, start in zip(self._rows, starts, strict=True):
            layout += [
                b.layout(start, state.comm.allgather(firsts[b.column])) for b in row.assembled
            ]
        for equation, space, start in zip(equations, spaces, firsts, strict=True):
            if equation.tangency:
                layout.append((equation.tangency.boundary_rows(global_numbers(space, start)),) * 2)
        for number in self._scalars:
            pair = np.array([[firsts[number], starts[number]]], PETSc.IntType)
            layout.append((pair[:, :1], pair))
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
            if held := equation.held:
                part = part.copy()
                part[held.nodes] = size * (values(equation.unknown)[held.nodes] - held.values())
            parts.append(np.atleast_1d(part))
        for number in self._scalars:
            copy = values(self.state.fields[number])
            gap = copy - self.state.comm.bcast(copy.item())
            parts[number] = self.diagonals[number] * gap if self.state.comm.rank else parts[number]
        return np.concatenate(parts)

    def jacobian(self) -> PETSc.Mat:
        constraints = [
            size * equation.tangency.normal_blocks
            for equation, size in zip(self.equations, self.diagonals, strict=True)
            if equation.tangency
        ]
        constraints += [self.diagonals[number] * np.array([1, -1]) for number in self._scalars]
        blocks = [block for row in self._rows for block in row()]
        blocks += [block() for row in self._rows for block in row.assembled]
        self._cellwise.fill(blocks + constraints)
        for equation, part, size in zip(
            self.equations, self.state.parts, self.diagonals, strict=True
        ):
            if equation.held:
                hold_rows(self.matrix, part.start + equation.held.nodes, size)
        return self.matrix
