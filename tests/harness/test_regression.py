"""The comparison of a fresh study with its stored results."""

import shutil

import numpy as np
import pandas as pd
import pytest
from support import CHEMOREP, ROOT, finish, start

from chemorep.harness import Study
from chemorep.harness.regression import number_differences, verdict_differences

RESULTS = ROOT / "results"


def test_the_regression_allows_its_tolerance_and_no_more():
    study = Study("")
    study.tolerate("x", relative=0.01, absolute=0.5, rows="n > 1")
    old = pd.DataFrame({"n": [1, 2, 3, 4, 5], "x": 100.0, "text": "a"})
    new = old.assign(x=[100.01, 101.4, 98.4, np.nan, 100], text=list("aaaab"))
    found = number_differences(study, old, new, ["n"])
    assert [line[:6] for line in found] == ["n=1: x", "n=3: x", "n=4: x", "n=5: t"]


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


@pytest.mark.slow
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
