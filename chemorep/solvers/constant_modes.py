"""The constant mode of each piece of the mesh, which drowns in M/k + K where k/h² is large.

Its equation is the sum of the piece's rows. That sum is taken from the form with a constant test
function, which leaves out the stiff terms, and keeps whatever mass a scheme really loses.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import ufl
from firedrake import FiniteElement, Function, TestFunction, derivative
from firedrake.petsc import PETSc
from ufl.algorithms import expand_derivatives

from chemorep.fem.arrays import store, values
from chemorep.fem.assembly.kernels import KeptForm
from chemorep.fem.equation import Equation
from chemorep.fem.geometry.pieces import Pieces
from chemorep.model import Array
from chemorep.parallel import summed
from chemorep.solvers.linear import LinearSolver, defect_of

# Beyond the first stiffness round-off reaches the mass; beyond the second, the factorisation.
STIFF, SINGULAR = 50.0, 1e9


def constant_modes(equation: Equation, pieces: Pieces | None) -> ConstantModes | None:
    """None for an equation that has no such modes."""
    unknown = equation.unknown
    if (
        equation.held
        or pieces is None
        or unknown.ufl_shape
        or "Lagrange" not in unknown.ufl_element().family()
    ):
        return None
    space = unknown.function_space()
    x, test, mesh = Function(space), TestFunction(space), space.mesh()
    # Only a symbol: a space of Firedrake's would number the whole mesh.
    one = ufl.Coefficient(ufl.FunctionSpace(mesh, FiniteElement("DG", mesh.ufl_cell(), 0)))
    summed = expand_derivatives(ufl.replace(equation.form(x, test), {test: one}))
    if summed.empty():
        return None
    return ConstantModes(equation, x, ufl.replace(summed, {one: test}), pieces)


class ConstantModes:
    """The rows of `form`, at the unknown `x`, have the same sums as those of the equation."""

    def __init__(self, equation: Equation, x: Function, form: ufl.Form, pieces: Pieces) -> None:
        self._equation, self._x, self._form, self._comm = equation, x, form, x.comm
        self._piece, self._count = pieces.of_nodes(x.function_space()), pieces.count

    @cached_property
    def _rows(self) -> KeptForm:
        """Compiled only in a run whose steps are long enough to need it."""
        return KeptForm(self._form)

    def sums(self, rows: Array) -> Array:
        # NumPy's own sum is pairwise, and so more accurate than its histogram.
        if self._count == 1:
            return summed(self._comm, np.add.reduce(rows, keepdims=True))
        return summed(self._comm, np.bincount(self._piece, rows, self._count).astype(float))

    def defect(self, x: Array) -> Array:
        """The sum of b − Ax over each piece."""
        store(self._x, x)
        load = self._equation.load
        return self.sums(-self._rows() if load is None else values(load) - self._rows())

    @cached_property
    def _linear_part(self) -> KeptForm:
        return KeptForm(expand_derivatives(derivative(self._form, self._x, self._x)))

    def product(self, x: Array) -> Array:
        """The sum of Ax over each piece."""
        store(self._x, x)
        return self.sums(self._linear_part())

    @cached_property
    def pins(self) -> np.ndarray:
        """One row of each piece, on the first rank that has any of it."""
        present, first = np.unique(self._piece, return_index=True)
        earlier = self._comm.allgather(present)[: self._comm.rank]
        return first[~np.isin(present, np.concatenate([present[:0], *earlier]))]

    def on_nodes(self, by_piece: Array) -> Array:
        return by_piece if self._count == 1 else by_piece[self._piece]

    def solve(self, linear: LinearSolver, b: PETSc.Vec, x: PETSc.Vec, slack: float = 0.0) -> bool:
        """Improve x by solving for its change, from a defect that has the right sums."""
        defect, change = linear.spare
        stiffness, share = linear.traits.stiffness, np.abs(b.array_r) + 1e-150
        share /= self.on_nodes(self.sums(share))
        for _ in range(3):
            defect_of(linear.matrix, b, x, defect)
            wanted = self.defect(x.array_r)
            if stiffness > SINGULAR:
                solved = solve_pinned(linear, defect, change, [(self, slice(0, None), wanted)])
            else:
                defect.array[:] += share * self.on_nodes(wanted - self.sums(defect.array_r))
                change.set(0.0)
                solved = linear.solve(defect, change, size=b.norm(), slack=slack)
            x.axpy(1.0, change)
            if not solved or min(stiffness, SINGULAR) * change.norm() <= 10 * x.norm():
                break
        return solved


def pin(matrix: PETSc.Mat, rows: np.ndarray) -> None:
    """Double these entries of the diagonal, which makes a nearly singular matrix a good one."""
    diagonal = matrix.getDiagonal()
    diagonal.array[rows] *= 2
    matrix.setDiagonal(diagonal)


def solve_pinned(
    linear: LinearSolver,
    b: PETSc.Vec,
    x: PETSc.Vec,
    fields: Sequence[tuple[ConstantModes, slice, Array]],
    rtol: float = 1e-13,
) -> bool:
    """Solve with a pinned matrix, where each field's wanted sums replace its pinned rows."""
    right, response = b.copy(), b.duplicate()
    for modes, part, _ in fields:
        right.array[part][modes.pins] = 0.0
    x.set(0.0)
    solved = linear.solve(right, x, rtol)
    for modes, part, wanted in fields:
        right.set(0.0)
        right.array[part][modes.pins] = 1.0
        response.set(0.0)
        solved &= linear.solve(right, response)
        factors = (wanted - modes.product(x.array_r[part])) / modes.product(response.array_r[part])
        for other, rows, _ in fields:
            x.array[rows] += other.on_nodes(factors) * response.array_r[rows]
    return solved
