"""The solver of one time step, as the case's [solver] section asks for it."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from firedrake import Constant, Function

from chemorep.errors import did_you_mean
from chemorep.fem.equation import Equation
from chemorep.fem.matrices import Norms
from chemorep.model import Array
from chemorep.problem.case import CaseError, Solver
from chemorep.solvers import newton
from chemorep.solvers.anderson import Anderson
from chemorep.solvers.block import BlockSolver
from chemorep.solvers.continuation import continue_in_k
from chemorep.solvers.coupled import CoupledSystem
from chemorep.solvers.picard import Picard, sweep
from chemorep.solvers.state import Outcome, State

PREDICTOR_DEGREE = 3


def check_option_names(settings: Solver, fields: Sequence[str]) -> None:
    allowed = [f"{name}_" for name in fields]
    allowed += newton.PREFIXES if settings.method != "picard" else ()
    for key in settings.petsc:
        if not key.startswith(tuple(allowed)):
            hint = did_you_mean(key.partition("_")[0] + "_", allowed)
            reason = f"no solver of method {settings.method} has the prefix of '{key}'. {hint}"
            raise CaseError(reason, ("solver", "petsc"))


class StepSolver:
    """`solve` starts from the previous step, held in the unknowns, and overwrites them."""

    def __init__(
        self,
        equations: Sequence[Equation],
        settings: Solver,
        norms: Norms,
        k: Constant,
        move: Callable[[Array, Array], Array],
    ) -> None:
        self._equations, self._settings, self._norms = equations, settings, norms
        self._k, self._move = k, move
        self.state = State([equation.unknown for equation in equations])
        # The backward differences of past steps, which a checkpoint must hold too.
        self.differences = [
            State(
                [
                    Function(f.function_space(), name=f"{f.name()}_difference{n + 1}")
                    for f in self.state.fields
                ]
            )
            for n in range(PREDICTOR_DEGREE if settings.method == "auto" else 0)
        ]
        self.blocks = [BlockSolver(equation, settings.petsc) for equation in equations]
        if settings.method == "picard":
            self._picard = Picard(self.blocks, norms, settings.tol, settings.max_iterations)
        elif settings.method == "auto":
            self._anderson = Anderson(self.blocks, self.state, settings.tol)
        if any(key.startswith(newton.PREFIXES) for key in settings.petsc):
            _ = self.newton  # so that bad options are refused before the run starts

    @cached_property
    def newton(self) -> newton.Newton:
        system, settings = CoupledSystem(self._equations, self.state), self._settings
        limits = settings.tol, settings.max_iterations
        return newton.Newton(system, self._norms, self._k, self._move, *limits, settings.petsc)

    def solve(self, step: int) -> Outcome:
        # A diverging iterate may overflow; the solvers see that in their norms.
        with np.errstate(all="ignore"):
            if self._settings.method == "picard":
                return self._picard.solve()
            previous = self.state.get()
            if self._settings.method == "newton":
                return self._by_newton(previous, [previous], 0)
            self.state.set(previous + sum(difference.get() for difference in self.differences))
            outcome = self._anderson.solve()
            if not outcome.converged:
                guesses = [self.state.get()] if outcome.residual < 1e-2 else []
                outcome = self._by_newton(previous, [*guesses, previous], outcome.iterations)
        if outcome.converged:
            self._update_differences(self.state.get() - previous, step)
        return outcome

    def _by_newton(self, previous: Array, guesses: Sequence[Array], spent: int) -> Outcome:
        for guess in guesses:
            self.state.set(guess)
            outcome = self.newton.solve()
            spent += outcome.iterations
            if outcome.converged:
                break
        else:
            outcome = continue_in_k(self.newton, previous)
            spent += outcome.iterations
        if outcome.converged and self._has_lost_sign():
            # Newton only gets near the solution; a sweep from there is ≥ 0 by construction.
            outcome, spent = outcome._replace(converged=sweep(self.blocks)), spent + 1
        return outcome._replace(iterations=spent)

    def _has_lost_sign(self) -> bool:
        x = self.state.get()
        parts = [p for p, e in zip(self.state.parts, self._equations, strict=True) if e.monotone]
        return self.state.anywhere(any((x[part] < 0).any() for part in parts))

    def _update_differences(self, newest: Array, step: int) -> None:
        for difference in self.differences[:step]:
            older = difference.get()
            difference.set(newest)
            newest = newest - older
