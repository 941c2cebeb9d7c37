"""Is "unconditionally stable" true in practice? Steps from 1e-5 to 10, with three solvers.

Ten steps on the positivity data, 20×20 squares, P1 for v, every solver at tol = 1e-11. "picard" is
the paper's iteration with at most 200 sweeps, "newton" includes continuation in k, and "auto" is
the default: accelerated sweeps, then Newton's method. US0 is integrated exactly. At every step that
converged we check the mass, and the identity δ_t E_h + Φ = 0 between a scheme's own energy E_h and
its dissipation Φ.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from chemorep import paper
from chemorep.harness import Finding, Plot, Result, Results, Run, Size, Study
from chemorep.problem.catalogue import SIX_SCHEMES
from chemorep.publishing import figures
from chemorep.publishing.tables import unfinished

study = Study("Stability at any time step", __doc__, guarded_at=Size.REDUCED)
METHODS = ("picard", "newton", "auto")
STEPS = (1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0, 10.0)
study.tolerate("*", relative=1e-5, absolute=1e-8)
# The path of a hard solve depends on round-off; its answer does not.
for column in ("iterations", "continued_steps", "milliseconds"):
    study.tolerate(column, absolute=np.inf)


@study.runs
def runs(size: Size) -> Iterator[Run]:
    cells, steps = size.pick(quick=(8, 2), full=(20, 10))
    powers = size.pick(quick=(1.5,), reduced=(1.1, 1.9), full=(1.1, 1.5, 1.9))
    grid = powers, size.pick(quick=(1e-5, 1.0), reduced=STEPS[::2], full=STEPS)
    variants = list(paper.variants(size.pick(quick=(1e-3,), full=(1e-3, 1e-8)), SIX_SCHEMES))
    for method, (scheme, eps), p, k in product(METHODS, variants, *grid):
        case = paper.positivity_case(
            scheme,
            p=p,
            eps=eps,
            v_degree=1,
            cells=[cells] * 2,
            step=k,
            end=steps * k,
            solver={"method": method},
            energy_law=True,
            residuals=False,
        )
        yield Run(paper.exactly_integrated(case), method=method, scheme=scheme, eps=eps, p=p, k=k)


@study.summary
def summary(results: Results) -> pd.DataFrame:
    def measure(run: Result) -> dict[str, float]:
        history, k = run.history, run.case.time.step
        leg = run.record["mesh"]["longest_edge"] / np.sqrt(2)
        return {
            "failed_step": run.failed_step,
            "iterations": history["iterations"][1:].mean() if run.finished else np.nan,
            "continued_steps": run.record["steps_by_method"].get("continuation", 0),
            "milliseconds": round(1e3 * run.record["seconds"] / run.case.time.steps)
            if run.finished
            else np.nan,
            "k_over_h2": k / leg**2,
            "mass_drift": run.mass_drift,
            "energy_rise": run.largest_rise("scheme_energy"),
            "energy_defect": run.energy_defect,
            "min_u": history["min_u"].min(),
            "min_v": history["min_v"].min(),
        }

    return results.table(measure)


@study.table
def convergence(table: pd.DataFrame) -> pd.DataFrame:
    """For each solver and scheme: cells that converge, and the median cost of a step in them."""
    groups = table.groupby(["method", "scheme"], sort=False)
    costs = {name: (name, "median") for name in ("iterations", "milliseconds")}
    counts = groups.agg(cells=("k", "size"), converged=("iterations", "count"), **costs)
    return counts.round(1).reset_index()


@study.table
def misses(table: pd.DataFrame) -> pd.DataFrame:
    """Each cell in which the default solver or Newton's method did not converge."""
    missed = table.query("method != 'picard' and status != 'finished'")
    return missed[["method", "scheme", "eps", "p", "k", "status", "failed_step"]]


def share_converged(rows: pd.DataFrame, wanted: float) -> Finding:
    done = (rows["status"] == "finished").groupby(rows["scheme"], sort=False)
    text = ", ".join(f"{scheme} {cells.sum()} of {len(cells)}" for scheme, cells in done)
    return Finding(text, (done.mean() >= wanted).all())


@study.claim(
    "The default solver always converges for UV, UVeps, US0, UVpos and UVany",
    "chemorep",
    "every cell",
    rows="method == 'auto' and scheme in ['UV', 'UVeps', 'US0', 'UVpos', 'UVany']",
)
def always(table: pd.DataFrame) -> Finding:
    return share_converged(table, 1)


@study.claim(
    "The default solver nearly always converges for USeps",
    "chemorep",
    "at least 95 % of the cells",
    rows="method == 'auto' and scheme == 'USeps'",
)
def nearly_always(table: pd.DataFrame) -> Finding:
    return share_converged(table, 0.95)


@study.claim(
    "Picard's iteration solves the schemes at any step",
    "chemorep; the paper uses k = 1e-5 only",
    "every cell, to the tolerance 1e-11; the paper's 1e-3 is not tried",
    "fails",
    rows="method == 'picard'",
)
def picard(table: pd.DataFrame) -> Finding:
    return share_converged(table, 1)


@study.claim(
    "Mass is conserved at any step",
    "paper 4",
    "relative drift ≤ 1e-12 max(1, k/h²) in every step that converged",
)
def mass(table: pd.DataFrame) -> Finding:
    scaled = table["mass_drift"] / np.maximum(1, table["k_over_h2"])
    return Finding.at_most(scaled, 1e-12, "scaled, the largest")


PROVED_STABLE = "scheme in ['UVeps', 'USeps', 'US0', 'UVpos', 'UVany']"


@study.claim(
    "The schemes' energies decrease at any step",
    "paper Theorems 4.9, 4.17, 4.24; UVpos, UVany",
    "every relative change ≤ 1e-12, the round-off at equilibrium",
    rows=PROVED_STABLE,
)
def energy_falls(table: pd.DataFrame) -> Finding:
    return Finding.at_most(table.query("failed_step != 1")["energy_rise"], 1e-12)


@study.claim(
    "The discrete energy laws hold as identities",
    "paper 4, proofs; UVpos, UVany",
    "k |δ_t E_h + Φ| ≤ 1e-9 E_h⁰ at every step that converged",
    rows=PROVED_STABLE,
)
def energy_identity(table: pd.DataFrame) -> Finding:
    return Finding.at_most(table.query("failed_step != 1")["energy_defect"], 1e-9)


@study.claim(
    "UVpos and UVany keep u ≥ 0 and v ≥ 0 at any step",
    "chemorep",
    "both minima ≥ 0, without clipping",
    rows="scheme in ['UVpos', 'UVany']",
)
def positive(table: pd.DataFrame) -> Finding:
    return Finding.at_least(table[["min_u", "min_v"]].min(axis=1, skipna=False), 0)


def cost_map(table: pd.DataFrame) -> Figure:
    figure, axes = figures.panels(1, 3, height=5.2, sharey=True)
    for ax, method in zip(axes[0], METHODS, strict=True):
        rows = table[table["method"] == method]
        names = [f"{figures.scheme_name(r.scheme, r.eps)}, $p={r.p}$" for r in rows.itertuples()]
        grid = (
            rows.assign(name=names)
            .pivot(index="name", columns="k", values="iterations")
            .loc[list(dict.fromkeys(names))]
        )
        image = ax.imshow(grid, cmap="Blues", norm=LogNorm(1, 300), aspect="auto")
        for (row, column), value in np.ndenumerate(grid):
            colour = figures.ALARM if np.isnan(value) else "white" if value > 25 else "black"
            ax.text(
                column,
                row,
                "×" if np.isnan(value) else f"{value:.0f}",
                ha="center",
                va="center",
                color=colour,
                size=8,
            )
        ax.set_xticks(
            range(grid.shape[1]), [f"{np.log10(k):.0f}".replace("-", "−") for k in grid.columns]
        )
        ax.set_yticks(range(len(grid)), grid.index, size=8)
        ax.set(title=method, xlabel=r"$\log_{10} k$")
        ax.grid(False)
    figure.colorbar(image, ax=axes[0], label="iterations in a step", shrink=0.6)
    return figure


@study.figures
def plots(results: Results, table: pd.DataFrame) -> Iterator[Plot]:
    yield Plot(
        "convergence_map",
        "Mean iterations in a step; × marks a run that did not converge. "
        "The default counts sweeps and Newton iterations together.",
        cost_map(table),
    )

    figure, axes = figures.panels(1, 3, height=2.2)
    worst = table.query("method == 'auto' and status == 'finished'").groupby(
        ["scheme", "k"], sort=False
    )
    extremes = worst.agg({"mass_drift": "max", "energy_defect": "max", "min_u": "min"})
    titles = ("mass drift", "defect of the energy identity", r"$\min u$")
    for ax, column, title in zip(axes[0], extremes, titles, strict=True):
        for scheme in results.values_of("scheme"):
            figures.plot_scheme(
                ax, scheme, extremes.loc[scheme].index, extremes.loc[scheme, column]
            )
        ax.set(
            xscale="log", yscale="linear" if column == "min_u" else "log", xlabel="$k$", title=title
        )
    figures.legend_below(figure, columns=3)
    left_out = unfinished(table.query("method == 'auto'"))
    yield Plot(
        "invariants",
        "The worst value over p and ε, with the default solver; the first two are relative."
        + f" Left out, {left_out}." * bool(left_out),
        figure,
    )
