"""Does the model's energy decrease in each scheme, and at the rate of the model's energy law?

This is the paper's section 5.2. E_e is the model's energy, evaluated at the computed cell density u
and chemical v. RE_e is the residual of the energy law, which is zero for an exact solution. Where
RE_e > 0 a scheme creates energy (a numerical source), and where RE_e < 0 it loses too much
(numerical dissipation). USeps and US0 compute σ ≈ ∇v, so their RE_e can be read in two ways: with
v, as the paper defines it, and with σ in place of ∇v. UVpos is not one of the paper's schemes.

The mesh has 50×50 squares on [0,2]², v is P1, p = 1.4, and there are 1000 time steps of k = 1e-5.
Each is solved with the paper's Picard iteration, to its tolerance 1e-3.

This is the default reading of the paper: its mesh size h as a triangle's leg, projected initial
values, RE_e with v and with the P1 interpolant of (u₊)^(p/2), and an end time of our own. The study
"readings" judges the same statements under other readings, and draws every earlier end time too.
"""

from collections.abc import Iterator

import pandas as pd

from chemorep import paper
from chemorep.harness import Finding, Plot, Result, Results, Run, Size, Study
from chemorep.publishing import figures, pictures
from chemorep.studies import _statements as says

study = Study("Energy stability", __doc__, headline=["statements", "residual"])
EPSILONS = (1e-4, 1e-7)
study.tolerate("*", relative=1e-5, absolute=1e-9)


@study.runs
def runs(size: Size) -> Iterator[Run]:
    small = size.pick(quick={"cells": [12, 12], "end": 5e-4}, full={})
    for scheme, eps in paper.variants(EPSILONS):
        yield Run(paper.energy_case(scheme, eps=eps, **small), scheme=scheme, eps=eps)


@study.summary
def summary(results: Results) -> pd.DataFrame:
    def measure(run: Result) -> dict[str, float]:
        if not run.finished:
            return {"failed_step": run.failed_step}
        history, k = run.history, run.case.time.step
        residual = history["residual"]
        return {
            "energy_first": history["energy"].iloc[0],
            "energy_last": history["energy"].iloc[-1],
            "energy_rise": run.largest_rise("energy"),
            "min_u": history["min_u"].min(),
            "residual_min": residual.min(),
            "residual_max": residual.max(),
            "first_positive_step": history["step"][residual > 0].min(),
            "residual_sigma_min": history["residual_sigma"].min(),
            "residual_sigma_max": history["residual_sigma"].max(),
            "total_source": k * residual[residual > 0].sum(),
            "total_dissipation": -k * residual[residual < 0].sum(),
            "mass_drift": run.mass_drift,
        }

    return results.table(measure)


@study.table
def residuals(table: pd.DataFrame) -> pd.DataFrame:
    """The energy E_e at the end, and the extremes of the residual RE_e over all steps."""
    names = {
        "energy_last": "last E_e",
        "residual_min": "min RE_e",
        "residual_max": "max RE_e",
        "first_positive_step": "first step with RE_e > 0",
        "residual_sigma_max": "max RE_e with σ",
    }
    return (
        table.reindex(columns=["scheme", "eps", *names])
        .round(dict.fromkeys(names, 0))
        .rename(columns=names)
    )


@study.table
def statements(table: pd.DataFrame) -> pd.DataFrame:
    """What the paper says about this experiment. RE_e is the residual of the energy law: a
    numerical source of energy where positive, and numerical dissipation where negative. "Here" is
    the verdict of these runs, in the default reading. The last column is the answer on record from
    the study "readings", which combines the choices that the paper leaves to a reader."""
    return says.verdict_table(says.ENERGY, table)


for each in says.ENERGY:
    says.claim(study, each)


@study.claim("Mass is conserved in the energy experiment", "paper 4, 6", "relative drift ≤ 1e-12")
def mass(table: pd.DataFrame) -> Finding:
    return Finding.at_most(table["mass_drift"], 1e-12)


@study.claim("UVpos decreases E_e", "chemorep; not the paper's scheme", "every relative change ≤ 0")
def uvpos_energy_falls(table: pd.DataFrame) -> Finding:
    return Finding.at_most(table.query("scheme == 'UVpos'")["energy_rise"], 0)


@study.figures
def plots(results: Results, table: pd.DataFrame) -> Iterator[Plot]:
    yield Plot(
        "initial",
        "The initial cell density u₀ and the initial chemical v₀.",
        pictures.initial_surfaces(paper.energy_case()),
    )

    figure, ((energy, difference),) = figures.panels(1, 2)
    plain = results.one(scheme="UV").history["energy"]
    for run in results:
        run.history["above_UV"] = run.history["energy"] - plain
        figures.plot_history(energy, run, "energy", EPSILONS)
        figures.plot_history(difference, run, "above_UV", EPSILONS)
    energy.set_ylabel("$E_e$")
    difference.set_ylabel("$E_e$ minus that of UV")
    figures.legend_below(figure, columns=4)
    yield Plot(
        "energy",
        "The energy E_e. The curves nearly coincide, so the right panel subtracts that of UV.",
        figure,
    )

    figure, ((with_v, with_sigma),) = figures.panels(1, 2, height=2.9, sharey=True)
    for run in results:
        figures.plot_history(with_v, run, "residual", EPSILONS)
        has_sigma = run.history["residual_sigma"].notna().any()
        figures.plot_history(
            with_sigma, run, "residual_sigma" if has_sigma else "residual", EPSILONS
        )
    for ax, title in ((with_v, "with $v$"), (with_sigma, r"with $\sigma$ where a scheme has it")):
        ax.set_title(title)
        ax.axhline(0, color="0.4", linewidth=0.6, zorder=1)
    with_v.set_ylabel("$RE_e$")
    figures.legend_below(figure, columns=4)
    caption = (
        "The residual RE_e of the energy law in the paper's energy experiment, on 50×50 squares. "
        "Above zero a scheme creates energy, and below zero it loses too much. On the left RE_e is "
        "computed from v, as the paper defines it; on the right USeps and US0 use their σ for ∇v."
    )
    yield Plot("residual", caption, figure)
