"""One Picard iteration, or sweep: how exactly it solves its equations, and when it is the last."""

from collections.abc import Sequence
from functools import partial

from chemorep.model import Array
from chemorep.solvers.block import Block
from chemorep.solvers.state import EPSILON, State

# Until a change is within NEAR times tol, costly Krylov methods reduce their residuals by LOOSE.
NEAR, LOOSE = 10.0, 2e-2
# In a `Rough` sweep, a Krylov method reduces its residual by this factor.
ROUGH = 1e-2


def solve_in_turn(blocks: Sequence[Block], slack: float = 0.0) -> bool:
    """One Picard iteration: each equation is solved with the newest values of the others."""
    return all(block.solve(slack) for block in blocks)


class Exact:
    """Sweeps whose linear solves leave only round-off in the last one."""

    def __init__(self, blocks: Sequence[Block], tol: float, round_off: float) -> None:
        self._blocks, self._tol, self._near = blocks, tol, NEAR * max(tol, round_off)
        # The last sweep changes less than tol, so this share of its change is round-off.
        self._slack = self._tight = min(EPSILON / 2 / tol, 1e-4)

    def accepted_change(self, lag: float) -> float:
        return self._tol / max(lag, 1.0)

    def sweep(self, x: Array, weights: Array, lag: float) -> bool:
        return solve_in_turn(self._blocks, self._slack)

    def credited(self, change: float) -> float:
        if self._slack == LOOSE:  # such a sweep is never taken for the solution
            change = max(change, self._near)
        is_costly = any(block.iterates_slowly for block in self._blocks)
        self._slack = LOOSE if is_costly and change > self._near else self._tight
        return change


class Rough:
    """Sweeps for an adaptive step, in which only the signs and the balances are exact. Where a
    sweep leaves far less than its change, a change above `tol` is accepted."""

    def __init__(self, blocks: Sequence[Block], tol: float, state: State) -> None:
        self._blocks, self._tol, self._state = blocks, tol, state

    def accepted_change(self, lag: float) -> float:
        """The lag is only an estimate, so it gets a margin, and a lower bound."""
        return self._tol / max(min(2.5 * lag, 1.0), lag, 0.025)

    def sweep(self, x: Array, weights: Array, lag: float) -> bool:
        def may_be_last(part: slice, new: Array) -> bool:
            return self._state.norm((new - x[part]) * weights[part]) <= self.accepted_change(lag)

        pairs = zip(self._blocks, self._state.parts, strict=True)
        return all(block.solve(ROUGH, partial(may_be_last, part)) for block, part in pairs)

    def credited(self, change: float) -> float:
        return change
