"""The unknowns of a step as one array, and how far a solver got with them."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from firedrake import Function

from chemorep.fem.arrays import store, values
from chemorep.fem.scalars import is_scalar
from chemorep.model import Array
from chemorep.parallel import summed

EPSILON = float(np.finfo(float).eps)


class Convergence(NamedTuple):
    """`residual` is the last value of the solver's stopping measure; `method` what was used."""

    converged: bool
    iterations: int
    residual: float
    method: str
    # What each of the system's `gains` has added.
    added: Array | float = 0.0
    # The error that a Picard iteration leaves, over its change: ρ/(1 − ρ) if it contracts by ρ.
    lag: float = math.inf
    # The same for an error along the step's own change. A slow mode that matters shows there,
    # while in the errors of a good guess the fast ones hide it.
    least_lag: float | None = None


class State:
    """This rank's degrees of freedom of several fields, end to end."""

    def __init__(self, fields: Sequence[Function]) -> None:
        self.fields, self.comm = list(fields), fields[0].comm
        self._arrays = [*map(values, fields)]
        ends = np.cumsum([array.size for array in self._arrays])
        self.parts = [slice(start, end) for start, end in itertools.pairwise([0, *ends.tolist()])]
        self.size, self._lengths = int(ends[-1]), np.diff([0, *ends])
        # An unknown in "R" is there once for each rank.
        spaces = [field.function_space() for field in fields]
        self._counts = np.array([self.comm.size if is_scalar(s) else s.dim() for s in spaces])

    def get(self) -> Array:
        return np.concatenate(self._arrays)

    def set(self, x: Array) -> None:
        for field, part in zip(self.fields, self.parts, strict=True):
            store(field, x[part])

    def total(self, local: Array) -> Array:
        return summed(self.comm, local)

    def anywhere(self, condition: bool) -> bool:
        return bool(summed(self.comm, int(condition)))

    def norm(self, x: Array) -> float:
        return math.sqrt(summed(self.comm, x.dot(x)))

    @np.errstate(over="ignore")  # as for the fields of a step that has diverged
    def sizes(self, x: Array) -> Array:
        """The root mean square of each field."""
        return np.sqrt(self.total(np.array([x[p].dot(x[p]) for p in self.parts])) / self._counts)

    def weights(self, sizes: Array) -> Array:
        """Factors that make `norm` the root mean square of each field over its size. A field that
        is zero has no units yet, and does not count."""
        return self.spread(1 / (np.where(sizes > 0, sizes, 1e100) * np.sqrt(self._counts)))

    def spread(self, by_field: Sequence[float] | Array) -> Array:
        """One number for each field, repeated at all its degrees of freedom."""
        return np.asarray(by_field).repeat(self._lengths)
