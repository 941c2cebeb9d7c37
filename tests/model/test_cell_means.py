"""The exact mean of (u₊)^a on a simplex, against divided differences in 400 digits."""

import itertools

import mpmath as mp
import numpy as np
import pytest
from support import assert_same_history, slow_except, small_case

import chemorep
from chemorep.model.cell_means import mean_power, mean_power_partials

VALUES = [-2.0, -1e-9, 0.0, 1e-12, 0.3, 0.905, 1.0, 1 + 1e-13, 1 + 1e-6, 1.09, 40.0]


def exact_mean(values, a):
    """Equal values are moved apart by far less than a double can tell."""
    points = [mp.mpf(x) - (n + 1) * mp.mpf(10) ** -90 for n, x in enumerate(values)]
    n, a = len(points) - 1, mp.mpf(a)
    terms = (
        max(x, 0) ** (a + n) / mp.fprod(x - y for y in points if y is not x)
        for x in points
        if x > 0
    )
    return mp.factorial(n) * mp.fsum(terms) / mp.rf(a + 1, n)


@pytest.mark.parametrize("a", slow_except([-0.6, 0.01, 0.5, 0.9], 0.5))
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_means(dimension, a):
    values = np.array(list(itertools.combinations_with_replacement(VALUES, dimension + 1)))
    with mp.workdps(400):
        expected = np.array([float(exact_mean(row, a)) for row in values])
    for unit in (1.0, 1e-30):
        found = mean_power(unit * values[:, ::-1], a) / unit**a
        np.testing.assert_allclose(found, expected, rtol=2e-12, atol=0)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_partials(dimension):
    nonzero = [x for x in VALUES[::2] if x]
    values = np.array(list(itertools.combinations_with_replacement(nonzero, dimension + 1)))
    with mp.workdps(400):
        step = mp.mpf(10) ** -40
        expected = [
            (exact_mean([*row[:n], row[n] + step, *row[n + 1 :]], 0.1) - exact_mean(row, 0.1))
            / step
            for row in values.tolist()
            for n in range(dimension + 1)
        ]
    found = mean_power_partials(values, 0.1).ravel()
    np.testing.assert_allclose(found, np.array(expected, dtype=float), rtol=1e-10)


@pytest.mark.parametrize("dimension", slow_except([1, 2, 3], 2))
def test_us0_is_the_same_scheme_where_quadrature_is_good(dimension):
    case = small_case("US0", dimension, u="3 + x", energy_law=True)
    exact = chemorep.run(case.vary(integration="exact"))
    assert_same_history(exact, chemorep.run(case), 1e-9)
    assert (exact["energy_defect"][1:].abs() <= 1e-9 * exact["dissipation"][1:]).all()


def test_a_failure_of_us0_suggests_it():
    with pytest.raises(chemorep.ConvergenceError, match='integration = "exact"'):
        chemorep.run(small_case("US0", method="picard", max_iterations=1))
