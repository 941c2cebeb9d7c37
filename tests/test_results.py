"""The committed results against the independent solver, and the regression that guards them."""

import shutil

import numpy as np
import pandas as pd
import pytest
from support import CHEMOREP, ROOT, finish, start

from chemorep.harness.library import built_in_studies, load_study
from chemorep.harness.regression import verdict_differences

RESULTS, REFERENCE = ROOT / "results", ROOT / "tests/reference"


def test_positivity_matches_the_independent_solver():
    expected = pd.read_csv(REFERENCE / "paper-positivity.csv")
    found = pd.read_csv(RESULTS / "positivity/summary.csv").query("solver == 'paper'")
    both = expected.merge(found, on=["p", "scheme", "eps"], suffixes=("_expected", ""))
    assert len(both) == 24
    for row in both.itertuples():
        sensitive = row.scheme == "UVeps" and row.eps == 1e-8
        np.testing.assert_allclose(row.min_u, row.min_u_expected, rtol=0.05 if sensitive else 0.01)
    np.testing.assert_allclose(both["at_step"], both["at_step_expected"], rtol=0.01)
    np.testing.assert_array_equal(both["failed_step"], both["picard_stalls_at_step"])


def test_energy_matches_the_independent_solver():
    expected = pd.read_csv(REFERENCE / "paper-energy.csv").set_index(["scheme", "eps"])
    found = pd.read_csv(RESULTS / "energy/summary.csv").set_index(["scheme", "eps"])
    np.testing.assert_allclose(found.loc[expected.index, expected.columns], expected, rtol=0.01)


@pytest.mark.parametrize("name", built_in_studies())
def test_stored_verdicts_follow_from_the_stored_summary(name):
    study, stored = load_study(name)[1], pd.read_csv(RESULTS / name / "claims.csv")
    assert (
        verdict_differences(stored, study.judge(pd.read_csv(RESULTS / name / "summary.csv"))) == []
    )
    assert stored["verdict"].tolist() == [claim.recorded for claim in study.claims]


def test_a_changed_verdict_is_a_difference():
    stored = pd.read_csv(RESULTS / "energy/claims.csv")
    changed = stored.assign(verdict=["undecided", *stored["verdict"][1:]])
    (difference,) = verdict_differences(stored, changed)
    assert "was holds" in difference
    assert "is undecided" in difference


ONE_RUN = """
from chemorep.harness.library import load_study
study = load_study("energy")[1]
wanted = {"scheme": "UVeps", "eps": 1e-4}
runs = [run for run in study.make_runs(study.guarded_at) if run.labels == wanted]
study.make_runs, study.claims = lambda size: runs, study.claims[:1]
"""


@pytest.mark.parametrize(
    ("right", "wrong"),
    [("", ""), ("+ inner(self.Lambda2", "- inner(self.Lambda2"), ("self.lumped", "self.exact")],
    ids=["unchanged", "flipped-drift", "dropped-lumping"],
)
def test_the_regression_catches_a_changed_scheme(tmp_path, right, wrong):
    for name in ("chemorep", "studies"):
        shutil.copytree(ROOT / name, tmp_path / name)
    source = tmp_path / "chemorep/schemes/uveps.py"
    assert right in source.read_text()
    source.write_text(source.read_text().replace(right, wrong))
    (tmp_path / "one.py").write_text(ONE_RUN)
    (tmp_path / "results/one").mkdir(parents=True)
    for table, rows in (("summary", [1]), ("claims", [0])):
        pd.read_csv(RESULTS / f"energy/{table}.csv").iloc[rows].to_csv(
            tmp_path / f"results/one/{table}.csv", index=False
        )
    output = finish(
        start([*CHEMOREP, "regression", "one.py", "--jobs", "1"], cwd=tmp_path),
        status=int(right != wrong),
    )
    assert ("difference(s)" if right != wrong else "unchanged") in output


@pytest.mark.parametrize("name", built_in_studies())
def test_no_claim_holds_without_data(name):
    study, summary = load_study(name)[1], pd.read_csv(RESULTS / name / "summary.csv")
    measured = summary.loc[:, "status":].select_dtypes("number").columns
    blank = summary.assign(status="failed", **dict.fromkeys(measured, np.nan))
    holding = study.judge(blank).query("verdict == 'holds'")["claim"]
    assert [claim for claim in holding if not claim.startswith("min u₀")] == []
