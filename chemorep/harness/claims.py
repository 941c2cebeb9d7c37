"""Statements whose verdicts are computed from a study's summary table."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from chemorep.errors import InputError
from chemorep.publishing.tables import unfinished
from chemorep.storage.folder import FAILED, FINISHED

HOLDS, FAILS, UNDECIDED = "holds", "fails", "undecided"
COLUMNS = ["claim", "source", "expected", "measured", "verdict"]
# A positive bound up to this only makes room for round-off, whose digits say nothing.
_ROOM_FOR_ROUND_OFF = 1e-8


class Finding(NamedTuple):
    """What was measured, in words and numbers, and whether the claim holds; None if it is open."""

    measured: str
    holds: bool | None

    @property
    def verdict(self) -> str:
        return UNDECIDED if self.holds is None else HOLDS if self.holds else FAILS

    @staticmethod
    def at_most(values: pd.Series, bound: float, what: str = "largest") -> "Finding":
        noise = 0 < bound <= _ROOM_FOR_ROUND_OFF and abs(values.max()) <= bound
        size = f"within {bound:g} of 0" if noise else f"{values.max():.3g}"
        return Finding(f"{what} {size}", _all(values, values <= bound))

    @staticmethod
    def at_least(values: pd.Series, bound: float, what: str = "smallest") -> "Finding":
        return Finding(f"{what} {values.min():.3g}", _all(values, values >= bound))

    @staticmethod
    def near(values: pd.Series, target: float, width: float) -> "Finding":
        measured = f"{values.min():.3f} to {values.max():.3f} in {values.count()} cases"
        holds = _all(values, (values - target).abs() <= width)
        return Finding(measured if values.count() else "no case", holds)

    @staticmethod
    def all_finish(runs: pd.DataFrame) -> "Finding":
        """A run that crashed says nothing about its solver."""
        done = (runs["status"] == FINISHED).where(runs["status"] != FAILED)
        return Finding(f"{done.sum():.0f} of {len(runs)} finish", _all(done, done.eq(True)))


def _all(values: pd.Series, passes: pd.Series) -> bool | None:
    """One counterexample decides; without one, a missing value leaves the claim open."""
    if not passes[values.notna()].all():
        return False
    return None if values.empty or values.isna().any() else True


@dataclass(frozen=True)
class Claim:
    """`recorded` is the verdict of the full study; a run that finds another exits with 1.

    The test sees the `rows` that a query selects. Those that did not finish are always named.
    """

    statement: str
    source: str
    expected: str
    test: Callable[[pd.DataFrame], Finding]
    recorded: str | None = HOLDS
    rows: str | None = None

    def judge(self, summary: pd.DataFrame) -> dict[str, str]:
        try:
            rows = summary.query(self.rows) if self.rows else summary
        except (NameError, SyntaxError, ValueError, TypeError, KeyError) as error:
            raise InputError(f"the rows of the claim '{self.statement}': {error}") from None
        try:
            finding = self.test(rows)
        except LookupError as error:
            finding = Finding(f"no data: {error}", None)
        if not isinstance(finding, Finding):
            raise InputError(f"the claim '{self.statement}' must return Finding(measured, holds)")
        measured = (
            f"{finding.measured} ({note})" if (note := unfinished(rows)) else finding.measured
        )
        row = (self.statement, self.source, self.expected, measured, finding.verdict)
        return dict(zip(COLUMNS, row, strict=True))
