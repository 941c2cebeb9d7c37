"""The Picard iteration of the paper's section 5, exactly as printed."""

import math
from collections.abc import Sequence

from chemorep.fem.arrays import values
from chemorep.fem.matrices import Norms
from chemorep.model import Array
from chemorep.solvers.block import BlockSolver
from chemorep.solvers.state import Outcome

MAX_SWEEPS = 200
OVERFLOWING = 1e250


def sweep(blocks: Sequence[BlockSolver]) -> bool:
    """Solve each equation in turn, with the newest values of the others."""
    return all(block.solve() for block in blocks)


class Picard:
    """Sweeps until no field changes by more than `tol`, relative, in L²."""

    def __init__(
        self, blocks: Sequence[BlockSolver], norms: Norms, tol: float, limit: int | None
    ) -> None:
        self._blocks, self._tol, self._limit = blocks, tol, limit or MAX_SWEEPS
        self._fields = [block.equation.unknown for block in blocks]
        self._squared_norms = [norms.mass(field.function_space()) for field in self._fields]

    def solve(self) -> Outcome:
        for count in range(1, self._limit + 1):
            previous = [values(field).copy() for field in self._fields]
            change = self._change(previous) if sweep(self._blocks) else math.inf
            if change <= self._tol or change == math.inf or count == self._limit:
                break
        return Outcome(change <= self._tol, count, change, "picard")

    def _change(self, previous: Sequence[Array]) -> float:
        """The largest relative change, or the first that is too large already."""
        largest = u_size = 0.0
        for field, old, squared_norm in zip(
            self._fields, previous, self._squared_norms, strict=True
        ):
            change, size = squared_norm(values(field) - old), squared_norm(old)
            if not change + size < OVERFLOWING:
                return math.inf
            u_size = u_size or (size if size > 1e-24 else 1.0)
            # A field that is zero, or only round-off beside u, has no relative change.
            denominator = size if size > 1e-20 * u_size else u_size
            largest = max(largest, math.sqrt(abs(change) / denominator))
            if largest > self._tol:
                break
        return largest
