"""The checks that any scheme goes through: mass, energy, positivity and its declared orders."""

import itertools
import math
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from chemorep import paper
from chemorep.errors import ChemorepError
from chemorep.harness.claims import Finding
from chemorep.problem.case import Case
from chemorep.storage.folder import FAILED
from chemorep.sweeps.choice import SchemeChoice, choose_scheme
from chemorep.sweeps.results import Result, Results
from chemorep.sweeps.runs import Run
from chemorep.sweeps.sweep import run_all
from chemorep.verification.nested import distance
from chemorep.verification.orders import BAND, order_table, refinement_runs
from chemorep.verification.solutions import manufactured_case

# For a scheme that uses the model: all differ, so that a coefficient in the wrong place shows.
COEFFICIENTS = {
    "diffusivity": 0.8,
    "sensitivity": 1.3,
    "signal_diffusivity": 1.2,
    "decay_rate": 0.6,
    "production_rate": 0.9,
}
TIME_BAND = 0.1
Compute = Callable[[Iterable[Run]], Results]


class Check(NamedTuple):
    """`advice` is what to look at if it does not hold."""

    claim: str
    expected: str
    finding: Finding
    advice: str
    required: bool = True


def _steep_case(scheme: SchemeChoice, step: float) -> Case:
    case = paper.positivity_case(cells=[20, 20], v_degree=1, eps=1e-3, solver=None)
    return scheme.applied_to(case.vary(step=step, end=20 * step, energy_law=True))


def _manufactured(scheme: SchemeChoice, solution: str, **changes: Any) -> Case:
    degree = min(4, max(1, math.ceil(scheme.order_in_space) - 1))
    changes |= {"v_degree": degree, "sigma_degree": degree, "residuals": False}
    changes |= COEFFICIENTS if scheme.uses_model else {}
    return scheme.applied_to(manufactured_case(solution, 2, **changes))


def _properties(result: Result) -> dict[str, float]:
    return {
        "mass_drift": result.mass_drift,
        "energy_rise": result.largest_rise("scheme_energy"),
        "energy_defect": result.energy_defect,
        "min_u": result.history["min_u"].min(),
    }


def _on_steep_data(steep: Results) -> Iterator[Check]:
    table, promised = steep.table(_properties), steep[0].record["guarantees"]
    yield Check(
        "mass is conserved",
        "relative drift ≤ 1e-12",
        Finding.at_most(table["mass_drift"], 1e-12),
        "With the test function 1, all but the time derivative must vanish from the u equation.",
    )
    yield Check(
        "the energy decreases",
        "every change ≤ 0",
        Finding.at_most(table["energy_rise"], 0),
        "See whether drift and production cancel in energy(), or withdraw energy_decays_on.",
        "energy decay" in promised,
    )
    if table["energy_defect"].notna().any():
        yield Check(
            "the energy identity holds",
            "relative defect ≤ 1e-9",
            Finding.at_most(table["energy_defect"], 1e-9),
            "energy() and dissipation() must have the terms and the measures of the equations.",
        )
    yield Check(
        "u stays ≥ 0",
        "min u ≥ 0",
        Finding.at_least(table["min_u"], 0),
        "See whether a sweep has an M-matrix, or withdraw keeps_u_nonnegative.",
        "u ≥ 0" in promised,
    )


def _in_space(
    scheme: SchemeChoice, series: Results, control: Callable[[], Results], time_holds: bool
) -> Iterator[Check]:
    """Against the exact solution. k shrinks with h, so both errors have the declared order."""
    table, order = order_table(series), scheme.order_in_space
    signal = min(order, series[0].case.scheme.v_degree + 1)
    for symbol, norm, column, wanted, band in (
        ("u", "L²", "u_l2", order, BAND),
        ("u", "H¹", "u_h1", order - 1, 0.1),
        ("v", "L²", "v_l2", signal, BAND),
        ("σ", "L²", "sigma_l2", signal, BAND),
    ):
        if wanted <= 0 or (f"order_{column}" not in table and symbol == "σ"):
            continue
        found = table.get(f"order_{column}", pd.Series([np.nan])).iloc[-1]
        finding = Finding(f"{found:.3f}", None if np.isnan(found) else bool(found >= wanted - band))
        advice = (
            "The error has all but stopped falling, so the scheme solves another equation. Compare "
            "each term, its factor and its sign with the model, those of v too."
            if found < 0.6 * min(wanted, 1)
            else "A term is less accurate than order_in_space declares, or slightly wrong: look at "
            "upwinding, stabilisation, lumping and the degree of the quadrature."
        )
        if finding.holds is False:
            (halved,) = control()
            error = halved.history[f"error_{column}"].iloc[-1] if halved.finished else np.nan
            share = abs(error / table[f"error_{column}"].iloc[-1] - 1)
            # Twice that share may be error in time, on either mesh of the pair.
            shift = np.log2((1 + 2 * share) / (1 - 2 * share)) if share < 0.5 else np.inf
            if found + shift >= wanted - band or not time_holds:
                finding = Finding(f"{found:.3f}; halving k moves the error by {share:.0%}", None)
                advice = "The error in time may hide this order. Look at the order in time first."
        yield Check(
            f"{symbol} has order {wanted:g} in {norm}", f"≥ {wanted:g} − {band}", finding, advice
        )


def _in_time(scheme: SchemeChoice, series: Results) -> Check:
    """From the differences between runs on one mesh, which hold no error in space."""
    order, finding = scheme.order_in_time, Finding("a run did not finish", None)
    if all(run.finished for run in series):
        ends = [run.snapshot() for run in series]
        gaps = np.array([distance(fine, coarse) for coarse, fine in itertools.pairwise(ends)])
        before, found = -np.diff(np.log2(gaps + 1e-300))[-2:]
        finding = Finding(f"{found:.3f}", found >= order - TIME_BAND)
        if not finding.holds and gaps[-1] < 1e-10:
            finding = Finding(f"{found:.3f}, from differences at the solver's tolerance", None)
        elif not finding.holds and found > before + TIME_BAND:
            finding = Finding(f"{found:.3f}, and still rising from {before:.3f}", None)
    return Check(
        f"u has order {order:g} in time",
        f"≥ {order:g} − {TIME_BAND}",
        finding,
        "Every equation needs that order, v's and the first step too, and forcing_time must be "
        "the time at which the scheme is centred.",
    )


def _checks(scheme: SchemeChoice, compute: Compute) -> Iterator[Check]:
    # One step on its own first, so that a scheme that cannot run is refused at once.
    compute([Run(_steep_case(scheme, 1e-5).vary(end=1e-5), scheme=scheme)])
    tied = scheme.order_in_space / scheme.order_in_time
    in_space = _manufactured(scheme, "smooth", cells=[6, 6], step=0.0125, end=0.05)
    in_time = _manufactured(scheme, "unsteady", cells=[12, 12], step=0.02)
    levels = 4 if tied <= 2 else 3
    results = compute(
        [
            *(Run(_steep_case(scheme, k), scheme=scheme, over="steep") for k in (1e-5, 1e-4, 1e-3)),
            *refinement_runs(in_space, "space", levels, False, tied=tied, scheme=scheme),
            *refinement_runs(in_time, "time", 5, False, scheme=scheme),
        ]
    )
    stalled = [run for run in results if not run.finished]
    yield Check(
        "every step converges",
        "all runs",
        Finding(f"{len(results) - len(stalled)} of {len(results)}", not stalled),
        " ".join(
            f"With k = {run.case.time.step:g} ({run.labels['over']}), {run.record['message']}"
            for run in stalled[:1]
        ),
    )
    yield from _on_steep_data(results.where(over="steep"))
    series = results.where(over="space")
    halved = Run(series[-1].case.vary(step=series[-1].case.time.step / 2), scheme=scheme)
    timing = _in_time(scheme, results.where(over="time"))
    yield from _in_space(scheme, series, lambda: compute([halved]), bool(timing.finding.holds))
    yield timing


def check_scheme(scheme: str | Path | type, **options: Any) -> pd.DataFrame:
    """Test a scheme's mass, energy, positivity and orders, as `chemorep check` does.

    Args:
        scheme: A built-in name, a Python file or a subclass of `Scheme`.
        **options: Passed to `run_all`, such as `jobs`.

    Returns:
        One row a check, with `claim`, `expected`, `measured` and `verdict`. `required` marks what
        every scheme must do and what this one promises; `advice` says what to look at if such a
        check does not hold.

    Raises:
        ChemorepError: The scheme cannot be loaded, or cannot run.
    """
    with tempfile.TemporaryDirectory(prefix="chemorep-") as store:

        def compute(runs: Iterable[Run]) -> Results:
            results = run_all(runs, store, **options)
            for result in results:
                if result.status == FAILED:
                    raise ChemorepError(f"the scheme cannot run: {result.record['message']}")
            return results

        return pd.DataFrame(
            {
                "claim": check.claim,
                "expected": check.expected,
                "measured": check.finding.measured,
                "verdict": check.finding.verdict,
                "required": check.required,
                "advice": check.advice if check.required and not check.finding.holds else "",
            }
            for check in _checks(choose_scheme(scheme), compute)
        )
