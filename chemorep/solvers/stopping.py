"""One Picard iteration, or sweep: how exactly it solves its equations, and when it is the last."""

import math
from collections.abc import Sequence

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

    contraction = 1.0

    def __init__(self, blocks: Sequence[Block], tol: float, round_off: float) -> None:
        self._blocks, self._tol, self._near = blocks, tol, NEAR * max(tol, round_off)
        # The last sweep changes less than tol, so this share of its change is round-off.
        self._slack = self._tight = min(EPSILON / 2 / tol, 1e-4)

    def sweep(self, x: Array) -> bool:
        return solve_in_turn(self._blocks, self._slack)

    def judge(self, image: Array, change: float) -> tuple[float, bool]:
        if self._slack == LOOSE:  # such a sweep is never taken for the solution
            change = max(change, self._near)
        is_costly = any(block.iterates_slowly for block in self._blocks)
        self._slack = LOOSE if is_costly and change > self._near else self._tight
        return change, change <= self._tol


class Rough:
    """Sweeps for an adaptive step, in which only the sign and the mass of u are exact.

    Each sweep shrinks the error by the factor `contraction`. The error that it leaves is about its
    change times that factor, so where the factor is small a change above `tol` is accepted.
    """

    def __init__(
        self, blocks: Sequence[Block], tol: float, state: State, weights: Array, contraction: float
    ) -> None:
        self._blocks, self._tol, self._state, self._weights = blocks, tol, state, weights
        self.contraction, self._measured = contraction, 0.0
        self._last: tuple[Array, Array] | None = None

    def _accepted_change(self, contraction: float) -> float:
        """The factor is only an estimate, so it gets a margin, and a lower bound."""
        return self._tol / min(max(2.5 * contraction, 0.025), 1.0)

    def _distance(self, a: Array, b: Array, part: slice = slice(None)) -> float:
        return self._state.norm((a - b) * self._weights[part])

    def sweep(self, x: Array) -> bool:
        self._x, part = x, self._state.parts[0]
        enough = self._accepted_change(self._measured if self._last else self.contraction)
        first, *others = self._blocks
        solved = first.solve(ROUGH, lambda new: self._distance(new, x[part], part) <= enough)
        return solved and solve_in_turn(others, ROUGH)

    def judge(self, image: Array, change: float) -> tuple[float, bool]:
        if self._last:
            moved, followed = map(self._distance, (self._x, image), self._last)
            self.contraction = self._measured = max(self._measured, followed / (moved or math.inf))
        self._last = self._x, image
        return change, change <= self._accepted_change(self.contraction)
