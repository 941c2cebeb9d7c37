"""The model on a box, by Galerkin's method in cosines, with a factor on any of its terms.

Gauss's rule takes the place of collocation, so a formula in x need not be even about the walls.
"""

import math
from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np
from scipy.integrate import solve_ivp

from chemorep.diagnosis.problem import BoxProblem, sum_of_rows, tensor_points
from chemorep.errors import ChemorepError
from chemorep.model import Array

# The terms that are no keys of the model.
TIME, U_RATE, V_RATE = "time", "time step of u", "time step of v"
GRADIENTS, LAPLACIAN = "χ∇u·∇v in the drift", "χuΔv in the drift"
EVERY_FLUX = "every flux"
MOST_EVALUATIONS = 8000


class NoReference(ChemorepError):
    """The spectral solver has not reached the end."""


class Basis:
    """Functions cos(kx + s) on one side of the box, orthonormal in the mean over it."""

    def __init__(self, side: float, modes: int, periodic: bool = False) -> None:
        n = np.arange(modes + (periodic and modes % 2 == 0))
        self.waves = np.pi / side * (n + n % 2 * periodic)
        self._phases = np.pi / 2 * (n % 2) * periodic
        self._heights = np.where(n, math.sqrt(2), 1.0)

    def values(self, x: Array, width: float = 0.0) -> Array:
        """A row for each x; averaged over a cell of that width around it."""
        damping = np.sinc(self.waves * width / (2 * np.pi))
        return self._heights * damping * np.cos(np.outer(x, self.waves) + self._phases)

    def slopes(self, x: Array) -> Array:
        return -self._heights * self.waves * np.sin(np.outer(x, self.waves) + self._phases)


def _along_axes(matrices: Sequence[Array], array: Array) -> Array:
    for matrix in matrices:  # each product moves its axis to the end
        array = (array.reshape(len(array), -1).T @ matrix.T).reshape(*array.shape[1:], -1)
    return array


class Spectral:
    """A field is an array of coefficients. `factors` multiply the terms that they name: a key or a
    constant of the model, a flux as in "sensitivity along y", or one of the names above."""

    def __init__(self, problem: BoxProblem, modes: int, factors: Mapping[str, float] = {}) -> None:
        self._problem, self._factors, model = problem, factors, problem.model
        constants = dict(model.constants or {})
        constants |= {n: model.named_numbers[n] * f for n, f in factors.items() if n in constants}
        model = model.model_copy(update={"p": model.p * self._factor("p"), "constants": constants})
        self._p, self._is_elliptic = model.p, bool(model.elliptic_signal)
        self._alpha = model.alpha * self._factor("production_rate")
        self._formulas = {
            key: model.formula(key, len(problem.box))
            for key in ("diffusivity", "sensitivity", "reaction", "signal_reaction")
        }
        sides = list(zip(problem.box, problem.periodic, strict=True))
        self._bases = [Basis(side, modes, periodic) for side, periodic in sides]
        nodes, weights = np.polynomial.legendre.leggauss(round(1.6 * modes) + 8)
        grid = [side * (nodes + 1) / 2 for side in problem.box]
        self._points = tensor_points(grid)
        self._weights = reduce(np.multiply.outer, [weights / 2] * len(grid))
        self._values = [basis.values(x) for basis, x in zip(self._bases, grid, strict=True)]
        self._slopes = [
            [*self._values[:n], basis.slopes(grid[n]), *self._values[n + 1 :]]
            for n, basis in enumerate(self._bases)
        ]
        squares = np.meshgrid(*(basis.waves**2 for basis in self._bases), indexing="ij")
        self._laplacian = -np.sum(squares, axis=0)
        self._damping = model.beta * self._factor("decay_rate") + model.delta * sum(
            self._along("signal_diffusivity", n) * square for n, square in enumerate(squares)
        )
        u, v = (self._tested(sum_of_rows(rows, self._points)) for rows in (problem.u0, problem.v0))
        self._signal = v
        with np.errstate(all="ignore"):
            self.start = np.array([u, self._elliptic(u, 0.0) if self._is_elliptic else v])

    def _factor(self, *names: str) -> float:
        return math.prod(self._factors.get(name, 1.0) for name in names)

    def _along(self, key: str, axis: int) -> float:
        return self._factor(key, *(f"{name} along {'xyz'[axis]}" for name in (key, EVERY_FLUX)))

    def _on_grid(self, field: Array, matrices: Sequence[Array] = ()) -> Array:
        return _along_axes(matrices or self._values, field).ravel()

    def _tested(self, values: Array, matrices: Sequence[Array] = ()) -> Array:
        weighted = values.reshape(self._weights.shape) * self._weights
        return _along_axes([matrix.T for matrix in matrices or self._values], weighted)

    def _signal_rate(self, u: Array, v: Array, t: float) -> Array:
        """For u on the grid."""
        g = self._formulas["signal_reaction"](u, self._on_grid(v), self._points, t)
        sources = self._alpha * np.abs(u) ** self._p + self._factor("signal_reaction") * g
        return self._tested(sources) - self._damping * v

    def _elliptic(self, u_field: Array, t: float) -> Array:
        """Newton's method, with one number for ∂g/∂v."""
        u, v, g = self._on_grid(u_field), self._signal, self._formulas["signal_reaction"]
        shift = 0.0
        for iteration in range(200):
            if iteration % 10 == 0 and "v" in g.variables:
                slope = g.slope("v", u, self._on_grid(v), self._points, t)
                shift = -self._factor("signal_reaction") * (slope.min() + slope.max()) / 2
            change = self._signal_rate(u, v, t) / (self._damping + shift)
            self._signal = v = v + change
            if "v" not in g.variables or np.abs(change).max() <= 1e-11 * np.abs(v).max():
                return v
        raise NoReference("the equation of the elliptic signal was not solved")

    def rates(self, t: float, fields: Array) -> Array:
        t *= self._factor(TIME)
        u_field, v_field = (
            fields[0],
            self._elliptic(fields[0], t) if self._is_elliptic else fields[1],
        )
        u, v = self._on_grid(u_field), self._on_grid(v_field)
        D, chi, f = (
            self._formulas[key](u, v, self._points, t)
            for key in ("diffusivity", "sensitivity", "reaction")
        )
        f *= self._factor("reaction")
        if surplus := self._factor(LAPLACIAN) - self._factor(GRADIENTS):
            f += surplus * chi * u * self._on_grid(self._laplacian * v_field)
        of_u = self._tested(f)
        for n, slopes in enumerate(self._slopes):
            flux = self._along("diffusivity", n) * D * self._on_grid(u_field, slopes)
            drift = self._along("sensitivity", n) * self._factor(GRADIENTS) * chi * u
            of_u -= self._tested(flux + drift * self._on_grid(v_field, slopes), slopes)
        of_v = 0 * of_u if self._is_elliptic else self._signal_rate(u, v_field, t)
        return np.array([self._factor(TIME, U_RATE) * of_u, self._factor(TIME, V_RATE) * of_v])

    def solve(self, end: float) -> Array:
        """u and v at that time."""
        evaluations = iter(range(MOST_EVALUATIONS))

        def rates(t: float, flat: Array) -> Array:
            if next(evaluations, None) is None or not np.isfinite(flat).all():
                raise NoReference("the model is too stiff for it, or a formula is not finite")
            return self.rates(t, flat.reshape(self.start.shape)).ravel()

        # An unstable try would hand the elliptic solver a u without sense.
        D = self._problem.on_the_data("diffusivity").max() * max([1, *self._factors.values()])
        longest = 5 / (D * -self._laplacian.min() or 1 / end)
        sizes = [np.full(f.size, np.abs(f).max() or 1.0) for f in self.start]
        with np.errstate(all="ignore"):
            run = solve_ivp(
                rates,
                (0, end),
                self.start.ravel(),
                "DOP853",
                [end],
                max_step=longest,
                rtol=1e-10,
                atol=1e-12 * np.concatenate(sizes),
            )
            if not run.success:
                raise NoReference("its solution blows up")
            u, v = run.y.reshape(self.start.shape)
            return np.array([u, self._elliptic(u, end) if self._is_elliptic else v])

    def at(self, fields: Array, points: Array, widths: Array) -> Array:
        """u and v at the points, or averaged over cells of these widths around them."""
        first, *others = (
            basis.values(x, width)
            for basis, x, width in zip(self._bases, points.T, widths, strict=True)
        )
        values = np.tensordot(first, fields, (1, 1))
        for matrix in others:
            values = np.einsum("pm,pfm...->pf...", matrix, values)
        return values.T
