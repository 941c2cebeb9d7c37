"""Order 2, adaptive steps, and a step that changes."""

import numpy as np
import pytest
from firedrake import Constant, assemble, dx, grad, inner
from support import ALL_SCHEMES, ROOT, assert_same_history, small_case, write_case

import chemorep
from chemorep.cli.main import main
from chemorep.paper import positivity_case
from chemorep.schemes import Scheme
from chemorep.schemes.loading import scheme_in
from chemorep.schemes.uv import UV
from chemorep.solvers.block import KEPT
from chemorep.storage.snapshot import Snapshot
from chemorep.verification import manufactured_case

pytestmark = pytest.mark.filterwarnings("error:.*BROKEN")
STEEP = positivity_case("UVpos", cells=[20, 20], solver=None, tolerance=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ALL_SCHEMES)
def test_order_2_in_time(scheme):
    case = manufactured_case("unsteady", 1, scheme=scheme, cells=8192, order=2, end=0.1)
    rows = [chemorep.run(case.vary(step=k)).iloc[-1] for k in (0.005, 0.0025)]
    np.testing.assert_allclose(np.log2((rows[0] / rows[1]).filter(regex="error.*l2")), 2, atol=0.1)


@pytest.mark.parametrize(("margin", "rejected"), [(1.01, 0), (0.99, 1)])
def test_a_try_is_accepted_up_to_the_tolerance(margin, rejected):
    """With u = 1 everywhere, w = v − 1 solves w′ = −w, whose stages are known."""
    k, gamma, w = 0.2, 1 - 0.5**0.5, 2.0
    first = w / (1 + gamma * k) - w
    middle = w + (1 / gamma - 1) * first
    second = middle / (1 + gamma * k) - middle
    estimate = abs(second - first) / (1 + middle + second)
    case = small_case("UVpos", 1, u=1, v=1 + w, step=k, end=1, tolerance=margin * estimate)
    assert chemorep.Simulation(case).advance()["rejected"] == rejected


def test_few_solves_give_a_small_error():
    adaptive = chemorep.Simulation(STEEP)
    fine = chemorep.Simulation(STEEP.vary(tolerance=None, order=2, step=2e-5), mesh=adaptive.mesh)
    adaptive.run(), fine.run()
    error, size = (assemble(f**2 * fine.scheme.lumped) for f in (adaptive.u - fine.u, fine.u))
    assert np.sqrt(error / size) < 1e-4
    assert adaptive.solves <= 100


@pytest.mark.slow
def test_the_papers_data_reach_their_equilibrium():
    simulation = chemorep.Simulation(STEEP.vary(end=25))
    history = simulation.run()
    assert (history["t"].iloc[-1], len(history) <= 301) == (25, True)
    assert history["min_u"].min() >= 0
    np.testing.assert_allclose(history["mass"], history["mass"][0], rtol=1e-12)
    assert (history["scheme_energy"].diff() / history["scheme_energy"]).max() <= 1e-12
    assert history["min_u"].iloc[-1] == pytest.approx(history["mass"][0] / 4, rel=1e-8)
    rungs = np.log2(history["k"][1:-1] / 1e-5)
    np.testing.assert_allclose(rungs, rungs.round(), atol=1e-12)
    assert len(simulation.solver.blocks[1]._solvers) == KEPT


def test_it_lands_on_the_times_asked_for(tmp_path):
    case = small_case(tolerance=1e-2, step=1, end=0.9, fields_interval=0.3, fields_at=[0.0123, 5])
    history = chemorep.run(case, tmp_path)
    times = [Snapshot.load(path).t for path in chemorep.open_run(tmp_path).snapshot_files()]
    assert times == [0, 0.0123, 0.3, 0.6, 0.9]
    assert history["rejected"][1] > 0
    assert history["k"].min() > 1e-6
    np.testing.assert_allclose(history["k"][1:], history["t"].diff()[1:], rtol=1e-10)
    chemorep.run(small_case(fields_at=[3e-3]), tmp_path / "equal")
    assert chemorep.open_run(tmp_path / "equal").snapshot(1).t == 3e-3


def test_the_residual_takes_the_whole_step():
    history = chemorep.run(
        small_case(
            u=2,
            v="2 + cos(pi*x)",
            sensitivity=1e-9,
            tolerance=1e-3,
            end=0.1,
            dimension=1,
            cells=400,
        )
    )
    # With u at rest v is one mode, whose dissipation is 2(π² + 1) times its energy.
    signal = history["energy"] - 2 * 2**1.5
    expected = signal.diff() / history["k"] + 2 * (np.pi**2 + 1) * signal
    assert history["k"].nunique() > 2
    np.testing.assert_allclose(history["residual"][1:], expected[1:], atol=1e-3 * signal[0])


def test_below_the_smallest_step_it_stops():
    simulation = chemorep.Simulation(small_case(tolerance=1e-3, step=1e12, end=1e13))
    before = simulation.u.dat.data_ro.copy()
    with pytest.raises(
        chemorep.ConvergenceError, match=r"above the tolerance; the smallest step is 931"
    ):
        simulation.advance()
    np.testing.assert_array_equal(simulation.u.dat.data_ro, before)


def test_fallbacks_are_in_the_last_line(tmp_path, capsys):
    case = write_case(tmp_path / "a.toml", STEEP.vary(tolerance=None, order=2, step=1e-3))
    assert main(["run", str(case), "--out", str(tmp_path)]) == 0
    assert "3 step(s) fell back to backward Euler" in capsys.readouterr().out


class Stabilised(UV):
    """Its matrix is not A + B/k, and holds a Constant of its own."""

    def setup(self):
        self.weight = Constant(1.0)

    def v_equation(self, v, v_bar):
        extra = self.weight * self.k * inner(grad(v), grad(v_bar)) * self.exact
        return super().v_equation(v, v_bar) + extra


@pytest.mark.parametrize("scheme", [*ALL_SCHEMES, Stabilised])
def test_a_step_assigned_to_k_takes_effect(scheme):
    case, parts = (
        (small_case(), {"scheme": scheme}) if callable(scheme) else (small_case(scheme), {})
    )
    simulation = chemorep.Simulation(case.vary(step=4e-3), **parts)
    simulation.scheme.k.assign(1e-3)
    assert_same_history(
        simulation.run(), chemorep.run(case, **parts), 1e-10, ["t", "mass", "energy"]
    )


def test_a_new_k_compiles_and_assembles_nothing(monkeypatch):
    simulation = chemorep.Simulation(small_case("USeps", tolerance=1e-3, end=10, method="newton"))
    simulation.advance()

    def forbidden(*arguments, **options):
        raise AssertionError("compiled or assembled after the first step")

    for name in (
        "pyop2.global_kernel.load",
        "chemorep.fem.assembly.cell_loop.CellLoop.of",
        "chemorep.fem.assembly.matrices.assemble",
    ):
        monkeypatch.setattr(name, forbidden)
    assert simulation.run()["k"].nunique() > 8


def written(flux):
    class Written(Scheme):
        def u_equation(self, u, u_bar):
            return (u - self.u_old) / self.k * u_bar * self.lumped + inner(
                flux(self, u), grad(u_bar)
            ) * dx(degree=2)

    return Written


@pytest.mark.parametrize(
    "scheme",
    [
        written(lambda s, u: grad(u) + u * grad(s.v_old)),
        written(lambda s, u: grad(u + s.u_old) / 2 + u * grad(s.v)),
        Stabilised,
    ],
    ids=["lagged", "trapezoidal", "stabilised"],
)
def test_only_backward_euler_gets_order_2(scheme):
    assert len(chemorep.run(small_case(), scheme=scheme)) == 5
    for time in ({"order": 2}, {"tolerance": 1e-3, "step": 1e-12}):
        with pytest.raises(chemorep.InputError, match="equation is not one"):
            chemorep.Simulation(small_case(**time), scheme=scheme)


@pytest.mark.slow
def test_a_released_scheme_gets_order_2():
    scheme = scheme_in(ROOT / "tests/stored/released_scheme.py")
    case = small_case(u="2 + cos(pi*x)", v="2 + cos(pi*x)", order=2, end=0.02)
    ends = [
        chemorep.run(case.vary(step=k), scheme=scheme)["energy"].iloc[-1]
        for k in (1e-3, 5e-4, 2.5e-4)
    ]
    assert np.log2((ends[0] - ends[1]) / (ends[1] - ends[2])) == pytest.approx(2, abs=0.1)


def test_the_order_follows_the_tolerance():
    adaptive = small_case(tolerance=1e-3)
    assert (adaptive.time.order, adaptive.vary(tolerance=None).time.order) == (2, 1)
