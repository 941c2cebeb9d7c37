"""The Picard iteration: as the paper's section 5 prints it, and with Anderson acceleration."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from chemorep.fem.arrays import values
from chemorep.fem.assembly.matrices import Norms
from chemorep.model import Array
from chemorep.solvers.block import Block
from chemorep.solvers.secants import Secants
from chemorep.solvers.state import EPSILON, Convergence, State
from chemorep.solvers.stopping import Exact, Rough, solve_in_turn
from chemorep.solvers.system import Aim, Scale

MAX_ITERATIONS = 200
OVERFLOWING = 1e250
# Contracting more slowly than this on average, sweeps cost more than Newton's method.
SLOWEST_RATE = 0.6
# So they do beyond this lag.
SLOWEST_LAG = 20.0


class Picard:
    """Iterates until no field changes by more than `tol`, relative, in L²."""

    def __init__(self, blocks: Sequence[Block], norms: Norms, limit: int | None) -> None:
        self._blocks, self._limit = blocks, limit or MAX_ITERATIONS
        self._fields = [block.equation.unknown for block in blocks]
        self._squared_norms = [norms.mass(field.function_space()) for field in self._fields]
        self._volume = self._squared_norms[0](np.ones(values(self._fields[0]).size))

    def iterate(self, tol: float, floors: Array) -> Convergence:
        for count in range(1, self._limit + 1):
            previous = [values(field).copy() for field in self._fields]
            solved = solve_in_turn(self._blocks)
            change = self._change(previous, tol, floors**2 * self._volume) if solved else math.inf
            if change <= tol or change == math.inf or count == self._limit:
                break
        return Convergence(change <= tol, count, change, "picard")

    def _change(self, previous: Sequence[Array], tol: float, floors: Array) -> float:
        """The largest relative change, or the first that is too large already."""
        largest = 0.0
        for field, old, squared_norm, floor in zip(
            self._fields, previous, self._squared_norms, floors, strict=True
        ):
            change, size = squared_norm(values(field) - old), squared_norm(old)
            if not change + size < OVERFLOWING:
                return math.inf
            # A field that is zero, or only round-off, has no relative change.
            denominator = size if size > 1e-20 * floor else floor or change or 1.0
            largest = max(largest, math.sqrt(abs(change) / denominator))
            if largest > tol:
                break
        return largest


class Anderson:
    """The fastest way to round-off when the step is small. It ends on a plain Picard iteration, so
    its result keeps mass and sign as a Picard iterate does."""

    def __init__(self, blocks: Sequence[Block], state: State, scales: Mapping[str, Scale]) -> None:
        self._blocks, self._state = blocks, state
        self._influences = np.array([scales[field.name()].influence for field in state.fields])
        self._secants = Secants(state)

    def iterate(self, guess: Array, tol: float, floors: Array, aim: Aim) -> Convergence:
        """Iterate from the guess. On failure, leave the best iterate in the state.

        To measure the least lag, one iteration from the state as it is comes first.
        """
        detour = aim.least_lag is None and self._state.anywhere((guess != self._state.get()).any())
        if not detour:
            self._state.set(guess)
        spent = 0
        for _ in range(len(floors) + 2):
            if spent or detour or not (aim.is_second and aim.is_rough):
                self._secants.forget()
            found, is_final = self._at_these_sizes(guess if detour else None, tol, floors, aim)
            spent, detour = spent + found.iterations, False
            if is_final:
                break
        return found._replace(iterations=spent)

    def _at_these_sizes(
        self, second: Array | None, tol: float, floors: Array, aim: Aim
    ) -> tuple[Convergence, bool]:
        """It breaks off if a field takes quite another size, as one does that leaves zero."""
        state, blocks, least = self._state, self._blocks, aim.least_lag
        best = last_image = last_defect = x = state.get()
        sizes = np.maximum(state.sizes(x), floors)
        weights, secants = state.weights(sizes), self._secants
        secants.weigh(weights)
        # What the last digit of one unknown does to another: much, if it holds a large constant.
        round_off = EPSILON * (4 + min((self._influences * sizes).max(), 1e10))
        sweeps = Rough(blocks, tol, state) if aim.is_rough else Exact(blocks, tol, round_off)
        count, measured, smallest, allowed = 0, least or 0.0, math.inf, math.inf
        lag = max(aim.lag, measured) if second is None else math.inf
        while (least or 0.0) < SLOWEST_LAG and sweeps.sweep(x, weights, measured if count else lag):
            count += 1
            image = state.get()
            defect = (image - x) * weights
            change = sweeps.credited(state.norm(defect))
            if count > 1:
                lag = measured = max(
                    measured, secants.add(image - last_image, defect - last_defect)
                )
                least = lag if second is not None and count == 2 else least
            is_solved = change <= max(sweeps.accepted_change(lag), min(4 * EPSILON, tol))
            if is_solved or count == 1:
                now = np.maximum(state.sizes(image), floors)
                if (now > 1e4 * sizes).any() or (is_solved and (100 * now < sizes).any()):
                    return Convergence(False, count, math.inf, "anderson"), False
            if is_solved:
                return Convergence(True, count, change, "anderson", lag=lag, least_lag=least), True
            if change < smallest:
                best, smallest = image, change
            allowed = min(allowed * SLOWEST_RATE, 8 * smallest)
            if not smallest <= allowed or not change < 1e6 * smallest:
                break
            x = secants.improve(image, defect) if second is None or count > 1 else second
            if x is not image:
                state.set(x)
            last_image, last_defect = image, defect
        state.set(best)
        if (100 * np.maximum(state.sizes(best), floors) < sizes).any():
            smallest = math.inf  # it was measured against the sizes of a diverged iterate
        is_round_off = bool(smallest <= round_off)
        return Convergence(
            is_round_off, count, smallest, "anderson", lag=lag, least_lag=least
        ), True
