"""The checks that any scheme goes through: mass, energy, positivity and orders."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from chemorep import paper
from chemorep.errors import ChemorepError
from chemorep.harness.claims import COLUMNS, Finding
from chemorep.storage.folder import FAILED
from chemorep.sweeps.choice import SchemeChoice, choose_scheme
from chemorep.sweeps.results import Result, Results, Run
from chemorep.sweeps.sweep import run_all
from chemorep.verification.orders import order_table, refinement_runs
from chemorep.verification.solutions import manufactured_case

# Each order that a scheme must show: column, what is refined, its value, and the band around it.
ORDERS = {
    "u has order 2 in L²": ("order_u_l2", "space", 2, 0.15),
    "u has order 1 in H¹": ("order_u_h1", "space", 1, 0.1),
    "v has order 2 in L²": ("order_v_l2", "space", 2, 0.15),
    "σ has order 2 in L²": ("order_sigma_l2", "space", 2, 0.15),
    "u has order 1 in time": ("order_u_l2", "time", 1, 0.1),
}


def _runs(scheme: SchemeChoice) -> Iterator[Run]:
    for step in (1e-5, 1e-4, 1e-3):
        case = paper.positivity_case(
            cells=[20, 20], v_degree=1, eps=1e-3, step=step, end=20 * step, solver=None
        )
        yield Run(scheme.applied_to(case.vary(energy_law=True)), over="steep")
    in_space = manufactured_case("smooth", 2)
    in_time = manufactured_case("unsteady", 1, cells=[1024], step=0.02)
    for over, case in (("space", in_space), ("time", in_time)):
        yield from refinement_runs(scheme.applied_to(case), over, levels=4, controls=False)


def _properties(result: Result) -> dict[str, float]:
    history = result.history
    defect = history["energy_defect"].abs().max() * result.case.time.step
    return {
        "mass_drift": result.mass_drift,
        "energy_rise": result.largest_rise("scheme_energy"),
        "energy_defect": defect / history["scheme_energy"][0],
        "min_u": history["min_u"].min(),
    }


def _findings(results: Results) -> Iterator[tuple[str, str, Finding, bool]]:
    """Each check's statement, expectation and finding, and whether the scheme promises it."""
    steep = results.where(over="steep")
    table, promised = steep.table(_properties), steep[0].record["guarantees"]
    solved = sum(result.finished for result in results)
    yield (
        "every step converges",
        "all runs",
        Finding(f"{solved} of {len(results)}", solved == len(results)),
        True,
    )
    yield (
        "mass is conserved",
        "relative drift ≤ 1e-12",
        Finding.at_most(table["mass_drift"], 1e-12),
        True,
    )
    yield (
        "the energy decreases",
        "every change ≤ 0",
        Finding.at_most(table["energy_rise"], 0),
        "energy decay" in promised,
    )
    if table["energy_defect"].notna().any():
        yield (
            "the energy identity holds",
            "relative defect ≤ 1e-9",
            Finding.at_most(table["energy_defect"], 1e-9),
            True,
        )
    yield "u stays ≥ 0", "min u ≥ 0", Finding.at_least(table["min_u"], 0), "u ≥ 0" in promised
    for statement, (column, over, order, band) in ORDERS.items():
        finest = order_table(results.where(over=over)).tail(1)
        if column in finest:
            measured = Finding.near(finest[column], order, band)._replace(
                measured=f"{finest[column].item():.3f}"
            )
            yield statement, f"{order} ± {band}", measured, True


def check_scheme(scheme: str | Path, **options: Any) -> pd.DataFrame:
    """The verdicts for a built-in scheme or the one in a Python file. `options` go to `run_all`.

    `required` marks what every scheme must do and what this one says that it does.
    """
    with tempfile.TemporaryDirectory(prefix="chemorep-") as store:
        results = run_all(_runs(choose_scheme(scheme)), store, **options)
        for result in results:
            if result.status == FAILED:
                raise ChemorepError(f"the scheme cannot run: {result.record['message']}")
        rows = [
            [statement, "check", expected, finding.measured, finding.verdict, required]
            for statement, expected, finding, required in _findings(results)
        ]
    return pd.DataFrame(rows, columns=[*COLUMNS, "required"]).drop(columns="source")
