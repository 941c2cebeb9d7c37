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
from chemorep.solvers.system import Aim, System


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
        self.system, self._settings, self.solves, self.tol = system, settings, 0, settings.tol
        self.state = State([equation.unknown for equation in system.coupled])
        self.unknowns = State([equation.unknown for equation in equations])
        is_users_choice = settings.has_tol or settings.petsc or settings.method != "auto"
        self.may_be_rough = rough = system.is_adaptive and not is_users_choice
        self.scales = [system.scales[equation.name] for equation in equations]
        self._reach, self._floor = np.transpose([(s.reach, s.floor) for s in self.scales])
        blocks = [
            solver_of(e, settings.petsc, system.k, system.pieces, rough, scale.is_balanced)
            for e, scale in zip(equations, self.scales, strict=True)
        ]
        self.blocks, self._recovery = blocks[: len(system.coupled)], blocks[len(system.coupled) :]
        for equation in system.coupled:
            require_jacobian(equation)
        self.takes_guess = settings.method == "auto"
        if settings.method == "picard":
            self._picard = Picard(self.blocks, system.norms, settings.max_iterations)
        elif settings.method == "auto":
            self._anderson = Anderson(self.blocks, self.state, system.scales)
        if any(key.startswith(newton.PREFIXES) for key in settings.petsc):
            _ = self.newton  # so that bad options are refused before the run starts

    @cached_property
    def newton(self) -> newton.Newton:
        modes = [block.modes for block in self.blocks]
        return newton.Newton(self.system, self.state, modes, self._settings)

    def floors(self, largest: Array | float) -> Array:
        """The size of each unknown below which its error is not controlled."""
        return self._floor * np.maximum(largest, self._reach)

    def solve_step(self, k: float, t: float, change: Array | None, aim: Aim) -> Convergence:
        """Overwrite the unknowns with their values after a step of k that ends at the time t.

        `change` is a guess at what the step adds to the coupled unknowns.
        """
        for field, old in self.system.old:
            store(old, values(field))
        store(self.system.k, k)
        self.system.set_time(t, k)
        self.solves += 1
        # A diverging iterate may overflow; the solvers see that in their norms.
        with np.errstate(all="ignore"):
            found = self._iterate(change, aim)
        if found.converged and self.system.gains:
            found = found._replace(added=k * self.system.gains())
        slack = aim.tol if aim.is_rough else 0.0
        if found.converged and not all(block.solve(slack) for block in self._recovery):
            names = " and ".join(equation.name for equation in self.system.recovered)
            return found._replace(converged=False, method=f"the linear solve for {names}")
        return found

    def _iterate(self, change: Array | None, aim: Aim) -> Convergence:
        # An error of tol times these is still above the round-off of the largest size.
        tol, floors = min(aim.tol, self.tol), 1e3 * self.floors(aim.largest)[: len(self.blocks)]
        if self._settings.method == "picard":
            return self._picard.iterate(tol, floors)
        previous, found = self.state.get(), Convergence(False, 0, np.inf, "")
        if not (self.system.may_be_slow or self.system.is_adaptive):
            aim = aim._replace(least_lag=0.0)
        if self.takes_guess:
            guess, enough = (
                previous if change is None else previous + change,
                aim.tol if aim.is_rough else tol,
            )
            if (found := self._anderson.iterate(guess, enough, floors, aim)).converged:
                return found
        # Newton's method keeps the mass only once it has converged, and its last digits are cheap.
        self.newton.tol, self.newton.floors = tol, floors
        is_near = found.residual < 1e-2 or (self.takes_guess and not found.iterations)
        guesses = [self.state.get()] if is_near else []
        by_newton = self._by_newton(previous, guesses, found.iterations, aim.persist)
        return by_newton._replace(least_lag=found.least_lag)

    def _by_newton(
        self, previous: Array, guesses: Sequence[Array], spent: int, persist: bool
    ) -> Convergence:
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
        if found.converged and (self.system.gains or self._has_lost_sign()):
            # Newton only gets near the solution; a sweep from there has its sign and mass exactly.
            found, spent = found._replace(converged=solve_in_turn(self.blocks)), spent + 1
        return found._replace(iterations=spent)

    def _has_lost_sign(self) -> bool:
        signed = (equation.unknown for equation in self.system.coupled if equation.monotone)
        return self.state.anywhere(any((values(field) < 0).any() for field in signed))
