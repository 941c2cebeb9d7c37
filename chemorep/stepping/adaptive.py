"""Steps of order 2 and of the sizes k₀·2ʲ, so that a few factorisations serve a whole run."""

import math

import numpy as np

from chemorep.model import Array
from chemorep.problem.case import Time
from chemorep.solvers.implicit import ImplicitSolver
from chemorep.solvers.system import Aim
from chemorep.stepping.base import Level, Step
from chemorep.stepping.clock import Clock, Instant
from chemorep.stepping.error_norm import ErrorNorm
from chemorep.stepping.two_stage import ENERGY_RISES, GAMMA, SIGN_LOST, Attempt, Guard, TwoStage

# The smallest step, as a share of the first step and of the time reached.
OF_FIRST, OF_TIME = 2.0**-30, 1e-12
# A step of less than so many times the smallest is very short.
SHORT = 1024
# The estimate grows fourfold as k doubles, so below this share of the tolerance that leaves room.
DOUBLE_BELOW = 0.15
# Below this share of the tolerance, something other than the error holds k down.
NEGLIGIBLE = 1e-3
# A smaller estimate is the round-off of the fields.
ROUND_OFF = 1e-14
# After so many steps held down without a new largest k, a run warns. It stops if the end is then
# more steps away than the second number.
PATIENCE, HOPELESS = 50, 1e5
_BELOW_ROUND_OFF = "The tolerance is below the round-off of the fields: set a far larger one."


class Adaptive(TwoStage):
    columns = ("order", "k", "rejected")

    def __init__(self, solver: ImplicitSolver, clock: Clock, guard: Guard, time: Time) -> None:
        super().__init__(solver, clock, guard)
        assert time.tolerance
        self._time, self._tolerance = time, time.tolerance
        self._norm = ErrorNorm(solver, time.tolerance)

    def step(self, level: Level) -> Step:
        next_k, spent, rejected, obstacle = level.next_k, 0, 0, None
        while True:
            time = self.clock.plan(level.time, next_k)
            attempt = self._try(level, time)
            spent += attempt.convergence.iterations
            error = (
                math.inf if attempt.estimate is None else self._error(attempt.estimate, level, time)
            )
            if error <= self._tolerance:
                break
            if not attempt.convergence.converged or error < ROUND_OFF:
                obstacle = attempt
            while next_k > 0.501 * time.k:  # more than once, if the step was cut short
                next_k /= 2
            if next_k < self._smallest(level):
                failure = self._why_too_small(level, time.k, attempt, error)
                return self._step_of(level, attempt, time, next_k)._replace(failure=failure)
            rejected += 1
        # A step that was cut to half or more still tells what error a whole one would have.
        cut = next_k / time.k
        has_room = cut <= 2.002 and error * cut**2 < DOUBLE_BELOW * self._tolerance
        if has_room and not rejected and next_k < self.clock.max_step:
            next_k *= 2
        attempt = attempt.with_iterations(spent)
        step = self._step_of(level, attempt, time, next_k, k=time.k, rejected=rejected)
        return self._with_headway_judged(step, level, error, obstacle)

    def _try(self, level: Level, time: Instant) -> Attempt:
        """Where the guard alone would hold k down, backward Euler takes over. That keeps what the
        scheme guarantees for any k, or else shows that the guarantee is broken."""
        enough = self._norm.solver_tolerance(level, time.k * self._rate(level))
        may_grow = not self._guard.rules_out_growth()
        aim = level.lags.aim(level.largest, time.k)._replace(persist=False)
        # Where nothing can grow, no mode is near its threshold, and so none is slow to converge.
        aim = aim._replace(tol=enough) if may_grow else aim._replace(least_lag=0.0)
        attempt = self._try_roughly(level, time, aim, enough)
        if not attempt.objection or attempt.first_change is None:
            return attempt
        bend, straight = np.zeros_like(attempt.first_change), GAMMA * time.k * self._rate(level)
        self._coupled(bend)[:] = self._coupled(attempt.first_change) - straight
        # A sink can take the second stage's start below zero for every k.
        is_sink = may_grow and attempt.objection == SIGN_LOST
        if not is_sink and self._error(bend, level, time) > NEGLIGIBLE * self._tolerance:
            return attempt
        attempt = self._try_euler(level, time, attempt, aim)
        # With attraction, backward Euler too lowers the energy only if k is small enough.
        if may_grow and attempt.convergence.converged and not self._guard.keeps_energy():
            return attempt._replace(estimate=None, objection=ENERGY_RISES)
        return attempt

    def _try_roughly(self, level: Level, time: Instant, aim: Aim, enough: float) -> Attempt:
        """Solve the stages only to the tolerance `enough`. If the guard objects to the result, or
        a balance is off, solve them again to the full tolerance."""
        spent = 0
        if self.solver.may_be_rough and enough > self.solver.tol:
            attempt = self._try_stages(level, time, aim._replace(tol=enough, is_rough=True))
            found, spent = attempt.convergence, attempt.convergence.iterations
            if not found.converged or (
                not attempt.objection and self._guard.keeps_balances(found.added)
            ):
                return attempt
        attempt = self._try_stages(level, time, aim)
        return attempt.with_iterations(spent + attempt.convergence.iterations)

    def _error(self, estimate: Array, level: Level, time: Instant) -> float:
        share, is_short = time.k / self._time.end, time.k < SHORT * self._smallest(level)
        return self._norm(estimate, level, share, not self._guard.rules_out_growth(), is_short)

    def _smallest(self, level: Level) -> float:
        return max(OF_FIRST * self._time.step, OF_TIME * level.time.t)

    def _why_too_small(self, level: Level, k: float, attempt: Attempt, error: float) -> str:
        smallest = self._smallest(level)
        if not attempt.convergence.converged:
            return f"even with k = {k:.3g}, and the smallest step is {smallest:.3g}"
        reason = attempt.objection or f"the error is {error:.3g}, above the tolerance"
        if error < ROUND_OFF:
            advice = _BELOW_ROUND_OFF
        elif smallest > OF_TIME * level.time.t:
            advice = f"That follows from the first step: set [time] step = {smallest:.0e} or less."
        else:
            advice = (
                "The solution changes faster than the digits of t can follow, as at a blow-up or "
                "a huge jump in a source. End the run earlier, or set a larger tolerance."
            )
        return f"even with k = {k:.3g} {reason}; the smallest step is {smallest:.3g}. {advice}"

    def _with_headway_judged(
        self, step: Step, before: Level, error: float, obstacle: Attempt | None
    ) -> Step:
        """`obstacle` is a try that was thrown away for the solver, or for round-off."""
        (count, largest), level = before.obstructed, step.level
        if level.next_k > largest or error >= max(NEGLIGIBLE * self._tolerance, ROUND_OFF):
            count, largest = 0, level.next_k
        if obstacle is None:
            return step._replace(level=level._replace(obstructed=(count, largest)))
        step = step._replace(level=level._replace(obstructed=(count + 1, largest)))
        left = (self._time.end - level.time.t) / level.next_k
        if count < PATIENCE or (count > PATIENCE and left <= HOPELESS):
            return step
        words = f"k stays near {level.next_k:.2g}, so the end is {left:.2g} steps away"
        if obstacle.convergence.converged:
            words += f". {_BELOW_ROUND_OFF}"
        else:
            words += ". The error would allow longer steps, but the solver fails on them"
            step = step._replace(unsolved=obstacle.convergence)
        return step._replace(failure=words) if left > HOPELESS else step._replace(warning=words)
