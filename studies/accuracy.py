"""What does an error in time cost with backward Euler, with order 2, and with adaptive steps?

There are three problems: the paper's positivity experiment (20×20 squares, p = 1.5, up to
t = 3e-3), its energy experiment (25×25, up to 1e-2) and a manufactured solution (32 intervals, up
to 0.2). In all of them v is P1 and ε = 1e-3. The solver is the default one, which solves equal
steps to near round-off, and adaptive steps as far as their tolerance needs. Those may be as long as
the whole run, so that only their tolerance limits them.

The error is the relative distance, in the lumped L² norm, of the final cell density u from that of
1024 steps of order 2 on the same mesh. The cost is counted in solves and in seconds. A solve is one
backward Euler step, and an attempt at a step of order 2 takes two. The seconds are those of all
steps on one core, with their factorisations and rejected attempts.

In the positivity experiment UVeps takes u across ε, where its drift has a kink. Its solution is not
smooth in time there, so that series has a claim of its own. For UVpos the error in that
experiment is not quite proportional to the tolerance: at the loosest one it is unusually small.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from chemorep import Case, paper
from chemorep.harness import Finding, Plot, Result, Results, Run, Size, Study
from chemorep.publishing import figures
from chemorep.verification import manufactured_case, observed_orders
from chemorep.verification.norms import P1Norms

study = Study("Accuracy in time", __doc__, guarded_at=Size.REDUCED)
PROBLEMS, SCHEMES = ("positivity", "energy", "manufactured"), ("UVeps", "UVpos")
SERIES = ["problem", "scheme", "method"]
STYLES = {"Euler": ("o", "#000000"), "order 2": ("s", "#0072B2"), "adaptive": ("^", "#D55E00")}
study.tolerate("*", relative=1e-3, absolute=1e-10)
study.tolerate("slope", absolute=0.01)
study.tolerate("seconds", absolute=np.inf)


def problem_case(problem: str, scheme: str, size: Size) -> Case:
    common = {"eps": 1e-3, "v_degree": 1, "solver": None, "residuals": False}
    if problem == "manufactured":
        return manufactured_case("unsteady", 1, scheme=scheme, cells=32, **common)
    make, cells = (paper.energy_case, 25) if problem == "energy" else (paper.positivity_case, 20)
    return make(scheme, cells=[size.pick(quick=8, full=cells)] * 2, **common)


@study.runs
def runs(size: Size) -> Iterator[Run]:
    equal = size.pick(
        quick={"reference": [64], "Euler": [4, 8], "order 2": [4, 8]},
        full={"reference": [1024], "Euler": [8, 32, 128, 512], "order 2": [4, 8, 16, 32, 64, 128]},
    )
    pairs = list(product(PROBLEMS, SCHEMES))
    for problem, scheme in size.pick(quick=pairs, reduced=[pairs[1], pairs[4]], full=pairs):
        case, labels = problem_case(problem, scheme, size), {"problem": problem, "scheme": scheme}
        for method, counts in equal.items():
            for count in counts:
                steps = case.vary(step=case.time.end / count, order=1 if method == "Euler" else 2)
                yield Run(steps, **labels, method=method, k=steps.time.step)
        for tolerance in size.pick(quick=(1e-2, 1e-3), full=(1e-2, 1e-3, 1e-4, 1e-5)):
            adaptive = case.vary(
                step=case.time.end / 300, tolerance=tolerance, max_step=case.time.end
            )
            yield Run(adaptive, **labels, method="adaptive", tolerance=tolerance)


def error_in_time(run: Result, reference: Result) -> float:
    found, fine = run.snapshot(), reference.snapshot()
    error, size = map(P1Norms(fine).lumped_integral, ((found.u - fine.u) ** 2, fine.u**2))
    return float(np.sqrt(error / size))


@study.summary
def summary(results: Results) -> pd.DataFrame:
    def measure(run: Result) -> dict[str, float]:
        history, problem, scheme = run.history, run.labels["problem"], run.labels["scheme"]
        reference = results.one(problem=problem, scheme=scheme, method="reference")
        comparable = run.finished and reference.finished and run is not reference
        return {
            "error": error_in_time(run, reference) if comparable else np.nan,
            "steps": len(history) - 1,
            "solves": run.record["solves"],
            "fallbacks": (history["order"] == 1).sum() if "order" in history else np.nan,
            "rejected": history["rejected"].sum() if "rejected" in history else np.nan,
            "broken_promises": len(run.record["broken_promises"]),
            "seconds": round(run.record["seconds"], 3),
        }

    table = results.table(measure)
    for (*_, method), rows in table.groupby(SERIES):
        sizes = rows["tolerance" if method == "adaptive" else "k"]
        table.loc[rows.index[1:], "slope"] = observed_orders(sizes, rows["error"])
    return table


@study.table
def cost(table: pd.DataFrame) -> pd.DataFrame:
    """The solves of the cheapest run of each method whose error is below 1e-4. From one run to the
    next, equal steps are halved (quartered for Euler) and tolerances divided by 10."""

    def cheapest(rows: pd.DataFrame) -> str:
        solves = rows.loc[rows["error"] < 1e-4, "solves"]
        return f"{solves.min():.0f}" if len(solves) else f"more than {rows['solves'].max():.0f}"

    found = table.groupby(SERIES, sort=False)[["error", "solves"]].apply(cheapest)
    return found.unstack("method").reindex(columns=list(STYLES)).reset_index()


@study.table
def guard(table: pd.DataFrame) -> pd.DataFrame:
    """The runs in which a step of order 2 was replaced by backward Euler to keep the scheme's
    guarantees, or in which an adaptive step was rejected."""
    rows = table.query("fallbacks > 0 or rejected > 0")
    return rows[[*SERIES, "tolerance", "steps", "fallbacks", "rejected"]]


KINKED = "scheme == 'UVeps' and problem == 'positivity'"
for statement, query, order, recorded in (
    ("Backward Euler shows order 1", "method == 'Euler'", 1, "holds"),
    (
        "Two stages show order 2 where the solution is smooth",
        f"method == 'order 2' and not ({KINKED})",
        2,
        "holds",
    ),
    (
        "Two stages show order 2 where UVeps takes u across ε",
        f"method == 'order 2' and {KINKED}",
        2,
        "fails",
    ),
):

    @study.claim(statement, "chemorep", f"{order} ± 0.1 on the finest pair", recorded, rows=query)
    def has_order(rows: pd.DataFrame, order: int = order) -> Finding:
        return Finding.near(rows.groupby(SERIES).tail(1)["slope"], order, 0.1)


@study.claim(
    "The error at the end is below the tolerance",
    "chemorep",
    "error / tolerance ≤ 1",
    rows="method == 'adaptive'",
)
def within_tolerance(rows: pd.DataFrame) -> Finding:
    return Finding.at_most(rows["error"] / rows["tolerance"], 1)


@study.claim(
    "The error is proportional to the tolerance",
    "chemorep",
    "the mean slope of each series is 1 ± 0.2",
    "fails",
    rows="method == 'adaptive'",
)
def follows_tolerance(rows: pd.DataFrame) -> Finding:
    slopes = rows.groupby(SERIES)["slope"].agg(lambda each: each.iloc[1:].mean(skipna=False))
    return Finding.near(slopes, 1, 0.2)


@study.claim("No time method breaks a scheme's promise", "chemorep", "none, in any step of any run")
def promises(table: pd.DataFrame) -> Finding:
    return Finding.at_most(table["broken_promises"], 0, "broken:")


@study.figures
def plots(results: Results, table: pd.DataFrame) -> Iterator[Plot]:
    captions = {
        "solves": "The error against the number of solves. In a run with a filled marker, some "
        "steps fell back to backward Euler to keep the scheme's guarantees.",
        "seconds": "The error against the seconds on one core, which vary with the machine's load.",
        "tolerance": "The error of adaptive steps against their tolerance. On the grey line "
        "the two are equal.",
    }
    for x, caption in captions.items():
        figure, axes = figures.panels(1, 3, height=2.4, sharey=True, sharex=True)
        for (problem, scheme, method), rows in table.dropna(subset=[x, "error"]).groupby(SERIES):
            ax, (marker, colour) = axes[0, PROBLEMS.index(problem)], STYLES[method]
            style = figures.scheme_style(scheme) | {"color": colour, "marker": marker}
            ax.loglog(
                rows[x], rows["error"], label=f"{method}, {figures.scheme_name(scheme)}", **style
            )
            guarded = rows.query("fallbacks > 0")
            ax.loglog(guarded[x], guarded["error"], marker, color=colour)
            ax.set(title=problem, xlabel=x)
            if x == "tolerance":
                ax.loglog(rows[x], rows[x], color="0.7", linewidth=0.8)
        if x == "seconds":  # whole decades, or the labels of the minor ticks run into each other
            low, high = np.log10(axes[0, 0].get_xlim())
            axes[0, 0].set_xlim(10 ** np.floor(low), 10 ** np.ceil(high))
        axes[0, 0].set_ylabel("error in time")
        figures.legend_below(figure, columns=3)
        yield Plot(x, caption, figure)

    figure, axes = figures.panels(1, 3, height=2.2)
    for ax, problem in zip(axes[0], PROBLEMS, strict=True):
        for run in results.where(problem=problem, method="adaptive", tolerance=1e-3):
            label = figures.scheme_name(run.labels["scheme"])
            figures.plot_history(ax, run, "k", drawstyle="steps-pre", label=label)
        ax.set(title=problem, yscale="log")
    axes[0, 0].set_ylabel("$k$")
    figures.legend_below(figure)
    yield Plot(
        "steps",
        "The size k of the adaptive steps at the tolerance 1e-3. The last two steps share the "
        "distance to the end time.",
        figure,
    )
