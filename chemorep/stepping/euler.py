"""One implicit step at a time: backward Euler, or a scheme's own time method."""

from chemorep.fem.arrays import store, values
from chemorep.stepping.base import Level, Step, Stepper


class Euler(Stepper):
    """It guesses each step from the backward differences of the equal steps before it."""

    memory_names = ("difference1", "difference2", "difference3")

    def step(self, level: Level) -> Step:
        time = self.clock.plan(level.time, level.next_k)
        equal_steps = time.steps - 1
        self._shift_older(equal_steps)
        known = level.memory[:equal_steps]
        guess = sum(known[1:], known[0]) if known else None
        found = self.solver.solve_step(time.k, time.t, guess, level.lags.aim(level.largest, time.k))
        new = self.read(time, level.next_k, level.largest, (), level.lags.after(found, time.k))
        if not (found.converged and self.solver.takes_guess):
            return Step(new, found)
        differences = [self._coupled(new.values) - self._coupled(level.values)]
        for before in known[: len(self.memory_names) - 1]:
            differences.append(differences[-1] - before)
        return Step(new._replace(memory=tuple(differences)), found)

    def _shift_older(self, equal_steps: int) -> None:
        """For a multistep method, move each value that it keeps one step further back."""
        system, behind = self.solver.system, dict[str, int]()
        for newer, older in system.older:
            behind[older.name()] = behind.get(newer.name(), 0) + 1
        system.past_steps.assign(min(equal_steps, max(behind.values(), default=1)))
        for newer, older in reversed(system.older):
            store(older, values(newer))
