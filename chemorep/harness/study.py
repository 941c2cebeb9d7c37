"""A study: its runs, summary, claims and figures, collected by decorators in one file."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable, Iterable, Sequence
from enum import StrEnum
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import pandas as pd

from chemorep.environment import PACKAGE
from chemorep.harness.claims import COLUMNS, HOLDS, Claim, Finding
from chemorep.harness.tolerances import Tolerance
from chemorep.sweeps.results import Results, Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# An installed package holds the studies. A checkout has them beside it, and the modules that they
# share must import under the same names there.
STUDIES = PACKAGE / "studies"
if not STUDIES.is_dir():
    STUDIES = PACKAGE.parent / "studies"
    sys.modules["chemorep.studies"] = ModuleType("chemorep.studies")
    sys.modules["chemorep.studies"].__path__ = [str(STUDIES)]

T = TypeVar("T")
ClaimTest = Callable[[pd.DataFrame], Finding]
TableMaker = Callable[[pd.DataFrame], pd.DataFrame]


class Size(StrEnum):
    """How much of a study to compute.

    Attributes:
        QUICK: Takes seconds, and its verdicts do not count.
        REDUCED: What the regression computes of a long study.
        FULL: The study itself.
    """

    QUICK = "quick"
    REDUCED = "reduced"
    FULL = "full"

    def pick(self, quick: T, full: T, reduced: T | None = None) -> T:
        """The value that belongs to this size.

        Args:
            quick: The value for `QUICK`.
            full: The value for `FULL`.
            reduced: The value for `REDUCED`; by default `full`.
        """
        if self is Size.REDUCED and reduced is not None:
            return reduced
        return quick if self is Size.QUICK else full


class Plot(NamedTuple):
    """A figure of a study.

    Attributes:
        name: The name of its files, without a suffix.
        caption: The text under it.
        figure: The matplotlib figure.
    """

    name: str
    caption: str
    figure: Figure


class Study:
    """A numerical experiment, whose runs, claims and figures are added by its decorators.

    Args:
        title: The heading of its page.
        description: The text under the heading.
        guarded_at: The size at which `chemorep regression` computes it.
        headline: The names of the tables and figures with which its page and the report open.
    """

    def __init__(
        self,
        title: str,
        description: str | None = "",
        guarded_at: Size = Size.FULL,
        headline: Sequence[str] = (),
    ) -> None:
        self.title, self.description = title, inspect.cleandoc(description or "")
        self.guarded_at, self.headline = guarded_at, list(headline)
        self.make_runs: Callable[[Size], Iterable[Run]] = lambda size: ()
        self.make_summary: Callable[[Results], pd.DataFrame] = Results.table
        self.claims: list[Claim] = []
        self.tables: list[TableMaker] = []
        self.plotters: list[Callable[[Results, pd.DataFrame], Iterable[Plot]]] = []
        self.tolerances = [Tolerance("*", 1e-6, 1e-9, None)]

    def runs(self, function: Callable[[Size], Iterable[Run]]) -> Callable[[Size], Iterable[Run]]:
        """Decorator for the function that says what to compute.

        Args:
            function: Yields a `Run` for each simulation at the `Size` that it is given.
        """
        self.make_runs = function
        return function

    def summary(
        self, function: Callable[[Results], pd.DataFrame]
    ) -> Callable[[Results], pd.DataFrame]:
        """Decorator for the function that makes summary.csv; without it, each run's last row.

        Args:
            function: From the `Results` to a table.
        """
        self.make_summary = function
        return function

    def table(self, function: TableMaker) -> TableMaker:
        """Decorator for a function that makes a further table.

        The terminal shows the first one, and those of the headline.

        Args:
            function: From the summary to a table. Its name and docstring are the table's name and
                caption.
        """
        self.tables.append(function)
        return function

    def figures(
        self, function: Callable[[Results, pd.DataFrame], Iterable[Plot]]
    ) -> Callable[[Results, pd.DataFrame], Iterable[Plot]]:
        """Decorator for a function that draws.

        Args:
            function: Yields a `Plot` for each figure, from the `Results` and the summary.
        """
        self.plotters.append(function)
        return function

    def claim(
        self,
        statement: str,
        source: str,
        expected: str,
        recorded: str | None = HOLDS,
        rows: str | None = None,
    ) -> Callable[[ClaimTest], ClaimTest]:
        """Add a statement whose verdict is computed from the summary.

        Args:
            statement: What is claimed.
            source: Where. One that begins with "paper" makes this a finding about the paper.
            expected: The criterion, in words.
            recorded: The known verdict of the full study: "holds", "fails" or "undecided". The
                command exits with 1 if it finds another. None accepts any.
            rows: A pandas query that selects the rows of the summary; by default all.

        Returns:
            The decorator for a function from those rows to a `Finding`.
        """

        def add(test: ClaimTest) -> ClaimTest:
            self.claims.append(Claim(statement, source, expected, test, recorded, rows))
            return test

        return add

    def tolerate(
        self, columns: str, relative: float = 0.0, absolute: float = 0.0, rows: str | None = None
    ) -> None:
        """Set how far the regression lets numbers move. Pages leave out the digits below that.

        Args:
            columns: A column of the summary, or a pattern like "error_*". A later call overrides.
            relative: The allowed change as a fraction of the stored value.
            absolute: What is allowed on top of that.
            rows: A pandas query that selects the rows; by default all.
        """
        self.tolerances.append(Tolerance(columns, relative, absolute, rows))

    def judge(self, summary: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame([claim.judge(summary) for claim in self.claims], columns=COLUMNS)
