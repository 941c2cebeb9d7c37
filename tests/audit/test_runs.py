"""Codes that crash, hang or write no result, and audits whose runs are made elsewhere."""

import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from audited import audit_file, audited, missed
from support import CHEMOREP

from chemorep.cli.main import main

HANGS = 'sleep 300 & echo $! >> children; echo "still at it"; wait'


def shell(script):
    return ["sh", "-c", script, "{problem}", "{result}"]


def survivors(folder):
    """Of the processes that the code has noted. One that nobody has reaped yet is no survivor."""
    time.sleep(0.2)
    states = [Path(f"/proc/{pid}/stat") for pid in (folder / "children").read_text().split()]
    assert states
    return [each for each in states if each.exists() and each.read_text().split()[2] != "Z"]


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("echo 'index out of range' >&2; exit 3", ["ended with status 3", "index out of range"]),
        ("kill -SEGV $$", ["killed by signal 11", "printed nothing"]),
        ("echo done", ["has not written its result", "done"]),
        ('echo "t,x,y,u,v,weight\n0,0" > "$1"', ["cut off"]),
        (HANGS, ["time limit of 0.3 s", "still at it"]),
    ],
)
def test_a_failing_code_gets_one_error_and_leaves_nothing(tmp_path, capsys, script, words):
    script = f"sleep 300 & echo $! >> children; {script}"
    file = audit_file(tmp_path, command=shell(script), time_limit=0.3 if HANGS in script else 60)
    (tmp_path / "out").mkdir()
    (tmp_path / "out/verdicts.csv").write_text("of an earlier audit")
    assert main(["audit", str(file), "--out", str(tmp_path / "out"), "--jobs", "2"]) == 2
    message = capsys.readouterr().err
    assert [each for each in [*words, "To repeat the run: cd"] if each not in message] == []
    assert survivors(tmp_path) == []
    assert not (tmp_path / "out/verdicts.csv").exists()


@pytest.mark.slow
def test_an_audit_that_is_terminated_ends_its_runs(tmp_path):
    file = audit_file(tmp_path, command=shell(HANGS))
    audit = subprocess.Popen([*CHEMOREP, "audit", file, "--out", tmp_path / "out", "--jobs", "2"])
    children = tmp_path / "children"
    while audit.poll() is None and not (
        children.exists() and children.read_text().count("\n") == 2
    ):
        time.sleep(0.05)
    audit.terminate()
    assert audit.wait() == 128 + signal.SIGTERM
    assert survivors(tmp_path) == []


@pytest.mark.slow
def test_an_unstable_code_fails_and_is_told_to_declare_its_step(tmp_path):
    table = audited(tmp_path, dimensions=[1], largest_step=None)
    assert missed(table) == {"u and v stay finite": "fails"}
    assert "largest_step" in table["advice"][0]


@pytest.mark.slow
def test_problems_can_be_written_first_and_judged_later_without_firedrake(tmp_path, capsys):
    folder = tmp_path / "a folder; with $igns"
    folder.mkdir()
    file = audit_file(folder, bug={'"decay_rate"] * v': '"decay_rate"] * v * 0.9'}, dimensions=[1])
    words = ["audit", str(file), "--out", str(folder / "out")]
    assert main([*words, "--write"]) == 0
    assert main([*words, "--judge"]) == 2
    assert "has not written its result" in capsys.readouterr().err
    subprocess.run(["sh", "-e", folder / "out/commands.txt"], check=True)
    (folder / "code_under_audit.py").unlink()
    script = (
        "import sys; sys.modules.update(firedrake=None, ufl=None, mpi4py=None)\n"
        "from chemorep.cli.main import main; sys.exit(main())"
    )
    judged = subprocess.run([sys.executable, "-c", script, *words, "--judge"])
    assert judged.returncode == 1
    ((term, factor),) = pd.read_csv(folder / "out/diagnosis.csv").to_numpy()
    assert (term, factor) == ("decay_rate", pytest.approx(0.9, abs=1e-3))
    assert list(pd.read_csv(folder / "out/verdicts.csv"))[:3] == ["claim", "verdict", "measured"]
    assert (folder / "out/errors.png").exists()
