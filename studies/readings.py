"""The paper's section 5 can be read in several ways. Which of its statements survive them all?

Both experiments are run with the paper's iteration on the three meshes that its h may mean: h = 1/n
(40×40 squares for positivity, 25×25 for energy), a triangle's leg (80×80, 50×50), or its diameter,
as section 4.1 defines it (113×113, 71×71). The paper states no end times, so every one up to 3e-3
and 1e-2 is judged. RE_e of USeps and US0 is read with the recovered v, as printed, and with σ for
∇v. "Less" source or dissipation is read at the peak and in total.

On the middle mesh four more choices are changed, one at a time: initial values interpolated and not
projected; ∫(u₊)^p lumped; Δ_h lumped; the u term of RE_e literally and not by its interpolant.

A claim holds if its statement does under every reading in a run that is long enough, and fails if
it does under none at any end time. In between it is undecided: the paper does not say what was
meant. A run that stalls counts with what it showed until then, and leaves the rest undecided.
"""

import re
from collections.abc import Iterator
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
STEP, SETTING = 1e-5, ["experiment", "cells", "initial"]
EPSILONS = {"positivity": (1e-3, 1e-5, 1e-8), "energy": (1e-4, 1e-7)}
CAPTIONS = {1.1: 1e-8, 1.5: 1e-5}
LESS = {"peak": peak, "total": total}
# Each other reading of a term of RE_e: the suffix of its columns, and its name.
TERMS = {
    "_lumped_energy": "lumped energy",
    "_lumped_laplacian": "lumped Laplacian",
    "_literal_u": "literal u term",
}

# With the loose tolerance and a tiny ε, round-off decides how many sweeps a step takes.
study.tolerate("*", relative=1e-4, absolute=1e-9)
study.tolerate("*", relative=0.05, absolute=1e-10, rows="eps <= 1e-7")
study.tolerate("most_sweeps", absolute=np.inf)


@study.runs
def runs(size: Size) -> Iterator[Run]:
    meshes: dict[str, tuple[int, ...]] = size.pick(
        quick={"positivity": (8,), "energy": (8, 12)},
        reduced={"positivity": (40,), "energy": (25, 50)},
        full={"positivity": (40, 80, 113), "energy": (25, 50, 71)},
    )
    for experiment, make, powers in (
        ("positivity", paper.positivity_case, size.pick(quick=(1.5,), full=(1.1, 1.5, 1.9))),
        ("energy", paper.energy_case, (1.4,)),
    ):
        middle = meshes[experiment][len(meshes[experiment]) // 2]
        settings = [(n, "projected") for n in meshes[experiment]]
        settings += [(middle, "interpolated")] * (size is not Size.REDUCED)
        schemes = [v for v in paper.variants(EPSILONS[experiment]) if v[0] in PAPER_SCHEMES]
        for (n, initial), p, (scheme, eps) in product(settings, powers, schemes):
            case = make(scheme, p=p, eps=eps, cells=[n, n], start=initial).vary(
                residuals=experiment == "energy",
                readings=(experiment, n, initial) == ("energy", middle, "projected"),
                **size.pick(quick={"end": 20 * STEP}, full={}),
            )
            labels = dict(zip(SETTING, (experiment, n, initial), strict=True))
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
        yield f"source_{field}{term}", below(0, peak(residual(run, field, term), steps))
        for less, size in LESS.items() if compared else ():
            own, *theirs = (size(sign * residual(r, field, term), steps) for r in (run, *rivals))
            yield (
                f"uveps_less_{less}_{field}{term}",
                np.min([below(t, own) for t in theirs], axis=0),
            )


@study.summary
def summary(results: Results) -> pd.DataFrame:
    def measure(run: Result) -> dict[str, Any]:
        history, energy = run.history, run.labels["experiment"] == "energy"
        row = {
            "failed_step": run.failed_step,
            "most_sweeps": history["iterations"].max(),
            "min_u": history["min_u"].min() if run.finished else np.nan,
        }
        for name in ("residual", "residual_sigma") if energy and run.finished else ():
            row |= {f"{name}_max": history[name].max(), f"{name}_min": history[name].min()}
            row[f"{name}_first_positive"] = history["t"][history[name] > 0].min()
        peers = results.with_history().where(**{k: run.labels[k] for k in (*SETTING, "p")})
        verdicts = dict((energy_verdicts if energy else positivity_verdicts)(run, peers))
        verdicts["solved"] = np.where(np.arange(1, run.labels["steps"] + 1) < len(history), YES, NO)
        return row | {name: end_times.as_text(each) for name, each in verdicts.items()}

    return results.table(measure)


class Part(NamedTuple):
    """`column` holds, or with the sign −1 does not, in all the runs that `rows` selects."""

    column: str
    rows: str
    sign: int = 1


class Statement(NamedTuple):
    text: str
    short: str
    source: str
    experiment: str
    parts: list[Part]
    recorded: str

    def depends_on(self, choice: str) -> bool:
        return any(f"{{{choice}}}" in part.column for part in self.parts)


ALL, SIGMA = "scheme in ['UV', 'UVeps', 'USeps', 'US0']", "scheme in ['USeps', 'US0']"
PAPER_5_1 = [
    ("All four schemes take negative values", "all go\nnegative", "5.1 (i)",
     Part("negative", ALL), "holds"),
    ("UVeps: min u is closer to 0 for a smaller ε", "UVε: closer\nto 0 with ε", "5.1 (i)",
     Part("closer", "scheme == 'UVeps' and eps < 1e-3"), "undecided"),
    ("USeps: min u is closer to 0 for a smaller ε", "USε: closer\nto 0 with ε", "5.1 (i)",
     Part("closer", "scheme == 'USeps' and eps < 1e-3"), "undecided"),
    ("UVeps keeps positivity best in all cases", "UVε\nis best", "5.1 (ii)",
     Part("uveps_better", f"{ALL} and scheme != 'UVeps'"), "undecided"),
    ("UVeps, p = 1.1, ε = 1e-8: min u is of order −1e-8", "caption,\np = 1.1", "5.1, a caption",
     Part("as_in_caption", "scheme == 'UVeps' and eps == 1e-8 and p == 1.1"), "undecided"),
    ("UVeps, p = 1.5, ε = 1e-8: min u is of order −1e-5", "caption,\np = 1.5", "5.1, a caption",
     Part("as_in_caption", "scheme == 'UVeps' and eps == 1e-8 and p == 1.5"), "undecided"),
    ("Picard's iteration reaches tol = 1e-3 in every step", "Picard\nconverges", "5.1, implied",
     Part("solved", ALL), "undecided"),
]  # fmt: skip
PAPER_5_2 = [
    ("E_e decreases in all four schemes", "energy\nfalls", "5.2 (i)",
     Part("energy_rises", ALL, -1), "holds"),
    ("US0 has RE_e ≤ 0", "US0:\n$RE_e\\leq0$", "5.2 (ii)",
     Part("source_{field}", "scheme == 'US0'", -1), "undecided"),
    ("USeps has RE_e ≤ 0", "USε:\n$RE_e\\leq0$", "5.2 (ii)",
     Part("source_{field}", "scheme == 'USeps'", -1), "undecided"),
    ("UV and UVeps have RE_e > 0 at times", "UV, UVε:\n$RE_e>0$", "5.2 (ii)",
     Part("source_v", "scheme in ['UV', 'UVeps']"), "undecided"),
    ("UVeps has less numerical source than UV", "UVε: less\nsource", "5.2 (ii)",
     Part("uveps_less_{less}_v", "scheme == 'UV'"), "undecided"),
    ("UVeps has less numerical dissipation than US0 and USeps", "UVε: less\ndissipation",
     "5.2 (ii)", Part("uveps_less_{less}_{field}", SIGMA), "undecided"),
]  # fmt: skip
STATEMENTS = [
    Statement(text, short, source, experiment, [part], recorded)
    for experiment, listed in (("positivity", PAPER_5_1), ("energy", PAPER_5_2))
    for text, short, source, part, recorded in listed
]
AT_ONCE = Statement(
    "All of section 5.2 at once",
    "all at\nonce",
    "5.2",
    "energy",
    [s[3] for s in PAPER_5_2],
    "undecided",
)
STATEMENTS.append(AT_ONCE)


def by_end_time(statement: Statement, runs: pd.DataFrame, term: str, **choices: str) -> np.ndarray:
    steps, verdicts = runs["steps"].iloc[0], []
    for column, rows, sign in statement.parts:
        column = column.format(**choices)
        # A column that no reading of a term changes is stored once.
        cells = runs.reindex(columns=[column + term if column + term in runs else column])
        cells = cells.iloc[:, 0].where(runs["status"] != "failed")[runs.eval(rows)]
        verdicts += [sign * end_times.from_text(cell, steps) for cell in list(cells) or [None]]
    return np.min(verdicts, axis=0)


def judged(statement: Statement, table: pd.DataFrame) -> pd.DataFrame:
    """One row for each reading, with the statement's verdict at each end time."""
    rows, own = [], table[table["experiment"] == statement.experiment]
    fields = ("v", "sigma") if statement.depends_on("field") else ("",)
    sizes = tuple(LESS) if statement.depends_on("less") else ("",)
    for (cells, initial), runs in own.groupby(["cells", "initial"], sort=False):
        measured = runs.dropna(axis=1, how="all")
        terms = ["", *(term for term in TERMS if f"source_v{term}" in measured)]
        for term, field, less in product(terms, fields, sizes):
            variant = "interpolated start" if initial == "interpolated" else TERMS.get(term, "")
            verdicts = by_end_time(statement, runs, term, field=field, less=less)
            rows.append((f"{cells}×{cells}", variant, field.replace("sigma", "σ"), less, verdicts))
    found = pd.DataFrame(rows, columns=["mesh", "variant", "residual", "less", "by_end_time"])
    return found.sort_values("variant", key=lambda name: name != "", kind="stable")


def time_text(step: int) -> str:
    return f"{step * STEP * 1e3:.2f}e-3"


def window(verdicts: np.ndarray) -> str:
    """The end times at which a statement holds."""
    texts = []
    for verdict, first, last in end_times.stretches(verdicts):
        ends = [f"from {time_text(first)}"] * (first > 1)
        ends += [f"{'to' if ends else 'up to'} {time_text(last)}"] * (last < len(verdicts))
        texts += [" ".join(ends) or "all"] * (verdict == YES)
    return " and ".join(texts) or "none"


def outcome(verdicts: np.ndarray) -> str:
    if verdicts[-1] != NO:
        return "holds" if verdicts[-1] == YES else "undecided, as a run stopped,"
    return "holds only for some end times" if (verdicts == YES).any() else "fails"


def how_it_depends(readings: pd.DataFrame) -> str:
    """The outcome on each mesh, and the other choices that change it."""
    readings = readings.assign(outcome=readings["by_end_time"].map(outcome))
    families: dict[str, list[str]] = {}
    changers: list[str] = []
    for (field, less), rows in readings.groupby(["residual", "less"], sort=False):
        plain = rows[rows["variant"] == ""]
        meshes = plain.groupby("outcome", sort=False)["mesh"].agg(" and ".join)
        text = ", ".join(f"{o} on {m}" if len(meshes) > 1 else o for o, m in meshes.items())
        name = [f"with {field}"] * bool(field)
        name += [{"peak": "at the peak", "total": "in total"}[less]] if less else []
        families.setdefault(text.rstrip(","), []).append(" ".join(name))
        usual = rows["mesh"].map(plain.set_index("mesh")["outcome"])
        changers += list(rows.loc[rows["outcome"] != usual, "variant"])
    sentences = [
        f"{' or '.join(names)}: {text}" if len(families) > 1 else text
        for text, names in families.items()
    ]
    sentences = [re.sub(r"(with .) at the peak or \1 in total", r"\1", s) for s in sentences]
    if changers:
        sentences.append(f"changes with: {', '.join(dict.fromkeys(changers))}")
    return ". ".join(sentence[0].upper() + sentence[1:] for sentence in sentences)


def over_all_readings(statement: Statement, table: pd.DataFrame) -> Finding:
    readings = judged(statement, table)
    common = np.min(list(readings["by_end_time"]), axis=0)
    if common[-1] == YES:
        return Finding(f"All {len(readings)} readings; end times: {window(common)}", True)
    if all((verdicts == NO).all() for verdicts in readings["by_end_time"]):
        return Finding(f"All {len(readings)} readings, at every end time", False)
    return Finding(how_it_depends(readings), None)


for each in STATEMENTS:

    @study.claim(
        each.text,
        f"paper {each.source}",
        "under every reading",
        each.recorded,
        rows=f"experiment == '{each.experiment}'",
    )
    def under_every_reading(table: pd.DataFrame, statement: Statement = each) -> Finding:
        return over_all_readings(statement, table)


for symbol, verdict in (("σ", "holds"), ("v", "fails")):

    @study.claim(
        f"With {symbol}, and less in total, some end time makes all of section 5.2 true",
        "paper 5.2",
        "on each of the meshes",
        verdict,
        rows="experiment == 'energy' and initial == 'projected'",
    )
    def has_window(table: pd.DataFrame, field: str = symbol) -> Finding:
        rows = judged(AT_ONCE, table).query("variant == '' and less == 'total'")
        found = rows[rows["residual"] == field].set_index("mesh")["by_end_time"]
        text = "; ".join(f"{mesh}: {window(verdicts)}" for mesh, verdicts in found.items())
        return Finding(text, {YES: True, NO: False, OPEN: None}[min(map(max, found))])


@study.table
def statements(table: pd.DataFrame) -> pd.DataFrame:
    """The statements of the paper's section 5, sorted by how they fare under its readings."""
    sorts = {
        True: "Holds under every reading",
        None: "Depends on the reading",
        False: "Fails under every reading tried",
    }
    findings = [(s.text, over_all_readings(s, table)) for s in STATEMENTS]
    rows = [
        (name, text, finding.measured)
        for holds, name in sorts.items()
        for text, finding in findings
        if finding.holds is holds
    ]
    return pd.DataFrame(rows, columns=["Verdict", "The paper says", "How"])


@study.table
def effects(table: pd.DataFrame) -> pd.DataFrame:
    """How much closer to 0 is min u? Its value at ε = 1e-3 over that at 1e-8; empty if the run
    stalled. Three values of ε cannot show a limit: the study epsilon looks for it."""
    lows = table.query("experiment == 'positivity' and scheme in ['UVeps', 'USeps']").pivot(
        index=["scheme", "cells", "initial", "p"], columns="eps", values="min_u"
    )
    factors = lows[1e-3] / lows[1e-8]
    # Only a factor near 1 needs more digits than round-off leaves to the smallest undershoots.
    factors = factors.map(lambda f: round(f, 4) if abs(f - 1) < 0.1 else float(f"{f:.2g}"))
    return factors.unstack("p").rename(columns="p = {}".format).reset_index()


@study.table
def verdicts(table: pd.DataFrame) -> pd.DataFrame:
    """Each statement under each reading: its verdict at the last end time, and the end times at
    which it holds."""
    rows = pd.concat({s.text: judged(s, table) for s in STATEMENTS}, names=["statement", None])
    found = rows.pop("by_end_time")
    return rows.assign(
        verdict=[end_times.WORDS[each[-1]] for each in found], end_times=found.map(window)
    ).reset_index("statement")


COLOURS = {YES: "#0072B2", NO: "#F6D9BF", OPEN: "#999999"}


def draw_experiment(panel: SubFigure, table: pd.DataFrame, experiment: str) -> None:
    """A column for each statement, a row for each reading, a bar over the end times in each."""
    columns = [
        (f"{statement.short}\n{less}".strip(), rows)
        for statement in STATEMENTS
        if statement.experiment == experiment
        for less, rows in judged(statement, table).groupby("less", sort=False)
    ]
    readings = columns[-1][1].sort_values("residual", kind="stable")
    for ax, (title, rows) in zip(
        panel.subplots(1, len(columns), sharey=True), columns, strict=True
    ):
        for y, reading in enumerate(readings.itertuples()):
            same = (rows["mesh"] == reading.mesh) & (rows["variant"] == reading.variant)
            (found,) = rows.loc[same & rows["residual"].isin(["", reading.residual]), "by_end_time"]
            for code, first, last in end_times.stretches(found):
                ax.barh(y, last - first + 1, 0.72, first - 1, color=COLOURS[code], linewidth=0)
        ax.set_xticks([0, len(found) / 2, len(found)], ["0", "", f"{len(found) * STEP * 1e3:g}"])
        ax.set(xlim=(0, len(found)), ylim=(len(readings) - 0.5, -0.5))
        ax.set_title(title, size=8)
        ax.tick_params(labelsize=8, left=False)
        ax.grid(False)
        ax.spines[["left", "top", "right"]].set_visible(False)
    names = (
        ", ".join(filter(None, (r.residual and f"with {r.residual}", r.variant or r.mesh)))
        for r in readings.itertuples()
    )
    ax.set_yticks(range(len(readings)), list(names))
    panel.supxlabel(rf"end time of the {experiment} experiment, in units of $10^{{-3}}$", size=9)


@study.figures
def plots(results: Results, table: pd.DataFrame) -> Iterator[Plot]:
    figure = Figure(figsize=(figures.WIDTH, 6.0), layout="constrained")
    panels = figure.subfigures(3, 1, squeeze=False, height_ratios=(1.7, 4, 0.3))[:, 0]
    for panel, experiment in zip(panels, EPSILONS, strict=False):
        draw_experiment(panel, table, experiment)
    names = {YES: "holds", NO: "fails", OPEN: "undecided: a run stalled"}
    keys = [Patch(color=COLOURS[code], label=name) for code, name in names.items()]
    panels[-1].legend(handles=keys, loc="center", ncols=3)
    caption = (
        "Each statement (a column) under each reading (a row), for every end time. "
        "A row that names no mesh has the middle one."
    )
    yield Plot("readings", caption, figure)
