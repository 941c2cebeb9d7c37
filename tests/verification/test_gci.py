"""The grid convergence index."""

import math

import numpy as np
import pytest

import chemorep
from chemorep.verification import (
    grid_convergence,
)


def test_the_gci_is_relative_to_the_finest_value():
    found = grid_convergence((1, 2, 4), (2, 5, 17))  # 1 + h²
    assert (found.order, found.extrapolated, found.gci) == pytest.approx((2, 1, 1.25 / 2))


@pytest.mark.parametrize(
    ("cells", "values", "order", "limit", "percent", "oscillatory"),
    [
        ((18000, 8000, 4500), (6.063, 5.972, 5.863), 1.53, 6.1685, 2.2, False),
        ((18000, 4500, 980), (10.788, 10.725, 10.605), 0.75, 10.8801, 1.1, False),
        ((18000, 4500, 980), (6.0042, 5.9624, 6.0909), 1.51, 6.0269, 0.5, True),
    ],
)
def test_the_worked_examples_of_celik_et_al(cells, values, order, limit, percent, oscillatory):
    found = grid_convergence([count**-0.5 for count in cells], values)
    assert (round(found.order, 2), round(found.extrapolated, 4), round(100 * found.gci, 1)) == (
        order,
        limit,
        percent,
    )
    assert (found.oscillatory, found.divergent) == (oscillatory, False)


def test_grid_convergence_at_its_edges():
    sizes = np.array([1.0, 1.1, 9.0])
    found = grid_convergence(sizes, 5 + 0.3 * sizes**2.5)
    assert (found.order, found.extrapolated) == pytest.approx((2.5, 5))
    for values in ((4, 2, 1), (3, 2, 1), (4, 0, 1), (2, 1, 1)):
        found = grid_convergence((1, 2, 4), values)
        assert found.divergent
        assert math.isnan(found.gci)
    assert grid_convergence((1, 2, 4), (7, 7, 7)).gci == 0
    for sizes, values in (((4, 2, 1), (1, 2, 3)), ((1, 2), (1, 2)), ((1, 2, 4), (1, 2, math.nan))):
        with pytest.raises(chemorep.InputError):
            grid_convergence(sizes, values)
