"""Branches and their special points against linear theory and exact solutions."""

import numpy as np
import pytest
from small_models import kappa, keller_segel, system

from chemorep import InputError, steady
from chemorep.stationary import continuation, diagram, rates


def reaction(formula, w, c, n=8, **more):
    """So short a domain that only uniform modes matter."""
    fields = {"w": {"diffusivity": 100, "reaction": formula, "signed": True} | more}
    return system(fields, {"w": w}, n, model={"constants": {"c": c}})


def bratu(n, **more):
    case = reaction("c*exp(w)", 0, 1, n, diffusivity=1, **more)
    return case.vary(walls={"all": {"w": {"value": 0}}})


def test_a_pitchfork_takes_over_the_stability():
    found = steady(keller_segel(10, 20), follow={"c": (10, 12)}).diagram
    threshold, table = 1 + kappa(1, 20), found.branches
    assert found.points[["branch", "kind"]].values.tolist() == [[0, "branch"]]
    assert found.points["c"][0] == pytest.approx(threshold, rel=1e-7)
    uniform, spikes = table.query("branch == 0"), table.query("branch == 1")[1:]
    assert uniform["stable"].tolist() == (uniform["c"] < threshold - 1e-5).tolist()
    assert spikes["stable"].all()
    assert (table["branch"].max(), found.notes) == (1, [])  # the mirror image is left out
    np.testing.assert_allclose(table["mass"], 1)
    assert spikes[["c", "max_u"]].iloc[-1].tolist() == pytest.approx([12, 2.6031], rel=0.02)


def test_the_fold_of_bratu_is_passed():
    found = steady(bratu(100), follow={"c": (2, 4)}).diagram
    assert found.points["kind"].tolist() == ["fold"]
    assert found.points["c"][0] == pytest.approx(3.513830719, rel=2e-4)
    table = found.branches
    # w = 2 ln(cosh(a)/cosh(a(2x − 1))) solves it for c = 8a²/cosh²(a).
    height = np.exp(table["max_w"] / 2)
    np.testing.assert_allclose(table["c"], 8 * (np.arccosh(height) / height) ** 2, rtol=1e-3)
    assert table["stable"].tolist() == (table["max_w"] < found.points["max_w"][0]).tolist()
    assert table["c"].iloc[[0, -1]].tolist() == [2, 2]


@pytest.mark.slow
def test_without_a_time_derivative_there_are_folds_and_no_stable_states():
    found = steady(bratu(40, elliptic=True), follow={"c": (3, 4)})
    assert found.diagram.points["c"].tolist() == pytest.approx([3.5138], rel=1e-3)
    assert not found.diagram.branches["stable"].any()
    assert "no growth rates" in found.state.verdict


@pytest.mark.slow
def test_the_hopf_point_of_the_brusselator():
    fields = {
        "a": {"diffusivity": 1, "reaction": "2 - (c + 1)*a + a^2*b"},
        "b": {"diffusivity": 1, "reaction": "c*a - a^2*b"},
    }
    case = system(fields, {"a": 2, "b": 2}, model={"constants": {"c": 4}})
    found = steady(case, follow={"c": (4, 6)}).diagram
    assert found.points["kind"].tolist() == ["Hopf"]
    assert found.points[["c", "frequency"]].iloc[0].tolist() == pytest.approx([5, 2], rel=1e-6)
    assert found.branches["stable"].tolist() == (found.branches["c"] < 5 - 1e-5).tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "name", "ends", "expected"),
    [
        ({"u": "m", "constants": {"c": 12, "m": 0.5}}, "m", (0.5, 1), (1 + kappa(1, 20)) / 12),
        ({}, "decay_rate", (3, 1.5), 12 - kappa(1, 20)),
        ({"decay_rate": "c/4"}, "c", (12, 14), kappa(1, 20) / 0.75),
    ],
)
def test_a_mass_or_a_coefficient_can_be_followed(changes, name, ends, expected):
    found = steady(keller_segel(12, 20).vary(**changes), follow={name: ends}).diagram
    assert found.points[name].tolist() == pytest.approx([expected], rel=1e-6)
    np.testing.assert_allclose(found.branches["mass"], found.branches.get("m", 1))


@pytest.mark.slow
def test_a_followed_mass_is_never_that_of_other_fields():
    case = keller_segel(12, 20).vary(u="m", constants={"c": 12, "m": 0.5})
    with pytest.raises(InputError, match="other masses"):
        steady(case, follow={"m": (0.4, 0.6)}, initial=(np.ones(21), np.ones(21)))


@pytest.mark.slow
def test_a_closed_branch_is_followed_once():
    found = steady(reaction("1 - w^2 - c^2", 1, 0), follow={"c": (-2, 2)}).diagram
    assert found.points["c"].tolist() == pytest.approx([1, -1], rel=1e-6)
    assert found.points["kind"].tolist() == ["fold", "fold"]
    np.testing.assert_allclose(found.branches.eval("max_w**2 + c**2"), 1)
    assert found.notes == []


@pytest.mark.slow
def test_both_halves_leave_each_branch_point_of_a_closed_branch():
    case = reaction("(1 - w^2 - c^2)*(w - 0.6)", 1, 0)
    found = steady(case, follow={"c": (-2, 2)}).diagram
    assert sorted(found.points["c"]) == pytest.approx([-1, -0.8, 0.8, 1], rel=1e-6)
    line = found.branches.query("branch > 0")
    np.testing.assert_allclose(line["max_w"], 0.6, rtol=1e-6)
    assert np.diff(np.sort([-2, *line["c"], 2])).max() < 0.11


@pytest.mark.slow
@pytest.mark.parametrize(("w", "c"), [(0, -1), (1, 1)])
def test_a_species_invades_and_dies_out_at_a_branch_point(w, c):
    found = steady(reaction("w*(c - w)", w, c, signed=False), follow={"c": (-1, 1)}).diagram
    assert found.points["c"].tolist() == pytest.approx([0], abs=1e-6)
    table = found.branches.query("abs(c) > 1e-5")
    assert table["stable"].tolist() == np.isclose(table["max_w"], table["c"].clip(0)).tolist()
    ends = table.query("abs(c) == 1")[["c", "max_w"]].round(6).values.tolist()
    assert (sorted(ends), found.notes) == ([[-1, 0], [1, 0], [1, 1]], [])


@pytest.mark.slow
@pytest.mark.parametrize(
    "mesh",
    [
        {"box": [2], "cells": [40], "periodic": ["x"]},
        {"box": [1, 1], "cells": [8, 8], "diagonal": "crossed"},
    ],
)
def test_a_double_rate_is_reported_and_passed(mesh):
    with pytest.warns(UserWarning, match="2 modes change their stability at once"):
        found = steady(keller_segel(10).vary(mesh=mesh), follow={"c": (10, 12)}).diagram
    assert found.points["c"].tolist() == pytest.approx([1 + np.pi**2], rel=0.02)
    assert found.branches[["branch", "c", "stable"]].iloc[-1].tolist() == [0, 12, 0]


@pytest.mark.slow
def test_two_branch_points_close_together_end_no_branch():
    fields = {
        "a": {"diffusivity": 100, "reaction": "a*(c - a)", "signed": True},
        "b": {"diffusivity": 100, "reaction": "b*(c - 1e-5 - b)", "signed": True},
    }
    case = system(fields, {"a": 0, "b": 0}, 8, model={"constants": {"c": -1}})
    found = steady(case, follow={"c": (-1, 1)}).diagram
    assert found.points.query("branch == 0")["c"].tolist() == pytest.approx([0, 1e-5], abs=1e-7)
    assert found.branches.query("branch == 0")["c"].iloc[-1] == 1


@pytest.mark.slow
def test_a_branch_that_crosses_at_a_small_angle_is_found():
    found = steady(reaction("(w - c)*(1.05*c - w)", -1, -1), follow={"c": (-1, 1)}).diagram
    ends = found.branches.query("abs(c) == 1")["max_w"]
    assert sorted(ends) == pytest.approx([-1.05, -1, 1, 1.05])


@pytest.mark.slow
def test_a_branch_that_runs_off_to_infinity_is_kept():
    with pytest.warns(UserWarning, match="branch 0 ends at c = "):
        table = steady(reaction("1 - c*w", 1, 1), follow={"c": (1, -1)}).diagram.branches
    np.testing.assert_allclose(table["max_w"] * table["c"], 1, rtol=1e-6)
    assert table["max_w"].max() > 100


def test_a_branch_ends_where_its_rates_are_not_settled(monkeypatch):
    leading, calls = rates.Pencil.leading, iter(range(100))
    monkeypatch.setattr(
        rates.Pencil, "leading", lambda *a: leading(*a)._replace(is_settled=next(calls) < 4)
    )
    with pytest.warns(UserWarning, match="could not be settled"):
        table = steady(keller_segel(5, 20), follow={"c": (5, 6)}).diagram.branches
    assert table["stable"].tolist() == [1, 1, 1, 0]


@pytest.mark.parametrize(
    ("module", "limit", "words"),
    [(continuation, "MAX_STEPS", "has taken 1 steps"), (diagram, "MAX_BRANCHES", "not those from")],
)
def test_a_limit_is_reported(module, limit, words, monkeypatch):
    monkeypatch.setattr(module, limit, 1)
    with pytest.warns(UserWarning, match=words):
        steady(keller_segel(10, 20), follow={"c": (10, 12)})
