"""One implicit step of a scheme, by the solver that the case's [solver] section asks for."""

import warnings
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from chemorep.errors import did_you_mean
from chemorep.fem.arrays import store, values
from chemorep.model import Array
from chemorep.problem.case import CaseError, Solver
from chemorep.solvers import newton
from chemorep.solvers.block import solver_of
from chemorep.solvers.continuation import continue_in_k
from chemorep.solvers.coupled import require_jacobian
from chemorep.solvers.picard import Anderson, Picard
from chemorep.solvers.state import Convergence, State
from chemorep.solvers.stopping import solve_in_turn
from chemorep.solvers.system import System


def _check_option_names(settings: Solver, fields: Sequence[str]) -> None:
    allowed = [f"{name}_" for name in fields]
    allowed += newton.PREFIXES if settings.method != "picard" else ()
    for key in settings.petsc:
        if key in newton.UNUSED_TOLERANCES:
            reason = f"'{key}' has no effect, as Newton's method has its own test: set [solver] tol"
            warnings.warn(reason, stacklevel=2)
        if not key.startswith(tuple(allowed)):
            hint = did_you_mean(key.partition("_")[0] + "_", allowed)
            reason = f"no solver of method {settings.method} has the prefix of '{key}'. {hint}"
            raise CaseError(reason, ("solver", "petsc"))


class ImplicitSolver:
    """`state` is the coupled unknowns, and `unknowns` these followed by the recovered ones."""

    def __init__(self, system: System, settings: Solver) -> None:
        equations = [*system.coupled, *system.recovered]
        _check_option_names(settings, [equation.name for equation in equations])
        self.system, self._settings, self.solves = system, settings, 0
        self._tol, self._is_rough = settings.tol, False
        self.state = State([equation.unknown for equation in system.coupled])
        self.unknowns = State([equation.unknown for equation in equations])
        is_users_choice = settings.has_tol or settings.petsc or settings.method != "auto"
        self._may_be_rough = rough = system.is_adaptive and not is_users_choice
        blocks = [solver_of(e, settings.petsc, system.k, system.pieces, rough) for e in equations]
        self.blocks, self._recovery = blocks[: len(system.coupled)], blocks[len(system.coupled) :]
        for equation in system.coupled:
            require_jacobian(equation)
        self.takes_guess = settings.method == "auto"
        if settings.method == "picard":
            limits = settings.tol, settings.max_iterations
            self._picard = Picard(self.blocks, system.norms, system.scales, *limits)
        elif settings.method == "auto":
            self._anderson = Anderson(self.blocks, self.state, system.scales, settings.tol)
        if any(key.startswith(newton.PREFIXES) for key in settings.petsc):
            _ = self.newton  # so that bad options are refused before the run starts

    @cached_property
    def newton(self) -> newton.Newton:
        modes = [block.modes for block in self.blocks]
        return newton.Newton(self.system, self.state, modes, self._settings)

    def tighten(self, tol: float) -> None:
        """From now on solve to this, or to the tolerance of the case if that is smaller."""
        self._tol, self._is_rough = min(tol, self._settings.tol), False

    def loosen(self, tol: float) -> bool:
        """Until `tighten`, solve only to `tol`. False if the case forbids it, or it is tighter."""
        if self._may_be_rough and tol > self._tol:
            self._tol, self._is_rough = tol, True
        return self._is_rough

    def solve_step(
        self,
        k: float,
        t: float,
        change: Array | None,
        persist: bool = True,
        contraction: float = 1.0,
    ) -> Convergence:
        """Overwrite the unknowns with their values after a step of k that ends at the time t.

        `change` is a guess at what the step adds to the coupled unknowns. Only with `persist` is
        continuation tried. `contraction` is that of a step like this one, if that is known.
        """
        for field, old in self.system.old:
            store(old, values(field))
        self.system.k.assign(k)
        self.system.set_time(t, k)
        self.solves += 1
        # A diverging iterate may overflow; the solvers see that in their norms.
        with np.errstate(all="ignore"):
            found = self._iterate(change, persist, contraction)
        if found.converged and self.system.reaction:
            found = found._replace(added=k * self.system.reaction())
        slack = self._tol if self._is_rough else 0.0
        if found.converged and not all(block.solve(slack) for block in self._recovery):
            names = " and ".join(equation.name for equation in self.system.recovered)
            return found._replace(converged=False, method=f"the linear solve for {names}")
        return found

    def _iterate(self, change: Array | None, persist: bool, contraction: float) -> Convergence:
        if self._settings.method == "picard":
            self._picard.tol = self._tol
            return self._picard.iterate()
        previous = self.state.get()
        if self._settings.method == "newton":
            return self._by_newton(previous, [], 0, persist)
        if change is not None:
            self.state.set(previous + change)
        self._anderson.tol = self._tol
        found = self._anderson.iterate(contraction if self._is_rough else None)
        if found.converged:
            return found
        guesses = [self.state.get()] if found.residual < 1e-2 else []
        return self._by_newton(previous, guesses, found.iterations, persist)

    def _by_newton(
        self, previous: Array, guesses: Sequence[Array], spent: int, persist: bool
    ) -> Convergence:
        # It keeps the mass only once it has converged, and its last digits are cheap.
        self.newton.tol = min(self._tol, self._settings.tol)
        for guess in (*guesses, previous):
            self.state.set(guess)
            if guess is previous and self.system.coupled[0].monotone:
                # A sweep fills a vacuum, where the Jacobian knows little.
                spent += solve_in_turn(self.blocks)
            found = self.newton.iterate()
            spent += found.iterations
            if found.converged:
                break
        if persist and not found.converged:
            found = continue_in_k(self.newton, previous)
            spent += found.iterations
        if found.converged and (self.system.reaction or self._has_lost_sign()):
            # Newton only gets near the solution; a sweep from there has its sign and mass exactly.
            found, spent = found._replace(converged=solve_in_turn(self.blocks)), spent + 1
        return found._replace(iterations=spent)

    def _has_lost_sign(self) -> bool:
        signed = (equation.unknown for equation in self.system.coupled if equation.monotone)
        return self.state.anywhere(any((values(field) < 0).any() for field in signed))
