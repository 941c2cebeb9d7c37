"""Δ_h v, which the residual RE_e and the energy laws need."""

from firedrake import Function, interpolate
from ufl.algorithms import extract_coefficients

from chemorep.fem.arrays import store, values
from chemorep.fem.derived import DerivedFunction, refresh
from chemorep.fem.equation import Equation
from chemorep.fem.internals import kept_assembly, version
from chemorep.schemes import Scheme
from chemorep.solvers.block import BlockSolver

# The v equation divides the round-off of v by k, so what it gives is checked to this.
ACCURATE = 1e-11


class Laplacian:
    """Keeps `laplacian_v` up to date: from the v equation where that gives it, else by a solve."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme, self._seen, self._guess = scheme, -1, None
        self._solver = BlockSolver(Equation(scheme.laplacian_v, scheme.laplacian_equation))
        production, time, m = scheme.nodal_production(), scheme.case.time, scheme.model
        if production is not None and time.order == 1 and not scheme.v_lumped:
            left_over = (scheme.v - scheme.v_old) / scheme.k + m.beta * scheme.v - production
            fields = extract_coefficients(production)
            self._derived = [field for field in fields if isinstance(field, DerivedFunction)]
            self._guess = kept_assembly(
                interpolate(left_over / m.delta, scheme.V), Function(scheme.V)
            )

    def update(self) -> None:
        if self._seen != version(self._scheme.v):
            if not (self._take_guess() or self._solver.solve()):
                raise ArithmeticError("the mass matrix of v could not be inverted")
            self._seen = version(self._scheme.v)

    def _take_guess(self) -> bool:
        if self._guess is None:
            return False
        refresh(self._derived)
        guess = values(self._guess())
        if is_right := self._solver.is_solved_by(guess, ACCURATE):
            store(self._scheme.laplacian_v, guess)
        return is_right

    def squared_norm(self) -> float:
        """‖Δ_h v‖² at the last `update`."""
        scheme = self._scheme
        return float(scheme.mesh.comm.allreduce(values(scheme.laplacian_v) @ self._solver.rhs))
