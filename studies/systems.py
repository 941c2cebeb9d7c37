"""Does the scheme SG reproduce what is known exactly of three systems?

No run is forced: each solves its model as it stands, from initial data and conditions at the walls.

The part "band" is the travelling band of Keller and Segel (1971). Cells u with D = 1 and χ = −2/v
consume a nutrient by ∂t v = −u. A solution is v = 1/(1 + exp(t − x)) and u = v(1 − v). It is
followed on [−4, 8] up to t = 2, with its values at both ends, and steps of order 2 and size h/3.

The part "layer" is the double layer of Gouy and Chapman. Two ions a and b with D = 1 have χ = 1 and
χ = −1 for a potential ψ with ψ″ = (b − a)/2. A wall at x = 0 has ψ = 2 and lets no ion through, and
at x = 16 there is a reservoir with a = b = 1 and ψ = 0. The run goes from a = b = 1 to t = 2000,
where it is at rest. On the half-line, tanh(ψ/4) = tanh(1/2) exp(−x), a = exp(−ψ) and b = exp(ψ).

In both parts a field's error is the largest at any vertex, relative to its largest exact value.

The part "threshold" has cells u with D = 1 and χ = −1 on the unit disc, and a signal with
0 = Δv + u − mean(u). Nagai (1995) showed that radial data can blow up if their mass M is above 8π,
and cannot if it is below. The runs start from u = (200M/π) exp(−200r²), use polar symmetry and an
adaptive mesh, and end at t = 2 or when max u reaches 1e8. The second moment I = ∫r²u obeys
dI/dt ≤ BI − A, with A = 4M(M/8π − 1) and B = M/π. It cannot become negative, so for these data and
the masses above 8π the solution ends before the time T = −ln(1 − BI₀/A)/B, where I₀ = M/200.

The round-off in a balance adds up to about 1e-16·t/h², which is 2e-10 for the finest double layer.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from chemorep import Case
from chemorep.harness import Finding, Plot, Result, Results, Run, Size, Study
from chemorep.publishing import figures

study = Study("Exact solutions of systems", __doc__, headline=["solutions"])
# Round-off can move a decision to refine, or to halve a step.
study.tolerate("*", relative=1e-3, absolute=1e-9)
study.tolerate("time", relative=0.01)
study.tolerate("from_uniform", absolute=1e-4)
study.tolerate("from_boltzmann", absolute=1e-6)
HEIGHT, SHARPNESS = 1e8, 200
NUTRIENT, CELLS = "1/(1 + exp(t - x))", "1/(2 + 2*cosh(t - x))"
BAND = Case(
    fields={
        "u": {"diffusivity": 1, "sensitivity": {"v": "-2/v"}},
        "v": {"diffusivity": 0, "reaction": "-u"},
    },
    walls={"all": {"u": {"value": CELLS}, "v": {"value": NUTRIENT}}},
    mesh={"origin": [-4], "box": [12], "cells": [40]},
    initial={"u": CELLS, "v": NUTRIENT},
    time={"step": 0.1, "end": 2, "order": 2},
)
LAYER = Case(
    fields={
        "a": {"diffusivity": 1, "sensitivity": {"psi": 1}},
        "b": {"diffusivity": 1, "sensitivity": {"psi": -1}},
        "psi": {"diffusivity": 1, "reaction": "(a - b)/2", "elliptic": True, "signed": True},
    },
    walls={
        "left": {"psi": {"value": 2}},
        "right": {"a": {"value": 1}, "b": {"value": 1}, "psi": {"value": 0}},
    },
    mesh={"box": [16], "cells": [64]},
    initial={"a": 1, "b": 1},
    time={"step": 1e-2, "end": 2000, "tolerance": 1e-2},
)
THRESHOLD = Case(
    model={"constants": {"m": 8}},
    fields={
        "u": {"diffusivity": 1, "sensitivity": {"v": -1}},
        "v": {"diffusivity": 1, "reaction": "u", "zero_mean": True},
    },
    mesh={"box": [1], "cells": [200], "symmetry": "polar", "adapt": 1e-3},
    initial={"u": f"{SHARPNESS}*m*exp(-{SHARPNESS}*x^2)"},
    time={"step": 1e-5, "end": 2, "tolerance": 1e-2, "largest_u": HEIGHT},
)


@study.runs
def runs(size: Size) -> Iterator[Run]:
    for n in size.pick(quick=[40, 80], full=[40, 80, 160, 320]):
        yield Run(BAND.vary(cells=[n], step=4 / n), part="band", cells=n)
    for n in size.pick(quick=[64], full=[64, 128, 256, 512]):
        yield Run(LAYER.vary(cells=[n]), part="layer", cells=n)
    case = THRESHOLD.vary(end=size.pick(quick=1e-3, full=2))
    for m in size.pick(quick=[7.0, 9.0], full=[7, 7.8, 8.2, 9]):
        yield Run(case.vary(m=m), part="threshold", mass_over_pi=m)


def exact(part: str, x: np.ndarray) -> dict[str, np.ndarray]:
    """Each field at the end."""
    if part == "band":
        v = 1 / (1 + np.exp(BAND.time.end - x))
        return {"u": v * (1 - v), "v": v}
    psi = 4 * np.arctanh(np.tanh(0.5) * np.exp(-x))
    return {"a": np.exp(-psi), "b": np.exp(psi), "psi": psi}


def latest_time(mass: float) -> float:
    """T, for a mass above 8π."""
    A, B = 4 * mass * (mass / (8 * np.pi) - 1), mass / np.pi
    return -np.log(1 - B * mass / SHARPNESS / A) / B


def measure(run: Result) -> dict[str, float]:
    if not run.finished:
        return {}
    history, part, shot = run.history, run.labels["part"], run.snapshot()
    densities = [field for field in run.case.pde().values() if not field.is_signed]
    left = [history[w.total] - history[w.gains].sum(axis=1) for w in densities]
    row = {
        "smallest": min(history[f"min_{w.name}"].min() for w in densities),
        "imbalance": max(np.ptp(each) / each[0] for each in left),
    }
    if part != "threshold":
        known = exact(part, shot.points[:, 0])
        row["error"] = max(abs(shot.fields[w] - known[w]).max() / known[w].max() for w in known)
    elif (m := run.labels["mass_over_pi"]) > 8:
        row["time"] = np.interp(np.log(HEIGHT), np.log(history["max_u"]), history["t"])
        row["latest_time"] = latest_time(m * np.pi)
    else:
        row["from_uniform"] = abs(shot.u / m - 1).max()
    if part == "layer":
        a, b, psi = (shot.fields[name] for name in ("a", "b", "psi"))
        row["from_boltzmann"] = abs(np.log([a, b]) + np.array([psi, -psi])).max()
    return row


@study.summary
def summary(results: Results) -> pd.DataFrame:
    table = results.table(measure)
    return table.assign(order=-np.log2(table["error"]).groupby(table["part"]).diff())


@study.table
def orders(table: pd.DataFrame) -> pd.DataFrame:
    """The largest error of any field on each mesh, and its order against the mesh before."""
    return table.query("part != 'threshold'")[["part", "cells", "error", "order"]]


@study.claim(
    "The travelling band is found with order 2",
    "Keller and Segel (1971)",
    "2 ± 0.1 at the last two halvings of h and k",
    rows="part == 'band'",
)
def band(table: pd.DataFrame) -> Finding:
    return Finding.near(table["order"].tail(2), 2, 0.1)


@study.claim(
    "The double layer is found with order 2",
    "Gouy and Chapman",
    "2 ± 0.1 at the last two halvings of h",
    rows="part == 'layer'",
)
def layer(table: pd.DataFrame) -> Finding:
    return Finding.near(table["order"].tail(2), 2, 0.1)


@study.claim(
    "At rest the ions obey Boltzmann's law for the computed ψ, on every mesh",
    "chemorep",
    "ln a + ψ and ln b − ψ are within 1e-6 of 0",
    rows="part == 'layer'",
)
def boltzmann(table: pd.DataFrame) -> Finding:
    return Finding.at_most(table["from_boltzmann"], 1e-6)


@study.claim(
    "The masses 7π and 7.8π do not blow up",
    "Nagai (1995)",
    "at the end u is within 1 % of its mean",
    rows="mass_over_pi < 8",
)
def below(table: pd.DataFrame) -> Finding:
    return Finding.at_most(table["from_uniform"], 0.01)


@study.claim(
    "The masses 8.2π and 9π blow up",
    "Nagai (1995)",
    "max u reaches 1e8 before the time T",
    rows="mass_over_pi > 8",
)
def above(table: pd.DataFrame) -> Finding:
    return Finding.at_most(table["time"] / table["latest_time"], 1, "largest time over T:")


@study.claim("Every density stays ≥ 0", "chemorep", "its minimum is ≥ 0")
def sign(table: pd.DataFrame) -> Finding:
    return Finding.at_least(table["smallest"], 0)


@study.claim(
    "Each density's integral changes only by its reaction and through its walls",
    "chemorep",
    "relative drift of the balance ≤ 1e-9",
)
def balance(table: pd.DataFrame) -> Finding:
    return Finding.at_most(table["imbalance"], 1e-9)


@study.figures
def plots(results: Results, table: pd.DataFrame) -> Iterator[Plot]:
    figure, ((*of_parts, of_peak),) = figures.panels(1, 3, height=2.5)
    for ax, part, right in zip(of_parts, ("band", "layer"), (8, 4), strict=True):
        shot = results.where(part=part)[0].snapshot()
        shown = shot.points[:, 0] <= right
        x = np.linspace(shot.points.min(), right, 200)
        for (name, values), marker in zip(exact(part, x).items(), figures.MARKERS, strict=False):
            ax.plot(x, values, color="0.4", linewidth=0.7)
            label = r"$\psi$" if name == "psi" else f"${name}$"
            ax.plot(shot.points[shown, 0], shot.fields[name][shown], marker, ms=2.5, label=label)
        ax.set(xlabel="$x$", title=part)
        ax.legend(handlelength=1)
    for run in results.where(part="threshold"):
        label = rf"${run.labels['mass_over_pi']:g}\pi$"
        of_peak.loglog(run.history["t"][1:], run.history["max_u"][1:], label=label)
    of_peak.set(xlabel="$t$", ylabel=r"$\max u$", title="threshold")
    of_peak.legend(handlelength=1.5, loc="upper left")
    caption = (
        "Left and middle: the fields at the end on the coarsest mesh (marks), and the exact ones "
        "(lines). Right: the height of the peak for four masses."
    )
    yield Plot("solutions", caption, figure)
