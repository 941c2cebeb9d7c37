"""Order 2 from two backward Euler steps: the L-stable SDIRK method, with a guard.

W = S(wⁿ⁻¹, γk),    w* = wⁿ⁻¹ + (1/γ − 1)(W − wⁿ⁻¹),    wⁿ = S(w*, γk).
"""

from collections.abc import Callable
from typing import NamedTuple

from firedrake import Function

from chemorep.model import Array
from chemorep.solvers.state import Outcome
from chemorep.stepping.base import Step, Stepper
from chemorep.stepping.clock import Clock
from chemorep.stepping.form_check import require_backward_euler
from chemorep.stepping.implicit import ImplicitStep

GAMMA = 1 - 0.5**0.5


class Guard(NamedTuple):
    """Each says whether the fields, as they are now, keep what the scheme promises."""

    keeps_signs: Callable[[], bool]
    keeps_energy: Callable[[], bool]


class Trial(NamedTuple):
    """Either the estimate of the step's error, or the `objection` to it."""

    outcome: Outcome
    estimate: Array | None = None
    objection: str = ""


class TwoStage(Stepper):
    """Equal steps. Where the guard objects, one step of backward Euler takes their place."""

    columns: tuple[str, ...] = ("order",)

    def __init__(self, implicit: ImplicitStep, clock: Clock, guard: Guard) -> None:
        super().__init__(implicit, clock)
        require_backward_euler(implicit)
        self._guard, self._rate = guard, implicit.history_like("rate")

    def _try(self, k: float, t: float, persist: bool) -> Trial:
        state, solve, stage = self.state, self.implicit.solve, GAMMA * k
        state.set(self._start)
        guess = stage * self._rate.get()
        first = solve(stage, self.clock.t + stage, guess, persist)
        if not first.converged:
            return Trial(first, objection="the solver does not converge")
        change = state.get() - self._start
        middle = self._start + (1 / GAMMA - 1) * change
        state.set(middle)
        if not self._guard.keeps_signs():
            return Trial(first, objection="a sign would be lost")
        bend = (1 / GAMMA - 1) * (self._coupled(change) - guess) * (self.clock.t > 0)
        second = solve(stage, t, self._coupled(change) + bend, persist)
        outcome = second._replace(iterations=first.iterations + second.iterations)
        if not second.converged:
            return Trial(outcome, objection="the solver does not converge")
        if not self._guard.keeps_energy():
            return Trial(outcome, objection="the energy would rise")
        last_change = state.get() - middle
        self._new_rate = last_change / stage
        return Trial(outcome, last_change - change)

    def _attempt(self) -> Step:
        k, t = self.clock.plan(self._next_k)
        trial = self._try(k, t, persist=True)
        if not trial.objection:
            return Step(k, t, trial.outcome, {"order": 2})
        self.state.set(self._start)
        outcome = self.implicit.solve(k, t, k * self._rate.get())
        self._new_rate = (self.state.get() - self._start) / k
        spent = trial.outcome.iterations + outcome.iterations
        return Step(k, t, outcome._replace(iterations=spent), {"order": 1})

    def accept(self, step: Step) -> None:
        super().accept(step)
        self._rate.set(self._coupled(self._new_rate))

    def memory(self) -> list[Function]:
        return self._rate.fields
