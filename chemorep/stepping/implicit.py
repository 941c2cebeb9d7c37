"""S(w, k), a scheme's backward Euler step, from which every time method is made."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from firedrake import Constant, Function

from chemorep.fem.arrays import store, values
from chemorep.fem.equation import Equation
from chemorep.model import Array
from chemorep.solvers.state import Outcome, State
from chemorep.solvers.step import StepSolver


class Levels(NamedTuple):
    """Each field with its `old` value; each of those with an `older` one, for a multistep method;
    and the Constant that tells such a method how many of them it may use."""

    old: Sequence[tuple[Function, Function]]
    older: Sequence[tuple[Function, Function]]
    past_steps: Constant


class ImplicitStep:
    """`state` is w: the coupled unknowns, then those that are recovered from them."""

    def __init__(
        self,
        solver: StepSolver,
        recovered: Sequence[Equation],
        levels: Levels,
        k: Constant,
        set_time: Callable[[float, float], None],
    ) -> None:
        self.solver, self.k, self.levels, self._set_time = solver, k, levels, set_time
        self._recovery = [solver.block_solver(equation) for equation in recovered]
        self.equations = [block.equation for block in (*solver.blocks, *self._recovery)]
        self.state = State([equation.unknown for equation in self.equations])
        self.solves = 0

    def start_from_state(self) -> None:
        for field, old in self.levels.old:
            store(old, values(field))

    def solve(self, k: float, t: float, change: Array | None, persist: bool = True) -> Outcome:
        """Move the state on by k, to the time t. `change` and `persist` go to the solver."""
        self.start_from_state()
        self.k.assign(k)
        self._set_time(t, k)
        self.solves += 1
        outcome = self.solver.solve(change, persist)
        if outcome.converged and not all(block.solve() for block in self._recovery):
            return outcome._replace(converged=False, method="the linear solve for v")
        return outcome

    def history_like(self, suffix: str) -> State:
        """Functions like the coupled unknowns, for what a method remembers of past steps."""
        fields = self.solver.state.fields
        return State([Function(f.function_space(), name=f"{f.name()}_{suffix}") for f in fields])
