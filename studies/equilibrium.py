"""Do long runs settle at the equilibrium, and at the rate that its linearisation predicts?

The cell density u tends to its mean ⟨u⟩, and the chemical v to ⟨u⟩^p. Near this equilibrium, an
eigenfunction of −Δ with the eigenvalue μ decays like exp(st), where s = −μ − ½ ± (¼ − pμ⟨u⟩^p)^½,
and the mean of v relaxes like exp(−t). All runs go up to t = 25.

The "light" and "heavy" data are run on 24×16 squares on [0,3]×[0,2], where the slowest mode has
μ = (π/3)², with the time step k = 0.01, p = 1.5 and ε = 1e-8. For the light data (⟨u⟩ = 0.1) s is
real. For the heavy data (⟨u⟩ = 2) it is complex, and u overshoots on its way. A rate is fitted
where the deviation lies between 1e-3 and 1e-9 of ⟨u⟩: to all values if s is real, and to the peaks
if not.

The "steep" data are those of the paper's positivity experiment, on 20×20 squares with the same k
and ε. They take u below zero, which tests the paper's bounds for all time; no rate is fitted to
them. In these bounds E_h is a scheme's own energy, and Φ its dissipation in a step.

The paper's two sets of data, "positivity" on 20×20 squares and "energy" on 25×25, are also followed
with adaptive steps. These start at the paper's k = 1e-5, with the tolerance 1e-3 and ε = 1e-3. On
the steep data and in the adaptive runs, US0 is integrated exactly.

UVeps and USeps produce p(p − 1)F_ε(u) in place of u^p, and their potential F_ε holds a constant of
the order ε^p. So their v settles above ⟨u⟩^p: by 8.7e-5 for the energy data, which have p = 1.4.
That is no error of the steps, so the distance of v is taken from each scheme's own equilibrium.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from chemorep import Case, paper
from chemorep.harness import Finding, Plot, Result, Results, Run, Size, Study
from chemorep.model.potential import energy_offset
from chemorep.problem.case import Model
from chemorep.problem.catalogue import SIX_SCHEMES
from chemorep.publishing import figures

study = Study("Approach to equilibrium", __doc__, guarded_at=Size.REDUCED)
P, BOX, MEANS = 1.5, (3, 2), {"light": 0.1, "heavy": 2.0}
PAPER = {"positivity": (paper.positivity_case, 20), "energy": (paper.energy_case, 25)}
FITTED, EQUAL = f"data in {list(MEANS)}", f"data not in {list(PAPER)}"
DEVIATION = r"$\max|u-\langle u\rangle|/\langle u\rangle$"
study.tolerate("*", relative=1e-3, absolute=1e-9)
# Round-off can move a decision to halve or double, and with it all later steps.
study.tolerate("*", relative=0.1, absolute=1e-7, rows=f"not ({EQUAL})")


def predicted_exponent(mean: float) -> complex:
    return Model(p=P).decay_exponent(mean, (np.pi / max(BOX)) ** 2)


def every_run(size: Size) -> Iterator[Run]:
    cells, step = size.pick(quick=([6, 4], 0.25), full=([24, 16], 0.01))
    for (data, mean), (scheme, eps) in product(MEANS.items(), paper.variants([1e-8])):
        case = Case(
            model={"p": P},
            mesh={"box": BOX, "cells": cells},
            initial={
                "u": f"{mean}*(1 + 0.9*cos(pi*x/3))*(1 + cos(pi*y)/2)",
                "v": "5 + 4*cos(2*pi*x/3)*cos(pi*y/2)",
            },
            scheme={"name": scheme, "eps": eps},
            time={"step": step, "end": 25},
            output={"energy_law": True, "residuals": False},
        )
        yield Run(case, data=data, scheme=scheme)
    for scheme, eps in paper.variants([1e-8]):
        steep = paper.positivity_case(
            scheme,
            eps=eps,
            v_degree=1,
            cells=size.pick(quick=[6, 6], full=[20, 20]),
            step=step,
            end=25,
            solver=None,
            energy_law=True,
            residuals=False,
        )
        yield Run(paper.exactly_integrated(steep), data="steep", scheme=scheme)
    for data, (scheme, eps) in product(PAPER, paper.variants([1e-3], SIX_SCHEMES)):
        make, n = PAPER[data]
        case = make(scheme, eps=eps, v_degree=1, cells=[size.pick(quick=6, full=n)] * 2)
        case = case.vary(solver=None, tolerance=1e-3, end=25, residuals=False)
        yield Run(paper.exactly_integrated(case), data=data, scheme=scheme)


@study.runs
def runs(size: Size) -> list[Run]:
    """Every third of them still has each kind of data, and each of the paper's schemes."""
    return list(every_run(size))[:: size.pick(quick=1, reduced=3, full=1)]


def with_deviations(run: Result) -> pd.DataFrame:
    history, area = run.history, run.record["mesh"]["volume"]
    mean = history["mass"][0] / area
    history["u_deviation"] = np.maximum(history["max_u"] - mean, mean - history["min_u"]) / mean
    history["v_deviation"] = (
        history["int_v"] / area - run.case.model.equilibrium_signal(mean)
    ).abs()
    return history


def fitted_decay(
    t: pd.Series, deviation: pd.Series, oscillates: bool = False
) -> tuple[float, float]:
    """The rate, and the angular frequency from the spacing of the peaks."""
    used = deviation.between(1e-9, 1e-3)
    if oscillates:
        used &= (deviation > deviation.shift(1)) & (deviation > deviation.shift(-1))
    if used.sum() < 3:
        return np.nan, np.nan
    rate = -np.polyfit(t[used], np.log(deviation[used]), 1)[0]
    return rate, np.pi / t[used].diff().mean() if oscillates else np.nan


def rates(history: pd.DataFrame, mean: float) -> dict[str, float]:
    exponent = predicted_exponent(mean)
    rate, frequency = fitted_decay(history["t"], history["u_deviation"], exponent.imag != 0)
    return {
        "rate": rate,
        "rate_predicted": -exponent.real,
        "frequency": frequency,
        "frequency_predicted": exponent.imag or np.nan,
        "v_rate": fitted_decay(history["t"], history["v_deviation"])[0],
    }


@study.summary
def summary(results: Results) -> pd.DataFrame:
    def measure(run: Result) -> dict[str, float]:
        history, k, p = with_deviations(run), run.case.time.step, run.case.model.p
        final, energy = run.snapshot(), history["scheme_energy"]
        mean = history["mass"][0] / run.record["mesh"]["volume"]
        signal = run.case.model.equilibrium_signal(mean)
        signal += p * (p - 1) * energy_offset(p, run.case.scheme.eps or 0)
        errors = {
            "u_error": np.abs(final.u - mean).max(),
            "v_error": np.abs(final.v - signal).max(),
        }
        if run.case.time.tolerance:
            return errors | {
                "steps": len(history) - 1,
                "broken": len(run.record["broken_promises"]),
            }
        # The production is at most (p − 1)E_h⁰, which bounds ∫v by the paper's Lemma 2.3.
        v_bound = history["int_v"][0] / (1 + k) ** history["step"] + (P - 1) * energy[0]
        return errors | {
            **(rates(history, mean) if run.labels["data"] in MEANS else {}),
            "energy_budget": (energy + k * history["dissipation"].cumsum()).max() / energy[0],
            "int_v_share": (history["int_v"] / v_bound).max(),
            "negative_l2": history["negative_l2"].max(),
            "negative_bound": paper.negative_part_bound(energy[0], P, eps)
            if (eps := run.case.scheme.eps)
            else np.nan,
            "mass_drift": run.mass_drift,
        }

    return results.table(measure)


@study.table
def decay_rates(table: pd.DataFrame) -> pd.DataFrame:
    """The rate at which u approaches its mean and the angular frequency at which it oscillates,
    beside those of the linearisation."""
    columns = ["data", "scheme", "rate", "rate_predicted", "frequency", "frequency_predicted"]
    return table.query(FITTED)[columns]


@study.table
def step_counts(table: pd.DataFrame) -> pd.DataFrame:
    """How many adaptive steps take the paper's data to t = 25, and the largest distance of u and of
    v from the scheme's own equilibrium there. The paper's steps would number 2.5 million."""
    return table.query(f"not ({EQUAL})")[["data", "scheme", "steps", "u_error", "v_error"]]


@study.claim(
    "Long runs reach u = ⟨u⟩ and v = ⟨u⟩^p", "chemorep", "both within 1e-8 at t = 25", rows=EQUAL
)
def reached(table: pd.DataFrame) -> Finding:
    return Finding.at_most(table[["u_error", "v_error"]].max(axis=1, skipna=False), 1e-8)


@study.claim(
    "u decays at the rate of the linearisation", "chemorep", "measured over predicted is 1 ± 0.02"
)
def rate(table: pd.DataFrame) -> Finding:
    rows = table.query(FITTED)
    return Finding.near(rows["rate"] / rows["rate_predicted"], 1, 0.02)


@study.claim(
    "Heavy data oscillate at the frequency of the linearisation",
    "chemorep",
    "measured over predicted is 1 ± 0.02",
)
def frequency(table: pd.DataFrame) -> Finding:
    rows = table.query("data == 'heavy'")
    return Finding.near(rows["frequency"] / rows["frequency_predicted"], 1, 0.02)


@study.claim("The mean of v relaxes at the rate 1", "chemorep", "1 ± 0.02")
def v_rate(table: pd.DataFrame) -> Finding:
    return Finding.near(table.query(FITTED)["v_rate"], 1, 0.02)


@study.claim(
    "The energy and all dissipation so far never exceed the initial energy",
    "paper Corollaries 4.10, 4.18, 4.25",
    "(E_hⁿ + k ΣΦ)/E_h⁰ − 1 ≤ 1e-9",
    rows=EQUAL,
)
def budget(table: pd.DataFrame) -> Finding:
    return Finding.at_most(table.query("scheme != 'UV'")["energy_budget"] - 1, 1e-9)


@study.claim(
    "∫v stays bounded by the initial data",
    "paper Corollary 4.10, Lemma 2.3",
    "∫vⁿ / (∫v⁰/(1 + k)ⁿ + (p − 1)E_h⁰) ≤ 1",
    rows=EQUAL,
)
def v_bounded(table: pd.DataFrame) -> Finding:
    return Finding.at_most(table["int_v_share"], 1)


@study.claim(
    "‖Πʰu₋‖ stays within its bound for all time",
    "paper Corollaries 4.10, 4.18",
    "‖Πʰu₋‖ / (2 (E_h⁰/p)^½ ε^((2−p)/2)) ≤ 1",
    rows=EQUAL,
)
def negative_part(table: pd.DataFrame) -> Finding:
    rows = table.query("scheme in ['UVeps', 'USeps']")
    return Finding.at_most(rows["negative_l2"] / rows["negative_bound"], 1)


@study.claim("Mass is conserved over 2500 steps", "paper 4", "relative drift ≤ 1e-11", rows=EQUAL)
def mass(table: pd.DataFrame) -> Finding:
    return Finding.at_most(table["mass_drift"], 1e-11)


for bound, within, verdict in ((1e-3, "their tolerance", "holds"), (1e-6, "1e-6", "fails")):

    @study.claim(
        f"Adaptive steps bring the paper's data to their equilibrium, within {within}",
        "chemorep",
        f"the errors of u and v at t = 25 are ≤ {bound:g}",
        verdict,
        rows=f"not ({EQUAL})",
    )
    def reached_adaptively(table: pd.DataFrame, bound: float = bound) -> Finding:
        return Finding.at_most(table[["u_error", "v_error"]].max(axis=1, skipna=False), bound)


@study.claim("Adaptive steps break no promise", "chemorep", "in any step", rows=f"not ({EQUAL})")
def promises(table: pd.DataFrame) -> Finding:
    return Finding.at_most(table["broken"], 0, "broken:")


@study.figures
def plots(results: Results, table: pd.DataFrame) -> Iterator[Plot]:
    figure, axes = figures.panels(2, 2, height=2.0, sharex=True, sharey=True)
    t = np.array([0.0, 25.0])
    for column, (data, mean) in zip(axes.T, MEANS.items(), strict=True):
        for ax, name, exponent in zip(
            column, "uv", (predicted_exponent(mean).real, -1), strict=True
        ):
            for run in results.where(data=data):
                with_deviations(run)
                figures.plot_history(ax, run, f"{name}_deviation")
            ax.plot(t, 30 * np.exp(exponent * t), color="0.6", linewidth=2, label="predicted rate")
            ax.set(yscale="log", ylim=(1e-11, 50))
        column[0].set(title=rf"{data} data, $\langle u\rangle={mean:g}$", xlabel="")
    axes[0, 0].set_ylabel(DEVIATION)
    axes[1, 0].set_ylabel(r"$|\langle v\rangle-\langle u\rangle^p|$")
    figures.legend_below(figure, columns=3)
    caption = (
        "How far u (above) and the mean of v (below) are from the equilibrium. The five schemes "
        "coincide, and run parallel to the rate that the linearisation predicts."
    )
    yield Plot("decay", caption, figure)

    figure, axes = figures.panels(2, 2, height=2.0, sharex=True, sharey="row")
    for column, data in zip(axes.T, PAPER, strict=True):
        for run in results.where(data=data):
            with_deviations(run)
            for ax, name in zip(column, ("u_deviation", "k"), strict=True):
                figures.plot_history(ax, run, name)
                ax.set(xscale="log", yscale="log", xlim=(1e-5, 30))
        column[0].set(title=f"{data} data", xlabel="", ylim=(1e-11, 10))
    axes[0, 0].set_ylabel(DEVIATION)
    axes[1, 0].set_ylabel("$k$")
    figures.legend_below(figure, columns=3)
    yield Plot(
        "adaptive",
        "The paper's data with adaptive steps: how far u is from its mean, and the step size k.",
        figure,
    )
