"""A study: its runs, summary, claims and figures, collected by decorators in one file."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Sequence
from enum import StrEnum
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import pandas as pd

from chemorep.harness.claims import COLUMNS, HOLDS, Claim, Finding
from chemorep.harness.tolerances import Tolerance
from chemorep.sweeps.results import Results, Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

T = TypeVar("T")
ClaimTest = Callable[[pd.DataFrame], Finding]
TableMaker = Callable[[pd.DataFrame], pd.DataFrame]


class Size(StrEnum):
    """quick takes seconds and proves nothing; reduced is what CI runs of a long study."""

    QUICK = "quick"
    REDUCED = "reduced"
    FULL = "full"

    def pick(self, quick: T, full: T, reduced: T | None = None) -> T:
        if self is Size.REDUCED and reduced is not None:
            return reduced
        return quick if self is Size.QUICK else full


class Plot(NamedTuple):
    name: str
    caption: str
    figure: Figure


class Study:
    """`headline` names the tables and figures with which its page and the report open."""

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
        """Decorates the function that yields the runs for a size."""
        self.make_runs = function
        return function

    def summary(
        self, function: Callable[[Results], pd.DataFrame]
    ) -> Callable[[Results], pd.DataFrame]:
        """Decorates the function that turns the results into summary.csv."""
        self.make_summary = function
        return function

    def table(self, function: TableMaker) -> TableMaker:
        """Decorates a function from the summary to a table; its docstring is the caption."""
        self.tables.append(function)
        return function

    def figures(
        self, function: Callable[[Results, pd.DataFrame], Iterable[Plot]]
    ) -> Callable[[Results, pd.DataFrame], Iterable[Plot]]:
        """Decorates a function that yields plots from the results and the summary."""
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
        """Decorates a function from the summary, or its `rows` (a pandas query), to a `Finding`."""

        def add(test: ClaimTest) -> ClaimTest:
            self.claims.append(Claim(statement, source, expected, test, recorded, rows))
            return test

        return add

    def tolerate(
        self, columns: str, relative: float = 0.0, absolute: float = 0.0, rows: str | None = None
    ) -> None:
        """Set the regression's tolerance; `rows` is a pandas query. A later call overrides.

        Pages leave out the digits that are below it.
        """
        self.tolerances.append(Tolerance(columns, relative, absolute, rows))

    def judge(self, summary: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame([claim.judge(summary) for claim in self.claims], columns=COLUMNS)
