"""Do the statements of the paper's section 5 reproduce, and does that depend on how it is read?

The paper has two experiments, on [0,2]² with the time step k = 1e-5. Section 5.1 asks how far the
cell density u, which should be ≥ 0, goes below zero. Section 5.2 follows the model's energy E_e and
the residual RE_e of its energy law: where RE_e > 0 a scheme creates energy (a numerical source),
and where RE_e < 0 it loses too much (numerical dissipation). The paper gives no end times. Ours are
3e-3 (300 steps) and 1e-2 (1000 steps), and a verdict is that of the whole run. Each step is solved
with the paper's Picard iteration.

"As printed" follows the paper's definitions to the letter. The mesh size h is a triangle's
diameter, which gives 113×113 squares in section 5.1 and 71×71 in section 5.2. RE_e is computed from
the chemical v, and its u term from (u₊)^(p/2) itself.

"Our reading" takes h for a triangle's leg (80×80 and 50×50 squares), and the u term from the P1
interpolant of (u₊)^(p/2). We chose 80×80 because it fits the values in two of the paper's captions,
so it is no evidence that they hold there.

Each other reading changes one choice of ours, and no combinations are tried: h = 1/n for n×n
squares (40×40, 25×25); h the diameter; initial values interpolated and not projected; ∫(u₊)^p in
E_e lumped; the discrete Laplacian in RE_e lumped; the literal u term. The schemes USeps and US0
compute σ ≈ ∇v, so every reading of their RE_e is also tried with σ in place of ∇v. A reading that
cannot affect a statement is not counted for it. The squares are cut along the other diagonal once,
on the coarsest meshes; that is not counted either, since it only mirrors the problem.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Patch

from chemorep import paper
from chemorep.harness import Finding, Plot, Result, Results, Run, Size, Study, end_times
from chemorep.harness.end_times import NO, OPEN, YES, SoFar, below, peak, total
from chemorep.problem.catalogue import PAPER_SCHEMES
from chemorep.publishing import figures

study = Study(
    "The paper under every reading",
    __doc__,
    guarded_at=Size.REDUCED,
    headline=("statements", "readings"),
)
STEP, SETTING = 1e-5, ["experiment", "h_is", "cells", "initial", "diagonal"]
EPSILONS = {"positivity": (1e-3, 1e-5, 1e-8), "energy": (1e-4, 1e-7)}
CAPTIONS = {1.1: 1e-8, 1.5: 1e-5}
LESS = {"peak": peak, "total": total}
# Each other reading of a term of RE_e, as the suffix of its columns.
TERMS = ("_lumped_energy", "_lumped_laplacian", "_literal_u")

# With the loose tolerance and a tiny ε, round-off decides how many iterations a step takes.
study.tolerate("*", relative=1e-4, absolute=1e-9)
study.tolerate("*", relative=0.05, absolute=1e-10, rows="eps <= 1e-7")
study.tolerate("most_sweeps", absolute=np.inf)


class Reading(NamedTuple):
    """The defaults are our reading. The first three choices select runs, the others columns."""

    h_is: str = "leg"
    initial: str = "projected"
    diagonal: str = "right"
    term: str = ""
    field: str = "v"

    def runs_in(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[(table[["h_is", "initial", "diagonal"]] == list(self[:3])).all(axis=1)]


PRINTED, OURS, COARSE = Reading("diameter", term="_literal_u"), Reading(), Reading("1/n")
MIRRORED, INTERPOLATED = COARSE._replace(diagonal="left"), Reading(initial="interpolated")
WITH_V = {
    "as printed": PRINTED,
    "our reading": OURS,
    "h = 1/n": COARSE,
    "h the diameter": Reading("diameter"),
    "interpolated start": INTERPOLATED,
    "lumped energy": Reading(term="_lumped_energy"),
    "lumped Laplacian": Reading(term="_lumped_laplacian"),
    "literal u term": Reading(term="_literal_u"),
}
READINGS = WITH_V | {f"{name} with σ": r._replace(field="sigma") for name, r in WITH_V.items()}


@study.runs
def runs(size: Size) -> Iterator[Run]:
    small = {"1/n": 6, "leg": 8, "diameter": 11}
    meshes = size.pick(
        quick={"positivity": small, "energy": small},
        reduced={"positivity": {"1/n": 40}, "energy": {"1/n": 25, "leg": 50}},
        full={
            "positivity": {"1/n": 40, "leg": 80, "diameter": 113},
            "energy": {"1/n": 25, "leg": 50, "diameter": 71},
        },
    )
    settings = size.pick(
        quick=[OURS, PRINTED],
        reduced=[COARSE, OURS],
        full=[COARSE, OURS, PRINTED, INTERPOLATED, MIRRORED],
    )
    for experiment, make, powers in (
        ("positivity", paper.positivity_case, size.pick(quick=(1.5,), full=(1.1, 1.5, 1.9))),
        ("energy", paper.energy_case, (1.4,)),
    ):
        schemes = paper.variants(EPSILONS[experiment], PAPER_SCHEMES)
        for reading, p, (scheme, eps) in product(settings, powers, schemes):
            h_is, initial, diagonal = reading[:3]
            if n := meshes[experiment].get(h_is):
                case = make(scheme, p=p, eps=eps, cells=[n, n], start=initial, diagonal=diagonal)
                case = case.vary(
                    residuals=experiment == "energy",
                    readings=experiment == "energy" and reading in (OURS, PRINTED),
                    **size.pick(quick={"end": 20 * STEP}, full={}),
                )
                labels = dict(zip(SETTING, (experiment, h_is, n, initial, diagonal), strict=True))
                yield Run(case, **labels, p=p, scheme=scheme, eps=eps, steps=case.time.steps)


def steps_of(run: Result) -> pd.DataFrame:
    return run.history[1:]


def undershoot(run: Result) -> SoFar:
    return peak(-steps_of(run)["min_u"], run.labels["steps"])


def residual(run: Result, field: str, term: str) -> pd.Series:
    """RE_e under a reading. A scheme without σ has only the one with v; with σ there is no Δ_h."""
    rows = steps_of(run)
    with_sigma = field == "sigma" and run.labels["scheme"] in ("USeps", "US0")
    shifted = term and not (with_sigma and term == "_lumped_laplacian")
    return rows["residual_sigma" if with_sigma else "residual"] + (
        rows[f"shift{term}"] if shifted else 0
    )


def column_under(column: str, term: str) -> str:
    """The summary's column for a reading of a term; the plain one if the term cannot affect it."""
    if column == "energy_rises":
        return column + term if term == "_lumped_energy" else column
    if column == "source_sigma" and term == "_lumped_laplacian":
        return column
    return column + term if column.startswith(("source", "uveps_less")) else column


def positivity_verdicts(run: Result, peers: Results) -> Iterator[tuple[str, np.ndarray]]:
    """This run's part in each statement of section 5.1."""
    scheme, eps, own = run.labels["scheme"], run.labels["eps"], undershoot(run)
    yield "negative", below(0, own)
    if larger := [r for r in peers.where(scheme=scheme) if eps and r.labels["eps"] > eps]:
        yield "closer", below(own, undershoot(larger[-1]))
    rivals = peers.where(scheme="UVeps", **({"eps": eps} if eps else {}))
    if scheme != "UVeps" and len(rivals) == (1 if eps else len(EPSILONS["positivity"])):
        yield "uveps_better", np.min([below(undershoot(r), own) for r in rivals], axis=0)
    if scheme == "UVeps" and eps == 1e-8 and (order := CAPTIONS.get(run.labels["p"])):
        yield "as_in_caption", np.minimum(-below(own, order), below(own, 10 * order))


def energy_verdicts(run: Result, peers: Results) -> Iterator[tuple[str, np.ndarray]]:
    """This run's part in each statement of section 5.2, under each reading of RE_e."""
    steps, rises = run.labels["steps"], run.history["energy"].diff()[1:]
    yield "energy_rises", below(0, peak(rises, steps))
    if run.case.output.readings:
        lumped = rises + STEP * steps_of(run)["shift_lumped_energy"]
        yield "energy_rises_lumped_energy", below(0, peak(lumped, steps))
    # UVeps is said to have less source than UV, and less dissipation than the σ schemes.
    sign, rivals = 1 if run.labels["scheme"] == "UV" else -1, peers.where(scheme="UVeps")
    compared = run.labels["scheme"] != "UVeps" and len(rivals) == len(EPSILONS["energy"])
    for term, field in product(["", *(TERMS if run.case.output.readings else ())], ("v", "sigma")):
        if column_under(f"source_{field}", term).endswith(term):
            yield f"source_{field}{term}", below(0, peak(residual(run, field, term), steps))
        for less, size in LESS.items() if compared else ():
            own, *theirs = (size(sign * residual(r, field, term), steps) for r in (run, *rivals))
            yield (
                f"uveps_less_{less}_{field}{term}",
                np.min([below(t, own) for t in theirs], axis=0),
            )


def energy_values(run: Result) -> dict[str, float]:
    history, found = run.history, {"energy_rise": run.largest_rise("energy")}
    series = {name: history[name] for name in ("residual", "residual_sigma")}
    if run.case.output.readings:
        series["residual_literal_u"] = history["residual"] + history["shift_literal_u"]
    for name, values in series.items():
        found |= {
            f"{name}_max": values.max(),
            f"{name}_min": values.min(),
            f"{name}_first_positive": history["t"][values > 0].min(),
            f"{name}_source": STEP * values.clip(lower=0).sum(min_count=1),
            f"{name}_dissipation": STEP * (-values).clip(lower=0).sum(min_count=1),
        }
    return found


@study.summary
def summary(results: Results) -> pd.DataFrame:
    def measure(run: Result) -> dict[str, Any]:
        history, energy = run.history, run.labels["experiment"] == "energy"
        row = {
            "failed_step": run.failed_step,
            "most_sweeps": history["iterations"].max(),
            "min_u": history["min_u"].min() if run.finished else np.nan,
        }
        row |= energy_values(run) if energy and run.finished else {}
        peers = results.with_history().where(**{k: run.labels[k] for k in (*SETTING, "p")})
        verdicts = dict((energy_verdicts if energy else positivity_verdicts)(run, peers))
        verdicts["solved"] = np.where(np.arange(1, run.labels["steps"] + 1) < len(history), YES, NO)
        return row | {name: end_times.as_text(each) for name, each in verdicts.items()}

    return results.table(measure)


# What was measured for a statement, from the runs of a reading and the name of its RE_e with v.
Values = Callable[[pd.DataFrame, str], str]


def number(value: float, digits: int = 2) -> str:
    if np.isnan(value):
        return "no value"
    text = f"{value:.0f}" if abs(value) >= 10**digits else f"{value:.{digits}g}"
    return text.replace("e-0", "e-").replace("-", "−", int(value < 0))


def range_of_minima(runs: pd.DataFrame, _: str) -> str:
    return f"min u from {number(runs['min_u'].min())} to {number(runs['min_u'].max())}"


def effect_of_eps(scheme: str, runs: pd.DataFrame, _: str) -> str:
    texts = []
    for p, lows in runs[runs["scheme"] == scheme].groupby("p")["min_u"]:
        first, last = lows.iloc[0], lows.iloc[-1]
        digits = next((d for d in range(2, 8) if number(first, d) != number(last, d)), 2)
        end = "a run that stalls" if np.isnan(last) else number(last, digits)
        texts.append(f"p = {p}: {number(first, digits)} to {end}")
    return "; ".join(texts)


def closest_contest(runs: pd.DataFrame, _: str) -> str:
    pairs = paper.against_uveps(runs)
    worst = pairs.loc[(pairs["min_u"] / pairs["min_u_rival"]).fillna(-np.inf).idxmax()]
    return (
        f"its worst case, p = {worst['p']} and ε = {number(worst['eps'])}: {number(worst['min_u'])}"
        f" against {number(worst['min_u_rival'])} for {worst['scheme_rival']}"
    )


def caption_value(p: float, runs: pd.DataFrame, _: str) -> str:
    low = runs.query("scheme == 'UVeps' and eps == 1e-8 and p == @p")["min_u"].min()
    chosen = (runs["h_is"] == "leg").all()
    return number(low) + (" (no evidence: we chose the mesh to fit)" if chosen else "")


def stalls(runs: pd.DataFrame, _: str) -> str:
    texts = [f"{(runs['status'] == 'finished').sum()} of {len(runs)} runs finish"]
    for run in runs.dropna(subset="failed_step").itertuples():
        eps = f", ε = {number(run.eps)}" if run.eps > 0 else ""
        texts.append(f"{run.scheme} (p = {run.p}{eps}) stalls in step {run.failed_step:.0f}")
    return "; ".join(texts)


def energy_change(runs: pd.DataFrame, _: str) -> str:
    return f"largest change in a step: {number(100 * runs['energy_rise'].max())} % of the first E_e"


def largest_source(scheme: str, runs: pd.DataFrame, name: str) -> str:
    own = runs[runs["scheme"] == scheme]
    first = own[f"{name}_first_positive"].min() / STEP
    since = "" if np.isnan(first) else f", first positive in step {first:.0f}"
    return f"max RE_e = {number(own[f'{name}_max'].max(), 3)}{since}"


def both_sources(runs: pd.DataFrame, name: str) -> str:
    peaks = runs.groupby("scheme")[f"{name}_max"].min()
    return f"max RE_e = {number(peaks['UV'], 3)} and {number(peaks['UVeps'], 3)}"


def uveps_against(rivals: list[str], what: str, runs: pd.DataFrame, name: str) -> str:
    sizes = runs.set_index("scheme")[f"{name}_{what}"] * (-1 if what == "min" else 1)
    theirs = " and ".join(number(sizes[[rival]].min(), 3) for rival in rivals)
    return f"{number(sizes[['UVeps']].max(), 3)} against {theirs}"


class Part(NamedTuple):
    """`column` holds, or with the sign −1 does not, in all the runs that `rows` selects."""

    column: str
    rows: str
    sign: int = 1


class Statement(NamedTuple):
    """`recorded` has the verdicts of the full study: as printed, and under every reading."""

    text: str
    short: str
    source: str
    parts: list[Part]
    values: Values = lambda runs, name: ""
    recorded: tuple[str, str] = ("holds", "undecided")

    @property
    def experiment(self) -> str:
        return "positivity" if self.source.startswith("5.1") else "energy"

    def columns(self, reading: Reading) -> tuple[str, ...]:
        plain = (part.column.format(field=reading.field) for part in self.parts)
        return tuple(column_under(column, reading.term) for column in plain)


ALL, SIGMA = f"scheme in {list(PAPER_SCHEMES)}", "scheme in ['USeps', 'US0']"
ALWAYS, NOT_AS_PRINTED = ("holds", "holds"), ("fails", "undecided")
STATEMENTS = [
    Statement("All four schemes take negative values of u", "all go\nnegative", "5.1 (i)",
              [Part("negative", ALL)], range_of_minima, ALWAYS),
    Statement("UVeps: min u gets closer to 0 as ε falls from 1e-3 to 1e-8",
              "UVε: closer\nto 0 with ε", "5.1 (i)",
              [Part("closer", "scheme == 'UVeps' and eps < 1e-3")],
              partial(effect_of_eps, "UVeps")),
    Statement("USeps: min u gets closer to 0 as ε falls from 1e-3 to 1e-8",
              "USε: closer\nto 0 with ε", "5.1 (i)",
              [Part("closer", "scheme == 'USeps' and eps < 1e-3")],
              partial(effect_of_eps, "USeps")),
    Statement("UVeps goes least below zero in all cases", "UVε\nis best", "5.1 (ii)",
              [Part("uveps_better", f"{ALL} and scheme != 'UVeps'")], closest_contest),
    Statement("UVeps, p = 1.1, ε = 1e-8: min u is of order −1e-8", "caption,\np = 1.1",
              "5.1, a caption",
              [Part("as_in_caption", "scheme == 'UVeps' and eps == 1e-8 and p == 1.1")],
              partial(caption_value, 1.1)),
    Statement("UVeps, p = 1.5, ε = 1e-8: min u is of order −1e-5", "caption,\np = 1.5",
              "5.1, a caption",
              [Part("as_in_caption", "scheme == 'UVeps' and eps == 1e-8 and p == 1.5")],
              partial(caption_value, 1.5), NOT_AS_PRINTED),
    Statement("The Picard iteration reaches its tolerance 1e-3 in every step", "Picard\nconverges",
              "5.1, implied", [Part("solved", ALL)], stalls),
    Statement("The energy E_e decreases in all four schemes", "energy\nfalls", "5.2 (i)",
              [Part("energy_rises", ALL, -1)], energy_change, ALWAYS),
    Statement("US0 has no numerical source: RE_e ≤ 0", "US0:\n$RE_e\\leq0$", "5.2 (ii)",
              [Part("source_{field}", "scheme == 'US0'", -1)], partial(largest_source, "US0"),
              NOT_AS_PRINTED),
    Statement("USeps has no numerical source: RE_e ≤ 0", "USε:\n$RE_e\\leq0$", "5.2 (ii)",
              [Part("source_{field}", "scheme == 'USeps'", -1)], partial(largest_source, "USeps"),
              NOT_AS_PRINTED),
    Statement("UV and UVeps have a source at times: RE_e > 0", "UV, UVε:\n$RE_e>0$", "5.2 (ii)",
              [Part("source_v", "scheme in ['UV', 'UVeps']")], both_sources),
    Statement("UVeps has less source than UV, at the peak", "UVε: less\nsource,\npeak", "5.2 (ii)",
              [Part("uveps_less_peak_v", "scheme == 'UV'")], partial(uveps_against, ["UV"], "max")),
    Statement("UVeps has less source than UV, integrated over time", "UVε: less\nsource,\nintegral",
              "5.2 (ii)", [Part("uveps_less_total_v", "scheme == 'UV'")],
              partial(uveps_against, ["UV"], "source")),
    Statement("UVeps has less dissipation than US0 and USeps, at the peak",
              "UVε: less\ndissipation,\npeak", "5.2 (ii)", [Part("uveps_less_peak_{field}", SIGMA)],
              partial(uveps_against, ["US0", "USeps"], "min"), NOT_AS_PRINTED),
    Statement("UVeps has less dissipation than US0 and USeps, integrated over time",
              "UVε: less\ndissipation,\nintegral", "5.2 (ii)",
              [Part("uveps_less_total_{field}", SIGMA)],
              partial(uveps_against, ["US0", "USeps"], "dissipation"), NOT_AS_PRINTED),
]  # fmt: skip
# The paper does not say whether "less" compares peaks or integrals; either one will do here.
AT_ONCE = [
    Statement(
        f"All of section 5.2 at once, comparing {compared}s",
        f"all at\nonce,\n{compared}",
        "5.2",
        [s.parts[0] for s in STATEMENTS if "5.2" in s.source and other not in s.parts[0].column],
    )
    for compared, other in (("peak", "total"), ("integral", "peak"))
]


def runs_for(statement: Statement, reading: Reading, table: pd.DataFrame) -> pd.DataFrame:
    own = (table["experiment"] == statement.experiment) & table["scheme"].isin(PAPER_SCHEMES)
    return reading.runs_in(table[own])


def by_end_time(statement: Statement, reading: Reading, runs: pd.DataFrame) -> np.ndarray:
    """The statement's verdict for a run that ends with step 1, 2, …"""
    steps, verdicts = runs["steps"].iloc[0], []
    for column, part in zip(statement.columns(reading), statement.parts, strict=True):
        cells = runs.reindex(columns=[column])[column].where(runs["status"] != "failed")
        chosen = list(cells[runs.eval(part.rows)]) or [None]
        verdicts += [part.sign * end_times.from_text(cell, steps) for cell in chosen]
    return np.min(verdicts, axis=0)


def judged(statement: Statement, table: pd.DataFrame) -> dict[str, np.ndarray]:
    """The verdicts by end time under each reading that was run and can affect the statement."""
    distinct: dict[tuple[str, ...], str] = {}
    for name, reading in READINGS.items():
        distinct.setdefault((*reading[:3], *statement.columns(reading)), name)
    found = {name: runs_for(statement, READINGS[name], table) for name in distinct.values()}
    return {n: by_end_time(statement, READINGS[n], runs) for n, runs in found.items() if len(runs)}


def truth(verdict: int) -> bool | None:
    return {YES: True, NO: False, OPEN: None}[verdict]


def at_the_end(statement: Statement, reading: Reading, table: pd.DataFrame) -> Finding:
    runs = runs_for(statement, reading, table)
    if runs.empty:
        return Finding("not run at this size", None)
    values = statement.values(runs, f"residual{reading.term}")
    return Finding(values, truth(by_end_time(statement, reading, runs)[-1]))


def over_all_readings(statement: Statement, table: pd.DataFrame) -> Finding:
    last = {name: verdicts[-1] for name, verdicts in judged(statement, table).items()}
    named = {code: [name for name in last if last[name] == code] for code in (YES, NO, OPEN)}
    if len(set(last.values())) == 1:
        (code,) = set(last.values())
        return Finding(f"{end_times.WORDS[code]} under all {len(last)} readings", truth(code))
    text = f"holds under {len(named[YES])} of {len(last)} readings"
    if len(named[YES]) <= len(named[NO]) and named[YES]:
        return Finding(f"{text}: {', '.join(named[YES])}", None)
    others = (f"{end_times.WORDS[c]} under: {', '.join(named[c])}" for c in (NO, OPEN) if named[c])
    return Finding("; ".join([text, *others]), None)


def window(verdicts: np.ndarray) -> str:
    """The end times at which a statement holds, and how many they are."""
    ranges = [
        f"from {first * STEP * 1e3:.2f}e-3 to {last * STEP * 1e3:.2f}e-3"
        for verdict, first, last in end_times.stretches(verdicts)
        if verdict == YES
    ]
    length = f" ({(verdicts == YES).sum()} of {len(verdicts)} steps)"
    return " and ".join(ranges) + length if ranges else "none"


for each in STATEMENTS:

    @study.claim(
        f"As printed: {each.text}",
        f"paper {each.source}",
        "in the whole run",
        each.recorded[0],
        rows=f"experiment == '{each.experiment}' and h_is == 'diameter'",
    )
    def as_printed(table: pd.DataFrame, statement: Statement = each) -> Finding:
        return at_the_end(statement, PRINTED, table)


for each in STATEMENTS:

    @study.claim(
        f"Under every reading: {each.text}",
        f"paper {each.source}",
        "in the whole run; undecided if the readings disagree",
        each.recorded[1],
        rows=f"experiment == '{each.experiment}' and diagonal == 'right'",
    )
    def under_every_reading(table: pd.DataFrame, statement: Statement = each) -> Finding:
        return over_all_readings(statement, table)


@study.claim(
    "With v in RE_e, some end time makes all of section 5.2 true",
    "paper 5.2",
    "under some reading, comparing peaks or integrals",
    "fails",
    rows="experiment == 'energy'",
)
def window_with_v(table: pd.DataFrame) -> Finding:
    found = [(n, v) for s in AT_ONCE for n, v in judged(s, table).items() if n in WITH_V]
    texts = [f"{name}: {window(verdicts)}" for name, verdicts in found if YES in verdicts]
    return Finding(
        "; ".join(texts) or f"no end time under any of {len(dict(found))} readings",
        truth(max(verdicts.max() for _, verdicts in found)),
    )


@study.claim(
    "With σ in RE_e, some end time makes all of section 5.2 true",
    "paper 5.2",
    "on each of the meshes, comparing integrals",
    rows="experiment == 'energy'",
)
def window_with_sigma(table: pd.DataFrame) -> Finding:
    found = {}
    for h_is in table["h_is"].unique():
        reading = Reading(h_is, field="sigma")
        runs = runs_for(AT_ONCE[1], reading, table)
        found[runs["cells"].iloc[0]] = by_end_time(AT_ONCE[1], reading, runs)
    text = "; ".join(f"{n}×{n}: {window(verdicts)}" for n, verdicts in found.items())
    return Finding(text, truth(min(map(max, found.values()))))


@study.claim(
    "Cutting the squares along the other diagonal changes no verdict",
    "chemorep",
    "the data are symmetric about x = 1, so the problem is only mirrored",
    rows="h_is == '1/n'",
)
def other_diagonal(table: pd.DataFrame) -> Finding:
    if MIRRORED.runs_in(table).empty:
        return Finding("not run at this size", None)
    pairs = [[at_the_end(s, r, table).holds for r in (COARSE, MIRRORED)] for s in STATEMENTS]
    changed = sum(right != left for right, left in pairs)
    right, left = (
        r.runs_in(table)[["min_u", "residual_max", "residual_min"]].reset_index(drop=True)
        for r in (COARSE, MIRRORED)
    )
    change = (left / right - 1).abs().max().max()
    text = f"{changed} of {len(pairs)} verdicts change; min u and the extremes of RE_e"
    size = "less than 1e-4" if change < 1e-4 else f"up to {change:.1g}"
    return Finding(
        f"{text} move by {size} of their values", None if np.isnan(change) else not changed
    )


@study.table
def statements(table: pd.DataFrame) -> pd.DataFrame:
    """The statements of the paper's section 5, judged on whole runs: 300 steps for min u, the least
    cell density, and 1000 for the energy E_e. RE_e is the residual of the energy law: a numerical
    source of energy where positive, numerical dissipation where negative. "As printed" follows the
    paper's definitions to the letter (113×113 and 71×71 squares). "Our reading" has coarser meshes
    (80×80 and 50×50) and interpolates one term of RE_e. The paper gives no end times."""
    rows = []
    for statement in STATEMENTS:
        printed, ours = (at_the_end(statement, reading, table) for reading in (PRINTED, OURS))
        rows.append(
            (statement.text, printed.verdict, printed.measured, ours.verdict, ours.measured)
        )
    columns = ["The paper says", "As printed", "Measured", "Our reading", "Measured there"]
    return pd.DataFrame(rows, columns=columns)


def every_verdict(table: pd.DataFrame) -> pd.DataFrame:
    rows = [
        (statement.text, name, end_times.WORDS[found[-1]], window(found))
        for statement in (*STATEMENTS, *AT_ONCE)
        for name, found in judged(statement, table).items()
    ]
    return pd.DataFrame(rows, columns=["statement", "reading", "whole run", "holds for end times"])


@study.table
def windows(table: pd.DataFrame) -> pd.DataFrame:
    """Where a statement does not hold for the whole run, but would for a shorter one. A window of a
    few steps is a coincidence, and no support for the statement."""
    return every_verdict(table).query("`whole run` != 'holds' and `holds for end times` != 'none'")


@study.table
def effects(table: pd.DataFrame) -> pd.DataFrame:
    """How much closer to 0 does a smaller ε bring min u? Each entry is its value at ε = 1e-3 over
    that at 1e-8, and is empty if a run stalled. Three values of ε cannot show a limit; the study
    "epsilon" looks for it."""
    rows = "experiment == 'positivity' and diagonal == 'right' and scheme in ['UVeps', 'USeps']"
    lows = table.query(rows).pivot(
        index=["scheme", "cells", "initial", "p"], columns="eps", values="min_u"
    )
    factors = lows[1e-3] / lows[1e-8]
    # Only a factor near 1 needs more digits than round-off leaves to the smallest undershoots.
    factors = factors.map(lambda f: round(f, 4) if abs(f - 1) < 0.1 else float(f"{f:.2g}"))
    return factors.unstack("p").rename(columns="p = {}".format).reset_index()


@study.table
def verdicts(table: pd.DataFrame) -> pd.DataFrame:
    """Each statement under each reading that can affect it: the verdict for the whole run, and the
    end times for which it holds."""
    return every_verdict(table)


COLOURS = {YES: "#0072B2", NO: "#F6D9BF", OPEN: "#999999"}


def draw_experiment(panel: SubFigure, table: pd.DataFrame, experiment: str) -> None:
    """A column for each statement, a row for each reading, a bar over the end times in each."""
    columns = {
        s.short: judged(s, table) for s in (*STATEMENTS, *AT_ONCE) if s.experiment == experiment
    }
    names = [name for name in READINGS if any(name in found for found in columns.values())]
    axes = panel.subplots(1, len(columns), sharey=True)
    for ax, (title, found) in zip(axes, columns.items(), strict=True):
        for name, verdicts in found.items():
            for code, first, last in end_times.stretches(verdicts):
                ax.barh(names.index(name), last - first + 1, 0.72, first - 1, color=COLOURS[code])
        steps = len(verdicts)
        ax.set_xticks([0, steps / 2, steps], ["0", "", f"{steps * STEP * 1e3:g}"])
        ax.set(xlim=(0, steps), ylim=(len(names) - 0.5, -0.5))
        ax.set_title(title, size=8)
        ax.tick_params(labelsize=8, left=False)
        ax.grid(False)
        ax.spines[["left", "top", "right"]].set_visible(False)
    axes[0].set_yticks(range(len(names)), names)
    for label in axes[0].get_yticklabels()[:2]:
        label.set_fontweight("bold")
    panel.supxlabel(rf"end time of the {experiment} experiment, in units of $10^{{-3}}$", size=9)


@study.figures
def plots(results: Results, table: pd.DataFrame) -> Iterator[Plot]:
    figure = Figure(figsize=(figures.WIDTH, 6.3), layout="constrained")
    panels = figure.subfigures(3, 1, squeeze=False, height_ratios=(1.7, 4.3, 0.3))[:, 0]
    for panel, experiment in zip(panels, EPSILONS, strict=False):
        draw_experiment(panel, table, experiment)
    names = {YES: "holds", NO: "fails", OPEN: "undecided: a run stalled"}
    keys = [Patch(color=COLOURS[code], label=name) for code, name in names.items()]
    panels[-1].legend(handles=keys, loc="center", ncols=3)
    caption = (
        "The verdict on each statement (a column) under each reading (a row), had the run ended at "
        "an earlier time. The right end of a bar is the verdict for the whole run. Each row after "
        "the first two changes one choice of our reading, and a row “with σ” also puts σ for ∇v in "
        "RE_e. There is no bar where a reading cannot affect the statement."
    )
    yield Plot("readings", caption, figure)
