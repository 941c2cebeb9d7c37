"""The code that makes verdicts, on histories and tables whose answers are known by hand."""

import numpy as np
import pandas as pd
import pytest

from chemorep import InputError
from chemorep.harness import Finding, Study, end_times, publish
from chemorep.harness.end_times import NO, OPEN, YES, below, peak, total
from chemorep.harness.tolerances import without_noise


@pytest.mark.parametrize(
    ("finding", "verdict"),
    [
        (Finding.at_most(pd.Series([-5, 1.001]), 1), "fails"),
        (Finding.at_least(pd.Series([1, 3]), 1), "holds"),
        (Finding.at_least(pd.Series([0.999, 3]), 1), "fails"),
        (Finding.near(pd.Series([1.5, 2.5]), 2, 0.5), "holds"),
        (Finding.near(pd.Series([1.49, 2]), 2, 0.5), "fails"),
        (Finding.near(pd.Series([2, 2.51]), 2, 0.5), "fails"),
        (Finding.all_finish(pd.DataFrame({"status": ["finished"] * 2})), "holds"),
        (Finding.all_finish(pd.DataFrame({"status": ["finished", "not converged"]})), "fails"),
        (Finding.all_finish(pd.DataFrame({"status": ["finished", "failed"]})), "undecided"),
    ],
)
def test_findings_at_their_edges(finding, verdict):
    assert finding.verdict == verdict


def test_round_off_has_no_digits_but_a_violation_has():
    texts = [Finding.at_most(pd.Series([x]), 1e-12).measured for x in (3e-15, 7e-14, 4e-12, -0.5)]
    assert texts == ["largest within 1e-12 of 0"] * 2 + ["largest 4e-12", "largest -0.5"]
    study = Study("")
    study.tolerate("*", relative=1e-2, absolute=1e-9)
    study.tolerate("x", absolute=np.inf, rows="eps == 0.5")
    table = pd.DataFrame({"eps": [1e-12, 1e-12, 1e-12, 0.5], "x": [3e-14, 0.0, 1.23456, 1.23456]})
    shown = without_noise(study.tolerances, table, ["eps"])
    assert shown.to_dict("list") == {"eps": list(table["eps"]), "x": ["≈ 0", 0, 1.23, 1.23456]}
    assert without_noise(study.tolerances, table[["x"]], [])["x"].iloc[-1] == 1.23


def test_a_claim_names_its_runs_that_did_not_finish():
    study = Study("")
    for rows in ("p < 2", "p < 3", None):
        study.claim("", "", "", rows=rows)(lambda table: Finding(f"{len(table)} seen", True))
    table = pd.DataFrame({"p": range(1, 5), "status": ["finished"] + ["not converged"] * 3})
    assert study.judge(table)["measured"].tolist() == [
        "1 seen",
        "2 seen (not converged: p=2)",
        "4 seen (3 of 4 runs did not finish)",
    ]
    study.claim("wrong", "", "", rows="q < 2")(lambda table: Finding("", True))
    with pytest.raises(InputError, match="rows of the claim 'wrong'"):
        study.judge(table)


def test_the_kinds_of_verdict_stay_apart():
    study = Study("")
    for source, recorded, holds in (
        ("paper 5", "fails", False),
        ("ours", "fails", False),
        ("ours", "holds", True),
        ("ours", "holds", False),
        ("paper 4", "holds", False),
        ("ours", None, False),
    ):
        study.claim("", source, "", recorded)(lambda table, holds=holds: Finding("", holds))
    claims = study.judge(pd.DataFrame())
    assert " ".join(publish.kinds(study, claims, True)) == "paper limit check defect defect check"
    assert " ".join(publish.kinds(study, claims, False)) == "paper limit check check paper check"


def test_verdicts_by_end_time():
    rising, stopped = peak([-1, 1, 3, 2, 5], 5), peak([0, 2], 5)
    assert below(0, rising).tolist() == [NO, YES, YES, YES, YES]
    assert below(rising, stopped).tolist() == [NO, YES, OPEN, OPEN, OPEN]
    assert below(stopped, 2).tolist() == [YES, NO, NO, NO, NO]
    assert below(1, stopped).tolist() == [NO, YES, YES, YES, YES]
    assert total([1, -5, 2], 3).low.tolist() == [1, 1, 3]
    text = end_times.as_text(below(rising, stopped))
    assert text == "fails 1-1, holds 2-2, undecided 3-5"
    assert end_times.from_text(text, 5).tolist() == [NO, YES, OPEN, OPEN, OPEN]
    assert end_times.from_text(np.nan, 2).tolist() == [OPEN, OPEN]


def test_a_claim_without_its_column_is_undecided_and_that_is_a_change():
    study = Study("")
    study.claim("mine", "", "")(lambda table: Finding.at_most(table["absent"], 0))
    (change,) = publish.changed_verdicts(study, study.judge(pd.DataFrame()))
    assert "recorded as 'holds' but is now 'undecided'" in change


def test_a_missing_value_never_makes_a_claim_hold():
    verdicts = [
        Finding.at_most(pd.Series(v, dtype=float), 1).verdict
        for v in ([0, 1], [0, np.nan], [2, np.nan], [])
    ]
    assert verdicts == ["holds", "undecided", "fails", "undecided"]
