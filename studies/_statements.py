"""What the paper says about its two experiments, and the one test of each statement.

A test works on bounds: a run that stalls bounds its extremes from one side only. Each bound may be
an array, with an entry for every end time.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import partial, reduce
from itertools import pairwise
from math import inf, isnan, nan
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from chemorep import paper
from chemorep.harness import Finding, Study
from chemorep.harness.end_times import NO, OPEN, WORDS, YES, SoFar, below
from chemorep.problem.catalogue import PAPER_SCHEMES

# Sizes that differ by less are not told apart: no plot of them would show it.
MARGIN = 0.01
TRUTH = {YES: True, NO: False, OPEN: None}
# Each size that cannot fall as a run gets longer, as the column and the sign that give it.
SIZES = {
    "undershoot": ("undershoot", 1),
    "energy_rise": ("energy_rise", 1),
    "source_peak": ("residual_max", 1),
    "source_total": ("total_source", 1),
    "dissipation_peak": ("residual_min", -1),
    "dissipation_total": ("total_dissipation", 1),
}


class Measured(NamedTuple):
    """A run: its row of a summary, and the bounds on its sizes."""

    row: Mapping[str, Any]
    sizes: Mapping[str, SoFar]


Runs = list[Measured]
Verdicts = Any  # YES, NO or OPEN, or an array of them


def measured(row: Mapping[str, Any]) -> Measured:
    def bounds(column: str, sign: int) -> SoFar:
        if isnan(value := sign * row.get(column, nan)):
            return SoFar(0.0, inf)
        return SoFar(max(value, 0.0), max(value, 0.0) if row["status"] == "finished" else inf)

    return Measured(row, {name: bounds(*source) for name, source in SIZES.items()})


def runs_in(table: pd.DataFrame) -> Runs:
    return [measured(row) for row in table.to_dict("records") if row["scheme"] in PAPER_SCHEMES]


def of(runs: Runs, *schemes: str) -> Runs:
    return [run for run in runs if run.row["scheme"] in schemes]


def all_of(verdicts: Iterable[Verdicts]) -> Verdicts:
    return reduce(np.minimum, list(verdicts) or [OPEN])


def below_share(a: SoFar, b: SoFar, share: float = 1 - MARGIN) -> Verdicts:
    return below(a, SoFar(share * b.low, share * b.high))


def clearly_less(a: SoFar, b: SoFar) -> Verdicts:
    """Open if neither is below the other by the margin."""
    return np.maximum(below_share(a, b), OPEN) - np.maximum(below_share(b, a), OPEN)


def shrinks(sizes: list[SoFar]) -> Verdicts:
    """It falls from the first to the last, and does not rise on the way."""
    no_rise = (-below_share(before, after) for before, after in pairwise(sizes))
    return all_of([clearly_less(sizes[-1], sizes[0]), *no_rise])


def number(value: float, digits: int = 2) -> str:
    if isnan(value):
        return "no value"
    text = f"{value:.0f}" if abs(value) >= 10**digits else f"{value:.{digits}g}"
    return text.replace("e-0", "e-").replace("-", "−", int(value < 0))


def column(runs: Runs, name: str) -> pd.Series:
    return pd.Series([run.row.get(name, nan) for run in runs], dtype=float)


# Each function below gives the verdicts of one statement, and the next one what was measured.
def all_negative(runs: Runs, less: str) -> Verdicts:
    return all_of(below(0, run.sizes["undershoot"]) for run in runs)


def range_of_minima(runs: Runs) -> str:
    lows = column(runs, "min_u")
    return f"min u from {number(lows.min())} to {number(lows.max())}"


def series_in_eps(runs: Runs) -> list[Runs]:
    """For each scheme with an ε and each p, the runs from the largest ε to the smallest."""
    found: dict[tuple[str, float], Runs] = {}
    for run in sorted(of(runs, "UVeps", "USeps"), key=lambda run: -run.row["eps"]):
        found.setdefault((run.row["scheme"], run.row["p"]), []).append(run)
    return list(found.values())


def closer_to_zero(runs: Runs, less: str) -> Verdicts:
    return all_of(shrinks([r.sizes["undershoot"] for r in each]) for each in series_in_eps(runs))


def effect_of_eps(runs: Runs) -> str:
    texts = []
    for scheme in ("UVeps", "USeps"):
        own, changes = of(runs, scheme), []
        for series in series_in_eps(own):
            first, last = column(series, "min_u").iloc[[0, -1]]
            digits = next((d for d in range(2, 6) if number(first, d) != number(last, d)), 2)
            end = "a stall" if isnan(last) else number(last, digits)
            changes.append(f"{number(first, digits)} to {end} at p = {series[0].row['p']}")
        texts.append(f"{scheme} {WORDS[int(closer_to_zero(own, ''))]}: {', '.join(changes)}")
    return "From ε = 1e-3 to 1e-8. " + ". ".join(texts)


def tends_to_zero(runs: Runs, less: str) -> Verdicts:
    """Three values of ε can suggest a limit, but cannot refute one."""
    ends = ([each[i].sizes["undershoot"] for i in (-1, 0)] for each in series_in_eps(runs))
    return np.maximum(all_of(below_share(last, first, 0.01) for last, first in ends), OPEN)


def hundredfold(runs: Runs) -> str:
    series = series_in_eps(runs)
    seen = [each[0].row for each in series if tends_to_zero(each, "") == YES]
    names = " and ".join(f"{row['scheme']} at p = {row['p']}" for row in seen)
    return f"shrinks a hundredfold in {len(seen)} of {len(series)} cases" + (names and f": {names}")


def contests(runs: Runs) -> list[tuple[Measured, Measured]]:
    """Each run of UVeps with each other run of its p and, for USeps, of its ε."""
    return [
        (own, rival)
        for own in of(runs, "UVeps")
        for rival in of(runs, "UV", "USeps", "US0")
        if rival.row["p"] == own.row["p"]
        and (rival.row["scheme"] != "USeps" or rival.row["eps"] == own.row["eps"])
    ]


def uveps_is_best(runs: Runs, less: str) -> Verdicts:
    return all_of(clearly_less(*(r.sizes["undershoot"] for r in pair)) for pair in contests(runs))


def worst_contest(runs: Runs) -> str:
    pairs = paper.against_uveps(pd.DataFrame([run.row for run in runs]))
    worst = pairs.loc[(pairs["min_u"] / pairs["min_u_rival"]).fillna(-inf).idxmax()]
    return (
        f"its worst case is p = {worst['p']}, ε = {number(worst['eps'])}: {number(worst['min_u'])} "
        f"against {number(worst['min_u_rival'])} for {worst['scheme_rival']}"
    )


def in_caption(p: float, runs: Runs) -> Runs:
    return [run for run in of(runs, "UVeps") if (run.row["p"], run.row["eps"]) == (p, 1e-8)]


def of_order(p: float, order: float, runs: Runs, less: str) -> Verdicts:
    sizes = [run.sizes["undershoot"] for run in in_caption(p, runs)]
    return all_of(np.minimum(-below(size, order), below(size, 10 * order)) for size in sizes)


def caption_value(p: float, runs: Runs) -> str:
    return f"min u = {number(column(in_caption(p, runs), 'min_u').min())}"


def all_solved(runs: Runs, less: str) -> Verdicts:
    """Only a run that has stalled leaves its undershoot without an upper bound."""
    solved = (np.where(np.isinf(run.sizes["undershoot"].high), NO, YES) for run in runs)
    return all_of(v * (run.row["status"] != "failed") for run, v in zip(runs, solved, strict=True))


def stalls(runs: Runs) -> str:
    texts = [f"{sum(run.row['status'] == 'finished' for run in runs)} of {len(runs)} runs finish"]
    for row in (run.row for run in runs if run.row["status"] == "not converged"):
        eps = f", ε = {number(row['eps'])}" if row["eps"] > 0 else ""
        texts.append(f"{row['scheme']} (p = {row['p']}{eps}) stalls in step {row['failed_step']:g}")
    return "; ".join(texts)


def energy_falls(runs: Runs, less: str) -> Verdicts:
    return all_of(-below(0, run.sizes["energy_rise"]) for run in runs)


def energy_change(runs: Runs) -> str:
    change = number(100 * column(runs, "energy_rise").max())
    return f"the largest signed change in a step is {change} % of the first E_e"


def no_source(runs: Runs, less: str) -> Verdicts:
    return all_of(-below(0, run.sizes["source_peak"]) for run in of(runs, "US0", "USeps"))


def some_source(runs: Runs, less: str) -> Verdicts:
    return all_of(below(0, run.sizes["source_peak"]) for run in of(runs, "UV", "UVeps"))


def sources(schemes: tuple[str, ...], runs: Runs) -> str:
    texts = []
    for scheme in schemes:
        first = column(of(runs, scheme), "first_positive_step").min()
        since = "" if isnan(first) else f" (positive first in step {first:.0f})"
        highest = number(column(of(runs, scheme), "residual_max").max(), 3)
        texts.append(f"{highest} for {scheme}{since}")
    return f"max RE_e is {' and '.join(texts)}"


def uveps_has_less(what: str, rivals: tuple[str, ...], runs: Runs, less: str) -> Verdicts:
    size = f"{what}_{less}"
    pairs = ((own, rival) for own in of(runs, "UVeps") for rival in of(runs, *rivals))
    return all_of(clearly_less(own.sizes[size], rival.sizes[size]) for own, rival in pairs)


def uveps_against(what: str, rivals: tuple[str, ...], runs: Runs) -> str:
    def sizes(scheme: str, less: str) -> pd.Series:
        name, sign = SIZES[f"{what}_{less}"]
        return (sign * column(of(runs, scheme), name)).clip(lower=0)

    return "; ".join(
        f"{less} {number(sizes('UVeps', less).max(), 3)} against "
        + " and ".join(number(sizes(rival, less).min(), 3) for rival in rivals)
        for less in ("peak", "total")
    )


class Statement(NamedTuple):
    """`recorded` is the known verdict in the default reading. `answer` is what the study "readings"
    finds over all readings; that study fails if it finds another."""

    name: str
    text: str
    source: str
    criterion: str
    test: Callable[[Runs, str], Verdicts]
    describe: Callable[[Runs], str]
    recorded: str
    answer: str

    def judge(self, runs: Runs, less: str = "peak") -> Finding:
        if not runs:
            return Finding("not run", None)
        return Finding(self.describe(runs), TRUTH[int(self.test(runs, less))])


ALWAYS, NEVER = "always holds", "always fails"
BY_MESH = "holds or fails, depending on: mesh"
BY_FORMULA = "holds or fails, depending on: evaluation of RE_e"
POSITIVITY = [
    Statement(
        "negative", "All four schemes take negative values of u", "paper 5.1 (i)",
        "min u < 0 in every run", all_negative, range_of_minima, "holds", ALWAYS,
    ),
    Statement(
        "closer", "In UVeps and USeps, min u is closer to 0 for a smaller ε", "paper 5.1 (i)",
        "for each p, |min u| falls by over 1 % from ε = 1e-3 to 1e-8, and does not rise by as much",
        closer_to_zero, effect_of_eps, "undecided", "undecided or fails, depending on: mesh",
    ),
    Statement(
        "limit", "In UVeps and USeps, min u tends to 0 as ε → 0", "paper 6 (iii)",
        "for each p, |min u| falls a hundredfold from ε = 1e-3 to 1e-8; by less, undecided",
        tends_to_zero, hundredfold, "undecided", "always undecided",
    ),
    Statement(
        "UVeps_best", "UVeps goes least below zero in all cases", "paper 5.1 (ii)",
        "for each p and ε, its |min u| is over 1 % below that of each other scheme",
        uveps_is_best, worst_contest, "fails", BY_MESH,
    ),
    Statement(
        "caption_1.1", "UVeps at p = 1.1, ε = 1e-8 has negative values of order 1e-8",
        "paper 5.1, a caption", "1e-8 ≤ −min u < 1e-7",
        partial(of_order, 1.1, 1e-8), partial(caption_value, 1.1), "holds", BY_MESH,
    ),
    Statement(
        "caption_1.5", "UVeps at p = 1.5, ε = 1e-8 has negative values of order 1e-5",
        "paper 5.1, a caption", "1e-5 ≤ −min u < 1e-4",
        partial(of_order, 1.5, 1e-5), partial(caption_value, 1.5), "holds", BY_MESH,
    ),
]  # fmt: skip
ENERGY = [
    Statement(
        "energy_falls", "The energy E_e decreases in all four schemes", "paper 5.2 (i), 6 (i)",
        "in every step of every run", energy_falls, energy_change, "holds", ALWAYS,
    ),
    Statement(
        "no_source", "US0 and USeps have RE_e ≤ 0 at all times", "paper 5.2 (ii), 6 (ii)",
        "in every step, for both ε", no_source, partial(sources, ("US0", "USeps")), "fails",
        BY_FORMULA,
    ),
    Statement(
        "some_source", "UV and UVeps have RE_e > 0 at some times", "paper 5.2 (ii), 6 (ii)",
        "max RE_e > 0 in each run", some_source, partial(sources, ("UV", "UVeps")), "holds",
        BY_FORMULA,
    ),
    Statement(
        "less_source", "UVeps has less numerical source than UV", "paper 5.2 (ii), 6 (ii)",
        "the positive part of RE_e is over 1 % smaller",
        partial(uveps_has_less, "source", ("UV",)),
        partial(uveps_against, "source", ("UV",)), "holds",
        "holds or undecided, depending on: mesh, evaluation of RE_e",
    ),
    Statement(
        "less_dissipation", "UVeps has less numerical dissipation than US0 and USeps",
        "paper 5.2 (ii), 6 (ii)", "the negative part of RE_e is over 1 % smaller",
        partial(uveps_has_less, "dissipation", ("US0", "USeps")),
        partial(uveps_against, "dissipation", ("US0", "USeps")), "fails",
        "holds or fails, depending on: mesh, initial values, evaluation of RE_e, meaning of “less”",
    ),
]  # fmt: skip
# The paper does not say this, so it counts neither for the paper nor against it.
IMPLIED = Statement(
    "ours_solved", "The paper's iteration reaches its tolerance 1e-3 in every step",
    "chemorep; paper 5.1 only implies it", "in all 24 runs", all_solved, stalls, "fails", "",
)  # fmt: skip


def claim(study: Study, statement: Statement, rows: str | None = None) -> None:
    """Let the study judge the statement on these rows of its summary."""
    add = study.claim(
        statement.text, statement.source, statement.criterion, statement.recorded, rows
    )
    add(lambda table: statement.judge(runs_in(table)))


def verdict_table(statements: list[Statement], table: pd.DataFrame) -> pd.DataFrame:
    found = ((each, each.judge(runs_in(table))) for each in statements)
    rows = [(each.text, here.verdict, here.measured, each.answer) for each, here in found]
    return pd.DataFrame(rows, columns=["The paper says", "Here", "Measured", "Over all readings"])
