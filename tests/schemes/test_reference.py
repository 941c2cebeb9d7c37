"""Histories against those of an independent NumPy solver, in tests/reference."""

import sys

import pandas as pd
import pytest
from support import COEFFICIENTS, ROOT, STUDY_MESHES, assert_same_history, slow_except

import chemorep
from chemorep.fem import internals
from chemorep.paper import positivity_case
from chemorep.problem.catalogue import FIVE_SCHEMES, PAPER_SCHEMES

REFERENCE = ROOT / "tests/reference"
TIGHT = {"cells": [20, 20], "v_degree": 1, "tol": 1e-11}
SMOOTH = {
    "mesh": {"box": [2, 1], "cells": [16, 10]},
    "initial": {"u": "2 + cos(pi*x/2)*cos(pi*y) + 0.3*x*y", "v": "3 + 2*cos(pi*x)*exp(-y^2)"},
    "time": {"step": 1e-3, "end": 1e-2},
}
CASES = {
    **{f"smooth-{s}": positivity_case(s, eps=1e-2, tol=1e-11, **SMOOTH) for s in FIVE_SCHEMES},
    **{f"steep-{s}": positivity_case(s, eps=1e-2, end=4e-4, **TIGHT) for s in FIVE_SCHEMES},
    **{f"loose-{s}": positivity_case(s, eps=1e-5, end=3e-4, cells=[40, 40]) for s in PAPER_SCHEMES},
    "stiff-UVeps": positivity_case("UVeps", eps=1e-8, end=1e-3, method="newton", **TIGHT),
    "longstep-UVeps": positivity_case(
        "UVeps", p=1.1, eps=1e-8, step=1e-3, end=5e-3, method="newton", **TIGHT
    ),
}
STEEP = {"cells": [20, 20], "v_degree": 1, "solver": None}


def smooth_case(scheme, **changes):
    return positivity_case(scheme, eps=1e-2, solver=None, **SMOOTH).vary(**changes)


DEFAULT_SOLVER = {
    **{f"coefficients-{s}": smooth_case(s, **COEFFICIENTS) for s in FIVE_SCHEMES},
    **{
        f"p{p}-{s}": smooth_case(s, p=p, v_degree=1, **COEFFICIENTS)
        for p in (1, 2)
        for s in ("UV", "UVpos")
    },
    **{f"order2-{s}": smooth_case(s, step=2e-3, order=2) for s in FIVE_SCHEMES},
    "order2-guarded-UVpos": positivity_case("UVpos", step=1e-3, end=0.012, order=2, **STEEP),
    "exact-US0": positivity_case("US0", integration="exact", end=4e-4, **STEEP),
    "smooth-UVany": smooth_case("UVany"),
    "steep-UVany": positivity_case("UVany", end=4e-4, **STEEP),
    "ball-UVany": smooth_case(
        "UVany",
        mesh={"file": STUDY_MESHES / "ball.msh"},
        u="0.001 + 10*(x^2 + y^2 + z^2)^2",
        v="0.5 + 60*(1 - x^2 - y^2 - z^2)^2",
    ),
    "sheared-UVany": smooth_case(
        "UVany",
        mesh={"file": STUDY_MESHES / "sheared.msh"},
        u="10.0001 - 10*exp(-10*((x-1)^2 + (y-1)^2))",
        v="0.5 + 100*exp(-12*((x-1)^2 + (y-1)^2))",
        time={"step": 1e-4, "end": 2e-3},
    ),
}
CASES |= DEFAULT_SOLVER
# Every scheme. These share their initial data, and so most of their kernels.
QUICK = [
    name for name in CASES if name.startswith(("smooth", "coefficients", "order2-U", "p1", "p2"))
]
QUICK += ["steep-UVeps", "steep-UVpos", "steep-US0", "order2-guarded-UVpos", "ball-UVany"]


def assert_matches(name, history):
    expected = pd.read_csv(REFERENCE / f"{name}.csv")
    assert_same_history(history.loc[expected["step"]], expected, 1e-6, expected.columns)


@pytest.mark.filterwarnings("ignore:v ≥ 0. NOT guaranteed")
@pytest.mark.parametrize("name", slow_except(CASES, *QUICK))
def test_history_matches(name):
    assert_matches(name, chemorep.run(CASES[name]))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [n for n in CASES if n.startswith(("steep", "stiff", "long")) and n not in DEFAULT_SOLVER],
)
def test_default_solver_finds_the_same_solution(name):
    assert_matches(name, chemorep.run(CASES[name].vary(solver=None)))


@pytest.mark.parametrize("scheme", [*FIVE_SCHEMES, "UVany"])
def test_newton_finds_the_same_solution(scheme):
    assert_matches(
        f"smooth-{scheme}", chemorep.run(CASES[f"smooth-{scheme}"].vary(method="newton"))
    )


@pytest.fixture
def other_internals(monkeypatch):
    internals.compiler.cache_clear()
    with monkeypatch.context() as gone, pytest.warns(UserWarning, match="public assemble") as told:
        gone.setitem(sys.modules, "pyop2.compilation", None)
        assert internals.compiler() is internals.compiler() is None
    assert len(told) == 1
    yield
    internals.compiler.cache_clear()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:v ≥ 0. NOT guaranteed")
@pytest.mark.parametrize("name", CASES)
def test_history_matches_through_the_public_assemble(name, other_internals):
    assert_matches(name, chemorep.run(CASES[name]))
