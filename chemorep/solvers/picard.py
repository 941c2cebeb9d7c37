"""The Picard iteration of the paper's section 5, exactly as printed."""

import math
from collections.abc import Sequence

import numpy as np

from chemorep.fem.arrays import values
from chemorep.fem.matrices import Norms
from chemorep.model import Array
from chemorep.solvers.block import BlockSolver
from chemorep.solvers.state import Outcome, Scales

MAX_SWEEPS = 200
OVERFLOWING = 1e250


def sweep(blocks: Sequence[BlockSolver], slack: float = 0.0) -> bool:
    """Solve each equation in turn, with the newest values of the others."""
    return all(block.solve(slack) for block in blocks)


class Picard:
    """Sweeps until no field changes by more than `tol`, relative, in L²."""

    def __init__(
        self,
        blocks: Sequence[BlockSolver],
        norms: Norms,
        scales: Scales,
        tol: float,
        limit: int | None,
    ) -> None:
        self._blocks, self._tol, self._limit = blocks, tol, limit or MAX_SWEEPS
        self._fields = [block.equation.unknown for block in blocks]
        self._squared_norms = [norms.mass(field.function_space()) for field in self._fields]
        self._floors = [
            squared_norm(np.full(values(field).size, scales.floors[field.name()]))
            for field, squared_norm in zip(self._fields, self._squared_norms, strict=True)
        ]

    def solve(self) -> Outcome:
        for count in range(1, self._limit + 1):
            previous = [values(field).copy() for field in self._fields]
            change = self._change(previous) if sweep(self._blocks) else math.inf
            if change <= self._tol or change == math.inf or count == self._limit:
                break
        return Outcome(change <= self._tol, count, change, "picard")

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
            if largest > self._tol:
                break
        return largest
