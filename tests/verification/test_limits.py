"""Limits and uncertainties from series of numbers whose limits are known."""

import math

import numpy as np
import pytest
from hypothesis import given
from support import floats

from chemorep.verification.limits import judged

HALVES = 0.5 ** np.arange(3)
STILL = [1.0] * 3


@given(floats(0.01, 1), floats(-1, -0.01), floats(0.6, 4), floats(0.6, 4))
def test_two_power_laws_give_their_orders_and_their_limit(of_h, of_k, p, q):
    row = judged(5 + of_h + of_k, 5 + of_h * HALVES**p + of_k, 5 + of_h + of_k * HALVES**q, 5)
    found = [row[key] for key in ("limit", "order_space", "order_time", "error_space")]
    assert found == pytest.approx([5, p, q, of_h])
    assert 1 < row["uncertainty"] / (of_h - of_k) < 2


@pytest.mark.parametrize(
    ("of_h", "of_k", "advice"),
    [(0.1, 0.01, "mesh"), (0.01, 0.1, "step"), (0.1, -0.1, "mesh and step"), (1e-14, 0, "")],
)
def test_the_larger_error_is_the_one_to_refine(of_h, of_k, advice):
    row = judged(1, 1 + of_h * (HALVES**2 - 1), 1 + of_k * (HALVES - 1), 1)
    assert (row["converging"], row["refine"]) == (True, advice)


@pytest.mark.parametrize("values", [(1, 2, 4), (1, 2, 3), (1, 2, 2.9), (1, 2, 1.3), (1, 1, 2)])
def test_changes_that_do_not_shrink_give_no_number(values):
    row = judged(1, values, STILL, 1)
    assert (row["converging"], row["refine"]) == (False, "mesh")
    assert math.isnan(row["limit"]) and math.isnan(row["uncertainty"])


def test_erratic_changes_count_if_the_other_error_dwarfs_them():
    row = judged(1, (1, 1.001, 1.003), HALVES, 1)
    assert (row["converging"], row["refine"]) == (True, "step")
    assert row["uncertainty"] > judged(1, STILL, HALVES, 1)["uncertainty"] + 0.003


def test_only_the_last_three_levels_give_the_order():
    row = judged(7, (7, 1 + 1, 1 + 1 / 4, 1 + 1 / 16), [7] * 4, 1)
    assert (row["order_space"], row["limit"]) == pytest.approx((2, 1))
    assert row["uncertainty"] > 6
