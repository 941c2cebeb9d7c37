"""Statements whose verdicts are computed from a study's summary table."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from chemorep.errors import InputError

HOLDS, FAILS, UNDECIDED = "holds", "fails", "undecided"
COLUMNS = ["claim", "source", "expected", "measured", "verdict"]


class Finding(NamedTuple):
    """What was measured, in words and numbers, and whether the claim holds; None if it is open."""

    measured: str
    holds: bool | None

    @property
    def verdict(self) -> str:
        return UNDECIDED if self.holds is None else HOLDS if self.holds else FAILS

    @staticmethod
    def at_most(values: pd.Series, bound: float, what: str = "largest") -> "Finding":
        return Finding(f"{what} {values.max():.3g}", _all(values, values <= bound))

    @staticmethod
    def at_least(values: pd.Series, bound: float, what: str = "smallest") -> "Finding":
        return Finding(f"{what} {values.min():.3g}", _all(values, values >= bound))

    @staticmethod
    def near(values: pd.Series, target: float, width: float) -> "Finding":
        measured = f"{values.min():.3f} to {values.max():.3f} in {values.count()} cases"
        return Finding(measured, _all(values, (values - target).abs() <= width))


def _all(values: pd.Series, passes: pd.Series) -> bool | None:
    """One counterexample decides; without one, a missing value leaves the claim open."""
    if not passes[values.notna()].all():
        return False
    return None if values.empty or values.isna().any() else True


@dataclass(frozen=True)
class Claim:
    """`recorded` is the verdict of the full study; a run that finds another exits with 1."""

    statement: str
    source: str
    expected: str
    test: Callable[[pd.DataFrame], Finding]
    recorded: str | None = HOLDS

    def judge(self, summary: pd.DataFrame) -> dict[str, str]:
        try:
            finding = self.test(summary)
        except LookupError as error:
            finding = Finding(f"no data: {error}", None)
        if not isinstance(finding, Finding):
            raise InputError(f"the claim '{self.statement}' must return Finding(measured, holds)")
        row = (self.statement, self.source, self.expected, finding.measured, finding.verdict)
        return dict(zip(COLUMNS, row, strict=True))
