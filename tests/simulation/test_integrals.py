"""The columns of [output.integrals]."""

import math

import numpy as np
import pytest
from support import IN_PROCESS, slow_except, small_case

import chemorep
from chemorep import Case, InputError, load_case

HEAT = Case(
    model={"constants": {"m": 1}},
    fields={"n": {"diffusivity": 0.5}},
    mesh={"box": [1], "cells": [40]},
    initial={"n": "2 + cos(pi*x)"},
    time={"step": 0.01, "end": 0.2, "order": 2},
    output={"integrals": {"Mode": "2*n*cos(m*pi*x)", "clock": "t"}},
)


@pytest.mark.parametrize("tolerance", slow_except([None, 1e-4], None))
def test_a_mode_decays_at_its_rate(tolerance):
    history = chemorep.run(HEAT.vary(tolerance=tolerance))
    assert list(history)[-2:] == ["Mode", "clock"]
    np.testing.assert_allclose(history["Mode"], np.exp(-0.5 * np.pi**2 * history["t"]), rtol=3e-3)
    np.testing.assert_allclose(history["clock"], history["t"], rtol=1e-12)
    assert not HEAT.slips()


@pytest.mark.slow
def test_the_factor_of_a_ball():
    integrals = {"volume": 1, "moment": "n*x^2", "nothing": 0}
    row = chemorep.Simulation(HEAT.vary(symmetry="spherical", n=3, integrals=integrals, m=None))
    found = [row.rows[0][name] for name in integrals]
    assert found == pytest.approx([4 * math.pi / 3, 12 * math.pi / 5, 0], rel=1e-12)


@pytest.mark.slow
def test_an_undershoot_counts_and_what_is_not_finite_is_empty():
    integrals = {"total": "u", "below": "min(u, 0)", "root": "sqrt(u)"}
    case = small_case(dimension=1, u="9*(x > 0.7)", v="20*(1 - x)^2", integrals=integrals)
    with pytest.warns(UserWarning, match=r'root = "sqrt\(u\)" is not finite'):
        history = chemorep.run(case)
    np.testing.assert_allclose(history["total"], history["mass"], rtol=1e-13)
    assert history["below"].iloc[-1] < 0 and math.isnan(history["root"].iloc[-1])


@pytest.mark.slow
def test_sweep_and_converge_take_them(tmp_path):
    table = chemorep.sweep(HEAT, {"m": [1, 2]}, tmp_path, **IN_PROCESS).table()
    exact = math.exp(-0.1 * math.pi**2)
    assert table["Mode"].tolist() == pytest.approx([exact, 0], abs=1e-3)
    row = chemorep.converge(HEAT.vary(cells=[10]), **IN_PROCESS).table.loc["Mode"]
    assert abs(row["limit"] - exact) < abs(row["value"] - exact) / 20 < row["uncertainty"]


@pytest.mark.slow
def test_converge_knows_an_integral_that_is_zero_by_symmetry():
    case = HEAT.vary(cells=[10], m=2)
    row = chemorep.converge(case, **IN_PROCESS).table.loc["Mode"]
    assert row["converging"] and not row["refine"] and abs(row["value"]) < row["uncertainty"] < 1e-9


def test_resuming_refuses_another_order_of_the_columns(tmp_path):
    chemorep.run(HEAT.vary(end=0.01), tmp_path)
    turned = dict(reversed(HEAT.output.integrals.items()))
    with pytest.raises(InputError, match=r"output\.integrals was"):
        chemorep.run(HEAT.vary(integrals=turned), tmp_path, resume=True)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('u = "u"', "name of a field"),
        ('c = "u"', "name of a constant"),
        ('mass = "u"', "name of a column"),
        ('max_v = "u"', "name of a column"),
        ('status = "u"', "name of a column"),
        ('sensitivity = "u"', "name of a key"),
        ('"a,b" = "u"', "is no name"),
        ('a = "w"', "w"),
        ("a = [1]", "must be a number"),
    ],
)
def test_what_is_refused(tmp_path, line, message):
    (tmp_path / "case.toml").write_text(
        "model.constants.c = 1\nmesh = {box = 1, cells = 4}\ninitial = {u = 1, v = 1}\n"
        f"time = {{step = 1, end = 1}}\n[output.integrals]\n{line}\n"
    )
    with pytest.raises(InputError, match=rf"(?s)line \d: \[output.integrals\] .*{message}"):
        load_case(tmp_path / "case.toml")


def test_one_of_them_can_be_varied():
    case = HEAT.vary(**{"output.integrals.mass": "n", "output.integrals.clock": None})
    assert list(case.output.integrals) == ["Mode", "mass"]
