"""Which statements of the paper's section 5 reproduce, and how does that depend on the reading?

The paper has two experiments, on [0,2]² with the time step k = 1e-5. Section 5.1 asks how far the
cell density u, which should be ≥ 0, goes below zero. Section 5.2 follows the model's energy E_e and
the residual RE_e of its energy law: where RE_e > 0 a scheme creates energy (a numerical source),
and where RE_e < 0 it loses too much (numerical dissipation). Each step is solved with the paper's
Picard iteration. Its text gives no end times, and we have not seen its figures. Ours are 300 and
1000 steps, and a verdict is that of the whole run. Two sizes within 1 % of each other leave a
comparison undecided.

A reading settles each of the following choices, and all their combinations are judged. The first
value of each gives the default reading, which the studies "positivity" and "energy" run.

- The mesh size h (h_is) is a triangle's leg, which gives 80×80 squares in section 5.1 and 50×50
  in section 5.2; or its diameter, as section 4.1 defines it (113×113 and 71×71 come nearest); or
  1/n for n×n squares (40×40 and 25×25). We made the leg the default because it fits the values in
  two of the paper's captions, so it is no evidence that they hold there.
- The initial values that the paper leaves open are projected or interpolated, each on its own: u⁰
  and v⁰ of UV (UV_u0, UV_v0), and v⁰ of USeps and US0 (US_v0). It defines the others as
  projections (defined_starts). To interpolate those too departs from its text.
- In RE_e, the integral of (u₊)^p has a quadrature of degree 5 or is lumped (energy_integral). The
  gradient of (u₊)^(p/2) is that of its interpolant or is exact (u_term). The discrete Laplacian
  has the consistent mass matrix or the lumped one (laplacian). USeps and US0 use ∇v, or their own
  unknown σ ≈ ∇v (gradient), which departs from the text.
- "Less" source or dissipation (less) compares the peaks, or the totals over time.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from chemorep import paper
from chemorep.harness import Finding, Result, Results, Run, Size, Study
from chemorep.problem.catalogue import PAPER_SCHEMES
from chemorep.studies import _choices as choices
from chemorep.studies import _statements as says
from chemorep.studies._choices import (
    CHOICES,
    DEFAULT,
    INTERPOLATED,
    TERMS,
    Reading,
    reading,
    single_changes,
    title_of,
)
from chemorep.studies._combined import (
    JUDGED,
    NAMES,
    STATEMENTS,
    Stock,
    best_fits,
    every_verdict,
    keeping_to_text,
    plain_answer,
    tally,
    window_of_signs,
)
from chemorep.studies._end_times import plots

study = Study(
    "The paper under every reading", __doc__, guarded_at=Size.REDUCED, headline=("answer", "best")
)
STEP = 1e-5
EPSILONS = {"positivity": (1e-3, 1e-5, 1e-8), "energy": (1e-4, 1e-7)}

# With the loose tolerance and a tiny ε, round-off decides how many iterations a step takes.
study.tolerate("*", relative=1e-4, absolute=1e-9)
study.tolerate("*", relative=0.05, absolute=1e-10, rows="eps <= 1e-7")
study.tolerate("most_sweeps", absolute=np.inf)


def settings(size: Size, experiment: str) -> list[tuple[Reading, str]]:
    """The readings to run, each with the diagonal along which the squares are cut."""
    coarse = reading(h_is="1/n")
    mixed = coarse | {"UV_u0": INTERPOLATED, "US_v0": INTERPOLATED}
    chosen = size.pick(
        quick=[DEFAULT, coarse],
        reduced=[coarse, mixed, DEFAULT] if experiment == "energy" else [coarse],
        full=choices.every_reading(),
    )
    return [(each, "right") for each in chosen] + size.pick(
        quick=[], reduced=[], full=[(coarse, "left")]
    )


@study.runs
def runs(size: Size) -> Iterator[Run]:
    for experiment, powers in (
        ("positivity", size.pick(quick=(1.5,), full=(1.1, 1.5, 1.9))),
        ("energy", (1.4,)),
    ):
        schemes = list(paper.variants(EPSILONS[experiment], PAPER_SCHEMES))
        distinct = dict.fromkeys(
            (r["h_is"], diagonal, choices.interpolated_fields(r, experiment, s), p, s, eps)
            for (r, diagonal), p, (s, eps) in product(settings(size, experiment), powers, schemes)
        )
        for h_is, diagonal, start, p, scheme, eps in distinct:
            n = choices.CELLS[experiment][h_is] // size.pick(quick=6, full=1)
            changes = {"p": p, "eps": eps, "cells": [n, n], "diagonal": diagonal}
            changes |= size.pick(quick={"end": 20 * STEP}, full={})
            case = choices.case_of(experiment, scheme, start, **changes)
            mesh = {"experiment": experiment, "h_is": h_is, "cells": n, "diagonal": diagonal}
            yield Run(case, **mesh, interpolated=start, p=p, scheme=scheme, eps=eps)


def energy_values(run: Result, terms: dict[str, str]) -> dict[str, float]:
    steps = choices.evaluated(run.history, terms)
    residual = steps["residual"]
    return {
        "energy_rise": steps["change"].max() / run.history["energy"][0],
        "residual_min": residual.min(),
        "residual_max": residual.max(),
        "first_positive_step": steps.index.to_series()[residual > 0].min(),
        "total_source": STEP * residual.clip(lower=0).sum(),
        "total_dissipation": STEP * (-residual).clip(lower=0).sum(),
    }


@study.summary
def summary(results: Results) -> pd.DataFrame:
    """A row for each run, and in the energy experiment for each way to evaluate its RE_e."""
    rows = []
    for run in results:
        row: dict[str, Any] = {"status": run.status}
        if ran := run.status != "failed":
            lowest = run.history["min_u"].min()
            row |= {"failed_step": run.failed_step, "most_sweeps": run.history["iterations"].max()}
            row |= {"min_u": lowest if run.finished else np.nan, "undershoot": max(0.0, -lowest)}
        if run.labels["experiment"] == "positivity":
            rows.append(run.labels | dict.fromkeys(TERMS) | row)
            continue
        for terms in choices.every_evaluation(run.labels["scheme"]):
            rows.append(run.labels | terms | row | (energy_values(run, terms) if ran else {}))
    return pd.DataFrame(rows)


@study.table
def answer(table: pd.DataFrame) -> pd.DataFrame:
    """The paper's statements about its experiments, over all combinations of the choices that it
    leaves to a reader. A choice is named if it alone can change the verdict. The counts are numbers
    of readings, not probabilities. A reading departs from the text if it interpolates initial
    values that the paper defines as projections, or puts σ for ∇v. u is the cell density, E_e the
    energy, and RE_e the residual of the energy law: a numerical source of energy where positive,
    and numerical dissipation where negative."""
    verdicts = every_verdict(table)
    faithful = keeping_to_text(verdicts)
    rows = [
        (s.text, plain_answer(verdicts, s.name), tally(verdicts[s.name]), tally(faithful[s.name]))
        for s in STATEMENTS
    ]
    counted = [f"Of all {len(verdicts)}", f"Of the {len(faithful)} that keep to the text"]
    return pd.DataFrame(rows, columns=["The paper says", "Over all readings", *counted])


@study.table
def best(table: pd.DataFrame) -> pd.DataFrame:
    """The readings under which the most statements hold, by their changes from the default reading.
    Of those that tie on a mesh, one with the fewest changes is shown. They are picked by their
    outcome, so this is a fit: it is no evidence for the paper, nor for what its authors ran."""
    verdicts, stock, rows = every_verdict(table), Stock(table), []

    def row(among: str, chosen: Reading, ties: int) -> tuple[Any, ...]:
        found = stock.verdicts(chosen)
        texts = (
            ", ".join(f"“{each.text}”" for each in STATEMENTS if found[each.name] == word) or "none"
            for word in ("fails", "undecided")
        )
        return among, title_of(chosen), ties, [found[n] for n in NAMES].count("holds"), *texts

    for among, some in (
        ("all", verdicts),
        ("those that keep to the text", keeping_to_text(verdicts)),
    ):
        fits = best_fits(some)
        for h_is, ties in Counter(each["h_is"] for each in fits).items():
            rows.append(row(among, next(each for each in fits if each["h_is"] == h_is), ties))
    columns = [
        "Among",
        "Reading",
        "Readings that tie",
        f"Hold, of {len(NAMES)}",
        "Fail",
        "Undecided",
    ]
    return pd.DataFrame(rows, columns=columns)


@study.table
def one_change(table: pd.DataFrame) -> pd.DataFrame:
    """Each statement in the default reading, and after each single change of it that alters what
    is measured."""
    stock, rows = Stock(table), []
    for experiment, statements in JUDGED.items():
        for each in statements:
            found = {
                title_of(r): each.judge(stock.runs(r, experiment), r["less"])
                for r in single_changes()
            }
            text = f"Ours: {each.text}" if each is says.IMPLIED else each.text
            for place, (title, finding) in enumerate(found.items()):
                if not place or finding != found[title_of(DEFAULT)]:
                    rows.append((text, title, finding.verdict, finding.measured))
    return pd.DataFrame(rows, columns=["statement", "reading", "verdict", "measured"])


@study.table
def combined(table: pd.DataFrame) -> pd.DataFrame:
    """Every reading, with the verdict on each statement, in the order of the first table. The
    column `ours_solved` is not the paper's statement, and is not counted: it says whether its
    iteration solves every step of section 5.1. `signs_until_step` has the steps at which the energy
    experiment could end for both statements on the sign of RE_e to hold."""
    verdicts, stock = every_verdict(table), Stock(table)
    readings = verdicts[list(CHOICES)].to_dict("records")
    return verdicts[[*CHOICES, *NAMES, says.IMPLIED.name]].assign(
        holding=verdicts[NAMES].eq("holds").sum(axis=1),
        keeps_to_text=["no" if choices.departs_from_text(each) else "yes" for each in readings],
        signs_until_step=[window_of_signs(stock.runs(each, "energy")) for each in readings],
    )


for name, judged in JUDGED.items():
    for each in judged:

        @study.claim(
            f"Under every reading: {each.text}",
            each.source,
            f"{each.criterion}. Undecided if the readings disagree",
            {says.ALWAYS: "holds", says.NEVER: "fails"}.get(each.answer, "undecided"),
            rows=f"experiment == '{name}' and diagonal == 'right'",
        )
        def under_every_reading(table: pd.DataFrame, name: str = each.name) -> Finding:
            verdicts = every_verdict(table)
            truth = {says.ALWAYS: True, says.NEVER: False}.get(plain_answer(verdicts, name))
            return Finding(tally(verdicts[name]), truth)


def claim_together(first: str, second: str, text: str, source: str, experiment: str) -> None:
    @study.claim(text, source, "in whole runs", "fails", rows=f"experiment == '{experiment}'")
    def together(table: pd.DataFrame) -> Finding:
        pairs = every_verdict(table)[[first, second]]
        both, ruled_out = pairs.eq("holds").all(axis=1), pairs.eq("fails").any(axis=1)
        truth = True if both.any() else False if ruled_out.all() else None
        return Finding(f"both hold under {both.sum()} of {len(pairs)} readings", truth)


claim_together(
    "UVeps_best",
    "caption_1.5",
    "On some mesh UVeps goes least below zero, and also has the order 1e-5 at p = 1.5",
    "paper 5.1 (ii), a caption",
    "positivity",
)
claim_together(
    "no_source",
    "some_source",
    "Under some reading both statements on the sign of RE_e hold for all 1000 steps",
    "paper 5.2 (ii), 6 (ii)",
    "energy",
)


@study.claim(
    "Under some reading both statements on the sign of RE_e hold for a shorter run",
    "paper 5.2 (ii), 6 (ii)",
    "UV and UVeps have RE_e > 0 before US0 or USeps has",
    rows="experiment == 'energy'",
)
def shorter_run(table: pd.DataFrame) -> Finding:
    rows = combined(table)
    windows = rows[~rows["signs_until_step"].isin(["", "none"])]
    faithful = (windows["keeps_to_text"] == "yes").sum()
    truth = True if len(windows) else None if rows["signs_until_step"].eq("").any() else False
    return Finding(f"under {len(windows)} readings, of which {faithful} keep to the text", truth)


for name, statements in (("positivity", says.POSITIVITY), ("energy", says.ENERGY)):

    @study.claim(
        f"The study “{name}” quotes the answer of this one",
        "chemorep",
        "its column “Over all readings” is the one computed here",
        rows=f"experiment == '{name}'",
    )
    def quoted_answers(table: pd.DataFrame, quoted: list[says.Statement] = statements) -> Finding:
        verdicts = every_verdict(table)
        if verdicts[quoted[0].name].eq("").any() or table["status"].eq("failed").any():
            return Finding("not every reading was run", None)
        wrong = [each.text for each in quoted if plain_answer(verdicts, each.name) != each.answer]
        return Finding("; ".join(wrong) or f"all {len(quoted)} agree", not wrong)

    @study.claim(
        f"Cutting the squares along the other diagonal changes no verdict on {name}",
        "chemorep",
        "on the coarsest mesh; the data are symmetric about x = 1, so the problem is only mirrored",
        rows=f"experiment == '{name}' and h_is == '1/n' and interpolated == 'none'",
    )
    def other_diagonal(table: pd.DataFrame) -> Finding:
        coarse = reading(h_is="1/n")
        right, left = (Stock(table, side).verdicts(coarse) for side in ("right", "left"))
        changed = [right[name] != verdict for name, verdict in left.items() if verdict]
        if not changed or table["status"].eq("failed").any():
            return Finding("not run", None)
        return Finding(f"{sum(changed)} of {len(changed)} verdicts change", not any(changed))


study.figures(plots)
