"""What every time method offers."""

from typing import NamedTuple

from firedrake import Function

from chemorep.model import Array
from chemorep.solvers.state import Outcome
from chemorep.stepping.clock import Clock
from chemorep.stepping.implicit import ImplicitStep


class Step(NamedTuple):
    """A step of k up to t. `columns` go into the history; a `failure` says why it is none."""

    k: float
    t: float
    outcome: Outcome
    columns: dict[str, float]
    failure: str = ""


class Stepper:
    """`attempt` leaves the new state in the fields; then comes `accept` or `undo`.

    Between steps the Constant k holds the size of the next one.
    """

    columns: tuple[str, ...] = ()

    def __init__(self, implicit: ImplicitStep, clock: Clock) -> None:
        self.implicit, self.clock, self.state = implicit, clock, implicit.state

    def attempt(self) -> Step:
        self._start, self._next_k = self.state.get(), self.implicit.k.values().item()
        return self._attempt()

    def _attempt(self) -> Step:
        raise NotImplementedError

    def accept(self, step: Step) -> None:
        self.clock.advance(step.k, step.t)
        self.implicit.k.assign(self._next_k)

    def undo(self) -> None:
        self.state.set(self._start)
        self.implicit.k.assign(self._next_k)

    def memory(self) -> list[Function]:
        """What it remembers of past steps, which a checkpoint must hold too."""
        raise NotImplementedError

    def restore(self, t: float, step: int) -> None:
        self.clock.set(t, step)

    def _coupled(self, w: Array) -> Array:
        return w[: self.implicit.solver.state.size]
