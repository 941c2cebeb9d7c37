"""The Picard iteration: as the paper's section 5 prints it, and with Anderson acceleration."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from chemorep.fem.arrays import values
from chemorep.fem.assembly.matrices import Norms
from chemorep.model import Array
from chemorep.solvers.block import Block
from chemorep.solvers.state import EPSILON, Convergence, State
from chemorep.solvers.stopping import Exact, Rough, solve_in_turn
from chemorep.solvers.system import Scale

MAX_ITERATIONS = 200
OVERFLOWING = 1e250
# The iterates that Anderson's method combines.
DEPTH = 6
# Contracting more slowly than this on average, sweeps cost more than Newton's method.
SLOWEST_RATE = 0.6


class Picard:
    """Iterates until no field changes by more than `tol`, relative, in L²."""

    def __init__(
        self,
        blocks: Sequence[Block],
        norms: Norms,
        scales: Mapping[str, Scale],
        tol: float,
        limit: int | None,
    ) -> None:
        self._blocks, self.tol, self._limit = blocks, tol, limit or MAX_ITERATIONS
        self._fields = [block.equation.unknown for block in blocks]
        self._squared_norms = [norms.mass(field.function_space()) for field in self._fields]
        self._floors = [
            squared_norm(np.full(values(field).size, scales[field.name()].floor))
            for field, squared_norm in zip(self._fields, self._squared_norms, strict=True)
        ]

    def iterate(self) -> Convergence:
        for count in range(1, self._limit + 1):
            previous = [values(field).copy() for field in self._fields]
            change = self._change(previous) if solve_in_turn(self._blocks) else math.inf
            if change <= self.tol or change == math.inf or count == self._limit:
                break
        return Convergence(change <= self.tol, count, change, "picard")

    def _change(self, previous: Sequence[Array]) -> float:
        """The largest relative change, or the first that is too large already."""
        largest = 0.0
        for field, old, squared_norm, floor in zip(
            self._fields, previous, self._squared_norms, self._floors, strict=True
        ):
            change, size = squared_norm(values(field) - old), squared_norm(old)
            if not change + size < OVERFLOWING:
                return math.inf
            # A field that is zero, or only round-off, has no relative change.
            denominator = size if size > 1e-20 * floor else floor
            largest = max(largest, math.sqrt(abs(change) / denominator))
            if largest > self.tol:
                break
        return largest


class Anderson:
    """The fastest way to round-off when the step is small. It ends on a plain Picard iteration, so
    its result keeps mass and sign as a Picard iterate does."""

    def __init__(
        self, blocks: Sequence[Block], state: State, scales: Mapping[str, Scale], tol: float
    ) -> None:
        self._blocks, self._state, self._scales, self.tol = blocks, state, scales, tol
        self._image_steps = np.empty((DEPTH, state.size))
        self._defect_steps = np.empty((DEPTH, state.size))

    def iterate(self, contraction: float | None = None) -> Convergence:
        """Iterate from the current state. On failure, leave the best iterate in it.

        With a `contraction`, which is 1 if it is not known, the solve is `Rough`.
        """
        state = self._state
        best = x = state.get()
        weights = state.weights(x, self._scales)
        gram = np.zeros((DEPTH, DEPTH))
        count, smallest, allowed = 0, math.inf, math.inf
        last_image = last_defect = x
        if contraction is None:
            aim: Exact | Rough = Exact(self._blocks, self.tol, self._round_off(x))
        else:
            aim = Rough(self._blocks, self.tol, state, weights, contraction)
        while aim.sweep(x):
            count += 1
            image = state.get()
            defect = (image - x) * weights
            change, is_enough = aim.judge(image, state.norm(defect))
            if is_enough:
                return Convergence(True, count, change, "anderson", contraction=aim.contraction)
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
        return Convergence(smallest <= self._round_off(best), count, smallest, "anderson")

    def _round_off(self, x: Array) -> float:
        """The change that the last digit of the other unknowns makes in the first: much, if one
        of them holds a large constant."""
        influences = np.array([self._scales[f.name()].influence for f in self._state.fields])
        return float(EPSILON * (4 + min((influences * self._state.sizes(x)).max(), 1e10)))


def _least_squares(gram: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Scaled to a unit diagonal first: the steps shrink by orders of magnitude."""
    scale = np.sqrt(np.diag(gram)) + 1e-150
    return np.linalg.lstsq(gram / np.outer(scale, scale), right / scale, rcond=1e-12)[0] / scale
