"""When does a Keller–Segel peak blow up, and what does an adaptive mesh gain?

The part "collapse" is a standard test of attraction: χ = −1, p = 1 and all other coefficients 1 on
[−½, ½]², from u₀ = 840 exp(−84r²) and v₀ = 420 exp(−42r²), where r is the distance from the centre.
By symmetry a quarter is solved, with UVany and the time tolerance 2e-3, until max u reaches 1e10 or
t = 2e-4. The L² norm ‖u‖ is that on the whole square. The blow-up time 1.21e-4 is quoted for
this test in the notes of the GitHub repository Lyuliyao/equal-weight-branching. They take it from a
paper that itself only cites it. We have read the notes, but neither that paper nor its source, so
we do not know how the time was defined or measured.

The part "radial" is the reference. It solves the same test on the disc of radius ½, outside which
u₀ is below 1e-9 of its height. With polar symmetry that is a problem on an interval, for which the
scheme SG can afford far finer adaptive meshes. The finest of them gives the reference values.

The uncertainty of the time on the square has two parts. That of the mesh comes from three values of
`adapt`, each a quarter of the one before, by the rule of `chemorep converge`. That of the steps is
the change when the tolerance is four times as large.

The part "critical" has an elliptic signal with β = 1e-3, and a Gaussian of mass M in the middle of
[−8, 8]². In the plane and for β → 0, the second moment ∫r²u changes at the rate 4M(1 − M/8π), so a
mass above 8π must collapse. The rates at M = 7π and 9π are interpolated to zero, for two values of
`adapt`. The moment weighs the thin tail, so it needs a far smaller `adapt` than the peak does.

The part "repulsion" solves the paper's positivity experiment with UVany, p = 1.5 and 15 steps of
order 2. Its error is the relative L² distance of the final u from that on 320×320 squares.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from chemorep import Case, paper
from chemorep.harness import Finding, Plot, Result, Results, Run, Size, Study
from chemorep.publishing import figures
from chemorep.storage.snapshot import Snapshot
from chemorep.verification.gci import SAFETY_FACTOR
from chemorep.verification.limits import trend
from chemorep.verification.nested import distance
from chemorep.verification.norms import P1Norms

study = Study("Blow-up on adaptive meshes", __doc__, guarded_at=Size.REDUCED, headline=["collapse"])
# Round-off can move a decision to refine, or to halve a step.
study.tolerate("*", relative=2e-3, absolute=1e-9)
for count in ("steps", "vertices", "error"):
    study.tolerate(count, relative=0.05)
study.tolerate("last_max_u", relative=0.2, rows="part == 'radial'")  # the last step overshoots
HEIGHT, TOLERANCE = 1e10, 2e-3
ADAPTIVE = f"part == 'collapse' and adapt > 0 and tolerance == {TOLERANCE}"
COLLAPSE = Case(
    model={"p": 1, "sensitivity": -1},
    mesh={"box": [0.5, 0.5], "cells": [16, 16]},
    initial={"u": "840*exp(-84*(x^2 + y^2))", "v": "420*exp(-42*(x^2 + y^2))"},
    scheme={"name": "UVany"},
    time={"step": 1e-7, "end": 2e-4, "tolerance": TOLERANCE, "largest_u": HEIGHT},
    output={"fields_interval": 2e-5},
)
RADIAL = COLLAPSE.vary(
    mesh={"box": [0.5], "cells": [64], "symmetry": "polar"},
    initial={"u": "840*exp(-84*x^2)", "v": "420*exp(-42*x^2)"},
    scheme="SG",
)
CRITICAL = COLLAPSE.vary(
    elliptic_signal=True,
    decay_rate=1e-3,
    constants={"m": 1},
    box=[8, 8],
    initial={"u": "40*m*exp(-40*(x^2 + y^2))"},
    time={"step": 1e-4, "end": 4e-4},
    output=None,
)


@study.runs
def runs(size: Size) -> Iterator[Run]:
    case = COLLAPSE.vary(end=size.pick(quick=2e-5, reduced=6e-5, full=2e-4))
    for adapt in size.pick(quick=[0.9], reduced=[0.025], full=[0.00625, 0.025, 0.1]):
        yield Run(case.vary(adapt=adapt), part="collapse", adapt=adapt, tolerance=TOLERANCE)
    if size is Size.FULL:
        looser = {"adapt": 0.025, "tolerance": 4 * TOLERANCE}
        yield Run(case.vary(**looser), part="collapse", **looser)
    for n in size.pick(quick=[16], reduced=[32], full=[32, 128]):
        yield Run(case.vary(cells=[n, n]), part="collapse", cells=n, tolerance=TOLERANCE)
    case = RADIAL.vary(end=size.pick(quick=2e-5, full=2e-4))
    for adapt in size.pick(quick=[0.1], reduced=[1e-3], full=[2.5e-4, 1e-3]):
        yield Run(case.vary(adapt=adapt), part="radial", adapt=adapt, tolerance=TOLERANCE)
    for adapt, m in product(size.pick(quick=[0.1], reduced=[3e-3], full=[3e-3, 7.5e-4]), (7, 9)):
        yield Run(CRITICAL.vary(m=m, adapt=adapt), part="critical", adapt=adapt, mass_over_pi=m)
    case = paper.positivity_case("UVany", solver=None, step=2e-4, order=2, residuals=False)
    for n in size.pick(quick=[10, 20], reduced=[20, 40], full=[20, 40, 80, 160, 320]):
        yield Run(case.vary(cells=[n, n]), part="repulsion", cells=n)
    for adapt in size.pick(quick=[0.9], reduced=[0.8], full=[0.8, 0.2, 0.05]):
        yield Run(case.vary(cells=[20, 20], adapt=adapt), part="repulsion", adapt=adapt)


def whole_norm(shot: Snapshot) -> float:
    """‖u‖ on the whole square, or on the disc, where Simpson's rule is exact for 2πr·u²."""
    if shot.points.shape[1] == 2:
        return 2 * P1Norms(shot).l2(shot.u)
    r, u = shot.points[shot.cells, 0], shot.u[shot.cells]
    sums = (r * u**2).sum(axis=1) + 4 * r.mean(axis=1) * u.mean(axis=1) ** 2
    return float(np.sqrt(np.pi / 3 * np.ptp(r, axis=1) @ sums))


def norms(run: Result) -> pd.Series:
    """‖u‖ at each time with stored fields."""
    shots = map(run.snapshot, range(len(run.snapshot_files())))
    return pd.Series({round(shot.t, 12): whole_norm(shot) for shot in shots})


def second_moment(run: Result, index: int) -> float:
    shot = run.snapshot(index)
    return 4 * P1Norms(shot).lumped_integral((shot.points**2).sum(axis=1) * shot.u)


@study.summary
def summary(results: Results) -> pd.DataFrame:
    finest = max(results.where(part="repulsion"), key=lambda run: run.labels.get("cells", 0))

    def measure(run: Result) -> dict[str, float]:
        if not run.finished:
            return {}
        history, part = run.history, run.labels["part"]
        row = {"steps": len(history) - 1, "vertices": run.record["mesh"]["vertices"]}
        row |= {"mass_drift": run.mass_drift, "min_u": history["min_u"].min()}
        if part in ("collapse", "radial"):
            t, top = history["t"], np.log(history["max_u"])
            reached = np.interp(np.log(HEIGHT), top, t, right=np.nan)
            row |= {"norm": norms(run).get(6e-5, np.nan), "time_in_1e-4": 1e4 * reached}
            row |= {"max_u_at_quoted": np.exp(np.interp(1.21e-4, t, top, right=np.nan))}
            row |= {"last_max_u": history["max_u"].iloc[-1]}
        elif part == "critical":
            rate = (second_moment(run, -1) - second_moment(run, 0)) / run.case.time.end
            row |= {"virial": rate / (4 * np.pi * run.labels["mass_over_pi"])}
        elif run is not finest and finest.finished:
            row |= {"error": distance(finest.snapshot(), run.snapshot())}
        return row

    return results.table(measure)


@study.table
def times(table: pd.DataFrame) -> pd.DataFrame:
    """The collapse on each mesh: ‖u‖ at t = 6e-5, the time at which max u reaches 1e10, in units of
    1e-4, and max u at the end. A uniform mesh has `cells` squares along a side of the quarter."""
    columns = ["part", "adapt", "cells", "tolerance", "vertices", "steps", "norm", "time_in_1e-4"]
    return table.query("part in ('collapse', 'radial')").reindex(columns=[*columns, "last_max_u"])


def finest_run(table: pd.DataFrame) -> pd.Series:
    return table.query(ADAPTIVE).sort_values("adapt").iloc[0]


def radial_runs(table: pd.DataFrame) -> pd.DataFrame:
    """The finest first."""
    return table.query("part == 'radial'").sort_values("adapt")


@study.claim(
    "The radial blow-up time has settled",
    "chemorep",
    "it changes by at most 0.3 % when adapt is quartered",
)
def reference(table: pd.DataFrame) -> Finding:
    found = radial_runs(table)["time_in_1e-4"]
    if found.count() < 2:
        return Finding("not reached on two meshes", None)
    text = " and ".join(f"{time:.3f}e-4" for time in found)
    return Finding(text, np.ptp(found) <= 0.003 * found.iloc[0])


@study.claim("‖u‖ at t = 6e-5 is that of the radial run", "chemorep", "within 0.5 %")
def norm(table: pd.DataFrame) -> Finding:
    found, radial = finest_run(table)["norm"], radial_runs(table)["norm"].iloc[0]
    miss = abs(found / radial - 1)
    return Finding(f"{found:.1f} against {radial:.1f}", None if np.isnan(miss) else miss <= 0.005)


@study.claim(
    "The peak blows up at the time of the radial run",
    "chemorep",
    "within 2 % and within the uncertainty",
)
def blow_up(table: pd.DataFrame) -> Finding:
    found = table.query(ADAPTIVE).sort_values("adapt")["time_in_1e-4"]
    if found.count() < 3:
        return Finding("not reached on three meshes", None)
    of_steps = np.ptp(table.query("part == 'collapse' and adapt == 0.025")["time_in_1e-4"])
    time = found.iloc[0]
    # That rule bounds the error of the coarsest value, from which the finest is a known way off.
    of_mesh = trend(list(found)[::-1], time).bound - SAFETY_FACTOR * np.ptp(found)
    uncertainty = of_mesh + of_steps
    radial = radial_runs(table)["time_in_1e-4"].iloc[0]
    text = f"({time:.3f} ± {uncertainty:.3f})e-4 against {radial:.3f}e-4"
    holds = abs(time - radial) <= min(0.02 * radial, uncertainty)
    return Finding(text, None if np.isnan(radial) else holds)


@study.claim(
    "The solution is still bounded at the quoted time 1.21e-4",
    "chemorep",
    "max u on the two finest adaptive meshes is below 1e7, and within a factor 2",
)
def still_smooth(table: pd.DataFrame) -> Finding:
    tops = table.query(ADAPTIVE).sort_values("adapt")["max_u_at_quoted"].head(2)
    if tops.count() < 2:
        return Finding("not reached on two meshes", None)
    holds = tops.max() < min(1e7, 2 * tops.min())
    return Finding(" and ".join(f"{top:.2g}" for top in tops), holds)


@study.claim(
    "The critical mass is 8π",
    "the virial identity",
    "within 1 % on the finer mesh",
    rows="virial < 9",
)
def critical_mass(table: pd.DataFrame) -> Finding:
    if len(table) < 2:
        return Finding("too few runs", None)
    found = {
        adapt: np.polyfit(runs["virial"], runs["mass_over_pi"], 1)[-1]
        for adapt, runs in table.groupby("adapt")
    }
    text = "; ".join(f"{mass:.3f}π with adapt = {adapt:g}" for adapt, mass in found.items())
    return Finding(text, abs(found[min(found)] / 8 - 1) <= 0.01)


@study.claim("u stays ≥ 0 on all meshes", "chemorep", "min u ≥ 0")
def sign(table: pd.DataFrame) -> Finding:
    return Finding.at_least(table["min_u"], 0)


@study.claim("Mass is conserved across refinements", "chemorep", "relative drift ≤ 1e-10")
def mass(table: pd.DataFrame) -> Finding:
    return Finding.at_most(table["mass_drift"], 1e-10)


@study.figures
def plots(results: Results, table: pd.DataFrame) -> Iterator[Plot]:
    figure, ((of_norm, of_top),) = figures.panels(1, 2, height=2.8)
    collapses = results.where(part="collapse", tolerance=TOLERANCE)
    for run in collapses:
        adapt, n = run.labels.get("adapt"), run.labels.get("cells")
        style = {"label": f"adapt = {adapt}"} if adapt else {"label": f"{n}×{n}", "ls": "dashed"}
        series = norms(run)
        of_norm.semilogy(1e4 * series.index, series, marker="o", markersize=2.5, **style)
        of_top.semilogy(1e4 * run.history["t"], run.history["max_u"], **style)
    for ax, name in ((of_norm, r"$\|u\|$"), (of_top, r"$\max u$")):
        ax.axvline(radial_runs(table)["time_in_1e-4"].iloc[0], color="0.5", linewidth=0.7)
        ax.set(xlabel=r"$t$, in units of $10^{-4}$", ylabel=name)
    figures.legend_below(figure)
    caption = (
        "The collapse on adaptive meshes (solid) and uniform ones (dashed). The vertical line is "
        "the blow-up time of the radial run. On a uniform mesh the peak levels off, at a height "
        "and a time that belong to the mesh. The sawtooth with adapt = 0.1 is an error of that "
        "coarse setting: max u runs ahead while the peak is too narrow for its cells, and falls "
        "back some steps after each refinement."
    )
    yield Plot("collapse", caption, figure)

    figure, ((mesh, peak, errors),) = figures.panels(1, 3, height=2.3)
    shot = collapses[-1 if len(collapses) < 3 else 2].snapshot()
    mesh.triplot(*shot.points.T, shot.cells, color="black", linewidth=0.15, rasterized=True)
    mesh.set(aspect="equal", xlabel="$x$", ylabel="$y$", xlim=(0, 0.5), ylim=(0, 0.5))
    mesh.grid(False)
    # The peak is too narrow for any picture of the square.
    r = np.hypot(*shot.points.T)
    peak.loglog(r[r > 0], shot.u[r > 0], ".", color="black", markersize=1.5, rasterized=True)
    peak.axhline(shot.u.max(), color="0.5", linewidth=0.7)
    peak.set(xlabel="$r$", ylabel="$u$", ylim=(1e-2, 10 * shot.u.max()))
    rows = table.query("part == 'repulsion'")
    for label, own in (("uniform", rows["adapt"].isna()), ("adaptive", rows["adapt"].notna())):
        errors.loglog(rows["vertices"][own], rows["error"][own], marker="o", label=label)
    errors.set(xlabel="vertices", ylabel="error of $u$")
    errors.legend()
    caption = (
        "Left: the coarsest adaptive mesh at the end of the collapse. Middle: u at its vertices "
        "against their distance r from the centre; the line is u at r = 0. Right: the error in "
        "the paper's positivity experiment against the number of vertices at the end."
    )
    yield Plot("meshes", caption, figure)
