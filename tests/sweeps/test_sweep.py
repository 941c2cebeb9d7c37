"""Many runs: their labels, their failures, and the store that computes each once."""

import pandas as pd
import pytest
from support import IN_PROCESS, small_case, stamps

import chemorep
from chemorep import environment
from chemorep.harness import Run, run_all
from chemorep.publishing import figures

QUIET = {"jobs": 1, "progress": False}


def test_a_sweep_computes_a_run_once_for_a_case_and_code(tmp_path, monkeypatch):
    results = chemorep.sweep(
        small_case(), {"p": [1.2, 1.8], "cells": [[3, 3], [4, 4]]}, tmp_path, **IN_PROCESS
    )
    assert (
        results.table()[["p", "status"]].to_numpy().tolist()
        == [[1.2, "finished"]] * 2 + [[1.8, "finished"]] * 2
    )
    assert len(results.histories()) == 20
    expected = chemorep.run(small_case(p=1.8, cells=[4, 4]))
    pd.testing.assert_frame_equal(results.one(p=1.8, cells=[4, 4]).history, expected)
    assert results[0].record["versions"]["firedrake"] != "missing"

    first = stamps(tmp_path)
    chemorep.sweep(small_case(cells=[3, 3]), {"p": [1.2, 1.5]}, tmp_path, **IN_PROCESS)
    assert len(stamps(tmp_path)) == 5
    assert first.items() <= stamps(tmp_path).items()
    changed = environment.versions() | {"code": "another"}
    monkeypatch.setattr(environment, "versions", lambda: changed)
    chemorep.sweep(small_case(cells=[3, 3]), {"p": [1.2]}, tmp_path, **IN_PROCESS)
    assert len(stamps(tmp_path)) == 6


def test_failed_runs_do_not_stop_a_sweep(tmp_path):
    (tmp_path / "dies.py").write_text(
        "import os\nfrom chemorep.schemes import Scheme\n"
        "class Dies(Scheme):\n    def setup(self): os._exit(9)\n"
    )
    cases = [
        small_case().vary(**{"scheme.file": tmp_path / "dies.py", "scheme": "Dies"}),
        small_case(u="x - 1"),
        small_case(method="picard", max_iterations=1),
        small_case(),
    ]
    results = run_all([Run(case) for case in cases], tmp_path / "runs", **QUIET)
    assert results.table()["status"].tolist() == ["failed", "failed", "not converged", "finished"]
    assert "died" in results[0].record["message"]
    assert "negative" in results[1].record["message"]
    _, axes = figures.panels()
    figures.plot_history(axes[0, 0], results[2], "min_u")
    assert (axes[0, 0].lines[-1].get_label(), axes[0, 0].texts[0].get_text()) == (
        "not converged",
        "step 1",
    )


def test_a_swept_constant_does_not_hide_the_column_of_its_name(tmp_path):
    case = small_case("UV", 1, u="3*mass", constants={"mass": 1})
    table = chemorep.sweep(case, {"mass": [1, 2]}, tmp_path, **IN_PROCESS).table()
    assert table["mass"].tolist() == [1, 2]
    assert table["last_mass"].tolist() == pytest.approx([3, 6])


def test_a_sweep_over_the_step_keeps_its_label_and_says_what_failed(tmp_path):
    with pytest.warns(UserWarning, match="negative"):
        results = chemorep.sweep(
            small_case(), {"step": [1e-3, 2e-3], "u": ["1", "-1"]}, tmp_path, **IN_PROCESS
        )
    assert results.table()["step"].tolist() == [1e-3, 1e-3, 2e-3, 2e-3]
    assert results.histories().groupby("case_step")["step"].max().tolist() == [4, 2]
    with pytest.raises(chemorep.InputError, match="list of values"):
        chemorep.sweep(small_case(), {"u": "12"}, tmp_path)
