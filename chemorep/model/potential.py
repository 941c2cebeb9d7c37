"""The potential F_ε of the paper's section 4.1 and the edge means built on it, on arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from chemorep.model import Array

# The Taylor coefficients of (coth x − 1/x)/x in x².
_LANGEVIN = (
    1 / 3, -1 / 45, 2 / 945, -1 / 4725, 2 / 93555, -1382 / 638512875, 4 / 18243225,
    -3617 / 162820783125,
)  # fmt: skip


def energy_offset(p: float, eps: float) -> float:
    """The constant in F_ε = s^p/(p(p−1)) + const on [ε, 1/ε] that makes F_ε ≥ 0."""
    return float((p**3 - 4 * p**2 + 3 * p + 2) / (2 * p * (p - 1) ** 2) * eps**p)


def taylor_value(s: Any, c: Any, curvature: Any, p: Any, offset: Any) -> Any:
    """F_ε(s) from c, the point of [ε, 1/ε] nearest to s, and c^(p−2). Serves arrays and UFL."""
    return curvature * (c * c / (p * (p - 1)) + c * (s - c) / (p - 1) + (s - c) ** 2 / 2) + offset


@dataclass(frozen=True)
class Potential:
    """F_ε: s^p/(p(p−1)) + const on [ε, 1/ε], continued by its Taylor parabolas outside."""

    p: float
    eps: float

    def _nearest(self, s: Array) -> Array:
        return np.clip(s, self.eps, 1 / self.eps)

    def value(self, s: Array) -> Array:
        offset = energy_offset(self.p, self.eps)
        return taylor_value(s, self._nearest(s), self.second(s), self.p, offset)

    def first(self, s: Array) -> Array:
        return self.second(s) * self.mobility(s) / (self.p - 1)

    def second(self, s: Array) -> Array:
        return self._nearest(s) ** (self.p - 2)

    def mobility(self, s: Array) -> Array:
        """a_ε = (p−1) F′_ε/F″_ε, which stands in for u in the drift."""
        c = self._nearest(s)
        return c + (self.p - 1) * (s - c)

    def entropy_move(self, s: Array, change: Array) -> Array:
        """s + change, but a decrease is applied to F′_ε(s), which is nearer linear."""
        q = self.p - 1
        target = self.first(s) + self.second(s) * np.minimum(change, 0.0)
        c = self._nearest(positive_power(q * target, 1 / q))
        return np.where(
            (change < 0) & (s > self.eps), c + (target - c**q / q) * c ** (1 - q), s + change
        )

    def _increments(self, low: Array, high: Array) -> tuple[Array, Array]:
        """F_ε(high) − F_ε(low) and the same for F′_ε, branch by branch, so that nothing cancels."""
        p, q = self.p, self.p - 1
        start = self._nearest(low)
        ratio = (self._nearest(high) - start) / start
        growth = np.expm1(q * np.log1p(ratio))
        start_slope = start**q / q
        d_first = start_slope * growth
        d_value = start_slope * start / p * (growth + ratio * (1 + growth))
        for kink, side in ((self.eps, np.minimum), (1 / self.eps, np.maximum)):
            left, right = side(low, kink), side(high, kink)
            piece = kink ** (p - 2) * (right - left)
            d_first = d_first + piece
            d_value = d_value + piece * (kink / q + (left + right) / 2 - kink)
        return d_value, d_first

    def edge_mobility(self, a: Array, b: Array) -> Array:
        """λ(a,b) = (p−1)(F_ε(a) − F_ε(b))/(F′_ε(a) − F′_ε(b)), with the limit a_ε(a) at a = b."""
        q = self.p - 1
        low, high = np.minimum(a, b), np.maximum(a, b)
        gap = high - low
        with np.errstate(all="ignore"):
            mean = q / self.p * (high + gap / np.expm1(q * np.log1p(gap / low)))
            outside = np.flatnonzero((low < self.eps) | (high > 1 / self.eps))
            if outside.size:
                d_value, d_first = self._increments(low[outside], high[outside])
                mean[outside] = q * d_value / d_first
        equal = np.flatnonzero(gap < 1e-200)
        mean[equal] = self.mobility(a[equal])
        return mean

    def edge_mobility_partials(self, a: Array, b: Array) -> tuple[Array, Array]:
        """∂λ/∂a and ∂λ/∂b."""
        mean = self.edge_mobility(a, b)
        difference = np.sign(a - b) * self._increments(np.minimum(a, b), np.maximum(a, b))[1]
        # For close values the quotient is all round-off, and its limit a_ε′/2 is the better value.
        close = np.abs(a - b) <= 1e-7 * np.maximum(np.abs(a), self.eps)
        limit = np.where(a == self._nearest(a), 0.5, (self.p - 1) / 2)
        difference[close] = 1.0
        by_a = self.second(a) * (self.mobility(a) - mean) / difference
        by_b = self.second(b) * (mean - self.mobility(b)) / difference
        return np.where(close, limit, by_a), np.where(close, limit, by_b)

    def edge_inverse_curvature(self, a: Array, b: Array) -> Array:
        """(a − b)/(F′_ε(a) − F′_ε(b)), the edge value of Λ¹, with the limit 1/F″_ε(a)."""
        gap = np.abs(a - b)
        d_first = self._increments(np.minimum(a, b), np.maximum(a, b))[1]
        with np.errstate(all="ignore"):
            return np.where(gap >= 1e-200, gap / d_first, 1 / self.second(a))


def positive_power(s: Array, exponent: float) -> Array:
    """(s₊)^exponent, and 0 wherever s ≤ 0 even if the exponent is negative."""
    is_positive = s > 1e-300
    return np.where(is_positive, s, 1.0) ** exponent * is_positive


def power_move(s: Array, change: Array, exponent: float) -> Array:
    """s + change, but a decrease of a positive s is applied to s^exponent, until that reaches 0."""
    moved = s + change
    falling = np.flatnonzero((s > 1e-300) & (change < 0))
    factor = 1 + exponent * change[falling] / s[falling]
    moved[falling] = s[falling] * (
        positive_power(factor, 1 / exponent) + np.minimum(factor, 0) / exponent
    )
    return moved


def _langevin(x: Array, decay: Array) -> Array:
    """coth x − 1/x, where `decay` is exp(−2|x|)."""
    square = x * x
    series: Any = _LANGEVIN[-1]
    with np.errstate(all="ignore"):
        for term in _LANGEVIN[-2::-1]:
            series = series * square + term
        return x * np.where(square < 0.1, series, (abs(x) * (1 + decay) / (1 - decay) - 1) / square)


def _langevin_slope(x: Array) -> Array:
    square = x * x
    result = 1 / 3 + square * (-1 / 15 + square * 2 / 189)
    large = square > 1e-3
    result[large] = 1 / square[large] + 1 - 1 / np.tanh(x[large]) ** 2
    return result


def _half_log_ratio(a: Array, b: Array) -> tuple[Array, Array]:
    """L = ½ log(a₊/b₊), and exp(−2|L|)."""
    a, b = np.maximum(a, 0.0), np.maximum(b, 0.0)
    with np.errstate(all="ignore"):
        decay = np.where(a == b, 1.0, np.minimum(a, b) / np.maximum(a, b))
        # The bound stands for ∞, and keeps the square finite.
        half = np.maximum(0.5 * np.log(decay), -1e30)
    return np.where(a > b, -half, half), decay


def mean_skew(a: Array, b: Array, p: float) -> Array:
    """θ − ½, where θa + (1−θ)b = ((p−1)/p)(a^p − b^p)/(a^(p−1) − b^(p−1)) for a, b ≥ 0.

    With L = ½ log(a/b) it is ((p−1) coth((p−1)L) − coth L)/(2p), whose poles at L = 0 cancel.
    That form serves every p ≥ 1; at p = 1 the mean is the logarithmic one.
    """
    (ratio, decay), q = _half_log_ratio(a, b), p - 1
    of_power = q * _langevin(q * ratio, np.exp(-2 * q * abs(ratio))) if q else 0.0
    return (of_power - _langevin(ratio, decay)) * (0.5 / p)


def mean_skew_partials(a: Array, b: Array, p: float) -> tuple[Array, Array]:
    """∂θ/∂a and ∂θ/∂b. At a zero value θ has no derivative, and 0 is returned."""
    ratio = _half_log_ratio(a, b)[0]
    slope = ((p - 1) ** 2 * _langevin_slope((p - 1) * ratio) - _langevin_slope(ratio)) / (4 * p)
    return slope * positive_power(a, -1.0), -slope * positive_power(b, -1.0)


def entropy_slope(s: Array, p: float) -> Array:
    """η = G′(s): (p/(p−1)) s₊^(p−1), or ln s at p = 1, where a zero counts as 1e-300."""
    return np.log(np.maximum(s, 1e-300)) if p == 1 else p / (p - 1) * positive_power(s, p - 1)


def shifted_entropy_slope(s: Array, p: float) -> Array:
    """η less a constant, without which its differences would cancel for p near 1."""
    logarithm = np.log(np.maximum(s, 1e-300))
    return logarithm if p == 1 else p / (p - 1) * np.expm1((p - 1) * logarithm)


def entropy_curvature(s: Array, p: float) -> Array:
    """G″(s), and 0 at s ≤ 0."""
    return p * positive_power(s, p - 2)
