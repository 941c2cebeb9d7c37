"""The cases of tests/reference, against the histories that tests/independent computed for them."""

import sys

import pandas as pd
import pytest
from support import ROOT, assert_same_history, slow_except

import chemorep
from chemorep.fem import internals
from chemorep.paper import positivity_case
from chemorep.problem.catalogue import FIVE_SCHEMES

REFERENCE = ROOT / "tests/reference"
CASES = {path.stem: chemorep.load_case(path) for path in sorted(REFERENCE.glob("*.toml"))}
# Every scheme. These share their initial data, and so most of their kernels.
QUICK = [
    name for name in CASES if name.startswith(("smooth", "coefficients", "order2-U", "p1", "p2"))
]
QUICK += ["steep-UVeps", "steep-UVpos", "steep-US0", "order2-guarded-UVpos", "ball-UVany"]
QUICK += ["taxis-growth", "taxis-elliptic", "taxis-consumption"]


def assert_matches(name, history):
    expected = pd.read_csv(REFERENCE / f"{name}.csv")
    assert_same_history(history.loc[expected["step"]], expected, 1e-6, expected.columns)


def test_the_papers_case_is_among_them():
    assert positivity_case("UVeps", eps=1e-5, end=3e-4, cells=[40, 40]) == CASES["loose-UVeps"]


@pytest.mark.filterwarnings("ignore:v ≥ 0. NOT guaranteed")
@pytest.mark.parametrize("name", slow_except(CASES, *QUICK))
def test_history_matches(name):
    assert_matches(name, chemorep.run(CASES[name]))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        name
        for name, case in CASES.items()
        if name.startswith(("steep", "stiff", "long")) and case.solver.method != "auto"
    ],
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
@pytest.mark.parametrize(
    "name", [name for name in CASES if name.startswith(("smooth", "ball", "taxis-growth"))]
)
def test_history_matches_through_the_public_assemble(name, other_internals):
    """Each scheme, 3D and a reaction. The other cases have forms of the same kinds."""
    assert_matches(name, chemorep.run(CASES[name]))
