"""The linear problem of one equation, with everything else frozen."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from firedrake import Constant
from firedrake.petsc import PETSc
from ufl import Form
from ufl.algorithms import (
    compute_form_lhs,
    compute_form_rhs,
    expand_derivatives,
    formtransformations,
)
from ufl.algorithms.analysis import has_type
from ufl.algorithms.check_arities import ArityMismatch, check_form_arity
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes

from chemorep.errors import InputError
from chemorep.fem.arrays import store, values
from chemorep.fem.assembly.kernels import ChangingMatrix
from chemorep.fem.assembly.linear_form import LinearForm
from chemorep.fem.assembly.matrices import KeptMatrix
from chemorep.fem.equation import Equation
from chemorep.fem.geometry.pieces import Pieces
from chemorep.model import Array
from chemorep.solvers.constant_modes import SINGULAR, STIFF, ConstantModes, constant_modes, pin
from chemorep.solvers.linear import LinearSolver, defect_of, hold_rows, traits_of
from chemorep.solvers.methods import Traits
from chemorep.solvers.monotone import solve_keeping_sign
from chemorep.solvers.options import with_prefix
from chemorep.solvers.scalar import ScalarSolver

# Factorisations of one equation, each for its own k: two sizes of adaptive steps, and a landing.
KEPT = 3
# Up to this stiffness a direct solve leaves less round-off than any rough tolerance allows.
MODERATE = 1e4

# UFL's own search visits a shared part once for each use: 2^n times in n nested `a < (…) < b`.
formtransformations._expr_has_terminal_types = has_type


def _sides(equation: Equation) -> tuple[Form, Form]:
    try:
        form = expand_derivatives(equation.linearised())  # ufl.system would do that twice
        left, right = compute_form_lhs(form), compute_form_rhs(form)
        check_form_arity(remove_complex_nodes(left), left.arguments())
    except (ValueError, ArityMismatch) as error:
        reason = f"the {equation.name} equation must be affine in its first argument: {error}"
        raise InputError(reason) from None
    return left, right


class BlockSolver:
    """Solves an `Equation` for its unknown. A constant matrix is factorised once for each k."""

    def __init__(
        self,
        equation: Equation,
        options: Mapping[str, str] = {},
        k: Constant | None = None,
        pieces: Pieces | None = None,
        is_rough: bool = False,
        is_balanced: bool = False,
    ) -> None:
        self.equation, self._options = equation, with_prefix(options, f"{equation.name}_")
        space = equation.unknown.function_space()
        left, right = _sides(equation)
        self._right = LinearForm(right, equation.unknown, k)
        self._dimension, self._is_rough = space.mesh().geometric_dimension, is_rough
        self._keeps_mass = is_balanced
        self.modes = constant_modes(equation, pieces)
        self._changing: ChangingMatrix | None = None
        if not left.coefficients():
            self._kept = KeptMatrix(left, k)
            self._solvers: dict[object, LinearSolver] = {}
            self._update_matrix()
        elif equation.tangency:
            raise InputError(f"the matrix of the {equation.name} equation must be constant")
        else:
            self._changing = ChangingMatrix(left)
            self.linear = self._solver_for(self._changing.matrix)
        self._x, self._b = self.linear.matrix.createVecs()

    def _prepare(self, matrix: PETSc.Mat, spare: Sequence[PETSc.Vec] = ()) -> Traits:
        if held := self.equation.held:
            hold_rows(matrix, held.nodes)
        traits = traits_of(matrix, self._dimension, self._changing is None, spare)
        if self.modes and traits.stiffness > SINGULAR:
            pin(matrix, self.modes.pins)
        # Where two digits are enough, the factors for an earlier k serve as a preconditioner.
        if self._is_rough and traits.can_lag:
            return traits._replace(reused=False, is_rough=True, keeps_mass=self._keeps_mass)
        return traits

    def _solver_for(self, matrix: PETSc.Mat) -> LinearSolver:
        return LinearSolver(matrix, self._prepare(matrix), self._options)

    def _update_matrix(self) -> None:
        if self._changing:
            if self._changing.follow():
                self.linear.retune(self._prepare(self._changing.matrix, self.linear.spare))
            return
        key, tangency = self._kept.key(), self.equation.tangency
        if key not in self._solvers:
            matrix = tangency.constrain(self._kept.build()) if tangency else self._kept.build()
            if self._solvers and self.linear.traits.is_rough:
                self.linear.retune(self._prepare(matrix), matrix)
                self._solvers = {key: self.linear}
                return
            if len(self._solvers) == KEPT:
                least_recent = self._solvers.pop(next(iter(self._solvers)))
                least_recent.release()
                least_recent.matrix.destroy()
            self._solvers[key] = self._solver_for(matrix)
        self.linear = self._solvers[key] = self._solvers.pop(key)

    @property
    def iterates_slowly(self) -> bool:
        return self.linear.iterates_slowly

    @property
    def rhs(self) -> Array:
        """This rank's part of the right-hand side of the last solve."""
        return self._b.array_r

    def _right_hand_side(self) -> PETSc.Vec:
        equation, right = self.equation, self._right()
        if equation.load is not None:
            right += values(equation.load)
        if equation.tangency:
            right -= equation.tangency.normal_part(right)
        if held := equation.held:
            right[held.nodes] = self.linear.matrix.getDiagonal().array[held.nodes] * held.values()
        self._b.array_w[:] = right
        return self._b

    def is_solved_by(self, x: Array, rtol: float) -> bool:
        """Whether x leaves no more than rtol of the right-hand side."""
        self._update_matrix()
        b, self._x.array_w[:] = self._right_hand_side(), x
        defect_of(self.linear.matrix, b, self._x, defect := b.duplicate())
        return bool(defect.norm() <= rtol * b.norm())

    def solve(self, slack: float = 0.0, may_be_last: Callable[[Array], bool] | None = None) -> bool:
        """Overwrite the unknown with the solution. False if the linear solver failed.

        A Krylov method stops at `slack`. It goes on to round-off if it has lost the sign, or if
        its result may be the last and does not yet satisfy the sum of the equations.
        """
        self._update_matrix()
        traits, b, x = self.linear.traits, self._right_hand_side(), self._x
        if self._is_rough and not traits.is_large:
            slack = 0.0  # it would save little, and make results depend on the number of ranks
        x.array_w[:] = values(self.equation.unknown)
        modes = self.modes if traits.stiffness > STIFF else None
        improve = partial(modes.solve, self.linear) if modes else self.linear.solve
        # In a rough sweep only the balance of the last one feels the round-off of the sums.
        defers_modes = bool(modes and may_be_last and not slack and traits.stiffness < MODERATE)
        solved = (self.linear.solve if defers_modes else improve)(b, x, slack=slack)
        lost_sign = solved and self._has_lost_sign(x)
        if solved and (defers_modes or (slack and not self.linear.was_direct)):
            is_last = self._keeps_mass and may_be_last and may_be_last(x.array_r)
            if lost_sign or (is_last and (defers_modes or not self._is_balanced(modes, b, x))):
                solved = improve(b, x)
                lost_sign = solved and self._has_lost_sign(x)
        if lost_sign:
            solved = self._solve_keeping_sign(modes, b, x)
        if solved:
            if held := self.equation.held:
                x.array[held.nodes] = held.values()
            store(self.equation.unknown, x.array_r)
        return solved

    def _is_balanced(self, modes: ConstantModes | None, b: PETSc.Vec, x: PETSc.Vec) -> bool:
        """Whether the sum of the equations over each piece of the mesh is round-off."""
        if self.modes is None:
            return False
        if modes:
            sums = modes.defect(x.array_r)
        else:
            defect_of(self.linear.matrix, b, x, defect := b.duplicate())
            sums = self.modes.sums(defect.array_r)
        return bool((np.abs(sums) <= 1e-15 * self.modes.sums(np.abs(b.array_r))).all())

    def _has_lost_sign(self, x: PETSc.Vec) -> bool:
        return self.equation.monotone and x.min()[1] < 0

    def _solve_keeping_sign(self, modes: ConstantModes | None, b: PETSc.Vec, x: PETSc.Vec) -> bool:
        matrix, traits, right = self.linear.matrix, self.linear.traits, b.copy()
        if modes and traits.stiffness > SINGULAR:
            pinned = matrix.getDiagonal().array[modes.pins] / 2
            right.array[modes.pins] += pinned * np.maximum(x.array_r[modes.pins], 0)
        solved = solve_keeping_sign(matrix, traits, right, x)
        # Each value now has its own digits, so the small correction of the sums seldom flips one.
        if solved and modes and modes.solve(self.linear, b, better := x.copy()):
            x.array[:] = (better if better.min()[1] >= 0 else x).array_r
        return solved


Block = BlockSolver | ScalarSolver


def solver_of(equation: Equation, *arguments: Any, **options: Any) -> Block:
    """The further arguments are those of a `BlockSolver`."""
    if equation.is_scalar:
        return ScalarSolver(equation, *_sides(equation))
    return BlockSolver(equation, *arguments, **options)
