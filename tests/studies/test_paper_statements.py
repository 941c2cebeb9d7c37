"""The paper's statements and the combined readings, on cases whose answers are known by hand."""

import numpy as np
import pandas as pd
import pytest
from support import ROOT

import chemorep
from chemorep.harness import Results, Size
from chemorep.studies import _choices as choices
from chemorep.studies import _statements as says
from chemorep.user_code import load_module

BY_NAME = {each.name: each for each in (*says.POSITIVITY, *says.ENERGY, says.IMPLIED)}


def in_eps(*undershoots, last="finished"):
    table = pd.DataFrame({"eps": [1e-3, 1e-5, 1e-8], "undershoot": undershoots})
    status = ["finished", "finished", last]
    return says.runs_in(table.assign(scheme="USeps", p=1.9, status=status, failed_step=2, min_u=-1))


@pytest.mark.parametrize(
    ("runs", "closer", "limit", "solved"),
    [
        (in_eps(0.2332, 0.23315, 0.2331), "undecided", "undecided", "holds"),
        (in_eps(1, 1.005, 0.9), "holds", "undecided", "holds"),
        (in_eps(1, 0.1, 0.009), "holds", "holds", "holds"),
        (in_eps(1, 0.1, 0.2), "fails", "undecided", "holds"),
        # A run that stalls might have gone on to any depth, but to no smaller one.
        (in_eps(1, 0.1, 0.001, last="not converged"), "undecided", "undecided", "fails"),
        (in_eps(1, 0.1, 0.2, last="not converged"), "fails", "undecided", "fails"),
        (in_eps(1, 0.1, np.nan, last="failed"), "undecided", "undecided", "undecided"),
    ],
)
def test_the_effect_of_eps(runs, closer, limit, solved):
    found = [BY_NAME[name].judge(runs).verdict for name in ("closer", "limit", "ours_solved")]
    assert found == [closer, limit, solved]


@pytest.mark.parametrize(
    ("own", "rival", "verdict"),
    [(98, 100, "holds"), (99.5, 100, "undecided"), (100, 98, "fails"), (-1, -9, "undecided")],
)
def test_less_source_needs_a_clear_difference(own, rival, verdict):
    table = pd.DataFrame({"scheme": ["UVeps", "UV"], "residual_max": [own, rival]})
    runs = says.runs_in(table.assign(status="finished"))
    assert BY_NAME["less_source"].judge(runs).verdict == verdict


def test_each_other_term_adds_its_shift():
    history = pd.DataFrame({"t": [0, 0.5], "energy": [9, 8], "residual": 1, "residual_sigma": 10})
    history = history.assign(shift_lumped_energy=4, shift_literal_u=20, shift_lumped_laplacian=300)
    changes = {"energy_integral": "lumped", "u_term": "exact", "laplacian": "lumped"}
    for chosen, scheme, expected in (
        ({}, "US0", [-1, 1]),
        (changes, "US0", [1, 325]),
        (changes | {"gradient": "sigma"}, "US0", [1, 34]),  # with σ there is no Laplacian
        (changes | {"gradient": "sigma"}, "UV", [1, 325]),
    ):
        terms = choices.terms_in(choices.reading(**chosen), scheme)
        assert choices.evaluated(history, terms).loc[1].tolist() == expected


def test_choices_combine(stored):
    """US0 has a source, unless its v⁰ is interpolated and the exact u term does not add 2."""
    module, results = load_module(ROOT / "studies/readings.py"), Results()
    for run in module.study.make_runs(Size.FULL):
        scheme, start = run.labels["scheme"], run.labels["interpolated"]
        if run.labels["experiment"] == "energy" and run.labels["h_is"] == "leg":
            residual = {"UV": 9, "UVeps": 3, "USeps": -5, "US0": 1 if start == "none" else -1}
            history = {"t": [0, 1e-5], "energy": [9, 8], "iterations": 1, "min_u": 1}
            history |= dict.fromkeys(("residual", "residual_sigma"), residual[scheme])
            history |= {"shift_lumped_energy": 0, "shift_lumped_laplacian": 0, "shift_literal_u": 2}
            results.append(stored(history, **run.labels))
    summary = module.study.make_summary(results)
    combined = module.combined(summary).query("h_is == 'leg'")
    expected = combined.eval("US_v0 == 'interpolated' and u_term == 'interpolant'")
    assert len(combined) == 9 * 16 * 2
    assert combined["no_source"].equals(expected.map({True: "holds", False: "fails"}))
    assert combined["signs_until_step"].equals(expected.map({True: "1 to the end", False: "none"}))
    assert module.answer(summary)["Over all readings"].tolist()[6:9] == [
        "always holds",
        "holds or fails, depending on: initial values, evaluation of RE_e",
        "always holds",
    ]
    assert module.best(summary)["Reading"][0] == "v⁰ of USeps and US0 interpolated"


@pytest.mark.slow
@pytest.mark.parametrize(("scheme", "field"), [("UV", "u"), ("UV", "v"), ("US0", "v")])
def test_one_field_starts_interpolated_and_the_others_projected(scheme, field):
    alone, projected, interpolated = (
        chemorep.Simulation(choices.case_of("energy", scheme, start, cells=[25, 25])).scheme
        for start in (field, "none", "all")
    )
    for name in ("u", "v", "sigma")[: 2 + (scheme == "US0")]:
        same, other = (interpolated, projected) if name == field else (projected, interpolated)
        found, same, other = (getattr(each, name).dat.data_ro for each in (alone, same, other))
        np.testing.assert_allclose(found, same, atol=1e-9)
        assert abs(found - other).max() > 0.1
