"""What adaptive steps must not miss, how they land, and that they always make headway or end."""

import firedrake as fd
import numpy as np
import pytest
from support import IN_PROCESS, mesh_of, slow_except, small_case, write_case

import chemorep
from chemorep.cli.main import main
from chemorep.problem.case import Output, Time
from chemorep.schemes.uv import UV
from chemorep.schemes.uvany import UVany
from chemorep.stepping.clock import Clock
from chemorep.verification.orders import refinement_runs

LINE = small_case("UVany", 1, end=1, tolerance=1e-3)


class Dose(UV):
    """Signal is added at the rate 10 from t = 5 to 6."""

    uses_model = True

    def production(self, v_bar):
        rate = fd.conditional(fd.And(self.t > 5, self.t <= 6), 10.0, 0.0)
        return super().production(v_bar) + rate * v_bar * self.exact


def test_a_dose_is_not_jumped_over():
    case = LINE.vary(u=1, v=0, decay_rate=0, end=10, tolerance=1e-7)
    history = chemorep.run(case, scheme=Dose)
    assert history["int_v"].iloc[-1] == pytest.approx(20, rel=0.02)
    assert history["k"].max() == pytest.approx(0.1)


@pytest.mark.slow
def test_a_pulse_in_a_manufactured_solution_is_seen():
    pulse = {"u": 2, "v": "2 + tanh((t - 5.8)/0.05) - tanh((t - 6.2)/0.05)"}
    history = chemorep.run(LINE.vary(initial=None, exact=pulse, cells=4, end=10, tolerance=1e-5))
    assert history["int_v"].max() == pytest.approx(4, abs=0.01)


def test_max_step_limits_only_where_it_is_set_or_time_matters():
    assert chemorep.run(LINE)["k"].max() > 0.05
    history = chemorep.run(LINE.vary(max_step=0.03, step=0.5, fields_at=[0.06001]))
    assert history["k"].max() == pytest.approx(0.03, rel=1e-9)
    with pytest.raises(chemorep.InputError, match="max_step limits adaptive steps"):
        LINE.vary(tolerance=None, max_step=1e-4)


def test_verify_halves_max_step():
    case = LINE.vary(initial=None, exact={"u": "2 + t", "v": 1})
    for given, first in ((None, 0.01), (0.2, 0.2)):
        runs = refinement_runs(case.vary(max_step=given), "time", 3, controls=False)
        assert [run.case.time.max_step for run in runs] == [first, first / 2, first / 4]


def test_a_schemes_own_parameter_called_max_step_stays_its_own(tmp_path):
    source = "from chemorep.schemes import uv\nclass Mine(uv.UV):\n    parameters = {'max_step': 1}"
    (tmp_path / "mine.py").write_text(source)
    case = small_case(dimension=1)
    of_file = case.vary(scheme="Mine", **{"scheme.file": tmp_path / "mine.py"})
    exec(source, names := {})
    (run,) = chemorep.sweep(case, {"max_step": [7]}, tmp_path, scheme=names["Mine"], **IN_PROCESS)
    for varied in (of_file.vary(max_step=7), run.case):
        assert (varied.scheme.parameters, varied.time.max_step) == ({"max_step": 7}, None)


def test_the_last_two_steps_before_an_output_share_the_distance():
    clock = Clock(Time(step=0.25, end=2, tolerance=0.1), Output(fields_at=[1.01]), False)
    now, steps = clock.instant(0.0, 0), []
    while not clock.is_end(now):
        steps.append((now := clock.plan(now, 0.25)).k)
    assert steps == pytest.approx([0.25, 0.25, 0.25, 0.13, 0.13, 0.25, 0.25, 0.245, 0.245])
    assert steps[3] == steps[4]  # so that one factorisation serves both


def test_shared_steps_do_not_keep_k_from_growing():
    history = chemorep.run(LINE.vary(u=1, v=1, step=0.01, fields_interval=0.015, end=0.15))
    assert len(history) == 12


class WithSource(UVany):
    """A steady source of signal, so that the energy, which it promises to lower, may rise."""

    uses_model = True

    def production(self, v_bar):
        source = 5 * fd.SpatialCoordinate(self.mesh)[0]
        return super().production(v_bar) + source * v_bar * self.lumped


def run_within(simulation, steps):
    while not simulation.finished:
        simulation.advance()
        assert simulation.step <= steps
    return simulation.history


def test_a_promise_that_the_scheme_breaks_is_reported_and_holds_no_step_down():
    simulation = chemorep.Simulation(LINE.vary(u=1, v=1), scheme=WithSource)
    with pytest.warns(chemorep.GuaranteeWarning, match="energy decay is BROKEN"):
        history = run_within(simulation, 100)
    assert history["scheme_energy"].iloc[-1] > history["scheme_energy"][0]


@pytest.mark.filterwarnings("error:.*BROKEN")
@pytest.mark.parametrize(
    "time", slow_except([{}, {"tolerance": None, "order": 2, "step": 2.0}], {})
)
def test_a_signal_that_decays_until_it_underflows(time):
    """Two wells. The right one has no cells, so its v decays like exp(−t)."""
    wells = mesh_of([[0.0], [0.5], [1.0], [2.0], [2.5], [3.0]], [(0, 1), (1, 2), (3, 4), (4, 5)])
    case = LINE.vary(u="x < 1.5", v="1 + x", end=1000, **time)
    simulation = chemorep.Simulation(case, mesh=wells)
    assert run_within(simulation, 500)["min_v"].min() >= 0
    in_first = wells.coordinates.dat.data_ro < 1.5
    for field in (simulation.u, simulation.v):
        np.testing.assert_allclose(field.dat.data_ro, in_first, atol=1e-6)


@pytest.mark.parametrize(
    ("held", "cause", "advised"),
    [
        (
            {"method": "picard", "max_iterations": 2},
            "the solver fails on them: picard stopped .* Try the default solver, by removing",
            "solver=",
        ),
        ({"tolerance": 1e-17}, "below the round-off .* set a far larger", "tolerance=1e-3"),
    ],
    ids=["solver", "round-off"],
)
def test_a_run_without_headway_ends_with_advice_that_works(tmp_path, capsys, held, cause, advised):
    out = tmp_path / "run"
    with pytest.raises(chemorep.ConvergenceError, match=cause) as caught:
        chemorep.run(LINE.vary(**held), out)
    assert caught.value.step < 500
    command = ["run", str(write_case(tmp_path / "a.toml", LINE.vary(**held))), "--out", str(out)]
    assert main([*command, "--resume", "--set", advised]) == 0
    found, expected = chemorep.open_run(out).history, chemorep.run(LINE)
    assert found["max_u"].iloc[-1] == pytest.approx(expected["max_u"].iloc[-1], rel=1e-3)


def test_a_solver_that_only_slows_a_run_is_named_once():
    with pytest.warns(UserWarning, match="the solver fails on them") as caught:
        chemorep.run(LINE.vary(method="picard", max_iterations=3, end=1e-2, tolerance=0.1))
    assert len(caught) == 1
