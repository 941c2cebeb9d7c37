"""A run that starts from the last fields of another, and one that ends at rest."""

import math

import numpy as np
import pytest
from support import (
    CHEMOREP,
    IN_PROCESS,
    assert_same_history,
    finish,
    slow_except,
    small_case,
    start,
    write_case,
)

import chemorep
from chemorep import Case, InputError, open_run
from chemorep.cli.main import main

LOGISTIC = Case(
    fields={"n": {"diffusivity": 1, "reaction": "n*(1 - n)"}},
    mesh={"box": [1], "cells": [4]},
    initial={"n": 0.5},
    time={"step": 0.05, "end": 100, "rest": 1e-4},
)
# The uniform state u = v = 1 loses its stability to cos(x) at c = 2.
TAXIS = Case(
    model={"sensitivity": "-c", "constants": {"c": 2.5}},
    mesh={"box": [math.pi], "cells": [16]},
    initial={"u": "1 + 1e-9*cos(x) + 1e-4*cos(5*x)", "v": 1},
    time={"step": 0.25, "end": 40, "rest": 1e-3},
)


@pytest.mark.parametrize(
    "changes",
    slow_except(
        [{}, {"periodic": "x"}, {"scheme": "SG", "elliptic_signal": True}, {"dimension": 3}], {}
    ),
)
def test_two_halves_make_the_whole(tmp_path, changes):
    case = small_case(**{"scheme": "UVany", "dimension": 1} | changes)
    chemorep.run(case.vary(end=2e-3), tmp_path)
    second = chemorep.run(case.vary(end=2e-3), initial=open_run(tmp_path))
    assert_same_history(second, chemorep.run(case)[2:].reset_index(), 1e-9)


def test_a_run_knows_where_it_started(tmp_path, capsys):
    case = write_case(tmp_path / "case.toml", small_case("UVany", 1))
    first, second = tmp_path / "first", tmp_path / "second"

    def run(out, *flags):
        return main(["run", str(case), "--out", str(out), *map(str, flags)])

    assert run(first) == run(second, "--from", first, "--set", "sensitivity=3") == 0
    np.testing.assert_array_equal(open_run(second).snapshot(0).u, open_run(first).snapshot().u)
    assert open_run(second).record["started_from"] == str(first)
    again = second, "--resume", "--set", "sensitivity=3", "--set", "end=6e-3"
    assert run(*again, "--from", open_run(first).snapshot_files()[-1]) == 0
    assert run(*again) == 2
    assert "with the argument initial (--from)" in capsys.readouterr().err
    assert run(first, "--resume", "--set", "end=5e-3") == 0
    assert run(*again, "--from", first) == 2
    assert "started from other fields" in capsys.readouterr().err


def test_a_sweep_does_not_use_a_stale_start(tmp_path):
    case, peaks = small_case("UVany", 1), []
    for end in (1e-3, 4e-3):
        last = chemorep.run(case.vary(end=end), tmp_path / "a", resume=True)["max_u"].iloc[-1]
        initial = open_run(tmp_path / "a")
        (run,) = chemorep.sweep(case, {"p": [1.2]}, tmp_path / "b", initial=initial, **IN_PROCESS)
        peaks.append(run.history["max_u"][0])
        assert peaks[-1] == last
    assert peaks[0] != peaks[1]


def test_what_does_not_fit_is_refused(tmp_path):
    chemorep.run(case := small_case(), tmp_path)
    for other, source, message in (
        (case.vary(cells=[5, 6]), tmp_path, "its mesh is another"),
        (case.vary(box=[1, 0.81]), tmp_path, "its mesh is another"),
        (case.vary(diagonal="left"), tmp_path, "its mesh is another"),
        (case.vary(periodic="x"), tmp_path, "its mesh is another"),
        (case.vary(initial=None, exact={"u": 1, "v": 1}), tmp_path, "exact"),
        (LOGISTIC, tmp_path, "it has the fields u, v, and this case has n"),
        (case, tmp_path / "missing", "the folder of a run"),
    ):
        with pytest.raises(InputError, match=f"cannot start from .*{message}"):
            chemorep.run(other, initial=source)
    open_run(tmp_path).snapshot_files()[-1].unlink()
    with pytest.raises(InputError, match="has not stored its last fields"):
        chemorep.run(case, initial=tmp_path)


def test_fields_that_jump_at_a_seam_are_refused(tmp_path):
    chemorep.run(case := small_case("UVany", 1), tmp_path)
    with pytest.raises(InputError, match="its mesh is another"):
        chemorep.run(case.vary(periodic="x"), initial=tmp_path)


def test_a_run_ends_at_rest_and_resumes(tmp_path):
    history = chemorep.run(LOGISTIC, tmp_path)
    # 1 − n and its rate are near e^−t, and the rate must fall to rest / end.
    assert history["t"].iloc[-1] == pytest.approx(math.log(1e6), rel=0.03)
    assert open_run(tmp_path).record["at_rest"] and open_run(tmp_path).finished
    assert len(chemorep.run(LOGISTIC, tmp_path, resume=True)) == len(history)
    later = chemorep.run(LOGISTIC.vary(rest=1e-5), tmp_path, resume=True)
    assert later["t"].iloc[-1] == pytest.approx(math.log(1e7), rel=0.03)


@pytest.mark.parametrize("step", [1e-9, 1e-20])
def test_tiny_steps_are_no_rest(step):
    simulation = chemorep.Simulation(LOGISTIC.vary(step=step, tolerance=1e-3, max_step=1e-7))
    for _ in range(8):
        assert simulation.advance()["change_rate"] > 0.49
        assert not simulation.finished


def test_an_unstable_uniform_state_is_no_rest():
    stable = chemorep.Simulation(TAXIS.vary(c=1.9))
    assert stable.run()["t"].iloc[-1] < 5 and stable.at_rest and not stable.cautions
    unstable = chemorep.Simulation(TAXIS)
    with pytest.warns(chemorep.ResolutionWarning, match="small perturbation can grow") as told:
        history = unstable.run()
    assert history["t"].iloc[-1] == 40 and not unstable.at_rest
    # The larger root of (σ + 1)(σ + 2) = c.
    assert f"{(math.sqrt(11) - 3) / 2:.3g}" in str(told[-1].message)


def test_a_field_that_has_shrunk_is_judged_by_its_present_size():
    case = LOGISTIC.vary(n=1e6, **{"fields.n.reaction": "1 - n"})
    assert chemorep.run(case.vary(step=0.25))["max_n"].iloc[-1] == pytest.approx(1, abs=1e-5)
    dying = chemorep.Simulation(case.vary(step=0.25, **{"fields.n.reaction": "-n"}))
    assert dying.run()["max_n"].iloc[-1] < 1e-6 and dying.at_rest


@pytest.mark.slow
def test_a_field_that_grows_again_is_not_at_rest():
    """The drug d takes n down to 1e-17, and is gone long before n is back. The wall keeps the
    fields from being uniform, and the decay of w hides that n speeds up."""
    fields = {
        "n": {"diffusivity": 1, "reaction": "n*(1 - n - d)"},
        "d": {"diffusivity": 1, "reaction": "-4*d"},
        "w": {"diffusivity": 0.3, "reaction": "-0.3*w"},
    }
    case = Case(
        fields=fields,
        walls={"left": {"w": {"value": 1}}},
        mesh={"box": [1], "cells": [4]},
        initial={"n": 1, "d": 180, "w": 1},
        time={"step": 1e-3, "end": 100, "rest": 1e-4, "tolerance": 1e-2},
    )
    assert chemorep.run(case)["max_n"].iloc[-1] == pytest.approx(1, abs=1e-3)


def test_rest_needs_a_model_without_t():
    with pytest.raises(InputError, match="do not depend on t"):
        chemorep.Simulation(LOGISTIC.vary(**{"fields.n.reaction": "t > 50"}))


@pytest.mark.slow
@pytest.mark.mpi
def test_on_two_ranks(tmp_path):
    case = small_case("UVany", step=0.05, end=50, rest=1e-2)
    chemorep.run(case.vary(end=0.1), tmp_path / "first")
    path, moment = write_case(tmp_path / "case.toml", case), "u*x^2"
    flags = ["--from", tmp_path / "first", "--set", f"output.integrals.moment={moment}"]
    finish(start([*CHEMOREP, "run", path, "--out", tmp_path / "second", *flags], ranks=2))
    alone = chemorep.run(case.vary(integrals={"moment": moment}), initial=tmp_path / "first")
    assert alone["t"].iloc[-1] < 20
    columns = ["max_u", "moment", "change_rate"]
    assert_same_history(open_run(tmp_path / "second").history, alone, 1e-8, columns)
