"""The example codes pass, and the manual's walk from a bug to its diagnosis is what happens."""

import os
import re
import shutil
import sys
from pathlib import Path

import pytest
from support import ROOT

from chemorep.audit.auditfile import load_audit_file
from chemorep.cli.main import main

EXAMPLES = ROOT / "examples/audit"


@pytest.fixture(autouse=True)
def _this_python(monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)


def test_each_audit_file_loads_and_names_its_code():
    files = [load_audit_file(path) for path in EXAMPLES.glob("*.toml")]
    assert len(files) == 5
    assert all(any((EXAMPLES / word).is_file() for word in each.code.command) for each in files)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["numpy", "freefem"])
def test_an_example_passes(tmp_path, name):
    assert main(["audit", str(EXAMPLES / f"{name}.toml"), "--out", str(tmp_path)]) == 0


@pytest.mark.slow
def test_the_walk_of_the_manual(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("chemorep.verification.small_problems.PROBLEMS", 0)
    page = (ROOT / "docs/auditing.md").read_text()
    right, wrong = re.search(r"```diff\n-(.*)\n\+(.*)\n```", page).groups()
    source = (EXAMPLES / "numpy_code.py").read_text()
    assert right in source
    (tmp_path / "numpy_code.py").write_text(source.replace(right, wrong))
    file = shutil.copy(EXAMPLES / "numpy.toml", tmp_path)
    assert main(["audit", file, "--out", str(tmp_path / "found")]) == 1
    printed = capsys.readouterr().out
    shown = re.search(r"```text\n(fails.*?)```", page, re.S)[1]
    assert [line for line in shown.splitlines() if line.split(":")[0] not in printed] == []
    assert "sensitivity along y: it is 0.857" in printed
