"""Δ_h v, which the residual RE_e and the energy laws need."""

from collections.abc import Callable
from functools import cached_property

from firedrake import Function, interpolate

from chemorep.fem.arrays import store, values
from chemorep.fem.derived import derived_in, refresh
from chemorep.fem.equation import Equation
from chemorep.fem.internals import kept_assembly, version
from chemorep.model import Array
from chemorep.parallel import summed
from chemorep.schemes import Scheme
from chemorep.solvers.block import BlockSolver

# The v equation divides the round-off of v by k, so what it gives is checked to this.
ACCURATE = 1e-11


class Laplacian:
    """Keeps `laplacian_v` up to date: from the v equation where that gives it, else by a solve."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme, self._seen = scheme, -1

    @cached_property
    def _solver(self) -> BlockSolver:
        """Like the guess, it is compiled at the first `update`, which many runs never make."""
        return BlockSolver(Equation(self._scheme.laplacian_v, self._scheme.laplacian_equation))

    @cached_property
    def _guess(self) -> Callable[[], Array] | None:
        scheme, m = self._scheme, self._scheme.model
        production = scheme.nodal_production()
        if production is None or scheme.case.time.order == 2 or scheme.v_lumped:
            return None
        left_over = (scheme.v - scheme.v_old) / scheme.k + m.beta * scheme.v - production
        derived = derived_in(production * scheme.exact)
        evaluate = kept_assembly(interpolate(left_over / m.delta, scheme.V), Function(scheme.V))

        def guess() -> Array:
            refresh(derived)
            return values(evaluate())

        return guess

    def update(self) -> None:
        if self._seen != version(self._scheme.v):
            if not (self._take_guess() or self._solver.solve()):
                raise ArithmeticError("the mass matrix of v could not be inverted")
            self._seen = version(self._scheme.v)

    def _take_guess(self) -> bool:
        if self._guess is None:
            return False
        guess = self._guess()
        if is_right := self._solver.is_solved_by(guess, ACCURATE):
            store(self._scheme.laplacian_v, guess)
        return is_right

    def squared_norm(self) -> float:
        """‖Δ_h v‖² at the last `update`."""
        scheme = self._scheme
        return float(summed(scheme.mesh.comm, values(scheme.laplacian_v) @ self._solver.rhs))
