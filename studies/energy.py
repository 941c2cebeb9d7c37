"""Does the model's energy decrease in each scheme, and at the rate of the model's energy law?

This is the paper's section 5.2. E_e is the model's energy, evaluated at the computed cell density u
and chemical v. RE_e is the residual of the energy law, which is zero for an exact solution. Where
RE_e > 0 a scheme creates energy (a numerical source), and where RE_e < 0 it loses too much
(numerical dissipation). USeps and US0 compute σ ≈ ∇v, so their RE_e can be read in two ways: with
v, as the paper defines it, and with σ in place of ∇v. UVpos is not one of the paper's schemes.

The mesh has 50×50 squares on [0,2]², v is P1, p = 1.4, and there are 1000 time steps of k = 1e-5.
Each is solved with the paper's Picard iteration, to its tolerance 1e-3.

This is our reading of the paper: its mesh size h as a triangle's leg, the u term of RE_e from the
P1 interpolant of (u₊)^(p/2), and an end time of our own. The study "readings" runs the paper as
printed and under other readings, and judges every earlier end time too.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from chemorep import paper
from chemorep.harness import Finding, Plot, Result, Results, Run, Size, Study
from chemorep.publishing import figures, pictures

study = Study("Energy stability", __doc__, headline=["residual"])
EPSILONS, READING = (1e-4, 1e-7), "50×50, to t = 1e-2"
SIGMA = ["US0", "USeps"]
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


def of(table: pd.DataFrame, column: str, *schemes: str) -> pd.Series:
    return table.loc[table["scheme"].isin(schemes), column]


@study.claim(
    f"E_e decreases in all four schemes, for both ε ({READING})",
    "paper 5.2 (i), 6 (i)",
    "every relative change ≤ 0",
)
def exact_energy_falls(table: pd.DataFrame) -> Finding:
    return Finding.at_most(of(table, "energy_rise", "UV", "UVeps", "USeps", "US0"), 0)


for name, sigma_verdict in (("US0", "holds"), ("USeps", "fails")):

    @study.claim(
        f"{name} satisfies RE_e ≤ 0 (with v, {READING})",
        "paper 5.2 (ii), 6 (ii)",
        "at every step",
        "fails",
    )
    def residual_negative(table: pd.DataFrame, scheme: str = name) -> Finding:
        found = Finding.at_most(of(table, "residual_max", scheme), 0)
        first = of(table, "first_positive_step", scheme).min()
        return found._replace(
            measured=found.measured
            + ("" if np.isnan(first) else f"; positive first at step {first:.0f}")
        )

    @study.claim(
        f"{name} satisfies RE_e ≤ 0 (with σ, {READING})",
        "paper 5.2 (ii), 6 (ii)",
        "at every step",
        sigma_verdict,
    )
    def sigma_residual_negative(table: pd.DataFrame, scheme: str = name) -> Finding:
        return Finding.at_most(of(table, "residual_sigma_max", scheme), 0)


@study.claim(
    f"UV and UVeps have RE_e > 0 at some times ({READING})",
    "paper 5.2 (ii), 6 (ii)",
    "max RE_e > 0 in each run",
)
def residual_positive(table: pd.DataFrame) -> Finding:
    peaks = of(table, "residual_max", "UV", "UVeps")
    holds = None if peaks.isna().any() else (peaks > 0).all()
    return Finding(", ".join(f"{peak:.0f}" for peak in peaks), holds)


# The paper does not say whether it compares peaks or totals, so both are claims.
for what, others, less, column, expected, recorded in (
    ("source", ["UV"], "at the peak", "residual_max", "max RE_e", "holds"),
    ("source", ["UV"], "in total", "total_source", "∫ max(RE_e, 0) dt", "holds"),
    ("dissipation", SIGMA, "with v, at the peak", "residual_min", "max(−RE_e)", "fails"),
    ("dissipation", SIGMA, "with v, in total", "total_dissipation", "∫ max(−RE_e, 0) dt", "fails"),
):

    @study.claim(
        f"UVeps has less numerical {what} than {' and '.join(others)} ({less}, {READING})",
        "paper 5.2 (ii), 6 (ii)",
        f"a smaller {expected}",
        recorded,
    )
    def uveps_has_less(
        table: pd.DataFrame, column: str = column, others: list[str] = others
    ) -> Finding:
        ours = of(table, column, "UVeps").abs().max(skipna=False)
        theirs = of(table, column, *others).abs().min(skipna=False)
        holds = None if np.isnan(ours + theirs) else ours < theirs
        return Finding(f"{ours:.4g} against {theirs:.4g}", holds)


@study.claim("Mass is conserved in the energy experiment", "paper 4, 6", "relative drift ≤ 1e-12")
def mass(table: pd.DataFrame) -> Finding:
    return Finding.at_most(table["mass_drift"], 1e-12)


@study.claim("UVpos decreases E_e", "chemorep; not the paper's scheme", "every relative change ≤ 0")
def uvpos_energy_falls(table: pd.DataFrame) -> Finding:
    return Finding.at_most(of(table, "energy_rise", "UVpos"), 0)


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
