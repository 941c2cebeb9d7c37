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
    """What the test of a claim returns.

    In the constructors that take `values`, one counterexample makes the claim fail. Without one, a
    missing value or an empty series leaves it undecided.

    Attributes:
        measured: What was measured, in words and numbers.
        holds: Whether the claim holds; None if it is undecided.
    """

    measured: str
    holds: bool | None

    @property
    def verdict(self) -> str:
        return UNDECIDED if self.holds is None else HOLDS if self.holds else FAILS

    @staticmethod
    def at_most(values: pd.Series, bound: float, what: str = "largest") -> "Finding":
        """The finding on whether no value exceeds a bound.

        Args:
            values: The measured values.
            bound: The largest that is allowed.
            what: The words before the largest value in `measured`.
        """
        noise = 0 < bound <= _ROOM_FOR_ROUND_OFF and abs(values.max()) <= bound
        size = f"within {bound:g} of 0" if noise else f"{values.max():.3g}"
        return Finding(f"{what} {size}", _all(values, values <= bound))

    @staticmethod
    def at_least(values: pd.Series, bound: float, what: str = "smallest") -> "Finding":
        """The finding on whether no value is below a bound.

        Args:
            values: The measured values.
            bound: The smallest that is allowed.
            what: The words before the smallest value in `measured`.
        """
        return Finding(f"{what} {values.min():.3g}", _all(values, values >= bound))

    @staticmethod
    def near(values: pd.Series, target: float, width: float) -> "Finding":
        """The finding on whether all values lie near a target.

        Args:
            values: The measured values.
            target: The expected value.
            width: The largest distance from it that is allowed.
        """
        measured = f"{values.min():.3f} to {values.max():.3f} in {values.count()} cases"
        holds = _all(values, (values - target).abs() <= width)
        return Finding(measured if values.count() else "no case", holds)

    @staticmethod
    def all_finish(runs: pd.DataFrame) -> "Finding":
        """The finding on whether all runs finished. A crash, unlike divergence, leaves it open.

        Args:
            runs: Rows of a summary, with the column `status`.
        """
        done = (runs["status"] == FINISHED).where(runs["status"] != FAILED)
        return Finding(f"{done.sum():.0f} of {len(runs)} finish", _all(done, done.eq(True)))


def _all(values: pd.Series, passes: pd.Series) -> bool | None:
    """One counterexample decides; without one, a missing value leaves the claim open."""
    if not passes[values.notna()].all():
        return False
    return None if values.empty or values.isna().any() else True


@dataclass(frozen=True)
class Claim:
    """A statement with the test that gives its verdict. `Study.claim` makes one.

    Attributes:
        statement: What is claimed.
        source: Where it is claimed.
        expected: The criterion, in words.
        test: From the selected rows of the summary to a `Finding`.
        recorded: The known verdict of the full study; the command exits with 1 if it finds another.
        rows: A pandas query that selects the rows. Those that did not finish are always named.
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
