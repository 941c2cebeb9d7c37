"""Order 2 from two backward Euler steps S(y, k): the L-stable SDIRK method, with a guard.

Y = S(yⁿ⁻¹, γk),    y* = yⁿ⁻¹ + (1/γ − 1)(Y − yⁿ⁻¹),    yⁿ = S(y*, γk).
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from chemorep.model import Array
from chemorep.solvers.implicit import ImplicitSolver
from chemorep.solvers.state import Convergence
from chemorep.solvers.system import Aim
from chemorep.stepping.base import Lags, Level, Step, Stepper
from chemorep.stepping.clock import Clock, Instant

GAMMA = 1 - 0.5**0.5
SIGN_LOST, ENERGY_RISES = "a sign would be lost", "the energy would rise"


class Guard(Protocol):
    """It says whether the fields, as they are now, keep what the scheme guarantees."""

    def keeps_signs(self) -> bool: ...
    def keeps_energy(self) -> bool: ...
    def keeps_balances(self, added: Array | float) -> bool: ...

    def rules_out_growth(self) -> bool: ...


class Attempt(NamedTuple):
    """A try at a step. Without an `estimate` of its error, it has failed."""

    convergence: Convergence
    order: int
    # Y − yⁿ⁻¹, and the time derivative at the end of the step.
    first_change: Array | None = None
    rate: Array | None = None
    estimate: Array | None = None
    # What the guard objects to.
    objection: str = ""

    def with_iterations(self, count: int) -> "Attempt":
        return self._replace(convergence=self.convergence._replace(iterations=count))


class TwoStage(Stepper):
    """Equal steps. Where a try at order 2 fails, one step of backward Euler takes its place."""

    columns: tuple[str, ...] = ("order",)
    # The first two time derivatives.
    memory_names = ("rate", "curvature")

    def __init__(self, solver: ImplicitSolver, clock: Clock, guard: Guard) -> None:
        super().__init__(solver, clock)
        self._guard = guard

    def step(self, level: Level) -> Step:
        time = self.clock.plan(level.time, level.next_k)
        aim = level.lags.aim(level.largest, time.k)
        attempt = self._try_stages(level, time, aim)
        if attempt.estimate is None:
            attempt = self._try_euler(level, time, attempt, aim)
        return self._step_of(level, attempt, time, level.next_k)

    def _step_of(
        self, before: Level, attempt: Attempt, time: Instant, next_k: float, **columns: float
    ) -> Step:
        memory, lags = [] if attempt.rate is None else [self._coupled(attempt.rate)], Lags()
        if attempt.order == 2 and attempt.estimate is not None:
            memory.append(self._coupled(attempt.estimate) / (GAMMA * (1 - GAMMA) * time.k) / time.k)
            lags = before.lags.after(attempt.convergence, time.k)
        level = self.read(time, next_k, before.largest, tuple(memory), lags)
        return Step(level, attempt.convergence, {"order": attempt.order} | columns)

    def _rate(self, level: Level) -> Array:
        return level.memory[0] if level.memory else np.zeros(self.solver.state.size)

    def _try_stages(self, level: Level, time: Instant, aim: Aim) -> Attempt:
        unknowns, solve, stage = self.unknowns, self.solver.solve_step, GAMMA * time.k
        start, guess = level.values[: unknowns.size], stage * self._rate(level)
        unknowns.set(start)
        curved = guess + stage**2 * level.memory[1] if len(level.memory) > 1 else guess
        first = solve(stage, level.time.t + stage, curved, aim)
        if not first.converged:
            return Attempt(first, 2)
        change = unknowns.get() - start
        middle = start + (1 / GAMMA - 1) * change
        unknowns.set(middle)
        if not self._guard.keeps_signs():
            return Attempt(first, 2, change, objection=SIGN_LOST)
        bend = (1 / GAMMA - 1) * (self._coupled(change) - guess) if level.time.t else 0.0
        second = solve(
            stage,
            time.t,
            self._coupled(change) + bend,
            aim._replace(lag=first.lag, least_lag=first.least_lag, is_second=True),
        )
        both = second._replace(
            iterations=first.iterations + second.iterations,
            added=(1 / GAMMA - 1) * first.added + second.added,
        )
        if not second.converged:
            return Attempt(both, 2)
        if not self._guard.keeps_energy():
            return Attempt(both, 2, change, objection=ENERGY_RISES)
        last_change = unknowns.get() - middle
        return Attempt(both, 2, change, last_change / stage, last_change - change)

    def _try_euler(self, level: Level, time: Instant, failed: Attempt, aim: Aim) -> Attempt:
        """Its error is estimated from the first stage of the failed try, if that converged."""
        start = level.values[: self.unknowns.size]
        self.unknowns.set(start)
        aim = aim._replace(lag=math.inf, least_lag=None)
        found = self.solver.solve_step(time.k, time.t, time.k * self._rate(level), aim)
        found = found._replace(iterations=failed.convergence.iterations + found.iterations)
        if not found.converged:
            return Attempt(found, 1)
        change = self.unknowns.get() - start
        estimate = None if failed.first_change is None else change - failed.first_change / GAMMA
        return Attempt(found, 1, failed.first_change, change / time.k, estimate)
