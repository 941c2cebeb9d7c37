"""The search breaks a code's false promises with problems that repeat, and leaves true ones."""

import json
import subprocess

import numpy as np
import pytest
from audited import audit_file

from chemorep.audit.auditfile import load_audit_file
from chemorep.audit.energy import energy_of
from chemorep.audit.promises import CodeSearch
from chemorep.audit.runs import Runs
from chemorep.diagnosis.problem import BoxProblem, Sample, tensor_points
from chemorep.problem.model import Model

MASS, SIGN, ENERGY = "mass is conserved", "u stays ≥ 0", "the energy decreases"


@pytest.fixture
def searched(tmp_path, monkeypatch):
    monkeypatch.setattr("chemorep.verification.small_problems.PROBLEMS", 4)
    monkeypatch.setattr("chemorep.verification.search.MOST_TRIES", 3)

    def search(*arguments, **keys):
        file = load_audit_file(audit_file(tmp_path, *arguments, dimensions=[1], **keys))
        found = CodeSearch(file, Runs(file, tmp_path / "out", jobs=1))
        return {check.claim: check for check in found.checks()}, found.notes()

    return search


def verdicts(checks):
    return {claim: check.finding.verdict for claim, check in checks.items()}


@pytest.mark.slow
def test_central_differences_break_the_sign_with_a_command_that_shows_it(searched):
    checks, _ = searched(promises=["mass", "u>=0"])
    assert verdicts(checks) == {MASS: "holds", SIGN: "fails"}
    subprocess.run(checks[SIGN].advice.partition("To see it: ")[2], shell=True, check=True)
    assert json.loads(checks[SIGN].counterexample.read_text())["steps"] <= 4
    assert np.loadtxt(checks[SIGN].counterexample.with_suffix(".csv"))[:, 2].min() < -1e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bug", "verdict"),
    [({'"%.17g"': '"%g"'}, "holds"), ({"w = step(w, n * k)": "w = step(w, 0) * 0.99999"}, "fails")],
    ids=["six digits", "a leak"],
)
def test_a_leak_is_told_from_rounded_output(searched, bug, verdict):
    assert verdicts(searched(bug=bug, promises=["mass"])[0]) == {MASS: verdict}


@pytest.mark.slow
def test_explicit_steps_lower_the_energy_only_while_they_are_short(searched):
    """Without drift and production the energy is that of two heat equations."""
    keys = {"model": {"p": 2, "sensitivity": 1e-9, "production_rate": 1e-9}, "promises": ["energy"]}
    keys["fixed"] = ["p", "sensitivity", "production_rate"]
    short = "0.4/(max(diffusivity, signal_diffusivity)/h^2 + decay_rate)"
    assert verdicts(searched(largest_step=short, **keys)[0]) == {ENERGY: "holds"}
    assert verdicts(searched(largest_step=None, **keys)[0]) == {ENERGY: "fails"}


@pytest.mark.slow
def test_a_code_that_fails_on_most_problems_keeps_no_promise(searched):
    crash = {"for n in range(steps):": "assert steps == 4\nfor n in range(steps):"}
    checks, notes = searched(bug=crash, promises=["mass"])
    assert verdicts(checks) == {MASS: "undecided"}
    assert "ended with status 1" in notes[1]


@pytest.mark.parametrize("periodic", [False, True])
def test_the_energy_is_that_of_the_model(periodic):
    """On [0, 2] × [0, 1] with u = 3 and v = cos πx cos 2πy: 18 + (χ/2α)·5π²/2."""
    points = tensor_points([(np.arange(80) + 0.5) / 40, (np.arange(60) + 0.5) / 60])[::-1]
    v, ones = np.cos(np.pi * points * [1, 2]).prod(axis=1), np.ones(len(points))
    model = Model(p=2, sensitivity=3, production_rate=0.5)
    problem = BoxProblem(model, (2, 1), (periodic,) * 2, (), (), (80, 60))
    energy, *_ = energy_of(Sample(0, points, 2 * ones / len(v), 3 * ones, v), problem, 0)
    assert energy == pytest.approx(18 + 7.5 * np.pi**2, rel=2e-3)
