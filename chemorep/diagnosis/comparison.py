"""A code's solutions on finer and finer meshes, against the spectral solution of one PDE."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from chemorep.diagnosis.problem import Sample, Solution
from chemorep.diagnosis.spectral import Basis, Spectral
from chemorep.model import Array

# In each dimension: the modes along an axis of the solution that is used, and of a rougher one.
_MODES = {1: (40, 30), 2: (26, 20), 3: (15, 12)}
# An observed order may fall short of the true one by this much.
BAND = 0.15
# Extrapolation leaves a larger share of an error whose order is 0.1 below the declared one.
UNEXPLAINED = 0.025
# Relative to a field's change during the run: no smaller error in the limit counts, and no larger
# one passes for exact.
NEGLIGIBLE = 1e-4
# An error in the limit is real if two extrapolations agree on it to within this share.
AGREEMENT = 0.25


def moments(sample: Sample, values: Array, box: Sequence[float]) -> Array:
    """The means of the values times the first cosines. Unlike the values, these can be compared
    between meshes, and their norm is that of the smooth part in L²."""
    found = sample.weights / sample.weights.sum() * values
    for side, x in zip(box, sample.points.T, strict=True):
        found = np.einsum("p...,pm->p...m", found, Basis(side, 8 - len(box)).values(x))
    return found.sum(axis=0).ravel()


class Comparison:
    """The PDE is the model with these `factors` on its terms, solved for `extra_steps` more steps.
    Arrays have an entry for u and one for v, relative to that field's change during the run."""

    def __init__(
        self,
        solutions: Sequence[Solution],
        order: float,
        factors: Mapping[str, float] = {},
        extra_steps: int = 0,
    ) -> None:
        self.solutions, self.order, self.extra_steps = solutions, order, extra_steps
        self.problem, self._factors = solutions[-1].problem, factors
        self.sizes = np.array([each.problem.widths.max() for each in solutions])
        self._last = [each.samples[-1] for each in solutions]

    def _solved(self, modes: int, factors: Mapping[str, float]) -> tuple[list[Array], Array]:
        """The reference at the points of each run, and its change."""
        spectral = Spectral(self.problem, modes, factors)
        ends = [self.problem.end + self.extra_steps * each.problem.step for each in self.solutions]
        fields = {end: spectral.solve(end) for end in set(ends)}
        values = [
            spectral.at(fields[end], each.samples[-1].points, each.averaged_over)
            for end, each in zip(ends, self.solutions, strict=True)
        ]
        changes = np.linalg.norm((fields[ends[-1]] - spectral.start).reshape(2, -1), axis=1)
        return values, np.maximum(changes, 1e-6 * np.abs(values[-1]).max(axis=1))

    @cached_property
    def _reference(self) -> tuple[list[Array], Array]:
        return self._solved(_MODES[len(self.problem.box)][0], self._factors)

    def _differences(self, references: Sequence[Array]) -> list[Array]:
        return [
            (np.array([last.u, last.v]) - reference) / self._reference[1][:, None]
            for last, reference in zip(self._last, references, strict=True)
        ]

    @cached_property
    def differences(self) -> list[Array]:
        """The code's values less the reference, on each mesh."""
        return self._differences(self._reference[0])

    def rough_differences(self, factors: Mapping[str, float]) -> list[Array]:
        """The same for other factors, from fewer modes."""
        return self._differences(self._solved(_MODES[len(self.problem.box)][1], factors)[0])

    @cached_property
    def errors(self) -> Array:
        """In L², with a column for each mesh."""
        pairs = zip(self._last, self.differences, strict=True)
        return np.array([[last.root_mean_square(e) for e in both] for last, both in pairs]).T

    @cached_property
    def floors(self) -> Array:
        """What the reference and the code's rounded output leave uncertain."""
        last, gaps = (
            self._last[-1],
            self.rough_differences(self._factors)[-1] - self.differences[-1],
        )
        rounding = max(self.solutions[-1].rounding / 3, 1e-10) * np.abs([last.u, last.v]).max(
            axis=1
        )
        return rounding / self._reference[1] + [last.root_mean_square(gap) for gap in gaps]

    def observed_order(self, field: int) -> float:
        """Between the two finest meshes whose errors are above the floor. Without two such it is
        inf if the code is as good as exact, and else nan."""
        errors = self.errors[field]
        above = np.flatnonzero(errors > 3 * self.floors[field])[-2:]
        if len(above) < 2:
            return math.inf if errors[-1] < NEGLIGIBLE else math.nan
        return float(np.diff(np.log(errors[above]))[0] / np.diff(np.log(self.sizes[above]))[0])

    def extrapolated(self, differences: Sequence[Array], back: int = 0) -> Array:
        """Their moments at h = 0, by Richardson's method on the three finest meshes, or on three
        that lie so many meshes `back`."""
        levels = np.arange(len(self.sizes))[-3:] - back
        powers = (self.sizes[levels] / self.sizes[-1]) ** np.c_[[0, self.order, self.order + 1]]
        found = [
            [moments(self._last[n], each, self.problem.box) for each in differences[n]]
            for n in levels
        ]
        return np.tensordot(np.linalg.solve(powers, [1, 0, 0]), found, 1)

    @cached_property
    def _limits(self) -> tuple[Array, Array, Array]:
        """The error at h = 0 from the finest meshes, that from coarser ones, and their distance."""
        fine, coarse = (self.extrapolated(self.differences, back) for back in (0, 1))
        now, before, gap = np.linalg.norm([fine, coarse, fine - coarse], axis=2)
        return now * (now > np.maximum(NEGLIGIBLE, 3 * self.floors)), before, gap

    @property
    def limit_error(self) -> float:
        """0 if it is negligible."""
        return float(self._limits[0].max())

    @property
    def has_other_limit(self) -> bool:
        """A small wrong term may hide below the error of the finest mesh, but not from this."""
        now, _, gap = self._limits
        return bool((gap < AGREEMENT * now).any())

    @property
    def is_in_doubt(self) -> bool:
        """Whether the extrapolated error is not yet falling fast."""
        now, before, _ = self._limits
        return bool((now > before / 2).any())

    def has_order(self, field: int) -> bool:
        """Terms in h and h² of opposite signs lower the observed order, so it also counts if the
        declared order and the next one account for the errors."""
        found, left = self.observed_order(field), self.extrapolated(self.differences)[field]
        is_explained = np.linalg.norm(left) < UNEXPLAINED * self.errors[field, -1]
        return bool(found >= self.order - BAND or (found >= self.order / 2 and is_explained))

    @property
    def converges(self) -> bool:
        """To this PDE's solution, at the declared order."""
        return self.has_order(0) and self.has_order(1) and not self.has_other_limit

    def place_of_error(self) -> str:
        field, last = int(self.errors[:, -1].argmax()), self._last[-1]
        is_near = (np.abs(last.points / self.problem.box - 0.5) > 0.42).any(axis=1)
        squares = self.differences[-1][field] ** 2
        if is_near.all() or not is_near.any():
            return ""
        ratio = math.sqrt(squares[is_near].mean() / (squares[~is_near].mean() or 1e-300))
        if ratio > 1.8:
            return (
                f"The error of {'uv'[field]} lies at the boundary, where it is {ratio:.2g} times "
                "as large as inside: look at the boundary conditions."
            )
        return f"The error is largest in {'uv'[field]}, and lies inside, not just at the boundary."
