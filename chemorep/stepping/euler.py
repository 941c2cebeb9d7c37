"""One implicit step at a time, of the size in k: backward Euler, or a scheme's own method."""

from firedrake import Function

from chemorep.fem.arrays import store, values
from chemorep.stepping.base import Step, Stepper
from chemorep.stepping.clock import Clock
from chemorep.stepping.implicit import ImplicitStep

PREDICTOR_DEGREE = 3


class Euler(Stepper):
    """It guesses each step from the backward differences of the equal steps before it."""

    def __init__(self, implicit: ImplicitStep, clock: Clock) -> None:
        super().__init__(implicit, clock)
        degree = PREDICTOR_DEGREE if implicit.solver.takes_guess else 0
        self._differences = [implicit.history_like(f"difference{n + 1}") for n in range(degree)]
        self._k, self._equal_steps = float(implicit.k), 0
        self._past = [field for pair in implicit.levels.older for field in pair]
        behind: dict[str, int] = {}
        for newer, older in implicit.levels.older:
            behind[older.name()] = behind.get(newer.name(), 0) + 1
            implicit.start_from_state()
            store(older, values(newer))
        self._depth = max(behind.values(), default=1)

    def _attempt(self) -> Step:
        k, t = self.clock.plan(self._next_k)
        if k != self._k:
            self._k, self._equal_steps = k, 0
        levels = self.implicit.levels
        levels.past_steps.assign(min(self._equal_steps, self._depth))
        self._past_before = [values(field).copy() for field in self._past]
        for newer, older in reversed(levels.older):
            store(older, values(newer))
        known = [difference.get() for difference in self._differences[: self._equal_steps]]
        return Step(
            k, t, self.implicit.solve(k, t, sum(known[1:], known[0]) if known else None), {}
        )

    def accept(self, step: Step) -> None:
        super().accept(step)
        self._equal_steps += 1
        newest = self._coupled(self.state.get() - self._start)
        for difference in self._differences[: self._equal_steps]:
            older = difference.get()
            difference.set(newest)
            newest = newest - older

    def undo(self) -> None:
        super().undo()
        for field, before in zip(self._past, self._past_before, strict=True):
            store(field, before)

    def memory(self) -> list[Function]:
        return [field for difference in self._differences for field in difference.fields]

    def restore(self, t: float, step: int) -> None:
        super().restore(t, step)
        self._equal_steps = step
