"""What the commands load, and what they say where Firedrake is missing."""

import sys

import pytest
from support import CHEMOREP, finish, start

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
