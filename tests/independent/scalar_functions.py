"""The functions of u in the schemes: G, F_ε, their means on an edge, and a mean on a triangle."""

import numpy as np
from scipy.special import xlogy


def positive(u):
    return np.maximum(u, 0)


def entropy(u, p):
    """G(u₊)."""
    u = positive(u)
    return xlogy(u, u) - u + 1 if p == 1 else u**p / (p - 1)


class Potential:
    """F_ε: a power of u on [ε, 1/ε], and its Taylor parabolas outside."""

    def __init__(self, p, eps):
        self.p, self.eps = p, eps
        self._constant = (p**3 - 4 * p**2 + 3 * p + 2) / (2 * p * (p - 1) ** 2) * eps**p

    def __call__(self, u):
        """F_ε(u), F′_ε(u) and F″_ε(u)."""
        p, inside = self.p, np.clip(u, self.eps, 1 / self.eps)
        curvature, beyond = inside ** (p - 2), u - inside
        slope = inside * curvature / (p - 1)
        value = inside * slope / p + self._constant + slope * beyond + curvature * beyond**2 / 2
        return value, slope + curvature * beyond, curvature

    def _are_close(self, a, b):
        """Whether a difference quotient would be less accurate than its limit."""
        return abs(a - b) <= 1e-5 * np.maximum(abs(a + b), self.eps)

    def edge_mean(self, a, b):
        """λ^ε = (p − 1)(F_ε(a) − F_ε(b))/(F′_ε(a) − F′_ε(b))."""
        (value_a, slope_a, _), (value_b, slope_b, _) = self(a), self(b)
        close, (_, slope, curvature) = self._are_close(a, b), self((a + b) / 2)
        quotient = (value_a - value_b) / np.where(close, 1, slope_a - slope_b)
        return (self.p - 1) * np.where(close, slope / curvature, quotient)

    def edge_mean_derivative(self, a, b):
        """∂λ^ε/∂a. The mean is symmetric, so swapping the arguments gives ∂λ^ε/∂b."""
        (_, slope_a, curvature_a), (_, slope_b, _) = self(a), self(b)
        close = self._are_close(a, b)
        limit = np.where((a > self.eps) & (a < 1 / self.eps), 0.5, (self.p - 1) / 2)
        numerator = (self.p - 1) * slope_a - self.edge_mean(a, b) * curvature_a
        return np.where(close, limit, numerator / np.where(close, 1, slope_a - slope_b))

    def with_slope(self, slope):
        """The u at which F′_ε has this value."""
        p, eps = self.p, self.eps
        inside = np.clip((p - 1) * slope, eps ** (p - 1), eps ** (1 - p)) ** (1 / (p - 1))
        return inside + (slope - inside ** (p - 1) / (p - 1)) * inside ** (2 - p)


def _sinh_over_argument(x):
    small = abs(x) < 1e-3
    return np.where(small, 1 + x * x / 6 + x**4 / 120, np.sinh(x) / np.where(small, 1, x))


def share_and_entropy_jump(a, b, p):
    """θ, with λ = θa + (1 − θ)b, and η(a) − η(b), for a, b > 0.

    Both are written in the geometric mean and half the logarithm of a/b, so that nothing cancels.
    """
    half_log, geometric = np.log(a / b) / 2, np.sqrt(a * b)
    of_entropy = _sinh_over_argument((p - 1) * half_log)
    mean = geometric * _sinh_over_argument(p * half_log) / of_entropy
    close = abs(half_log) < 1e-4
    theta = np.where(close, 0.5 + (p - 2) * half_log / 6, (mean - b) / np.where(close, 1, a - b))
    return theta, 2 * p * geometric ** (p - 1) * half_log * of_entropy


def triangle_mean_of_power(corners, exponent):
    """The exact mean of (u₊)^exponent on triangles, from the values of u at their corners.

    The values of a linear u are distributed like a hat function on the three sorted corner values.
    """
    nodes, weights = np.polynomial.legendre.leggauss(12)
    nodes, weights, higher = (nodes + 1) / 2, weights / 2, exponent + 1

    def flank(foot, top):
        """∫₀¹ t (u₊)^exponent dt along u = foot + t(top − foot)."""
        along = foot[:, None] + nodes * (top - foot)[:, None]
        by_gauss = positive(along) ** exponent @ (weights * nodes)
        width = np.where(foot == top, 1, top - foot)
        rise = (positive(top) ** (higher + 1) - positive(foot) ** (higher + 1)) / (higher + 1)
        closed_form = (positive(top) ** higher - rise / width) / (higher * width)
        # The closed form cancels where the values are close, and there the integrand is smooth.
        return np.where(np.minimum(foot, top) > 0.4 * np.maximum(foot, top), by_gauss, closed_form)

    low, middle, high = np.sort(corners, axis=1).T
    share = np.where(high > low, (middle - low) / np.where(high > low, high - low, 1), 0.5)
    return 2 * (share * flank(low, middle) + (1 - share) * flank(high, middle))
