"""What `check` and `audit` share: a verdict, its wording, and the table of them all."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from chemorep.diagnosis.suspects import Diagnosis
from chemorep.harness.claims import HOLDS, Finding
from chemorep.model import Array

TIME_BAND = 0.1
ANOTHER_EQUATION = (
    "The error has all but stopped falling, so the {what} solves another equation. Compare each "
    "term, its factor and its sign with the model, those of v too."
)
LESS_ACCURATE = (
    "A term is less accurate than order_in_space declares, or slightly wrong: look at upwinding, "
    "stabilisation, lumping, the boundary and the degree of the quadrature."
)
TIME_FIRST = "The error in time may hide this order. Look at the order in time first."
NO_TERM = "No factor on a single term restores the order."


class Check(NamedTuple):
    """A verdict on a scheme or a code. `advice` is what to look at if it does not hold."""

    claim: str
    expected: str
    finding: Finding
    advice: str
    required: bool = True
    counterexample: Path | None = None
    diagnoses: Sequence[Diagnosis] = ()

    @property
    def is_missed(self) -> bool:
        return self.required and not self.finding.holds


def advice_on_order(found: float, wanted: float, what: str) -> str:
    return ANOTHER_EQUATION.format(what=what) if found < 0.6 * min(wanted, 1) else LESS_ACCURATE


def order_in_time(gaps: Array, order: float) -> Finding:
    """From the relative differences between runs on one mesh, each with half the step before."""
    *earlier, found = -np.diff(np.log2(gaps + 1e-300))
    before = earlier[-1] if earlier else math.inf
    if found >= order - TIME_BAND:
        return Finding(f"{found:.3f}", True)
    if gaps[-1] < 1e-10:
        return Finding(f"{found:.3f}, from differences at the solver's tolerance", None)
    if found > before + TIME_BAND:
        return Finding(f"{found:.3f}, and still rising from {before:.3f}", None)
    return Finding(f"{found:.3f}", False)


def table_of(checks: Iterable[Check]) -> pd.DataFrame:
    """`attrs["diagnosis"]` has the first diagnosis; later ones are mostly that fault again."""
    checks = list(checks)
    table = pd.DataFrame(
        {
            "claim": check.claim,
            "expected": check.expected,
            "measured": check.finding.measured,
            "verdict": check.finding.verdict,
            "required": check.required,
            "advice": check.advice if check.is_missed else "",
            "counterexample": str(check.counterexample or ""),
        }
        for check in checks
    )
    first = next((check.diagnoses for check in checks if check.diagnoses), ())
    table.attrs["diagnosis"] = {each.term: each.factor for each in first}
    return table


def passes(table: pd.DataFrame) -> bool:
    return not (table["required"] & (table["verdict"] != HOLDS)).any()


def as_report(table: pd.DataFrame, what: str) -> str:
    lines = []
    for row in table.itertuples():
        lines.append(f"{row.verdict:9} {row.claim}: {row.measured} (expected {row.expected})")
        lines += [textwrap.indent(row.advice, " " * 10)] if row.advice else []
    verdict = "passes" if passes(table) else "does not pass"
    return "\n".join([*lines, "", *table.attrs["notes"], "", f"The {what} {verdict}."])
