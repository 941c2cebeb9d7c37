"""Sweeps, claims, and what a study writes."""

import sys
import time

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from support import CHEMOREP, ROOT, files_of, finish, small_case, start, write_case

import chemorep
from chemorep import environment
from chemorep.cli.main import main
from chemorep.harness import Finding, Run, run_all
from chemorep.publishing import figures, sheets
from chemorep.publishing.tables import as_latex, as_markdown

NAME = "<b>a&b_1%</b>"
QUIET = {"jobs": 1, "progress": False}
STUDY = f"""
from chemorep import paper
from chemorep.harness import Finding, Plot, Run, Study
from chemorep.publishing import sheets

study = Study({NAME!r})

@study.runs
def runs(size):
    for p in size.pick(quick=[1.5], full=POWERS):
        yield Run(paper.energy_case(p=p, cells=[6, 6], end=END), name={NAME!r}, p=p)

@study.claim({NAME!r}, "source", "expected", RECORDED)
def mass(table):
    return Finding.at_least(table["mass"], 56)

@study.figures
def plots(results, table):
    yield Plot("runs", {NAME!r}, sheets.comparison(results))
"""


def write_study(folder, recorded="holds", powers=(1.2, 1.8), end=3e-5):
    (folder / "mine.py").write_text(
        f"RECORDED, POWERS, END = {recorded!r}, {powers}, {end}\n{STUDY}"
    )
    return str(folder / "mine.py")


def stamps(store):
    return {path: path.stat().st_mtime_ns for path in store.glob("[!.]*/run.json")}


def test_a_sweep_computes_a_run_once_for_a_case_and_code(tmp_path, monkeypatch):
    results = chemorep.sweep(
        small_case(), {"p": [1.2, 1.8], "cells": [[3, 3], [4, 4]]}, tmp_path, **QUIET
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
    chemorep.sweep(small_case(cells=[3, 3]), {"p": [1.2, 1.5]}, tmp_path, **QUIET)
    assert len(stamps(tmp_path)) == 5
    assert first.items() <= stamps(tmp_path).items()
    changed = environment.versions() | {"code": "another"}
    monkeypatch.setattr(environment, "versions", lambda: changed)
    chemorep.sweep(small_case(cells=[3, 3]), {"p": [1.2]}, tmp_path, **QUIET)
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


def test_a_missing_value_never_makes_a_claim_hold():
    verdicts = [
        Finding.at_most(pd.Series(v, dtype=float), 1).verdict
        for v in ([0, 1], [0, np.nan], [2, np.nan], [])
    ]
    assert verdicts == ["holds", "undecided", "fails", "undecided"]


def test_a_users_study_from_run_to_report(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    folder = tmp_path / "results/mine"
    assert main(["study", write_study(tmp_path), "--jobs", "1"]) == 0
    assert {"summary.csv", "summary.md", "summary.tex", "runs.png", "runs.pdf", "README.md"} < {
        p.name for p in folder.iterdir()
    }
    assert pd.read_csv(folder / "claims.csv").to_dict("records") == [
        {
            "claim": NAME,
            "source": "source",
            "expected": "expected",
            "measured": "smallest 56",
            "verdict": "holds",
        }
    ]
    assert main(["study", "mine.py", "--jobs", "1", "--out", "again"]) == 0
    for name in ("summary.csv", "summary.md", "summary.tex", "claims.csv"):
        assert (folder / name).read_text() == (tmp_path / "again" / name).read_text()
    full = files_of(folder)
    for flags in ([], ["--out", str(folder)]):
        assert main(["study", "mine.py", "--quick", "--jobs", "1", *flags]) == 0
    assert full.items() < files_of(folder).items()

    assert main(["report"]) == 0
    page = (tmp_path / "results/report.html").read_text()
    assert "&lt;b&gt;a&amp;b_1%&lt;/b&gt;" in page
    assert "data:image/png" in page
    assert "<b>" not in page + (folder / "README.md").read_text()

    redraw = (
        "import sys; from chemorep.cli.main import main; "
        "assert main(['study', 'mine.py']) == 0 and 'firedrake' not in sys.modules"
    )
    before = stamps(folder / "runs")
    finish(start([sys.executable, "-c", redraw]))
    assert stamps(folder / "runs") == before

    assert main(["study", write_study(tmp_path, recorded="undecided")]) == 1
    printed = capsys.readouterr()
    assert "recorded as 'undecided' but is now 'holds'" in printed.err
    assert f"Defects: not the recorded verdict\n  holds     {NAME}" in printed.out
    (tmp_path / "README.md").write_text("mine")
    assert main(["study", "mine.py", "--out", "."]) == 2
    assert main(["study", "energy", "--out", str(folder)]) == 2
    assert main(["report", "--out", "README.md"]) == 2
    assert (tmp_path / "README.md").read_text() == "mine"


def test_a_killed_study_carries_on(tmp_path):
    command = [
        "study",
        write_study(tmp_path, powers=(1.2, 1.4, 1.6, 1.8), end=3e-3),
        "--out",
        str(tmp_path / "out"),
        "--jobs",
        "1",
    ]
    process, store = start([*CHEMOREP, *command]), tmp_path / "out/runs"
    while process.poll() is None and not stamps(store):
        time.sleep(0.01)
    process.kill()
    finish(process, -9)
    finished = stamps(store)
    assert 0 < len(finished) < 4
    assert main(command) == 0
    assert finished.items() < stamps(store).items()
    assert len(list(store.iterdir())) == 4


def test_text_stays_text_in_tables():
    table = pd.DataFrame({"run": [NAME, r"\input{x} $|ε"], "value": [1.0, np.nan]})
    latex = as_latex(table)
    assert r"\textless{}b\textgreater{}a\&b\_1\%\textless{}/b\textgreater{} & 1 \\" in latex
    assert r"\textbackslash{}input\{x\} \$\textbar{}$\varepsilon$ &  \\" in latex
    assert as_markdown(table).splitlines()[2:] == [
        "| &lt;b>a&amp;b_1%&lt;/b> | 1 |",
        r"| \\input{x} \$\|ε |  |",
    ]


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_sheets_and_animations(tmp_path, dimension):
    name = NAME + r" $\nonsense$"
    chemorep.run(
        small_case(dimension=dimension, output={"name": name, "fields_every": 2}), tmp_path
    )
    for flags in ([], ["--animate"], [str(tmp_path), "--out", str(tmp_path / "both.pdf")]):
        assert main(["plot", str(tmp_path), *flags]) == 0
    with Image.open(tmp_path / "animation.gif") as animation:
        assert animation.n_frames == 3
    assert (
        sheets.summary_sheet(chemorep.open_run(tmp_path))
        .get_suptitle()
        .startswith(NAME + r" \$\nonsense\$")
    )
    assert main(["plot", str(tmp_path / "fields")]) == 2


@pytest.mark.parametrize("command", [["--help"], ["list"]])
def test_light_commands_do_not_import_firedrake(command):
    output = finish(start([sys.executable, "-X", "importtime", "-m", "chemorep", *command]))
    assert "| chemorep" in output
    assert "firedrake" not in output


def test_doctor_and_the_message_without_firedrake(tmp_path, monkeypatch, capsys):
    assert main(["study", "positivty"]) == 2
    assert "Did you mean 'positivity'" in capsys.readouterr().err
    (tmp_path / "firedrake.py").write_text("raise ImportError('broken')")
    output = finish(start([*CHEMOREP, "doctor"], env={"PYTHONPATH": str(tmp_path)}), status=1)
    assert "FAILED Firedrake" in output
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    assert main(["study", "energy", "--out", str(tmp_path / "out")]) == 2
    assert "make install" in capsys.readouterr().err


def test_a_sweep_over_the_step_keeps_its_label_and_says_what_failed(tmp_path):
    with pytest.warns(UserWarning, match="negative"):
        results = chemorep.sweep(
            small_case(), {"step": [1e-3, 2e-3], "u": ["1", "-1"]}, tmp_path, **QUIET
        )
    assert results.table()["step"].tolist() == [1e-3, 1e-3, 2e-3, 2e-3]
    assert results.histories().groupby("case_step")["step"].max().tolist() == [4, 2]
    with pytest.raises(chemorep.InputError, match="list of values"):
        chemorep.sweep(small_case(), {"u": "12"}, tmp_path)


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


def test_a_run_without_a_step_can_be_drawn(tmp_path):
    with pytest.raises(chemorep.ConvergenceError):
        chemorep.run(small_case(method="picard", max_iterations=1), tmp_path)
    assert main(["plot", str(tmp_path), str(tmp_path), "--out", str(tmp_path / "a.png")]) == 0
