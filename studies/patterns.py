"""Do patterns grow at the rates that linear theory predicts, and from the right thresholds?

In three models the signal attracts the cells with a strength c, and u = 1 is a steady state:

- "logistic": D = 0.0625, χ = −c, f = 7u(1 − u) and β = 32.
- "saturating": χ = −c/(1 + u²), f = u(1 − u) and β = 0.1.
- "elliptic": χ = −c/(1 + v) and an elliptic signal, on the interval [0, 1].

All other coefficients are 1, and so is p. A ripple cos(κx) on that state grows like exp(st), where
s is the larger eigenvalue of the linearised equations. Each run starts from a ripple of height 1e-6
on the interval [0, π/κ] with 64 cells, and takes adaptive steps of tolerance 1e-3. Its rate is
measured over the second half of the run. For each κ the rates at three values of c are interpolated
to s = 0, and the least such c is the measured threshold.

The part "spots" leaves linear theory behind. It solves the logistic model at c = 17 on [0, 3]² up
to t = 10, from u₀ = 1 + 0.1cos(7πx/3) + 0.1cos(4πx/3)cos(2πy) + 0.05cos(πx)cos(7πy/3) and
v₀ = 1/32. The finite differences of py-pde 0.59, on 128² cells, end with the mass 8.80 and
max u = 1.30.
"""

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from chemorep import Case
from chemorep.harness import Finding, Plot, Result, Results, Run, Size, Study
from chemorep.publishing import figures, pictures

study = Study("Patterns", __doc__, guarded_at=Size.REDUCED, headline=["thresholds"])
study.tolerate("*", relative=1e-3, absolute=1e-5)
study.tolerate("steps", relative=0.2)
HEIGHT = 1e-6


class Model(NamedTuple):
    """`jacobian` is that of the equations for a ripple, at μ = κ² and c, worked out by hand."""

    terms: dict[str, Any]
    steady_v: float
    jacobian: Callable[[float, float], list[list[float]]]
    threshold: float
    strengths: tuple[float, ...]
    wavenumbers: tuple[float, ...]
    end: float

    def rate(self, kappa: float, c: float) -> float:
        return float(np.linalg.eigvals(self.jacobian(kappa**2, c)).real.max())


MODELS = {
    "logistic": Model(
        {"diffusivity": 0.0625, "sensitivity": "-c", "reaction": "7*u*(1 - u)", "decay_rate": 32},
        1 / 32, lambda mu, c: [[-0.0625 * mu - 7, c * mu], [1, -mu - 32]],
        (2**0.5 + 7**0.5) ** 2, (15, 17, 19), (6, 7, 8, 9), 1.0,
    ),
    "saturating": Model(
        {"sensitivity": "-c/(1 + u^2)", "reaction": "u*(1 - u)", "decay_rate": 0.1},
        10.0, lambda mu, c: [[-mu - 1, c * mu / 2], [1, -mu - 0.1]],
        2 * (1 + 0.1**0.5) ** 2, (3, 3.5, 4), (0.4, 0.5, 0.6, 0.7), 16.0,
    ),
    "elliptic": Model(
        {"sensitivity": "-c/(1 + v)", "elliptic_signal": True},
        1.0, lambda mu, c: [[-mu + c * mu / 2 / (1 + mu)]],
        2 * (1 + np.pi**2), (20, 22, 24), (np.pi,), 1.0,
    ),
}  # fmt: skip


def ripple(model: Model, kappa: float, c: float, scheme: str = "UVany") -> Case:
    return Case(
        model={"p": 1, "constants": {"c": c, "kappa": kappa, "v0": model.steady_v}} | model.terms,
        mesh={"box": [np.pi / kappa], "cells": [64]},
        initial={"u": f"1 + {HEIGHT}*cos(kappa*x)", "v": "v0"},
        scheme={"name": scheme},
        time={"step": model.end / 1000, "end": model.end, "tolerance": 1e-3},
    )


def spots(cells: int) -> Case:
    waves = "0.1*cos(7*pi*x/3) + 0.1*cos(4*pi*x/3)*cos(2*pi*y) + 0.05*cos(pi*x)*cos(7*pi*y/3)"
    case = ripple(MODELS["logistic"], 1, 17)
    case = case.vary(box=[3, 3], cells=[cells, cells], u=f"1 + {waves}", end=10, tolerance=1e-2)
    return case.vary(constants={"c": 17, "v0": MODELS["logistic"].steady_v})


@study.runs
def runs(size: Size) -> Iterator[Run]:
    for name, model in MODELS.items():
        wavenumbers = size.pick(quick=model.wavenumbers[-2:][:1], full=model.wavenumbers)
        for kappa, c in product(wavenumbers, model.strengths):
            case = ripple(model, kappa, c)
            yield Run(case, part="rates", model=name, scheme="UVany", kappa=kappa, c=c)
    for scheme in size.pick(quick=["UVany"], full=["UV", "UVpos", "UVany"]):
        case = ripple(MODELS["elliptic"], np.pi, 24, scheme)
        case = case.vary(end=np.log(1000) / MODELS["elliptic"].rate(np.pi, 24), cells=[256])
        yield Run(case, part="thousandfold", model="elliptic", scheme=scheme, kappa=np.pi, c=24)
    if size is not Size.REDUCED:
        case = spots(size.pick(quick=12, full=128))
        yield Run(case, part="spots", model="logistic", scheme="UVany", kappa=None, c=17)


@study.summary
def summary(results: Results) -> pd.DataFrame:
    def measure(run: Result) -> dict[str, float]:
        if not run.finished:
            return {}
        history, labels = run.history, run.labels
        row = {"steps": len(history) - 1, "mass_drift": run.mass_drift}
        if labels["part"] == "spots":
            return row | history[["mass", "max_u"]].iloc[-1].to_dict()
        t, height = history["t"], (history["max_u"] - history["min_u"]) / 2
        late = t >= t.iloc[-1] / 2
        return row | {
            "rate": np.polyfit(t[late], np.log(height[late]), 1)[0],
            "predicted": MODELS[labels["model"]].rate(labels["kappa"], labels["c"]),
            "growth": height.iloc[-1] / HEIGHT,
        }

    return results.table(measure)


def measured_threshold(table: pd.DataFrame, name: str) -> float:
    def neutral(runs: pd.DataFrame) -> float:
        if runs["rate"].isna().any():
            return np.nan
        return float(np.polyfit(runs["rate"], runs["c"], 2)[-1])

    own = table[(table["part"] == "rates") & (table["model"] == name)]
    return float(np.min([neutral(runs) for _, runs in own.groupby("kappa")]))


@study.table
def thresholds(table: pd.DataFrame) -> pd.DataFrame:
    """The strength c of the attraction above which the uniform state is unstable."""
    rows = [
        (n, f"{measured_threshold(table, n):.4g}", f"{m.threshold:.4g}") for n, m in MODELS.items()
    ]
    return pd.DataFrame(rows, columns=["model", "measured", "linear theory"])


for each in MODELS:

    @study.claim(f"The {each} model has the predicted threshold", "linear theory", "within 1 %")
    def threshold(table: pd.DataFrame, name: str = each) -> Finding:
        found, exact = measured_threshold(table, name), MODELS[name].threshold
        holds = None if np.isnan(found) else abs(found / exact - 1) <= 0.01
        return Finding(f"{found:.4g} against {exact:.4g}", holds)


@study.claim(
    "Each ripple grows or decays at its rate",
    "linear theory",
    "the rates differ by at most 0.01 over the length of the run",
    rows="part == 'rates'",
)
def rates(table: pd.DataFrame) -> Finding:
    ends = table["model"].map({name: model.end for name, model in MODELS.items()})
    return Finding.at_most((table["rate"] - table["predicted"]).abs() * ends, 0.01)


@study.claim(
    "A ripple of 1e-6 grows a thousandfold in the predicted time",
    "linear theory",
    "within 2 %, in UV, UVpos and UVany",
    rows="part == 'thousandfold'",
)
def thousandfold(table: pd.DataFrame) -> Finding:
    found = Finding.near(table["growth"] / 1000, 1, 0.02)
    return found._replace(measured=f"{found.measured}, in at most {table['steps'].max():.0f} steps")


@study.claim(
    "The spots agree with another solver",
    "py-pde",
    "the mass 8.80 and max u = 1.30, each within 0.01",
    rows="part == 'spots'",
)
def agrees(table: pd.DataFrame) -> Finding:
    if table.empty:
        return Finding("not run at this size", None)
    found = table[["mass", "max_u"]].iloc[0]
    holds = Finding.at_most((found - [8.80, 1.30]).abs(), 0.01).holds
    return Finding(f"{found['mass']:.3f} and {found['max_u']:.3f}", holds)


@study.claim("The mass changes only by the reaction", "chemorep", "relative drift ≤ 1e-10")
def mass(table: pd.DataFrame) -> Finding:
    return Finding.at_most(table["mass_drift"], 1e-10)


@study.figures
def plots(results: Results, table: pd.DataFrame) -> Iterator[Plot]:
    figure, (axes,) = figures.panels(1, 3, height=2.5)
    for ax, (name, model) in zip(axes, MODELS.items(), strict=True):
        kappas = np.linspace(0.75 * min(model.wavenumbers), 1.2 * max(model.wavenumbers))
        for c, marker in zip(model.strengths, figures.MARKERS, strict=False):
            own = table[(table["part"] == "rates") & (table["model"] == name) & (table["c"] == c)]
            (line,) = ax.plot(kappas, [model.rate(kappa, c) for kappa in kappas], linewidth=0.9)
            ax.plot(own["kappa"], own["rate"], marker, color=line.get_color(), label=f"$c={c}$")
        ax.axhline(0, color="0.4", linewidth=0.6)
        ax.set(title=name, xlabel=r"wavenumber $\kappa$")
        ax.legend(loc="lower center", fontsize=7)
    axes[0].set_ylabel("growth rate $s$")
    caption = "The growth rate of a ripple: the curves are linear theory, and the markers are runs."
    yield Plot("rates", caption, figure)

    run = results.one(part="spots")
    figure, (axes,) = figures.panels(1, 2)
    for ax, snapshot in zip(axes, (run.snapshot(0), run.snapshot()), strict=True):
        pictures.draw_with_bar(ax, snapshot, "u")
        ax.set_title(f"$u$ at $t={snapshot.t:g}$")
    yield Plot("spots", "The cell density in the logistic model just above its threshold.", figure)
