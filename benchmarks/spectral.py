"""The solution of the problem `spots` in a series of cosines, to judge both codes' errors by."""

import numpy as np
from scipy.integrate import solve_ivp

from chemorep.model import Array

LENGTH, END = 3.0, 10.0


class Spots:
    """A Galerkin method with `modes` cosines along each axis, and explicit steps of order 8."""

    def __init__(self, modes: int) -> None:
        self._waves = waves = np.pi * np.arange(modes) / LENGTH
        count = 3 * modes // 2  # so that the midpoint rule is exact for a product of three modes
        x = (np.arange(count) + 0.5) * LENGTH / count
        cos, slope = np.cos(np.outer(x, waves)), -waves * np.sin(np.outer(x, waves))
        weights = np.where(waves > 0, 2, 1)[:, None] / count
        by_cos, by_slope, mu = weights * cos.T, weights * slope.T, waves[:, None] ** 2 + waves**2

        def rate(t: float, both: Array) -> Array:
            a, b = both.reshape(2, modes, modes)
            u, v_x, v_y = cos @ a @ cos.T, slope @ b @ cos.T, cos @ b @ slope.T
            drift = by_slope @ (u * v_x) @ by_cos.T + by_cos @ (u * v_y) @ by_slope.T
            growth = by_cos @ (7 * u * (1 - u)) @ by_cos.T
            return np.ravel([-0.0625 * mu * a + 17 * drift + growth, -(mu + 32) * b + a])

        start = np.zeros((2, modes, modes))
        start[:, 0, 0] = 1, 1 / 32
        start[0, 7, 0], start[0, 4, 6], start[0, 3, 7] = 0.1, 0.1, 0.05
        found = solve_ivp(rate, (0, END), start.ravel(), "DOP853", [END], rtol=1e-8, atol=1e-10)
        self._of_u = found.y[: modes**2, -1].reshape(modes, modes)

    def at(self, points: Array) -> Array:
        along_x, along_y = (np.cos(np.outer(axis, self._waves)) for axis in points.T)
        return ((along_x @ self._of_u) * along_y).sum(axis=1)

    def error(self, points: Array, u: Array) -> float:
        """The root mean square at the points, relative to that of the solution."""
        exact = self.at(points)
        return float(np.linalg.norm(u - exact) / np.linalg.norm(exact))
