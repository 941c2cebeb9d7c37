"""How far are the paper's two experiments from converged? There is no exact solution here.

Meshes are nested, at the paper's k; time steps are halved down to the paper's, on its mesh. Steps
are converged; p = 1.5 and ε = 1e-5 in the positivity problem, ε = 1e-4 in the energy problem.
"difference" is the relative L² distance of the final u from that of the next finer level. The
Richardson limit and the grid convergence index (GCI) are those of the final energy E_e, from the
three finest levels. The paper's mesh is read as 80×80 and 50×50 squares.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from chemorep import paper
from chemorep.harness import Finding, Plot, Result, Results, Run, Size, Study
from chemorep.problem.catalogue import FIVE_SCHEMES
from chemorep.publishing import figures
from chemorep.verification import grid_convergence, observed_orders
from chemorep.verification.nested import distance

study = Study("Refinement of the paper's experiments", __doc__, guarded_at=Size.REDUCED)
# Each problem's case, ε, and cells along a side in the paper.
PROBLEMS = {
    "positivity": (paper.positivity_case, 1e-5, 80),
    "energy": (paper.energy_case, 1e-4, 50),
}
SERIES = ["problem", "over", "scheme"]
study.tolerate("*", relative=1e-4, absolute=1e-9)


@study.runs
def runs(size: Size) -> Iterator[Run]:
    meshes: dict[str, tuple[int, ...]] = size.pick(
        quick={"positivity": (4, 8, 16), "energy": (6, 12, 24)},
        reduced={"positivity": (10, 20, 40), "energy": (12, 24, 48)},
        full={"positivity": (20, 40, 80, 160), "energy": (25, 50, 100, 200)},
    )
    short = size.pick(quick={"end": 8e-5}, full={})
    for (problem, (make, eps, cells)), scheme in product(PROBLEMS.items(), FIVE_SCHEMES):
        standard = cells if size is Size.FULL else meshes[problem][1]
        levels = [("space", n, 1e-5) for n in meshes[problem]]
        levels += [("time", standard, k) for k in (4e-5, 2e-5, 1e-5)]
        for over, n, k in levels:
            case = make(scheme, eps=eps, cells=[n, n], step=k, solver=None, **short)
            yield Run(
                case,
                problem=problem,
                over=over,
                scheme=scheme,
                h=2 / n,
                k=k,
                paper=(n, k) == (standard, 1e-5),
            )


def gap(fine: Result, coarse: Result, name: str = "u") -> float:
    finished = fine.finished and coarse.finished and fine is not coarse
    return distance(fine.snapshot(), coarse.snapshot(), name) if finished else np.nan


def series_table(series: Results, results: Results) -> pd.DataFrame:
    def measure(run: Result) -> dict[str, float]:
        finer = series[min(series.index(run) + 1, len(series) - 1)]
        return {
            "energy": run.history["energy"].iloc[-1] if run.finished else np.nan,
            "min_u": run.history["min_u"].min(),
            "residual_max": run.history["residual"].max(),
            "difference": gap(finer, run),
            "difference_v": gap(finer, run, "v"),
            "from_UV": gap(results.one(**run.labels | {"scheme": "UV"}), run),
        }

    table = series.table(measure)
    sizes = table["h" if table["over"][0] == "space" else "k"]
    table["order"] = [np.nan, *observed_orders(sizes, table["difference"])]
    if table["energy"][-3:].notna().all():
        found = grid_convergence(list(sizes[:-4:-1]), list(table["energy"][:-4:-1]))
        behaviour = (
            "divergent" if found.divergent else "oscillatory" if found.oscillatory else "monotone"
        )
        table = table.assign(
            energy_order=found.order,
            energy_limit=found.extrapolated,
            gci=found.gci,
            behaviour=behaviour,
        )
        table["energy_error"] = (table["energy"] / found.extrapolated - 1).abs()
    return table


@study.summary
def summary(results: Results) -> pd.DataFrame:
    return pd.concat(
        [series_table(series, results) for _, series in results.groups(*SERIES)], ignore_index=True
    )


@study.table
def at_the_papers_level(table: pd.DataFrame) -> pd.DataFrame:
    """The paper's h and k: their energy against its limit, and the change of u on halving h.
    The GCI is that of the finest level."""
    columns = [
        "energy",
        "energy_limit",
        "energy_error",
        "energy_order",
        "gci",
        "behaviour",
        "difference",
    ]
    return table.loc[table["paper"], SERIES + columns].sort_values(
        ["problem", "over"], kind="stable"
    )


def last_orders(table: pd.DataFrame, over: str) -> pd.Series:
    return table[table["over"] == over].groupby(SERIES).nth(-2)["order"]


for name, verdict in (("positivity", "holds"), ("energy", "fails")):
    mesh = "{0}×{0}".format(PROBLEMS[name][2])

    @study.claim(
        f"{mesh} squares give the final energy of the {name} problem to 1 %",
        "chemorep",
        "relative distance from the Richardson limit ≤ 0.01",
        verdict,
    )
    def energy_converged(table: pd.DataFrame, problem: str = name) -> Finding:
        return Finding.at_most(
            table.query("paper and over == 'space' and problem == @problem")["energy_error"], 0.01
        )

    @study.claim(
        f"{mesh} squares give the final u of the {name} problem to 1 %",
        "chemorep",
        "halving h changes u by ≤ 0.01 in L²",
        verdict,
    )
    def field_converged(table: pd.DataFrame, problem: str = name) -> Finding:
        return Finding.at_most(
            table.query("paper and over == 'space' and problem == @problem")["difference"], 0.01
        )


@study.claim(
    "The paper's time step gives the final energy to 1 %",
    "chemorep",
    "relative distance from the Richardson limit ≤ 0.01",
)
def step_converged(table: pd.DataFrame) -> Finding:
    return Finding.at_most(table.query("paper and over == 'time'")["energy_error"], 0.01)


@study.claim(
    "Differences of u between meshes fall faster than h",
    "chemorep",
    "order ≥ 1.5 on the three finest meshes",
)
def space_order(table: pd.DataFrame) -> Finding:
    return Finding.at_least(last_orders(table, "space"), 1.5)


@study.claim("Differences of u between time steps have order 1", "chemorep", "1 ± 0.1")
def time_order(table: pd.DataFrame) -> Finding:
    return Finding.near(last_orders(table, "time"), 1, 0.1)


@study.claim(
    "The five schemes share a limit",
    "chemorep",
    "the distance from UV at least halves on the finest pair",
)
def shared_limit(table: pd.DataFrame) -> Finding:
    series = table.query("over == 'space' and scheme != 'UV'").groupby(SERIES)["from_UV"]
    ratios = series.agg(lambda gaps: gaps.iloc[-1] / gaps.iloc[-2])
    return Finding.at_most(ratios, 0.5, f"distance up to {series.last().max():.2g}; largest ratio")


@study.claim(
    "The positive RE_e of the energy problem vanishes as h → 0",
    "chemorep",
    "at k = 1e-5, max RE_e is ≤ 0 or at least halves on the finest pair",
)
def source_vanishes(table: pd.DataFrame) -> Finding:
    series = table.query("over == 'space' and problem == 'energy'").groupby("scheme", sort=False)[
        "residual_max"
    ]
    pairs = {scheme: peaks.iloc[-2:].tolist() for scheme, peaks in series}
    text = "; ".join(
        f"{scheme} {coarse:.0f} to {fine:.0f}" for scheme, (coarse, fine) in pairs.items()
    )
    excess = pd.Series([fine - np.maximum(coarse / 2, 0) for coarse, fine in pairs.values()])
    return Finding.at_most(excess, 0)._replace(measured=text)


@study.figures
def plots(results: Results, table: pd.DataFrame) -> Iterator[Plot]:
    figure, axes = figures.panels(2, 3, height=2.0)
    layout = (
        ("space", "h", "difference", 2, "change on halving $h$"),
        ("time", "k", "difference", 1, "change on halving $k$"),
        ("space", "h", "from_UV", 2, "distance from UV"),
    )
    for row, problem in zip(axes, PROBLEMS, strict=True):
        for ax, (over, x, column, slope, title) in zip(row, layout, strict=True):
            figures.plot_convergence(
                ax, table[(table["problem"] == problem) & (table["over"] == over)], x, column, slope
            )
            ax.set(xlabel=f"${x}$", title=title)
        row[0].set_ylabel(f"{problem} problem")
    figures.legend_below(figure)
    yield Plot("differences", "Relative L² distances between final values of u.", figure)

    figure, axes = figures.panels(1, 3, height=2.3)
    quantities = (
        ("positivity", "min_u", r"$\min u$"),
        ("energy", "energy", r"final $\mathcal{E}_e$"),
        ("energy", "residual_max", r"$\max RE_e$"),
    )
    for ax, (problem, column, title) in zip(axes[0], quantities, strict=True):
        rows = table[(table["problem"] == problem) & (table["over"] == "space")]
        figures.plot_convergence(ax, rows, "h", column)
        ax.axvline(rows.loc[rows["paper"], "h"].iloc[0], color="0.8", linewidth=5, zorder=0)
        ax.set(yscale="linear", xlabel="$h$", title=f"{title}, {problem} problem")
    figures.symlog(axes[0, 2], 100)
    figures.legend_below(figure)
    yield Plot(
        "quantities", "What the paper reports, against h. The grey band marks its mesh.", figure
    )
