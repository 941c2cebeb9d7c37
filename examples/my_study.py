"""A study of your own: does a finer mesh make UV's undershoot smaller?"""

from collections.abc import Iterator

import pandas as pd

from chemorep import paper
from chemorep.harness import Finding, Plot, Results, Run, Size, Study
from chemorep.publishing import figures

study = Study("The undershoot of UV", __doc__)


@study.runs
def runs(size: Size) -> Iterator[Run]:
    for n in size.pick(quick=(10, 20), full=(20, 40, 80)):
        yield Run(paper.positivity_case("UV", cells=[n, n]), scheme="UV", h=2 / n)


@study.summary
def summary(results: Results) -> pd.DataFrame:
    return results.table(lambda run: {"undershoot": -run.history["min_u"].min()})


@study.claim("A finer mesh undershoots less", source="my notes", expected="every change < 0")
def shrinks(table: pd.DataFrame) -> Finding:
    return Finding.at_most(table["undershoot"].diff()[1:], 0)


@study.figures
def plots(results: Results, table: pd.DataFrame) -> Iterator[Plot]:
    figure, axes = figures.panels()
    figures.plot_convergence(axes[0, 0], table, "h", "undershoot")
    axes[0, 0].set(xlabel="$h$", ylabel=r"$-\min u$")
    yield Plot("undershoot", "The largest undershoot against h.", figure)
