"""Run folders that earlier releases wrote."""

import shutil

from support import (
    ROOT,
    WITH_RATES,
    assert_same_history,
)

import chemorep


def test_a_folder_of_format_1_opens_and_resumes(tmp_path):
    """tests/stored/format-1 was written by the first release. Never write it again."""
    stored = chemorep.open_run(shutil.copytree(ROOT / "tests/stored/format-1", tmp_path / "run"))
    assert (len(stored.history), stored.snapshot().t) == (3, 2e-3)
    case = stored.case.vary(end=4e-3)
    assert_same_history(chemorep.run(case, stored.folder, resume=True), chemorep.run(case), 1e-10)


def test_a_folder_of_format_2_opens_and_resumes(tmp_path):
    """tests/stored/format-2 is an adaptive run, stopped at an output time. Never write it again."""
    stored = chemorep.open_run(shutil.copytree(ROOT / "tests/stored/format-2", tmp_path / "run"))
    before, case = stored.history, stored.case.vary(end=0.05)
    found = chemorep.run(case, stored.folder, resume=True)
    assert_same_history(found[: len(before)], before, 0, WITH_RATES)
    assert found["k"][len(before)] >= before["k"].max()
    assert_same_history(found[-1:], chemorep.run(case)[-1:], 1e-2, ["t", "energy", "max_u"])


def test_a_folder_of_format_3_opens_and_resumes(tmp_path):
    """tests/stored/format-3 was resumed once, with another tolerance. Never write it again."""
    stored = chemorep.open_run(shutil.copytree(ROOT / "tests/stored/format-3", tmp_path / "run"))
    case = stored.case.vary(end=0.01)
    found = chemorep.run(case, stored.folder, resume=True)
    assert_same_history(found[-1:], chemorep.run(case)[-1:], 1e-3, ["t", "energy", "max_u"])
    changes = chemorep.open_run(stored.folder).record["changes"]
    assert [change["key"] for change in changes] == ["time.end", "time.tolerance", "time.end"]
