"""Are the stationary states, their rates and their bifurcations right?

Five models are followed in a parameter c by `chemorep steady`, with SG on an interval. A
coefficient that is not named is 1, and the signal obeys ∂t v = Δv − βv + u.

- "minimal": χ = −c on [0, 1], with the mass 1. By linear theory u = 1 loses its stability at
  c = 1 + π². A boundary value solver gives a spike with max u = 2.60310 at c = 12.
- "growth": D = 0.0625, χ = −c, β = 32 and the reaction 7u(1 − u) on [0, 1]. A branch leaves u = 1
  at c = (Dk² + 7)(k² + 32)/k² for each wave number k, first for 3π and 2π.
- "crowding": χ = −c/(1 + u²), β = 0.1 and the reaction u(1 − u) on [0, 5.5866]. A branch leaves
  u = 1 at c = 2(1 + √0.1)². Runs in time keep its pattern at c = 2.7, and lose it at c = 2.6.
- "Bratu": ∂t w = w″ + c exp(w) on [0, 1], with w = 0 at both ends. Its fold is at c = 3.513830719.
- "predator": ∂t u = 0.1u″ − (uv′)′ + 2uv/(1 + v) − u and ∂t v = 0.1v″ + v(1 − v/c) − uv/(1 + v)
  on [0, 1]. The uniform state has a Hopf point at c = 3, and at c = 4 the growth rate 1/16.

Every state that a diagram has at one or two values of c is then tested by runs in time.

For each reported rate λ, a run starts from the state plus 1e-5 times the mode φ. It takes at least
25 steps up to T = 1/|λ|, or 1/λ₁ if the leading growth λ₁ is larger than |λ|. What is then left
of the perturbation is fitted by Re(zφ), which gives the rate ln(z)/T.

A further run knows nothing of the modes. Its perturbation is a random sum of eight cosines, of
size 1e-5, and it takes adaptive steps up to T = 7/|λ₁|. Its `gain` is the factor by which the
distance from the state has changed by then.
"""

import itertools
from collections.abc import Iterator
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

import chemorep
from chemorep.harness import Finding, Plot, Result, Results, Run, Size, Study
from chemorep.publishing import figures
from chemorep.storage.folder import FINISHED

if TYPE_CHECKING:
    from chemorep.stationary.diagram import Diagram
    from chemorep.stationary.states import State

study = Study("Bifurcations", __doc__, Size.REDUCED, headline=["diagrams", "values"])
study.tolerate("*", relative=1e-6, absolute=1e-6)
# A run's rate has the round-off of a perturbation of 1e-5, and round-off can change a step.
study.tolerate("*_in_run", relative=1e-4, absolute=1e-5)
study.tolerate("rate_error", absolute=2e-5)
study.tolerate("gain", relative=0.05)
SMALL, ALLOWED = 1e-5, 2e-3


class Model(NamedTuple):
    """The range of c, the values at which its states are tested, and its case."""

    ends: tuple[float, float]
    tested: list[float]
    sections: dict[str, Any]
    length: float = 1.0


def cells(v: float, **model: Any) -> dict[str, Any]:
    return {"model": {"sensitivity": "-c"} | model, "initial": {"u": 1, "v": v}}


BRATU = {
    "fields": {"w": {"diffusivity": 1, "reaction": "c*exp(w)", "signed": True}},
    "walls": {"all": {"w": {"value": 0}}},
    "initial": {"w": 0},
}
PREDATOR = {
    "fields": {
        "u": {"diffusivity": 0.1, "sensitivity": {"v": -1}, "reaction": "2*u*v/(1 + v) - u"},
        "v": {"diffusivity": 0.1, "reaction": "v*(1 - v/c) - u*v/(1 + v)"},
    },
    "initial": {"u": 1, "v": 1},
}
GROWTH = cells(1 / 32, diffusivity=0.0625, decay_rate=32, reaction="7*u*(1 - u)")
CROWDING = cells(10, sensitivity="-c/(1 + u^2)", decay_rate=0.1, reaction="u*(1 - u)")
MODELS = {
    "minimal": Model((10, 13), [10.5, 12], cells(1)),
    "growth": Model((16.5, 18), [16.6, 17.8], GROWTH),
    "crowding": Model((2.4, 4), [3], CROWDING, 5.5866),
    "Bratu": Model((1, 4), [3], BRATU),
    "predator": Model((2, 5), [2.5, 4], PREDATOR),
}


def case_of(model: str, n: int, c: float) -> chemorep.Case:
    sections = dict(MODELS[model].sections)
    sections["model"] = sections.get("model", {}) | {"constants": {"c": c}}
    mesh = {"box": [MODELS[model].length], "cells": [n]}
    return chemorep.Case(mesh=mesh, time={"step": 1, "end": 1}, **sections)


def steady(case: chemorep.Case, **options: Any) -> Any:
    from mpi4py import MPI

    return chemorep.steady(case, comm=MPI.COMM_SELF, **options)


@cache
def diagram(model: str, n: int) -> "Diagram":
    ends = MODELS[model].ends
    return steady(case_of(model, n, ends[0]), follow={"c": ends}).diagram


@cache
def states(model: str, n: int, c: float) -> list["State"]:
    """All that the diagram has at this c, in the order of its branches."""
    pairs = (pair for branch in diagram(model, n).entries for pair in itertools.pairwise(branch))
    nearest = [
        min(a, b, key=lambda entry: abs(entry.value - c))
        for a, b in pairs
        if (a.value < c) != (b.value < c)
    ]
    case = case_of(model, n, c)
    return [steady(case, initial=tuple(values_of(each.state))).state for each in nearest]


def values_of(state: "State") -> np.ndarray:
    return np.array([*state.snapshot.fields.values()])


def sizes_of(state: "State") -> np.ndarray:
    return abs(values_of(state)).max(axis=1, keepdims=True)


def cosines(state: "State") -> np.ndarray:
    """The first field keeps its mass."""
    x, sizes = state.snapshot.points[:, 0], sizes_of(state)
    amplitudes = np.random.default_rng(0).normal(size=(len(sizes), 9))
    amplitudes[0, 0] = 0.0
    waves = amplitudes @ np.cos(np.outer(np.arange(9), np.pi * x / x.max()))
    return sizes * waves / abs(waves).max()


@study.runs
def runs(size: Size) -> Iterator[Run]:
    n, modes = size.pick(quick=(30, 1), reduced=(80, 1), full=(400, 6))
    for model, c in ((name, c) for name, each in MODELS.items() for c in each.tested):
        case = case_of(model, n, c).vary(solver={"method": "newton"})
        for number, state in enumerate(states(model, n, c)):
            labels, rates = {"model": model, "cells": n, "c": c, "state": number}, rates_of(state)
            end = 7 / abs(rates[0].real)
            time = {"step": end / 1e4, "end": end, "tolerance": 1e-2}
            start = tuple(values_of(state) + SMALL * cosines(state))
            yield Run(case.vary(time=time), initial=start, part="stability", **labels)
            for mode in range(modes):
                end = 1 / max(abs(rates[mode]), rates[0].real)
                time = {"step": end / 25, "max_step": end / 25, "end": end, "tolerance": 1e-2}
                start = tuple(values_of(state) + SMALL * np.real([*state.modes[mode].values()]))
                yield Run(case.vary(time=time), initial=start, part="rate", **labels, mode=mode)


def rates_of(state: "State") -> np.ndarray:
    return state.rates.to_numpy() @ [1, 1j]


def measure(run: Result) -> dict[str, float]:
    if not run.finished:
        return {}
    labels = run.labels
    state = states(labels["model"], labels["cells"], labels["c"])[labels["state"]]
    sizes, rate = sizes_of(state), rates_of(state)[labels.get("mode", 0)]
    left = (np.array([*run.snapshot().fields.values()]) - values_of(state)) / sizes / SMALL
    row = {"height": values_of(state)[0].max(), "growth": rate.real, "frequency": rate.imag}
    if labels["part"] == "stability":
        return row | {"stable": state.row["stable"], "gain": abs(left).max()}
    mode = (np.array([*state.modes[labels["mode"]].values()]) / sizes).ravel()
    z = np.linalg.lstsq(np.c_[mode.real, -mode.imag], left.ravel(), rcond=1e-6)[0] @ [1, 1j]
    found = np.log(z) / run.case.time.end
    in_run = {"growth_in_run": found.real, "frequency_in_run": found.imag}
    return row | in_run | {"rate_error": abs(found / rate - 1)}


def landmarks(n: int) -> Iterator[tuple[str, str, float, float]]:
    """The model, a quantity, its value here, and that from outside."""

    def at(model: str, kind: str, rank: int = 0) -> float:
        query = f"kind == '{kind}' and branch {'>= 0' if kind == 'fold' else '== 0'}"
        return [*sorted(diagram(model, n).points.query(query)["c"]), np.nan, np.nan][rank]

    spikes = [state.row["max_u"] for state in states("minimal", n, 12) if state.is_stable]
    yield "minimal", "branch point", at("minimal", "branch"), 1 + np.pi**2
    yield "minimal", "stable max u at c = 12", max(spikes, default=np.nan), 2.60310
    for rank, k in enumerate((3 * np.pi, 2 * np.pi)):
        known = (0.0625 * k**2 + 7) * (k**2 + 32) / k**2
        yield "growth", f"branch point {rank + 1}", at("growth", "branch", rank), known
    yield "crowding", "branch point", at("crowding", "branch"), 2 * (1 + 0.1**0.5) ** 2
    yield "crowding", "fold", at("crowding", "fold"), np.nan
    yield "Bratu", "fold", at("Bratu", "fold"), 3.513830719
    yield "predator", "Hopf point", at("predator", "Hopf"), 3
    yield "predator", "growth at c = 4", rates_of(states("predator", n, 4)[0])[0].real, 1 / 16


@study.summary
def summary(results: Results) -> pd.DataFrame:
    (n,) = results.values_of("cells")
    table = pd.DataFrame(landmarks(n), columns=["model", "quantity", "here", "known"])
    table = table.assign(part="value", cells=n, status=FINISHED)
    table["error"] = abs(table["here"] / table["known"] - 1)
    return pd.concat([results.table(measure), table], ignore_index=True)


@study.table
def values(table: pd.DataFrame) -> pd.DataFrame:
    """What the diagrams give, against the values from outside. The error is relative."""
    return table.query("part == 'value'")[["model", "quantity", "here", "known", "error"]]


@study.table
def stability(table: pd.DataFrame) -> pd.DataFrame:
    """The tested states with the maximum of their first field, their leading rate, and the gain of
    a random perturbation."""
    columns = ["model", "c", "height", "growth", "frequency", "stable", "gain"]
    return table.query("part == 'stability'")[columns]


def close(table: pd.DataFrame) -> Finding:
    return Finding.at_most(table["error"], ALLOWED, "largest relative error")


for name, statement, source in (
    ("minimal", "A stable spike branches off, and has the known height", "a boundary value solver"),
    ("growth", "Two branch points that are 0.4 % apart are both found", "linear theory"),
    ("crowding", "The branch of the crowded cells begins where it should", "linear theory"),
    ("Bratu", "The fold of Bratu's problem is found", "its exact solution"),
    ("predator", "The Hopf point is found, and the growth beyond it", "linear theory"),
):
    rows = f"part == 'value' and model == '{name}' and (model != 'crowding' or quantity != 'fold')"
    study.claim(statement, source, "within 0.2 %", rows=rows)(close)


@study.claim(
    "The branch of the crowded cells is subcritical",
    "runs in time",
    "it has a fold between c = 2.6 and 2.7",
    rows="model == 'crowding' and quantity == 'fold'",
)
def subcritical(table: pd.DataFrame) -> Finding:
    found = Finding.near(table["here"], 2.65, 0.05)
    return found._replace(measured=f"a fold at c = {table['here'].min():.4f}")


@study.claim(
    "Each mode grows or decays in a run at its computed rate",
    "runs in time",
    "the complex rates agree within 0.2 %",
    rows="part == 'rate'",
)
def rates_agree(table: pd.DataFrame) -> Finding:
    return Finding.at_most(table["rate_error"], ALLOWED, f"largest error of {len(table)} rates")


@study.claim(
    "A random perturbation of each stable state decays",
    "runs in time",
    "its gain is at most 0.1",
    rows="part == 'stability' and stable != 0",
)
def decays(table: pd.DataFrame) -> Finding:
    return Finding.at_most(table["gain"], 0.1, f"largest gain of {len(table)} states")


@study.claim(
    "A random perturbation of each other state grows",
    "runs in time",
    "its gain is at least 10",
    rows="part == 'stability' and stable != 1",
)
def grows(table: pd.DataFrame) -> Finding:
    return Finding.at_least(table["gain"], 10, f"smallest gain of {len(table)} states")


@study.figures
def plots(results: Results, table: pd.DataFrame) -> Iterator[Plot]:
    from chemorep.stationary.drawing import draw_branches, explain

    (n,), keys = results.values_of("cells"), dict[str, Any]()
    figure, grid = figures.panels(2, 3, height=2.2)
    *axes, of_rates = grid.flat
    for ax, model in zip(axes, MODELS, strict=True):
        name = case_of(model, n, 1).field_names[0]
        keys |= draw_branches(ax, diagram(model, n), f"max_{name}")
        tested = table.query("part == 'stability' and model == @model")
        (keys["tested"],) = ax.plot(tested["c"], tested["height"], "x", color="0.3", zorder=4)
        ax.set(title=model, ylabel=rf"$\max\,{name}$")
    rates = table.query("part == 'rate'")
    of_rates.loglog(np.hypot(rates["growth"], rates["frequency"]), rates["rate_error"], "k.")
    of_rates.set(xlabel=r"$|\lambda|$", ylabel="relative difference", title="rates against runs")
    explain(figure, keys)
    caption = (
        "The five diagrams, with a colour for each branch. The last panel compares each computed "
        "rate λ with that of a run in time."
    )
    yield Plot("diagrams", caption, figure)
