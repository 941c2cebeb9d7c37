"""What a release must keep, and the scripts that guard it."""

import importlib
import os
import shutil

import pytest
from support import ROOT, finish, start

from chemorep import harness

RELEASED = {
    "potential": "Potential",
    "diagnostics": "Diagnostics",
    "runner": "run",
    "simulation": "Simulation",
    "fem.parallel": "on_root",
    "harness.figures": "panels",
    "harness.library": "choose_scheme",
    "harness.results": "Run",
    "harness.sweep": "run_all",
    "harness.tables": "as_latex",
    "schemes.terms": "positive_power",
    "verification.manufactured": "Manufactured",
}


@pytest.mark.parametrize("module", RELEASED)
def test_a_released_module_imports_under_its_old_name(module):
    assert callable(getattr(importlib.import_module(f"chemorep.{module}"), RELEASED[module]))
    assert callable(harness.sweep)


def test_a_shallow_clone_is_refused_before_git_clones_anything(tmp_path):
    stub = tmp_path / "git"
    stub.write_text(f'#!/bin/sh\necho "$@" >>{tmp_path}/calls\necho true\n')
    stub.chmod(0o755)
    path = {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    assert "--unshallow" in finish(start([ROOT / ".ci/package"], env=path), status=2)
    (call,) = (tmp_path / "calls").read_text().splitlines()
    assert call.endswith("--is-shallow-repository")


@pytest.mark.parametrize(
    ("failing", "status"), [("none", 0), ("test", 3), ("test-slow", 3), ("regression", 3)]
)
def test_ci_fails_with_the_tests_or_with_the_studies_beside_them(tmp_path, failing, status):
    scripts = tmp_path / ".ci"
    scripts.mkdir()
    for name in ("make", "package", "notebook", "latex"):
        (scripts / name).write_text(f'#!/bin/sh\necho "ran $1"\n[ "$1" != {failing} ] || exit 3\n')
        (scripts / name).chmod(0o755)
    path = {"PATH": f"{scripts}{os.pathsep}{os.environ['PATH']}"}
    output = finish(start([shutil.copy(ROOT / ".ci/run", scripts)], env=path), status)
    assert f"ran {failing}" in output or status == 0
