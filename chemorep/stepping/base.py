"""What every time method takes and gives."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from firedrake import Function

from chemorep.fem.arrays import store, values
from chemorep.model import Array
from chemorep.solvers.implicit import ImplicitSolver
from chemorep.solvers.state import Convergence, State
from chemorep.solvers.system import Aim
from chemorep.stepping.clock import Clock, Instant

# The solver's least lag is measured again after so many steps, and when k has grown.
RENEWED = 16


class Lags(NamedTuple):
    """The `lag` and the `least_lag` of the solver's `Convergence`, each divided by its k."""

    lag: float = math.inf
    least: float = 0.0
    # The step for which the second was measured, and the number of steps since.
    k: float = 0.0
    age: int = 0

    def aim(self, largest: Array, k: float) -> Aim:
        """The lag is taken as larger with every step, so that it is soon measured again."""
        is_known = self.age < RENEWED and k < 1.5 * self.k
        return Aim(largest, 1.5 * max(self.lag * k, 1e-6), self.least * k if is_known else None)

    def after(self, found: Convergence, k: float) -> "Lags":
        if found.least_lag is None or self.aim(np.zeros(0), k).least_lag is not None:
            return self._replace(lag=found.lag / k, age=self.age + 1)
        return Lags(found.lag / k, found.least_lag / k, k)


class Level(NamedTuple):
    """A time level: all on which the next step depends. Its arrays are never changed."""

    time: Instant
    next_k: float
    # Of the unknowns, and after them of the scheme's other fields, such as their old values.
    values: Array
    # The size of each unknown, and the largest that it has had.
    sizes: Array
    largest: Array
    # What the method remembers of the coupled unknowns, to guess the next step.
    memory: tuple[Array, ...] = ()
    lags: Lags = Lags()
    # For adaptive steps: how often k was held down since it last grew, and the k that it grew to.
    obstructed: tuple[int, float] = (0, 0.0)


class Step(NamedTuple):
    """A step up to `level`. `columns` go into the history; a `failure` says why it is none."""

    level: Level
    convergence: Convergence
    columns: Mapping[str, float] = {}
    failure: str = ""
    warning: str = ""
    # The solve of a longer try, if its failure is the cause of either.
    unsolved: Convergence | None = None


class Stepper:
    """A time method. It keeps nothing from step to step.

    The scheme's functions are its workspace: they hold a level when `step` is called with it, and
    the new one when it returns. So `show` takes back a step, however far that has got.
    """

    columns: tuple[str, ...] = ()
    # What the arrays of a level's memory are called in a checkpoint.
    memory_names: tuple[str, ...] = ()

    def __init__(self, solver: ImplicitSolver, clock: Clock) -> None:
        self.solver, self.clock, self.unknowns = solver, clock, solver.unknowns
        pairs = (*solver.system.old, *solver.system.older)
        fields = [*self.unknowns.fields, *(field for pair in pairs for field in pair)]
        self._workspace = State(list({id(field): field for field in fields}.values()))

    def step(self, level: Level) -> Step:
        raise NotImplementedError

    def read(self, time: Instant, next_k: float, largest: Any = 0.0, *remembered: Any) -> Level:
        """The level that the scheme's functions hold."""
        sizes = self.unknowns.sizes(found := self._workspace.get())
        return Level(time, next_k, found, sizes, np.maximum(largest, sizes), *remembered)

    def reread(self, level: Level, next_k: float) -> Level:
        """The level with what a user has assigned since it was reached."""
        return level._replace(next_k=next_k, values=self._workspace.get())

    def show(self, level: Level) -> None:
        """Put a level into the scheme's functions. It needs no other rank."""
        self._workspace.set(level.values)
        self.solver.system.k.assign(level.next_k)

    def memory_as_fields(self, level: Level) -> list[Function]:
        state, fields = self.solver.state, []
        for name, array in zip(self.memory_names, level.memory, strict=False):
            for field, part in zip(state.fields, state.parts, strict=True):
                fields.append(Function(field.function_space(), name=f"{field.name()}_{name}"))
                store(fields[-1], array[part])
        return fields

    def memory_in(self, fields: Mapping[str, Function]) -> tuple[Array, ...]:
        """The inverse of `memory_as_fields`."""
        coupled = [field.name() for field in self.solver.state.fields]
        return tuple(
            np.concatenate([values(fields[f"{unknown}_{name}"]) for unknown in coupled])
            for name in self.memory_names
            if f"{coupled[0]}_{name}" in fields
        )

    def _coupled(self, array: Array) -> Array:
        return array[: self.solver.state.size]
