"""A user's study: what it writes, and how it carries on or is drawn again."""

import json
import sys
import time
from importlib import metadata

import pandas as pd
import pytest
from support import (
    CHEMOREP,
    files_of,
    finish,
    stamps,
    start,
)

from chemorep.cli.main import main

NAME = "<b>a&b_1%</b>"
STUDY = f"""
from chemorep import paper
from chemorep.harness import Finding, Plot, Run, Study
from chemorep.publishing import sheets

study = Study({NAME!r}, "A list:\\n- one\\n- two")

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


@pytest.mark.usefixtures("in_process")
def test_a_users_study_from_run_to_report(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    folder = tmp_path / "results/mine"
    assert main(["study", write_study(tmp_path), "--jobs", "1"]) == 0
    printed = capsys.readouterr().out
    assert "mass" in printed[: printed.index("Checks of our own")]  # a column of its main table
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

    assert main(["report"]) == 0
    page = (tmp_path / "results/report.html").read_text()
    assert "&lt;b&gt;a&amp;b_1%&lt;/b&gt;" in page
    assert "data:image/png" in page
    assert "<p>- two</p>" in page
    assert "\n- one\n\n- two\n" in (folder / "README.md").read_text()
    assert "<b>" not in page + (folder / "README.md").read_text()

    assert main(["study", write_study(tmp_path, recorded="undecided")]) == 1
    printed = capsys.readouterr()
    assert "recorded as 'undecided' but is now 'holds'" in printed.err
    assert f"Defects: not the recorded verdict\n  holds     {NAME}" in printed.out
    (tmp_path / "README.md").write_text("mine")
    assert main(["study", "mine.py", "--out", "."]) == 2
    assert main(["study", "energy", "--out", str(folder)]) == 2
    assert main(["report", "--out", "README.md"]) == 2
    assert (tmp_path / "README.md").read_text() == "mine"


@pytest.mark.slow
@pytest.mark.usefixtures("in_process")
def test_a_study_again_quickly_and_without_firedrake(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = tmp_path / "results/mine"
    assert main(["study", write_study(tmp_path), "--jobs", "1"]) == 0
    assert main(["study", "mine.py", "--jobs", "1", "--out", "again"]) == 0
    for name in ("summary.csv", "summary.md", "summary.tex", "claims.csv"):
        assert (folder / name).read_text() == (tmp_path / "again" / name).read_text()
    full = files_of(folder)
    for flags in ([], ["--out", str(folder)]):
        assert main(["study", "mine.py", "--quick", "--jobs", "1", *flags]) == 0
    assert full.items() < files_of(folder).items()

    redraw = (
        "import sys; from chemorep.cli.main import main; "
        "assert main(['study', 'mine.py']) == 0 and 'firedrake' not in sys.modules"
    )
    before = stamps(folder / "runs")
    finish(start([sys.executable, "-c", redraw]))
    assert stamps(folder / "runs") == before


@pytest.mark.slow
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


TRAVELLING = """
from chemorep import paper
from chemorep.harness import Run, Study
study = Study("Travels", "One run.")
CASE = paper.energy_case(cells=[4, 4], end=2e-5)
study.runs(lambda size: [Run(CASE, n=1)])
"""


@pytest.mark.usefixtures("in_process")
def test_a_study_from_another_machine_is_redrawn_from_its_runs(tmp_path, capsys):
    (tmp_path / "travels.py").write_text(TRAVELLING)
    command = ["study", str(tmp_path / "travels.py"), "--out", str(tmp_path / "out"), "--jobs", "1"]
    assert main([*command, "--redraw"]) == 2
    assert "lacks 1 of the 1 runs" in capsys.readouterr().err
    assert main(command) == 0

    (folder,) = (tmp_path / "out/runs").iterdir()
    record = json.loads((folder / "run.json").read_text())
    record["versions"] |= {"firedrake": "2026.4.7", "code": "elsewhere"}
    (folder / "run.json").write_text(json.dumps(record))
    folder.rename(folder.with_name("UV-0123456789abcdef"))

    assert main([*command, "--redraw"]) == 0
    assert "firedrake 2026.4.7" in capsys.readouterr().out
    without = "import sys; sys.modules['firedrake'] = None; import chemorep.__main__"
    assert "code elsewhere" in finish(start([sys.executable, "-c", without, *command]))
    assert "firedrake 2026.4.7" in (tmp_path / "out/README.md").read_text()
    assert len(list(folder.parent.iterdir())) == 1

    assert main(command) == 0
    assert f"firedrake {metadata.version('firedrake')}" in (tmp_path / "out/README.md").read_text()
    assert len(list(folder.parent.iterdir())) == 2


@pytest.mark.usefixtures("in_process")
def test_the_regression_command_tells_a_changed_result(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["regression", write_study(tmp_path, powers=[1.5]), "--record"]) == 0
    assert main(["regression", "mine.py"]) == 0
    assert "unchanged" in capsys.readouterr().out
    assert main(["regression", write_study(tmp_path, powers=[1.5], end=4e-5)]) == 1
    assert "energy was" in capsys.readouterr().err
