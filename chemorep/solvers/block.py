"""The linear problem of one equation, with everything else frozen."""

from collections.abc import Mapping

import ufl
from firedrake.petsc import PETSc
from ufl.algorithms.check_arities import ArityMismatch, check_form_arity
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes

from chemorep.errors import InputError
from chemorep.fem.arrays import cell_nodes, global_numbers, store, values
from chemorep.fem.equation import Equation
from chemorep.fem.kernels import CellwiseMatrix, ElementMatrices
from chemorep.fem.linear_form import LinearForm
from chemorep.fem.matrices import constant_matrix
from chemorep.model import Array
from chemorep.solvers.linear import LinearSolver, traits_of
from chemorep.solvers.monotone import solve_keeping_sign
from chemorep.solvers.options import with_prefix


class BlockSolver:
    """Solves an `Equation` for its unknown. A constant matrix is assembled and factorised once."""

    def __init__(self, equation: Equation, options: Mapping[str, str] = {}) -> None:
        self.equation = equation
        space = equation.unknown.function_space()
        try:
            left, right = ufl.system(equation.linearised())
            check_form_arity(remove_complex_nodes(left), left.arguments())
        except (ValueError, ArityMismatch) as error:
            reason = f"the {equation.name} equation must be affine in its first argument: {error}"
            raise InputError(reason) from None
        self._right = LinearForm(right, equation.unknown)
        self._elements = ElementMatrices(left) if left.coefficients() else None
        if self._elements is None:
            matrix = constant_matrix(left)
            if equation.tangency:
                matrix = equation.tangency.constrain(matrix)
        elif equation.tangency:
            raise InputError(f"the matrix of the {equation.name} equation must be constant")
        else:
            size = values(equation.unknown).size
            numbers = global_numbers(space, space.comm.scan(size) - size)
            rows = numbers[cell_nodes(space)].reshape(
                -1, space.cell_node_map().arity * space.value_size
            )
            self._cellwise = CellwiseMatrix(size, [(rows, rows)], space.comm)
            self._cellwise.fill([self._elements()])
            matrix = self._cellwise.matrix
        traits = traits_of(matrix, space.mesh().geometric_dimension, reused=self._elements is None)
        self.linear = LinearSolver(matrix, traits, with_prefix(options, f"{equation.name}_"))
        self._x, self._b = matrix.createVecs()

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
        self._b.array_w[:] = right
        return self._b

    def solve(self) -> bool:
        """Overwrite the unknown with the solution. False if the linear solver failed."""
        if self._elements is not None:
            self._cellwise.fill([self._elements()])
            self.linear.start_again()
        b, x = self._right_hand_side(), self._x
        x.array_w[:] = values(self.equation.unknown)
        solved = self.linear.solve(b, x)
        if solved and self.equation.monotone and x.min()[1] < 0:
            solved = solve_keeping_sign(self.linear.matrix, self.linear.traits, b, x)
        if solved:
            store(self.equation.unknown, x.array_r)
        return solved
