"""The studies' own verdicts, on histories and tables whose answers are known by hand."""

import numpy as np
import pandas as pd
import pytest
from support import ROOT, small_case

from chemorep import paper
from chemorep.harness import Results
from chemorep.harness.library import load_study
from chemorep.model.potential import Potential
from chemorep.user_code import load_module


@pytest.mark.parametrize(("p", "eps"), [(1.1, 1e-3), (1.5, 1e-6), (1.9, 0.1)])
def test_the_bound_on_the_negative_part_is_sharp(p, eps):
    """A constant u = −s on a domain of measure 1 has ‖u₋‖ = s and the energy pF_ε(−s)."""
    s = eps * np.geomspace(1e-2, 1e2, 4001)
    bounds = [paper.negative_part_bound(p * f, p, eps) for f in Potential(p, eps).value(-s)]
    assert (s / bounds).max() == pytest.approx(1, abs=1e-5)


def verdict_of(study, summary, start):
    claims = study.judge(summary)
    (row,) = claims[claims["claim"].str.startswith(start)].itertuples()
    return row.verdict, row.measured


def test_the_limit_in_eps_from_made_up_runs(stored):
    """u = 1 + ε^(1/6), slower than the proved rate: the run at 1e-12 is 0.01 from the limit."""
    study = load_study("epsilon")[1]
    history = {"scheme_energy": [6, 5], "min_u": [1, -2], "negative_l2": [0, 1]}
    results = Results(
        stored(history, u=1 + eps ** (1 / 6), part="sweep", scheme="UVeps", p=1.5, eps=eps, h=0.1)
        for eps in (1e-4, 1e-10, 1e-11, 1e-12)
    )
    first = study.make_summary(results).iloc[0]
    assert (first["bound"], first["undershoot"]) == pytest.approx((0.4, 2))
    assert first["distance"] == pytest.approx((1e-4 ** (1 / 6) - 0.01) / 1.01)
    assert first["remainder"] == pytest.approx(0.01, rel=0.03)


def test_the_lemma_on_the_potential_is_sharp():
    """The parabola of the lower bound touches F_ε, and Λ¹ reaches its bounds."""
    shares = load_module(ROOT / "studies/theorems.py").lemmas(1.5, 0.9)
    assert (shares["potential_share"], shares["spectrum_share"]) == pytest.approx((1, 1), abs=1e-3)


def test_source_and_dissipation_from_a_made_up_history(stored):
    history = dict.fromkeys(("step", "energy", "min_u", "mass", "residual_sigma"), range(4))
    run = stored(history | {"residual": [np.nan, -2, 5, -1]})
    row = load_study("energy")[1].make_summary(Results([run])).iloc[0]
    assert (row["total_source"], row["total_dissipation"]) == pytest.approx((5e-3, 3e-3))


def test_the_equilibrium_of_a_regularised_scheme_has_its_own_production(stored):
    """At a constant u, v settles at p(p − 1)F_ε(u), which is not u^p."""
    case = small_case("UVeps", p=1.4, eps=0.25, tolerance=1e-3)
    history = {"mass": [4, 4], "min_u": 1, "max_u": 1, "int_v": 4, "scheme_energy": 1}
    run = stored(history, case=case, data="energy")
    run.record |= {"mesh": {"volume": 4}, "broken_promises": {}}
    row = load_study("equilibrium")[1].make_summary(Results([run])).iloc[0]
    assert row["v_error"] == pytest.approx(0.56 * Potential(1.4, 0.25).value(np.ones(1))[0] - 1)


def test_the_bound_on_v_from_a_made_up_history(stored):
    """∫v⁰/(1 + k) + (p − 1)E⁰ is 1 + 4."""
    history = dict.fromkeys(("mass", "min_u", "max_u", "negative_l2", "dissipation"), 1.0)
    history |= {"step": [0, 1], "scheme_energy": [8, 7], "int_v": [1.001, 4]}
    run = stored(history, data="steep")
    run.record["mesh"] = {"volume": 4}
    row = load_study("equilibrium")[1].make_summary(Results([run])).iloc[0]
    assert row["int_v_share"] == pytest.approx(0.8)


# One value of a stored summary, a little beyond what a claim allows, and the verdict that follows.
COUNTEREXAMPLES = [
    ("readings", "Cutting", "diagonal == 'left'", "undershoot", 0.0),
    ("readings", "The study “en", "cells == 71 and scheme == 'US0'", "energy_rise", 1e-9),
    ("positivity", "At p = 1.1", "solver == 'converged, quadrature'", "min_u", -0.02),
    ("positivity", "At p = 1.1", "solver == 'paper, exact integrals'", "min_u", -0.07),
    ("domains", "UVany keeps", "domain == 'ball'", "min_u", -1e-20),
    ("positivity", "All four", "p == 1.5 and scheme == 'UV'", "undershoot", 0.0),
    ("positivity", "In UVeps and USeps, min u is", "p == 1.9 and eps == 1e-5", "undershoot", 0.8),
    ("positivity", "With converged steps: ‖", "p == 1.9 and eps == 1e-8", "negative_l2", 0.08),
    ("positivity", "UVeps at p = 1.1", "p == 1.1", "undershoot", 2e-7),
    ("positivity", "UVeps at p = 1.5", "p > 1", "undershoot", 9e-6),
    ("refinement", "The five", "scheme == 'US0' and h == 0.0125", "from_UV", 0.003),
    ("positivity", "Mass", "scheme == 'US0'", "mass_drift", 2e-12),
    ("positivity", "UVpos keeps", "p == 1.1", "min_u", -1e-20),
    ("energy", "The energy E_e", "scheme == 'US0'", "energy_rise", 1e-9),
    ("energy", "UV and UVeps", "eps == 1e-7", "residual_max", -1.0),
    ("energy", "UVeps has less numerical source", "eps == 1e-7", "residual_max", 6500.0),
    ("epsilon", "‖Πʰu₋‖", "scheme == 'USeps' and eps == 1e-8 and p == 1.1", "negative_l2", 0.07),
    ("epsilon", "UVeps, p = 1.1, 1.5: u appr", "p == 1.5 and eps == 1e-6", "distance", 1e-3),
    ("epsilon", "UVeps, p = 1.9: min u is seen", "eps == 1e-12", "undershoot", 5.0),
    ("stability", "The default solver always", "scheme == 'US0' and k == 1", "status", "failed"),
    ("stability", "Mass", "k == 1e-5", "mass_drift", 2e-12),
    ("stability", "The discrete energy", "scheme == 'US0'", "energy_defect", 2e-9),
    ("stability", "UVpos and UVany keep", "k == 10", "min_v", -1e-20),
    ("mms", "u has order 1 in time", "scheme == 'US0' and level == 4", "order_u_l2", 1.11),
    ("mms", "Each order", "scheme == 'US0'", "pollution_solver", 0.06),
    ("refinement", "The positive RE_e", "scheme == 'UV' and h == 0.01", "residual_max", 600.0),
    ("domains", "On the disc", "scheme == 'US0' and level == 3", "order", 0.99),
    ("equilibrium", "Long runs", "scheme == 'US0'", "v_error", 2e-8),
    ("theorems", "Lumping keeps", "variant == 'lumped' and scheme == 'US0'", "min_v", -1e-20),
    ("theorems", "k Σ", "cells == 80", "w16_sum", 1e6),
    ("theorems", "The entropic", "p == 1.1 and eps == 1e-8", "status", "finished"),
    ("theorems", "US0 and the entropic", "scheme == 'US0'", "energy_defect", 2e-9),
    ("theorems", "UVpos has order 1", "variant == '2D'", "order", 1.11),
]


def changed_summary(name, rows, column, value):
    summary = pd.read_csv(ROOT / "results" / name / "summary.csv")
    summary.loc[summary.eval(rows), column] = value
    return summary


@pytest.mark.parametrize(("name", "claim", "rows", "column", "value"), COUNTEREXAMPLES)
def test_a_counterexample_makes_a_claim_fail(name, claim, rows, column, value):
    study = load_study(name)[1]
    study.claims = [each for each in study.claims if each.statement.startswith(claim)]
    assert study.claims[0].recorded != "fails"
    study.claims = study.claims[:1]
    assert verdict_of(study, changed_summary(name, rows, column, value), claim)[0] == "fails"


@pytest.mark.parametrize(
    ("name", "claim", "rows", "column", "value"),
    [
        ("epsilon", "UVeps, p = 1.1, 1.5: u appr", "p == 1.5", "remainder", 4e-6),
        ("theorems", "Lumping keeps", "variant == 'consistent'", "min_v", 1.0),
        ("mms", "Each order", "scheme == 'US0'", "pollution_solver", np.nan),
        ("equilibrium", "‖Πʰu₋‖", "scheme == 'USeps'", "negative_l2", np.nan),
    ],
)
def test_weak_evidence_leaves_a_claim_undecided(name, claim, rows, column, value):
    summary = changed_summary(name, rows, column, value)
    assert verdict_of(load_study(name)[1], summary, claim)[0] == "undecided"
