"""The solver of one time step, as the case's [solver] section asks for it."""

import warnings
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from chemorep.errors import did_you_mean
from chemorep.fem.equation import Equation
from chemorep.model import Array
from chemorep.problem.case import CaseError, Solver
from chemorep.solvers import newton
from chemorep.solvers.anderson import Anderson
from chemorep.solvers.block import BlockSolver
from chemorep.solvers.continuation import continue_in_k
from chemorep.solvers.coupled import CoupledSystem, require_jacobian
from chemorep.solvers.picard import Picard, sweep
from chemorep.solvers.problem import Problem
from chemorep.solvers.state import Outcome, State


def check_option_names(settings: Solver, fields: Sequence[str]) -> None:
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


class StepSolver:
    """`solve` starts from the previous step, held in the unknowns, and overwrites them."""

    def __init__(self, problem: Problem, settings: Solver) -> None:
        self._problem, self._settings, self._equations = problem, settings, problem.equations
        self.state = State([equation.unknown for equation in problem.equations])
        self.blocks = [self.block_solver(equation) for equation in problem.equations]
        for equation in problem.equations:
            require_jacobian(equation)
        self.takes_guess = settings.method == "auto"
        if settings.method == "picard":
            limits = settings.tol, settings.max_iterations
            self._picard = Picard(self.blocks, problem.norms, problem.scales, *limits)
        elif settings.method == "auto":
            self._anderson = Anderson(self.blocks, self.state, problem.scales, settings.tol)
        if any(key.startswith(newton.PREFIXES) for key in settings.petsc):
            _ = self.newton  # so that bad options are refused before the run starts

    def block_solver(self, equation: Equation) -> BlockSolver:
        return BlockSolver(equation, self._settings.petsc, self._problem.k, self._problem.pieces)

    @cached_property
    def newton(self) -> newton.Newton:
        system, modes = CoupledSystem(self._equations, self.state), [b.modes for b in self.blocks]
        return newton.Newton(system, self._problem, modes, self._settings)

    def solve(self, change: Array | None = None, persist: bool = True) -> Outcome:
        """`change` is a guess at what the step adds. Only with `persist` is continuation tried."""
        # A diverging iterate may overflow; the solvers see that in their norms.
        with np.errstate(all="ignore"):
            if self._settings.method == "picard":
                return self._picard.solve()
            previous = self.state.get()
            if self._settings.method == "newton":
                return self._by_newton(previous, [], 0, persist)
            if change is not None:
                self.state.set(previous + change)
            outcome = self._anderson.solve()
            if outcome.converged:
                return outcome
            guesses = [self.state.get()] if outcome.residual < 1e-2 else []
            return self._by_newton(previous, guesses, outcome.iterations, persist)

    def _by_newton(
        self, previous: Array, guesses: Sequence[Array], spent: int, persist: bool
    ) -> Outcome:
        for guess in (*guesses, previous):
            self.state.set(guess)
            if guess is previous and self._equations[0].monotone:
                # A sweep fills a vacuum, where the Jacobian knows little.
                spent += sweep(self.blocks)
            outcome = self.newton.solve()
            spent += outcome.iterations
            if outcome.converged:
                break
        if persist and not outcome.converged:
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
