"""Picard sweeps with Anderson acceleration: the fastest way to round-off when the step is small."""

import math
from collections.abc import Sequence

import numpy as np

from chemorep.model import Array
from chemorep.solvers.block import BlockSolver
from chemorep.solvers.picard import sweep
from chemorep.solvers.state import EPSILON, Outcome, Scales, State

DEPTH = 6
# Contracting more slowly than this on average, sweeps cost more than Newton's method.
SLOWEST_RATE = 0.6
# Until a change is within NEAR times tol, costly Krylov methods reduce their residuals by LOOSE.
NEAR, LOOSE = 10.0, 2e-2


class Anderson:
    """Ends on a plain sweep, so its result keeps mass and sign as a Picard iterate does."""

    def __init__(
        self, blocks: Sequence[BlockSolver], state: State, scales: Scales, tol: float
    ) -> None:
        self._blocks, self._state, self._scales, self._tol = blocks, state, scales, tol
        self._image_steps = np.empty((DEPTH, state.size))
        self._defect_steps = np.empty((DEPTH, state.size))

    def solve(self) -> Outcome:
        """Iterate from the current state. On failure, leave the best iterate in it."""
        state = self._state
        best = x = state.get()
        weights = state.weights(x, self._scales)
        gram = np.zeros((DEPTH, DEPTH))
        count, smallest, allowed = 0, math.inf, math.inf
        last_image = last_defect = x
        # The last sweep changes less than tol, so this share of its change is round-off.
        slack = tight = min(EPSILON / 2 / self._tol, 1e-4)
        near = NEAR * max(self._tol, self._round_off(x))
        while sweep(self._blocks, slack):
            count += 1
            image = state.get()
            defect = (image - x) * weights
            # A loose sweep is never taken for the solution.
            change = max(state.norm(defect), near if slack == LOOSE else 0.0)
            if change <= self._tol:
                return Outcome(True, count, change, "anderson")
            is_costly = any(block.linear.iterates_slowly for block in self._blocks)
            slack = LOOSE if is_costly and change > near else tight
            if change < smallest:
                best, smallest = image, change
            allowed = min(allowed * SLOWEST_RATE, 8 * smallest)
            if not smallest <= allowed or not change < 1e6 * smallest:
                break
            x = image
            if count > 1:
                slot, used = (count - 2) % DEPTH, min(count - 1, DEPTH)
                self._image_steps[slot] = image - last_image
                self._defect_steps[slot] = defect - last_defect
                steps = self._defect_steps[:used]
                products, right = state.total(np.array([steps @ steps[slot], steps @ defect]))
                gram[slot, :used] = gram[:used, slot] = products
                x = image - _least_squares(gram[:used, :used], right) @ self._image_steps[:used]
                state.set(x)
            last_image, last_defect = image, defect
        state.set(best)
        return Outcome(smallest <= self._round_off(best), count, smallest, "anderson")

    def _round_off(self, x: Array) -> float:
        """The change that the last digit of v makes in u: much, if v holds a large constant."""
        fields, sizes = self._state.fields[1:], self._state.sizes(x)[1:]
        signal = max((s for f, s in zip(fields, sizes, strict=True) if not f.ufl_shape), default=0)
        return float(EPSILON * (4 + min(self._scales.sensitivity * signal, 1e10)))


def _least_squares(gram: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Scaled to a unit diagonal first: the steps shrink by orders of magnitude."""
    scale = np.sqrt(np.diag(gram)) + 1e-150
    return np.linalg.lstsq(gram / np.outer(scale, scale), right / scale, rcond=1e-12)[0] / scale
