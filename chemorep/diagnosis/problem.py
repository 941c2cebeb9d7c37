"""A problem on a box that needs no source terms, and what a code has computed for it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chemorep.model import Array
from chemorep.problem.model import Model

# A row (a, kx, sx, ky, sy) stands for a·cos(kx·x + sx)·cos(ky·y + sy).
Rows = tuple[tuple[float, ...], ...]


def sum_of_rows(rows: Rows, points: Array, widths: Array | float = 0.0) -> Array:
    """At the points, or averaged over cells of these widths around them."""
    total = np.zeros(len(points))
    for a, *pairs in rows:
        waves, phases = np.array(pairs[::2]), np.array(pairs[1::2])
        damping = np.sinc(waves * widths / (2 * np.pi))
        total += a * (damping * np.cos(waves * points + phases)).prod(axis=1)
    return total


def tensor_points(axes: Sequence[Array]) -> Array:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


class BoxProblem(NamedTuple):
    """`periodic` has an entry for each axis. The data are 0 where their rows sum to less."""

    model: Model
    box: tuple[float, ...]
    periodic: tuple[bool, ...]
    u0: Rows
    v0: Rows
    cells: tuple[int, ...]
    step: float = math.nan
    steps: int = 0

    @property
    def end(self) -> float:
        return self.step * self.steps

    @property
    def widths(self) -> Array:
        return np.divide(self.box, self.cells)

    def on_the_data(self, key: str) -> Array:
        """The values of "u", "v" or a key of the model at t = 0, on a grid over the box."""
        points = tensor_points([np.linspace(0, side, 17) for side in self.box])
        u, v = (np.maximum(sum_of_rows(rows, points), 0) for rows in (self.u0, self.v0))
        if key in ("u", "v"):
            return u if key == "u" else v
        return self.model.formula(key, len(self.box))(u, v, points, 0.0)

    def is_well_posed(self) -> bool:
        """Whether the formulas are finite for the data, with D ≥ 0."""
        keys = ("diffusivity", "sensitivity", "reaction", "signal_reaction")
        values = np.array([self.on_the_data(key) for key in keys])
        return bool(np.isfinite(values).all() and values[0].min() >= 0)


class Sample(NamedTuple):
    """The fields at one time, at a code's own points. Σ weights·u is the mass."""

    t: float
    points: Array
    weights: Array
    u: Array
    v: Array
    energy: float | None = None

    def root_mean_square(self, values: Array) -> float:
        return math.sqrt(np.average(values**2, weights=np.abs(self.weights)))


class Solution(NamedTuple):
    """`samples` run from t = 0 to the end. `rounding` is their error from being written down,
    relative to the largest value. With `averages` they are means over the cells of the box."""

    problem: BoxProblem
    samples: Sequence[Sample]
    rounding: float = 1e-15
    averages: bool = False

    @property
    def averaged_over(self) -> Array:
        return self.problem.widths * self.averages

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite([each.u, each.v]).all() for each in self.samples)
