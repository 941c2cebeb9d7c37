"""A formula, a step or a peak that cannot be trusted never passes in silence."""

import pytest
from support import assert_same_history, slow_except, small_case, write_case

import chemorep
from chemorep import ModelError, ResolutionWarning
from chemorep.cli.main import main

STOPS = {
    "not finite": (
        {"reaction": "sqrt(0.0025 - t)"},
        "not finite at .* t = 0.003.*sqrt of a neg",
    ),
    "beyond an iterate": ({"reaction": "900 + sqrt(5 - u)"}, r'"900 \+ sqrt\(5 - u\)" is not fin'),
    "negative D": ({"diffusivity": "1 - 400*t"}, '"1 - 400.t" is negative at'),
    "drain": ({"reaction": -50}, "takes cells from an empty place at"),
    "long step": ({"reaction": "2000*u*(t > 0.002)"}, "false solution"),
}


@pytest.mark.filterwarnings("ignore::chemorep.ResolutionWarning")
@pytest.mark.parametrize("scheme", slow_except(["UVany", "UV"], "UVany"))
@pytest.mark.parametrize("name", STOPS)
def test_a_run_stops_and_keeps_its_history(name, scheme):
    changes, message = STOPS[name]
    with pytest.raises(ModelError, match=message) as stopped:
        chemorep.run(small_case(scheme, 1, **changes))
    assert len(stopped.value.history) == stopped.value.step > 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["not finite", "beyond an iterate", "negative D", "drain"])
def test_adaptive_steps_stop_too(name, tmp_path):
    with pytest.raises(ModelError, match=r"\[model\]"):
        chemorep.run(small_case("UVany", 1, tolerance=1e-2, **STOPS[name][0]), tmp_path)
    stored = chemorep.open_run(tmp_path)
    assert stored.status == "failed"
    assert stored.history["min_u"].min() >= 0


def test_a_formula_that_fails_for_the_data_is_bad_input():
    with pytest.raises(chemorep.InputError, match=r"sensitivity .* t = 0, .*division by zero"):
        chemorep.Simulation(small_case("UVany", 1, sensitivity="-1/(v*x)"))


DOUBTS = {
    "Use a step below 0.0005": {"reaction": "200*u"},
    "amplify each other": {
        "sensitivity": -30,
        "elliptic_signal": True,
        "u": 1,
        "step": 0.2,
        "end": 1,
    },
    "misjudge its integral": {"reaction": "exp(-1e4*(x - 0.04)^2)"},
    "grows again": {"reaction": "if(t < 1, -50, 50)*u", "tolerance": 0.03, "end": 1.2},
}


@pytest.mark.parametrize("message", DOUBTS)
def test_what_may_be_inaccurate_gets_a_warning(message):
    with pytest.warns(ResolutionWarning, match=message):
        chemorep.run(small_case("UVany", 1, **DOUBTS[message]))


@pytest.mark.slow
def test_a_root_at_a_vacuum_is_no_crash_of_uv():
    case = small_case("UV", 1, reaction="-sqrt(u)", u="max(0, x - 0.5)", method="newton")
    with pytest.raises(chemorep.ConvergenceError):
        chemorep.run(case)


def test_a_collapse_is_marked_ends_early_and_resumes(tmp_path, capsys):
    case = small_case("UVany", 1, sensitivity=-30, reaction="u", end=1, largest_u=8)
    command = ["run", str(write_case(tmp_path / "c.toml", case)), "--out", str(tmp_path / "run")]
    assert main(command) == 0
    assert "reached largest_u = 8" in capsys.readouterr().out
    assert main([*command, "--resume", "--set", "largest_u=20"]) == 0
    assert "depends on the mesh" in capsys.readouterr().out
    history = chemorep.open_run(tmp_path / "run").history
    assert history["max_u"].iloc[-2] < 20 <= history["max_u"].iloc[-1]
    with pytest.warns(ResolutionWarning, match="width of a cell"):
        straight = chemorep.run(case.vary(largest_u=20))
    assert_same_history(history, straight, 1e-10, ["mass", "mass_added", "max_u"])


def test_an_assigned_coefficient_may_not_change_the_kind_of_model():
    simulation = chemorep.Simulation(small_case("UVany", 1))
    simulation.scheme.model.chi.assign(-1)
    with pytest.raises(chemorep.InputError, match="another kind of model"):
        simulation.advance()
