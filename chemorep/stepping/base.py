"""What every time method takes and gives."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from firedrake import Function

from chemorep.fem.arrays import store, values
from chemorep.model import Array
from chemorep.solvers.implicit import ImplicitSolver
from chemorep.solvers.state import Convergence, State
from chemorep.stepping.clock import Clock, Instant


class Level(NamedTuple):
    """A time level: all on which the next step depends. Its arrays are never changed."""

    time: Instant
    next_k: float
    # Of the unknowns, and after them of the scheme's other fields, such as their old values.
    values: Array
    # What the method remembers of the coupled unknowns, to guess the next step.
    memory: tuple[Array, ...] = ()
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

    def read(self, time: Instant, next_k: float, memory: tuple[Array, ...] = ()) -> Level:
        """The level that the scheme's functions hold."""
        return Level(time, next_k, self._workspace.get(), memory)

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
