"""What the commands load, and what they say in a log and where Firedrake is missing."""

import re
import sys

import pytest
from support import CHEMOREP, finish, small_case, start, write_case

from chemorep.cli.main import main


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


def test_a_log_gets_whole_lines_of_progress(tmp_path, monkeypatch, capsys):
    for name in ("FIRST_LINE", "LONGEST_SILENCE"):
        monkeypatch.setattr(f"chemorep.progress.{name}", 0.005)
    case = write_case(tmp_path / "case.toml", small_case(end=0.1))
    assert main(["run", str(case), "--out", str(tmp_path / "run")]) == 0
    log = capsys.readouterr().err
    assert re.search(r"^Still working after \d+:\d\d: [1-9]\d* of 100 steps$", log, re.M)
    assert "\r" not in log
