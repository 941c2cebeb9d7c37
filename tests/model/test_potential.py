"""F_ε and the edge means against the paper's definitions, in 60 digits."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from support import floats

from chemorep.model.potential import Potential, mean_skew, mean_skew_partials, power_move

mp.mp.dps = 60
PARAMETERS = [(p, eps) for p in (1.1, 1.5, 1.9) for eps in (0.3, 1e-3, 1e-8)]


def exact(s, p, eps):
    """F_ε and F′_ε, branch by branch."""
    s, p, eps = mp.mpf(s), mp.mpf(p), mp.mpf(eps)
    if s <= eps:
        ratio = (2 - p) / (p - 1)
        value = ratio**2 * eps**p + ratio * eps ** (p - 1) * s + eps ** (p - 2) * s**2 / 2
        return value, ratio * eps ** (p - 1) + eps ** (p - 2) * s
    if s <= 1 / eps:
        constant = (p**3 - 4 * p**2 + 3 * p + 2) / (2 * p * (p - 1) ** 2) * eps**p
        return s**p / (p * (p - 1)) + constant, s ** (p - 1) / (p - 1)
    value, slope = exact(1 / eps, p, eps)
    beyond = s - 1 / eps
    return value + slope * beyond + eps ** (2 - p) * beyond**2 / 2, slope + eps ** (2 - p) * beyond


def exact_mean(a, b, p, eps):
    (value_a, slope_a), (value_b, slope_b) = exact(a, p, eps), exact(b, p, eps)
    return (mp.mpf(p) - 1) * (value_a - value_b) / (slope_a - slope_b)


def samples(eps):
    centres = [-3.0, -eps, eps / 2, eps, 2 * eps, 1.0, 1 / eps, 5 / eps]
    return np.array([0.0] + [c * (1 + d) for c in centres for d in (0, 3e-16, -1e-13, 1e-9, -1e-5)])


@pytest.mark.parametrize(("p", "eps"), PARAMETERS)
def test_values_and_slopes(p, eps):
    potential, s = Potential(p, eps), samples(eps)
    expected = np.array([exact(x, p, eps) for x in s], dtype=float)
    np.testing.assert_allclose(potential.value(s), expected[:, 0], rtol=1e-12)
    np.testing.assert_allclose(
        potential.first(s), expected[:, 1], rtol=1e-12, atol=1e-14 * eps ** (p - 1)
    )


@pytest.mark.parametrize(("p", "eps"), PARAMETERS)
def test_is_twice_continuously_differentiable(p, eps):
    potential = Potential(p, eps)
    for point in (-eps, eps, 1.0, 1 / eps):
        sides = point * np.array([1 - 1e-6, 1 + 1e-6])
        for f, slope in ((potential.value, potential.first), (potential.first, potential.second)):
            quotient = np.diff(f(sides)) / np.diff(sides)
            np.testing.assert_allclose(
                [*quotient, *quotient], slope(sides), rtol=1e-4, atol=1e-5 * eps ** (p - 1)
            )


@pytest.mark.parametrize(("p", "eps"), PARAMETERS)
def test_lower_bounds_of_the_papers_lemma(p, eps):
    value = Potential(p, eps).value
    below = eps - eps * np.logspace(-3, 12, 400)
    assert (value(below) >= eps ** (p - 2) * below**2 / 4 * (1 - 1e-12)).all()
    above = np.geomspace(eps, 1e4 / eps, 400)
    assert (value(above) >= above**p / (p * (p - 1)) * (1 - 1e-12)).all()


@pytest.mark.parametrize(("p", "eps"), PARAMETERS)
def test_edge_mobility_has_twelve_digits(p, eps):
    a, b = (grid.ravel() for grid in np.meshgrid(samples(eps), samples(eps)))
    nudged = [mp.mpf(y) + (x == y) * eps * mp.mpf("1e-25") for x, y in zip(a, b, strict=True)]
    expected = np.array(
        [exact_mean(x, y, p, eps) for x, y in zip(a, nudged, strict=True)], dtype=float
    )
    # λ changes sign below zero, where only its error relative to ε can be small.
    np.testing.assert_allclose(
        Potential(p, eps).edge_mobility(a, b), expected, rtol=1e-12, atol=1e-13 * eps
    )


@pytest.mark.parametrize(("p", "eps"), PARAMETERS)
def test_edge_mobility_partials(p, eps):
    points = np.array([-2.0, eps / 3, 1.5 * eps, 1.0, 1 + 1e-9, 1 + 1e-6, 2.0, 3 / eps])
    a, b = (grid[~np.eye(len(points), dtype=bool)] for grid in np.meshgrid(points, points))
    expected = [
        mp.diff(lambda s, y=y: exact_mean(s, y, p, eps), x, h=1e-25)
        for x, y in zip(a, b, strict=True)
    ]
    potential = Potential(p, eps)
    for found in (
        potential.edge_mobility_partials(a, b)[0],
        potential.edge_mobility_partials(b, a)[1],
    ):
        np.testing.assert_allclose(found, np.array(expected, dtype=float), rtol=1e-6)


@settings(max_examples=200)
@given(floats(1.01, 1.99), floats(-20, 20), floats(-14, 2))
def test_theta_gives_the_power_mean(p, log_a, log_gap):
    a = 10**log_a
    b = a * 10 ** min(10**log_gap, 30)

    def skew(x, y, p=mp.mpf(p)):  # noqa: B008
        return ((p - 1) / p * (x**p - y**p) / (x ** (p - 1) - y ** (p - 1)) - y) / (x - y) - 0.5

    pair, precise = (np.array([a]), np.array([b])), (mp.mpf(a), mp.mpf(b))
    assert mean_skew(*pair, p)[0] == pytest.approx(float(skew(*precise)), abs=1e-13)
    by_log_a = mp.diff(lambda s: skew(precise[0] * mp.exp(s), precise[1]), 0, h=1e-20)
    assert a * mean_skew_partials(*pair, p)[0][0] == pytest.approx(float(by_log_a), abs=1e-9)


def test_theta_at_zeros():
    found = mean_skew(np.array([0.0, 2.0, 0.0]), np.array([0.0, 0.0, 2.0]), 1.5) + 0.5
    np.testing.assert_allclose(found, [1 / 2, 1 / 3, 2 / 3])


@pytest.mark.parametrize(
    "move", [Potential(1.3, 1e-2).entropy_move, lambda s, d: power_move(s, d, 0.3)]
)
def test_newtons_curves_are_tangent_to_the_update(move):
    s = np.array([-1.0, 1e-3, 0.5, 300.0])
    for change in (1e-7 * s, -1e-7 * s):
        np.testing.assert_allclose(move(s, change) - s, change, rtol=1e-5)
