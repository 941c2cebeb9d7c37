"""The commands for a user's own case: new, run, sweep and verify."""

import shlex

import pandas as pd
import pytest
from support import (
    CHEMOREP,
    ROOT,
    assert_same_history,
    files_of,
    finish,
    small_case,
    start,
    write_case,
)

import chemorep
from chemorep.cli.main import main
from chemorep.verification import manufactured_case


def test_a_mistake_in_a_users_file_is_shown_with_its_line(tmp_path, capsys):
    source = (ROOT / "examples/my_scheme.py").read_text()
    command = [
        "run",
        str(write_case(tmp_path / "a.toml", small_case())),
        "--out",
        str(tmp_path / "out"),
    ]
    for name, right, wrong, message in (
        ("a", "u_old", "uold", "a.py, line 13: AttributeError"),
        ("b", "u_equation", "u_eqation", "must define u_equation"),
        ("c", "inner(u * grad", "inner(u * u * grad", "affine"),
    ):
        (tmp_path / f"{name}.py").write_text(source.replace(right, wrong))
        assert main([*command, "--scheme", str(tmp_path / f"{name}.py")]) == 2
        assert message in capsys.readouterr().err


@pytest.mark.slow
def test_a_run_in_an_ascii_locale_into_a_long_path_resumes_and_logs_no_bar(tmp_path):
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    case, out = (
        small_case(dimension=1, scheme="UVpos", fields_every=2),
        tmp_path / ("d" * 170) / ("e" * 170),
    )
    command = [*CHEMOREP, "run", write_case(tmp_path / "case.toml", case), "--out", out]
    log = finish(start([*command, "--set", "end=2e-3"], env=ascii_only))
    assert r"u \u2265 0 is guaranteed" in log and "%|" not in log
    assert_same_history(chemorep.run(case, out, resume=True), chemorep.run(case), 1e-12)


def test_a_step_that_fails_exits_with_1_and_keeps_the_history(tmp_path, capsys):
    case = write_case(tmp_path / "case.toml", small_case(method="picard", max_iterations=2))
    assert main(["run", str(case), "--out", str(tmp_path)]) == 1
    stored = chemorep.open_run(tmp_path)
    assert (stored.status, stored.record["failed_step"], len(stored.history)) == (
        "not converged",
        1,
        1,
    )
    assert "step 1 (t = 0.001) did not converge" in capsys.readouterr().err


def test_new_writes_a_valid_case_and_never_over_another(tmp_path):
    assert main(["new", str(tmp_path / "a.toml")]) == 0
    assert chemorep.load_case(tmp_path / "a.toml").scheme.name == "SG"
    (tmp_path / "a.toml").write_text("mine")
    assert main(["new", str(tmp_path / "a.toml")]) == 2
    assert files_of(tmp_path) == {tmp_path / "a.toml": b"mine"}


def test_new_suggests_a_command_that_can_be_pasted(tmp_path, capsys):
    case = str(tmp_path / "my case.toml")
    assert main(["new", case]) == 0
    suggested = shlex.split(capsys.readouterr().out.split("Next: ")[1])
    assert suggested == ["chemorep", "run", case, "--out", "runs/my case"]


@pytest.mark.usefixtures("in_process")
def test_set_sweep_and_probes(tmp_path, capsys):
    case = small_case(
        u="1 + x + y", v="2 + x^2", v_degree=2, start="interpolated", probes=[[0.3, 0.11], [1, 0]]
    )
    file, out = str(write_case(tmp_path / "a.toml", case)), tmp_path / "sweep"
    vary = ["--vary", "p=1.2,3/2", "--vary", "cells=[3,3],[4, 4]", "--vary", "scheme=UV,us0"]
    assert main(["sweep", file, "--out", str(out), "--set", "end=2e-3", "--jobs", "1", *vary]) == 0
    summary = pd.read_csv(out / "summary.csv")
    assert (len(summary), set(summary["t"]), set(summary["status"])) == (8, {2e-3}, {"finished"})
    run = chemorep.open_run(out / summary["folder"].iloc[-1])
    assert (run.case.model.p, run.case.mesh.cells, run.case.scheme.name) == (1.5, (4, 4), "US0")
    assert list(run.history.filter(like="probe").iloc[0]) == pytest.approx([1.41, 2.09, 2, 3])
    for setting, message in (
        ("p", "KEY=VALUE"),
        ("p=1,5", "decimals with a point"),
        ("pp=1", "Did you mean"),
        ("probes=[[2, 0]]", "outside the mesh"),
        ("probes=[[0.5]]", "no point of a mesh in 2D"),
        ("parameters.gamma=1", "UV has no parameter"),
    ):
        assert main(["run", file, "--out", str(tmp_path / "run"), "--set", setting]) == 2
        assert message in capsys.readouterr().err


@pytest.mark.usefixtures("in_process")
def test_verify_prints_and_keeps_the_orders(tmp_path, capsys):
    case = write_case(tmp_path / "a.toml", manufactured_case())
    assert main(["verify", str(case), "--levels", "3", "--out", str(tmp_path / "out")]) == 0
    assert "order_u_l2" in capsys.readouterr().out
    last = pd.read_csv(tmp_path / "out/orders_space.csv").iloc[-1]
    assert list(last[["order_u_l2", "order_u_h1"]]) == pytest.approx([2, 1], abs=0.1)
