"""How far does the cell density u, which should be ≥ 0, go below zero in each scheme?

This is the paper's section 5.1: a peak of the chemical v drives the cells out of a hole where u is
nearly zero already. The mesh has 80×80 squares on [0,2]², v is P2, and there are 300 time steps of
k = 1e-5. Each of the paper's 24 runs is done twice: with its Picard iteration, which stops at the
loose tolerance 1e-3 (solver "paper"), and with every step solved to near round-off ("converged").
The converged runs of US0 also replace its quadrature by exact integrals. Two further runs at
p = 1.1 make each of these changes alone, and show that the integrals are not what changes min u.
UVpos is not one of the paper's schemes; its v is P1.

This is the default reading of the paper: its mesh size h as a triangle's leg, projected initial
values, and an end time of our own. We chose 80×80 because it fits the values in two of the paper's
captions, so it is no evidence that they hold here. The study "readings" judges the same statements
under other readings. The study "epsilon" follows the limit ε → 0 further.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chemorep import paper
from chemorep.harness import Finding, Plot, Result, Results, Run, Size, Study
from chemorep.model.expression import on_points
from chemorep.model.potential import Potential, energy_offset
from chemorep.problem.formula import parse
from chemorep.publishing import figures, pictures
from chemorep.studies import _statements as says

study = Study(
    "Positivity of u", __doc__, guarded_at=Size.REDUCED, headline=["statements", "overview"]
)
POWERS, EPSILONS = (1.1, 1.5, 1.9), (1e-3, 1e-5, 1e-8)
PAPERS_FOUR = "scheme in ['UV', 'UVeps', 'USeps', 'US0']"
AS_IN_PAPER = f"solver == 'paper' and {PAPERS_FOUR}"
SOLVERS = {"paper": paper.LOOSE_PICARD, "converged": None}
# The two runs of US0 that tell the effect of the tolerance from that of the quadrature.
ONLY_CONVERGED, ONLY_EXACT = "converged, quadrature", "paper, exact integrals"

# Where u is near ε = 1e-8, round-off decides how many iterations the loose tolerance takes.
study.tolerate("*", relative=1e-4, absolute=1e-9)
SENSITIVE = "eps == 1e-8 and solver == 'paper' and (scheme == 'UVeps' or p == 1.1)"
study.tolerate("*", relative=0.05, absolute=1e-10, rows=SENSITIVE)
study.tolerate("iterations", relative=0.3)


@study.runs
def runs(size: Size) -> Iterator[Run]:
    small = size.pick(quick={"cells": [12, 12], "end": 2e-4}, full={})
    for solver, p in product(SOLVERS, size.pick(quick=(1.5,), full=POWERS)):
        if size is Size.REDUCED and solver == "converged" and p != 1.5:
            continue
        for scheme, eps in paper.variants(EPSILONS):
            case = paper.positivity_case(scheme, p=p, eps=eps, solver=SOLVERS[solver], **small)
            case = case if solver == "paper" else paper.exactly_integrated(case)
            yield Run(case.vary(residuals=False), solver=solver, p=p, scheme=scheme, eps=eps)
    if size is not Size.REDUCED:
        case = paper.positivity_case("US0", p=1.1, residuals=False, **small)
        controls = {
            ONLY_CONVERGED: case.vary(solver=None),
            ONLY_EXACT: paper.exactly_integrated(case),
        }
        for solver, control in controls.items():
            yield Run(control, solver=solver, p=1.1, scheme="US0", eps=None)


@study.summary
def summary(results: Results) -> pd.DataFrame:
    def measure(run: Result) -> dict[str, float]:
        history = run.history
        extremes = {
            "min_u": history["min_u"].min(),
            "at_step": history["min_u"].idxmin(),
            "negative_l2": history["negative_l2"].max(),
        }
        return (
            (extremes if run.finished else dict.fromkeys(extremes, np.nan))
            | {
                "undershoot": max(0.0, -history["min_u"].min()),  # also of a run that stalls
                "failed_step": run.failed_step,
                "mass_drift": run.mass_drift,
                "energy_rise": run.largest_rise("scheme_energy"),
                "iterations": history["iterations"][1:].mean(),
            }
        )

    return results.table(measure)


@study.table
def minima(table: pd.DataFrame) -> pd.DataFrame:
    """The minimum of u over space and time, with the paper's iteration and with converged steps."""
    stalled = "not converged from step " + table["failed_step"].map("{:.0f}".format)
    shown = table.assign(
        min_u=table["min_u"].map("{:.2g}".format).where(table["failed_step"].isna(), stalled)
    )
    both = (
        shown.loc[table["solver"] == s, ["p", "scheme", "eps", "min_u"]].rename(
            columns={"min_u": s}
        )
        for s in SOLVERS
    )
    return pd.merge(*both)


@study.table
def statements(table: pd.DataFrame) -> pd.DataFrame:
    """What the paper says about this experiment. "Here" is the verdict of these runs, with the
    paper's iteration and in the default reading. The last column is the answer on record from the
    study "readings", which combines the choices that the paper leaves to a reader. The default
    mesh was chosen to fit the last two statements, so it is no evidence that they hold here."""
    return says.verdict_table(says.POSITIVITY, table.query(AS_IN_PAPER))


@study.table
def us0(table: pd.DataFrame) -> pd.DataFrame:
    """The minimum of u for US0 at p = 1.1, with each of the two changes and with both."""
    lows = table.query("scheme == 'US0' and p == 1.1").set_index("solver")["min_u"]
    rows = {"paper's iteration": ["paper", ONLY_EXACT], "converged": [ONLY_CONVERGED, "converged"]}
    values = [(name, *lows.reindex(solvers)) for name, solvers in rows.items()]
    return pd.DataFrame(values, columns=["steps", "with quadrature", "with exact integrals"])


for each in (*says.POSITIVITY, says.IMPLIED):
    says.claim(study, each, AS_IN_PAPER)

# Our own question: do these statements outlast a solver that converges?
CONVERGED = {"UVeps_best": "fails", "caption_1.1": "holds", "caption_1.5": "fails"}
for each in says.POSITIVITY:
    if each.name in CONVERGED:
        text = f"With converged steps: {each.text}"
        own = each._replace(text=text, source="chemorep", recorded=CONVERGED[each.name])
        says.claim(study, own, f"solver == 'converged' and {PAPERS_FOUR}")


@study.claim(
    "min u₀ = 0.0001 and max v₀ = 100.0001, both at (1, 1)",
    "paper 5.1",
    "to 1e-12, on a 201×201 grid",
    rows="index < 0",  # it rests on no run
)
def initial_extremes(table: pd.DataFrame) -> Finding:
    data = paper.positivity_case().as_dict()["initial"]
    points = np.array(list(product(np.linspace(0, 2, 201), repeat=2)))
    u, v = (on_points(parse(data[name]), points) for name in "uv")
    found = [u.min(), v.max(), *points[u.argmin()], *points[v.argmax()]]
    return Finding(
        f"{u.min():.7g} and {v.max():.7g}",
        np.allclose(found, [1e-4, 100.0001, 1, 1, 1, 1], 0, 1e-12),
    )


for name, recorded in (("UVeps", "holds"), ("USeps", "undecided")):

    @study.claim(
        f"With converged steps: ‖Πʰu₋‖ of {name} is smaller for a smaller ε",
        "chemorep; paper 5.1 only implies it",
        "for each p, its maximum over time falls by over 1 % from ε = 1e-3 to 1e-8, "
        "and does not rise by as much",
        recorded,
        rows=f"solver == 'converged' and scheme == '{name}'",
    )
    def negative_part_shrinks(table: pd.DataFrame) -> Finding:
        runs = says.runs_in(table.assign(undershoot=table["negative_l2"]))
        texts = (
            f"p = {p}: {says.number(sizes.iloc[0])} to {says.number(sizes.iloc[-1])}"
            for p, sizes in table.groupby("p")["negative_l2"]
        )
        return Finding("; ".join(texts), says.TRUTH[int(says.closer_to_zero(runs, ""))])


@study.claim(
    "At p = 1.1, the undershoot of US0 is due to the tolerance, not the quadrature",
    "chemorep",
    "converged steps alone shrink min u more than tenfold, exact integrals alone less than twofold",
    rows="scheme == 'US0' and p == 1.1",
)
def cause_of_undershoot(table: pd.DataFrame) -> Finding:
    lows = table.set_index("solver")["min_u"].reindex(["paper", ONLY_CONVERGED, ONLY_EXACT])
    if lows.isna().any():
        return Finding("a run is missing", None)
    loose, converged, exact = lows
    return Finding(
        f"from {loose:.2g} to {converged:.2g} with converged steps, "
        f"and to {exact:.2g} with exact integrals",
        loose < 10 * converged and 2 * exact < loose,
    )


@study.claim(
    "The default solver converges in the positivity experiment",
    "chemorep",
    "every step of every run",
    rows=f"solver in ['converged', '{ONLY_CONVERGED}']",
)
def default_converges(table: pd.DataFrame) -> Finding:
    return Finding.all_finish(table)


@study.claim("Mass is conserved", "paper 4, 6", "relative drift ≤ 1e-12")
def mass(table: pd.DataFrame) -> Finding:
    return Finding.at_most(table["mass_drift"], 1e-12)


@study.claim(
    "UVeps, USeps, US0 and UVpos decrease their own energies",
    "paper 4, 6 (ii)",
    "every relative change ≤ 0",
    rows="scheme != 'UV'",
)
def energy(table: pd.DataFrame) -> Finding:
    return Finding.at_most(table["energy_rise"], 0)


@study.claim(
    "UVpos keeps u ≥ 0", "chemorep; not the paper's scheme", "min u ≥ 0", rows="scheme == 'UVpos'"
)
def uvpos_positive(table: pd.DataFrame) -> Finding:
    return Finding.at_least(table["min_u"], 0)


def potential_figure(p: float = 1.5, eps: float = 0.25) -> Figure:
    potential, s = Potential(p, eps), np.linspace(-1, 8, 901)
    x = s[s > 0]
    curves = {
        "F": (potential.value, x**p / (p * (p - 1)) + energy_offset(p, eps)),
        r"F^{\prime}": (potential.first, x ** (p - 1) / (p - 1)),
        r"F^{\prime\prime}": (potential.second, x ** (p - 2)),
    }
    figure, axes = figures.panels(1, 3, height=2.0)
    for ax, (symbol, (regularised, plain)) in zip(axes[0], curves.items(), strict=True):
        ax.plot(s, regularised(s), color="black", label=r"with $\varepsilon$")
        ax.plot(x, plain, color="0.55", linestyle="dashed", label="without")
        ax.set(xlabel="$s$", title=rf"${symbol}_\varepsilon(s)$")
        ax.set_xticks([eps, 1 / eps, 8], [r"$\varepsilon$", r"$1/\varepsilon$", "8"])
    axes[0, 2].set_ylim(0, 3)
    figures.legend_below(figure)
    return figure


def undershoot_axis(axes: Axes) -> None:
    """One axis for all figures of −min u. A curve enters it from below when u turns negative."""
    axes.set_yscale("log")
    axes.set(ylim=(1e-9, 5), yticks=10.0 ** np.arange(-8, 1, 2))


def minimum_figure(results: Results) -> Figure:
    figure, axes = figures.panels(2, 3, height=2.1, sharex=True, sharey=True)
    undershoot_axis(axes[0, 0])
    for row, solver in zip(axes, SOLVERS, strict=True):
        for run in results.where(solver=solver):
            column = {"UVeps": 0, "USeps": 1}.get(run.labels["scheme"], 2)
            if (undershoot := -run.history["min_u"]).max() > 0 or not run.finished:
                run.history["undershoot"] = undershoot
                figures.plot_history(row[column], run, "undershoot", EPSILONS)
        row[0].set_ylabel(
            r"$-\min u$, " + ("Picard at $10^{-3}$" if solver == "paper" else "converged")
        )
    for ax in axes[0]:
        ax.set_xlabel("")
    figures.legend_below(figure, columns=4)
    return figure


def overview_figure(results: Results) -> Figure:
    powers = results.where(solver="paper").values_of("p")
    figure, axes = figures.panels(1, len(powers), height=2.5, sharey=True)
    for ax, p in zip(axes[0], powers, strict=True):
        for run in results.where(p=p, solver="paper"):
            if run.labels["eps"] in (None, 1e-5):
                figures.plot_history(ax, run, "min_u")
        ax.set_title(f"$p={p}$")
    figures.symlog(axes[0, 0], 1e-5)
    axes[0, 0].set_ylabel(r"$\min u$")
    figures.legend_below(figure)
    return figure


@study.figures
def plots(results: Results, table: pd.DataFrame) -> Iterator[Plot]:
    yield Plot(
        "overview",
        "The least cell density in the paper's positivity experiment, for three exponents p, on "
        "80×80 squares with the paper's iteration. Only UVpos stays ≥ 0. The vertical axis is "
        "logarithmic on both sides of zero, and linear within ±1e-5.",
        overview_figure(results),
    )
    yield Plot(
        "potential",
        "The potential F_ε of UVeps and USeps and its derivatives, for p = 1.5 and ε = 1/4. "
        "Between ε and 1/ε it is a power of s; outside it goes on as a parabola, also for s < 0.",
        potential_figure(),
    )
    yield Plot(
        "initial",
        "The initial cell density u₀, with its hole, and the initial chemical v₀, with its peak.",
        pictures.initial_surfaces(paper.positivity_case()),
    )
    for p in results.where(solver="paper").values_of("p"):
        caption = (
            f"How far u goes below 0 for p = {p}: above with the paper's iteration, below with "
            "converged steps. A run that stays ≥ 0, like that of UVpos, has no curve."
        )
        yield Plot(f"min_u_p{p}", caption, minimum_figure(results.where(p=p)))
