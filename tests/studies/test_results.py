"""The committed results against the independent solver, and against their own verdicts."""

import numpy as np
import pandas as pd
import pytest
from support import ROOT

from chemorep.harness.library import built_in_studies, load_study
from chemorep.harness.regression import verdict_differences
from chemorep.publishing.tables import as_markdown

RESULTS, REFERENCE = ROOT / "results", ROOT / "tests/reference"
COMMANDS = ("positivity", "energy")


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


@pytest.mark.parametrize("folder", ["readings", "readings/reduced"])
@pytest.mark.parametrize("experiment", ["positivity", "energy"])
def test_the_readings_match_the_independent_solver(folder, experiment):
    expected = pd.read_csv(REFERENCE / f"readings-{experiment}.csv")
    found = pd.read_csv(RESULTS / folder / "summary.csv")
    found = found.query(
        "experiment == @experiment and interpolated == 'none' and diagonal == 'right' and "
        "energy_integral != 'lumped' and u_term != 'exact' and laplacian != 'lumped'"
    )
    with_sigma = found.query("gradient == 'sigma'").rename(
        columns=lambda name: name.replace("residual", "residual_sigma")
    )
    labels = ["cells", "p", "scheme", "eps"]
    with_sigma["residual_sigma_first_positive"] = 1e-5 * with_sigma["first_positive_step"]
    found = found.query("gradient != 'sigma'").merge(
        with_sigma.filter(regex=f"^({'|'.join(labels)})$|sigma"), on=labels, how="left"
    )
    found["residual_first_positive"] = 1e-5 * found["first_positive_step"]
    if folder != "readings":
        expected = expected[expected["cells"].isin(found["cells"])]
    keys = [key for key in labels if key in expected]
    found = expected[keys].merge(found, on=keys).set_index(keys)
    expected = expected.set_index(keys)
    assert len(found) == len(expected) >= 12
    if experiment == "positivity":
        stalled = expected.pop("stalled")
        assert stalled.equals((found["most_sweeps"] >= 50) | (found["status"] != "finished"))
        expected = expected[~stalled]
    for key, row in expected.iterrows():
        values = found.loc[[key], row.index].iloc[0]
        np.testing.assert_allclose(values, row, rtol=0.05 if key[-1] <= 1e-7 else 0.01, err_msg=key)


def test_the_window_in_which_the_signs_are_the_papers():
    """It opens when UVeps first has a source and closes when USeps does, by the other solver."""
    first = pd.read_csv(REFERENCE / "readings-energy.csv").query("cells == 50")
    opens = first.query("scheme == 'UVeps'")["residual_first_positive"].max() / 1e-5
    closes = first["residual_sigma_first_positive"].min() / 1e-5 - 1
    combined = pd.read_csv(RESULTS / "readings/combined.csv")
    with_sigma = combined.query("gradient == 'sigma'").iloc[0]
    assert with_sigma["signs_until_step"] == f"{opens:.0f} to {closes:.0f}"


def test_the_two_commands_give_the_verdicts_of_the_default_reading():
    default = pd.read_csv(RESULTS / "readings/combined.csv").loc[0, "negative":"less_dissipation"]
    printed = pd.concat(pd.read_csv(RESULTS / name / "statements.csv") for name in COMMANDS)
    answer = pd.read_csv(RESULTS / "readings/answer.csv")
    assert printed["Here"].tolist() == default.tolist()
    for column in ("The paper says", "Over all readings"):
        assert printed[column].tolist() == answer[column].tolist()


@pytest.mark.parametrize(
    ("name", "table"), [("readings", "answer"), *((name, "statements") for name in COMMANDS)]
)
def test_the_findings_show_the_tables_that_the_studies_compute(name, table):
    (make,) = (make for make in load_study(name)[1].tables if make.__name__ == table)
    text = as_markdown(make(pd.read_csv(RESULTS / name / "summary.csv")))
    assert text == (RESULTS / name / f"{table}.md").read_text()
    assert f"\n\n{text}\n" in (ROOT / "docs/findings.md").read_text()


@pytest.mark.parametrize("folder", ["blowup", "blowup/reduced"])
def test_the_radial_blow_up_is_that_of_an_independent_finite_volume_solver(folder):
    found = pd.read_csv(RESULTS / folder / "summary.csv").query("part == 'radial'")
    assert len(found) >= 1
    np.testing.assert_allclose(found["time_in_1e-4"], 1.533, rtol=0.003)
    np.testing.assert_allclose(found["norm"], 661.0, rtol=0.003)


@pytest.mark.parametrize("name", built_in_studies())
def test_stored_verdicts_follow_from_the_stored_summary(name):
    study, stored = load_study(name)[1], pd.read_csv(RESULTS / name / "claims.csv")
    assert (
        verdict_differences(stored, study.judge(pd.read_csv(RESULTS / name / "summary.csv"))) == []
    )
    assert stored["verdict"].tolist() == [claim.recorded for claim in study.claims]


@pytest.mark.parametrize("name", built_in_studies())
def test_no_claim_holds_without_data(name):
    study, summary = load_study(name)[1], pd.read_csv(RESULTS / name / "summary.csv")
    measured = summary.loc[:, "status":].select_dtypes("number").columns
    blank = summary.assign(status="failed", **dict.fromkeys(measured, np.nan))
    holding = study.judge(blank).query("verdict == 'holds'")["claim"]
    assert [claim for claim in holding if not claim.startswith("min u₀")] == []


def test_the_readme_quotes_what_its_two_commands_print():
    readme = (ROOT / "README.md").read_text()
    printed = pd.concat(pd.read_csv(RESULTS / name / "statements.csv") for name in COMMANDS)
    assert as_markdown(printed.drop(columns="Measured")) in readme
    us0 = pd.read_csv(RESULTS / "positivity/us0.csv")["with quadrature"]
    combined = pd.read_csv(RESULTS / "readings/combined.csv")
    for words in (
        f"{len(combined)} combinations",
        f"{combined['holding'].max()} of the {len(printed)}",
        f"from −{-us0[0]:.2g} to −{-us0[1]:.1g}",
    ):
        assert words in " ".join(readme.split())
