"""The cases of examples/systems, against mathematics and other solvers."""

import re

import numpy as np
import pytest
from scipy.integrate import solve_bvp
from support import ROOT

from chemorep import Simulation, load_case
from chemorep.errors import ResolutionWarning
from chemorep.user_code import load_module

pytestmark = pytest.mark.slow
EXAMPLES = ROOT / "examples/systems"
PINNED = ("invasion", "angiogenesis", "river", "ions", "oxygen")
OTHERS = sorted({path.stem for path in EXAMPLES.glob("*.toml")} - set(PINNED))


def solved(name, scheme=None, **changes):
    simulation = Simulation(load_case(EXAMPLES / f"{name}.toml").vary(**changes), scheme=scheme)
    simulation.run()
    return simulation


def profile(simulation, name):
    x = simulation.mesh.coordinates.dat.data_ro.ravel()
    return np.sort(x), simulation.fields[name].dat.data_ro[x.argsort()]


def test_the_cells_of_the_invasion_make_enzyme_at_a_constant_rate():
    """∫n = √π/20 is conserved, and ∫m starts from half of it."""
    last = solved("invasion").history.iloc[-1]
    assert last["int_m"] == pytest.approx((0.5 + 0.1 * 20) * np.sqrt(np.pi) / 20, rel=1e-6)


def test_angiogenesis_has_the_masses_of_another_solver():
    """Its values are good to 1 %."""
    masses = solved("angiogenesis").history.set_index("t")["int_rho"]
    assert list(masses[[0.3, 0.5]]) == pytest.approx([0.1304, 0.154], rel=0.01)


def test_the_river_comes_to_rest_at_the_exponential():
    """Upwinding divides by 1 + h/100 in each cell, and so is 0.75 % high after 600 of them.
    The last vertex has only half a cell, which adds 0.25 %."""
    with pytest.warns(ResolutionWarning, match="upwinded"):
        x, c = profile(solved("river"), "c")
    np.testing.assert_allclose(c, 0.77 * np.exp(-x / 100), rtol=0.011)


def test_the_ions_come_to_rest_at_the_solution_of_poisson_and_boltzmann():
    """a = C exp(−ψ) and b = C exp(ψ), where C makes ∫a = 2."""

    def slopes(x, y, C):
        return [y[1], 100 * C[0] * np.sinh(y[0]), C[0] * np.exp(-y[0])]

    def ends(left, right, C):
        return [left[0] + 3, right[0] - 3, left[2], right[2] - 2]

    x = np.linspace(-1, 1, 201)
    rest = solve_bvp(slopes, ends, x, [3 * x**9, 27 * x**8, x + 1], [1], tol=1e-6, max_nodes=10**4)
    assert rest.success
    assert rest.p[0] * np.exp(3) == pytest.approx(15.34, abs=0.005)
    assert solved("ions").history["max_a"].iloc[-1] == pytest.approx(15.34, rel=0.003)


def test_the_ball_comes_to_rest_at_the_solution_of_a_boundary_value_problem():
    """n = C exp(c), and c″ + 2c′/r = nc, where C keeps the mean of n at 10."""

    def slopes(r, y, C):
        n = C[0] * np.exp(y[0])
        return [y[1], n * y[0], 3 * r**2 * n]

    def ends(centre, surface, C):
        return [centre[1], surface[1] + 5 * (surface[0] - 1), centre[2], surface[2] - 10]

    r = np.linspace(0, 1, 51)
    rest = solve_bvp(slopes, ends, r, [r**2, 2 * r, r**3], [5], np.diag([0, -2, 0]), tol=1e-6)
    assert rest.success
    assert rest.y[0, 0] == pytest.approx(0.2119, abs=5e-5)
    r, c = profile(solved("oxygen"), "c")
    np.testing.assert_allclose(c, rest.sol(r)[0], rtol=1e-3)


@pytest.mark.filterwarnings("ignore:.*upwinded")
@pytest.mark.parametrize("name", OTHERS)
def test_the_other_examples_start_and_keep_signs_and_balances(name):
    simulation = Simulation(load_case(EXAMPLES / f"{name}.toml"))
    for _ in range(3):
        simulation.advance()
    history = simulation.history
    for field in simulation.case.pde().values():
        assert field.is_signed or history[f"min_{field.name}"].min() >= 0
        if not field.is_elliptic:
            left = history[field.total] - history[field.gains].sum(axis=1)
            np.testing.assert_allclose(left, left[0], rtol=1e-11)


@pytest.mark.filterwarnings("ignore:.*upwinded")
@pytest.mark.parametrize("method", ["picard", "newton"])
def test_the_upwind_scheme_divides_by_the_same_factor_in_each_cell_of_the_river(method):
    """At rest 0.6(c_i − c_{i−1}) = −0.006 h c_i, but for the last vertex, which has half a cell."""
    upwind = load_module(EXAMPLES / "upwind.py").Upwind
    changes = {"cells": [30], "time": {"step": 500, "end": 1e4}, "output": None, "method": method}
    _, c = profile(solved("river", upwind, **changes), "c")
    np.testing.assert_allclose(c[:-1], 0.77 / 1.1 ** np.arange(30), rtol=1e-6)


def test_the_upwind_scheme_has_order_1_for_a_drift():
    upwind, errors = load_module(EXAMPLES / "upwind.py").Upwind, []
    for cells in (50, 100):
        run = solved("oxygen", upwind, cells=[cells], time={"step": 0.2, "end": 4}, output=None)
        # At rest n exp(−c) is constant.
        errors.append(np.ptp(np.log(profile(run, "n")[1]) - profile(run, "c")[1]))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(1, abs=0.1)


def test_the_manual_quotes_the_examples_as_they_are():
    sources = [path.read_text() for path in EXAMPLES.iterdir() if path.is_file()]
    sources = [re.sub(r" +#.*", "", text) for text in sources]
    quoted = re.findall(r"```\w+\n(.*?)```", (ROOT / "docs/systems.md").read_text(), re.S)
    assert quoted
    assert [code for code in quoted if not any(code in text for text in sources)] == []
