"""What happens as the regularisation parameter ε tends to 0? The data are those of the paper's
positivity experiment, and each step is solved to near round-off.

The part "sweep" has 20×20 squares, P1 for v and the time step k = 1e-5, up to t = 1.5e-3, with ε
from 1e-1 to 1e-10. On such a mesh a scheme's energy E_h decreases, and that bounds the L² norm of
the negative part of u: ‖Πʰu₋‖ ≤ 2 (E_h⁰/p)^½ ε^((2−p)/2), where E_h⁰ is the initial energy. The
column "distance" is the relative L² distance of the final u from the run at ε = 1e-12. The column
"remainder" estimates how far that run still is from the limit. It is the geometric series that goes
on from the changes between 1e-10, 1e-11 and 1e-12, at no faster a rate than ε^((2−p)/2), and is
infinite if they do not shrink. A distance says nothing about the limit beyond that margin.

The part "tied" takes ε = h² and k = h/1000 for p = 1.5, where h is the mesh size. Its distance is
from UVpos, which has no ε, on the same mesh. The part "model" solves the regularised problem of the
paper's section 3.1, z = v − εΔv, by UZeps, whose limit is UVpos. The energy law of that scheme is
δ_t E_h + Φ = 0, with the dissipation Φ.

The undershoot falls like ε^(2−p) only where ε^(2−p) is small. At p = 1.9 no ε of double precision
reaches that regime, and USeps reaches it much later than UVeps. On a fixed mesh without negative
edge weights, and with converged steps, the bound makes min u tend to 0. So where these runs do not
show the limit, the claim is undecided, not false.
"""

from collections.abc import Iterator
from itertools import pairwise, product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from chemorep import paper
from chemorep.harness import Finding, Plot, Result, Results, Run, Size, Study
from chemorep.publishing import figures
from chemorep.verification import observed_orders
from chemorep.verification.nested import distance

study = Study("The limit ε → 0", __doc__)
SCHEMES, POWERS = ("UVeps", "USeps"), (1.1, 1.5, 1.9)
TAIL = (1e-10, 1e-11, 1e-12)
SERIES = ["part", "scheme", "p"]
study.tolerate("*", relative=1e-3, absolute=1e-9)
study.tolerate("remainder", relative=0.05, absolute=1e-9)
study.tolerate("*_slope", absolute=0.02)


@study.runs
def runs(size: Size) -> Iterator[Run]:
    def run(
        part: str, scheme: str, p: float, eps: float | None, cells: int, k: float = 1e-5
    ) -> Run:
        end = size.pick(quick=5 * k, full=1.5e-3)
        case = paper.positivity_case(
            scheme, p=p, eps=eps, v_degree=1, cells=[cells] * 2, step=k, end=end, solver=None
        ).vary(residuals=False)
        return Run(
            case.vary(energy_law=part == "model"),
            part=part,
            scheme=scheme,
            p=p,
            eps=eps,
            h=2 / cells,
        )

    epsilons = [10.0**-n for n in size.pick(quick=(2, 6, 10), full=tuple(range(1, 11)))]
    cells = size.pick(quick=10, full=20)
    for p in size.pick(quick=(1.5,), full=POWERS):
        for scheme, eps in product(SCHEMES, [*epsilons, *TAIL[1:]]):
            yield run("sweep", scheme, p, eps, cells)
    yield from (run("model", "UZeps", 1.5, eps, cells) for eps in epsilons)
    yield run("model", "UVpos", 1.5, None, cells)
    for scheme, n in product(
        (*SCHEMES, "UVpos"), size.pick(quick=(10, 20), full=(20, 40, 80, 160))
    ):
        yield run("tied", scheme, 1.5, None if scheme == "UVpos" else (2 / n) ** 2, n, k=2e-3 / n)


def remainder(tail: list[Result]) -> float:
    if not all(run.finished for run in tail):
        return np.nan
    before, last = (distance(b.snapshot(), a.snapshot()) for a, b in pairwise(tail))
    if last >= before:
        return np.inf
    # Two changes can shrink by luck: trust no faster rate than the one proved for u₋.
    ratio = max(last / before, 0.1 ** (1 - tail[0].case.model.p / 2))
    return last * ratio / (1 - ratio)


@study.summary
def summary(results: Results) -> pd.DataFrame:
    def measure(run: Result) -> dict[str, Any]:
        if not run.finished:
            return {}
        history, p, eps = run.history, run.case.model.p, run.labels["eps"]
        towards = (
            {"eps": TAIL[-1]} if run.labels["part"] == "sweep" else {"eps": None, "scheme": "UVpos"}
        )
        limit, energy = results.one(**run.labels | towards), history["scheme_energy"][0]
        row = {
            "undershoot": max(0.0, -history["min_u"].min()),
            "negative_l2": history["negative_l2"].max(),
        }
        if run.labels["part"] == "model":
            row["energy_defect"] = run.energy_defect
        elif eps:
            row["bound"] = paper.negative_part_bound(energy, p, eps)
        if run.labels["part"] == "sweep":
            row["remainder"] = remainder([results.one(**run.labels | {"eps": e}) for e in TAIL])
        if limit.finished and limit is not run:
            row["distance"] = distance(limit.snapshot(), run.snapshot())
        return row | {"energy_rise": run.largest_rise("scheme_energy")}

    table = results.table(measure)
    for (part, *_), rows in table.dropna(subset="eps").groupby(SERIES):
        for column in ("undershoot", "negative_l2", "distance"):
            # Below 1e-8 a value is too near the solver's tolerance to have a slope.
            slopes = observed_orders(
                rows["h" if part == "tied" else "eps"], rows[column].where(rows[column] > 1e-8)
            )
            table.loc[rows.index[1:], f"{column}_slope"] = slopes
    return table


@study.table
def slopes(table: pd.DataFrame) -> pd.DataFrame:
    """Slopes against ε of the sweep, on the last pair down to 1e-10 whose values exceed 1e-8."""
    columns = ["undershoot_slope", "negative_l2_slope", "distance_slope"]
    last = (
        table.query("part == 'sweep' and eps >= 1e-10")
        .groupby(["scheme", "p"], sort=False)[columns]
        .last()
        .reset_index()
    )
    return last.assign(proved=(2 - last["p"]) / 2, conjectured=2 - last["p"]).round(3)


@study.claim("Every run converges, down to ε = 1e-12", "chemorep", "all runs finish")
def converges(table: pd.DataFrame) -> Finding:
    return Finding.all_finish(table)


@study.claim(
    "‖Πʰu₋‖ obeys the proved bound",
    "paper Remarks 4.11, 4.19; 6 (iv)",
    "‖Πʰu₋‖ / (2 (E_h⁰/p)^½ ε^((2−p)/2)) ≤ 1",
)
def bound(table: pd.DataFrame) -> Finding:
    rows = table.query("scheme in @SCHEMES")
    return Finding.at_most(rows["negative_l2"] / rows["bound"], 1)


def series(scheme: str, powers: tuple[float, ...]) -> tuple[str, str]:
    """Its name, and the query for its rows."""
    name = f"{scheme}, p = {', '.join(map(str, powers))}"
    return name, f"part == 'sweep' and scheme == '{scheme}' and p in {list(powers)}"


powers: tuple[float, ...]
for scheme, powers, recorded in (
    ("UVeps", (1.1, 1.5), "holds"),
    ("UVeps", (1.9,), "undecided"),
    ("USeps", (1.1,), "holds"),
    ("USeps", (1.5, 1.9), "undecided"),
):
    name, query = series(scheme, powers)

    @study.claim(
        f"{name}: min u is seen to tend to 0",
        "paper 6 (iii)",
        "from ε = 0.1 to 1e-12 it shrinks by a factor ≥ 100; by less, undecided",
        recorded,
        rows=query,
    )
    def tends_to_zero(table: pd.DataFrame) -> Finding:
        factors = table.groupby("p")["undershoot"].agg(lambda u: u.iloc[0] / u.iloc[-1])
        text = ", ".join(f"{f:.4g}" if f < 2 else f"{f:.2g}" for f in factors)
        holds = Finding.at_least(factors, 1).holds and (
            Finding.at_least(factors, 100).holds or None
        )
        return Finding(f"by a factor {text}", holds)


for scheme, powers, recorded in (
    ("UVeps", (1.1, 1.5), "holds"),
    ("UVeps", (1.9,), "fails"),
    ("USeps", POWERS, "fails"),
):
    name, query = series(scheme, powers)

    @study.claim(
        f"{name}: by ε = 1e-10, min u falls like −ε^(2−p)",
        "chemorep; sharper than paper 6 (iii)",
        "the last slope is within 10 % of 2 − p",
        recorded,
        rows=query,
    )
    def has_slope(table: pd.DataFrame) -> Finding:
        rows = slopes(table)
        found = Finding.near(rows["undershoot_slope"] / rows["conjectured"], 1, 0.1)
        texts = (f"{r.undershoot_slope:.2f} against {r.conjectured}" for r in rows.itertuples())
        return found._replace(measured=", ".join(texts))


for scheme, powers, recorded in (
    ("UVeps", (1.1, 1.5), "holds"),
    ("UVeps", (1.9,), "undecided"),
    ("USeps", (1.1,), "fails"),
    ("USeps", (1.5, 1.9), "undecided"),
):
    name, query = series(scheme, powers)

    @study.claim(
        f"{name}: u approaches its limit steadily",
        "chemorep",
        "from ε = 1e-4 to 1e-10, each distance falls by more than twice the remainder",
        recorded,
        rows=query,
    )
    def has_limit(table: pd.DataFrame) -> Finding:
        rows = table.query("1e-10 <= eps <= 1e-4")
        change = rows.groupby("p")["distance"].diff()[rows["eps"] < 1e-4]
        certain = change.where(change.abs() > 2 * rows["remainder"][change.index])
        margins = ", ".join(map("{:.1g}".format, rows.groupby("p")["remainder"].max()))
        text = f"{(certain < 0).sum()} of {len(change)} fall, {(certain > 0).sum()} rise"
        return Finding.at_most(certain, 0)._replace(measured=f"{text}; remainder {margins}")


@study.claim(
    "With ε = h² and k ∝ h, UVeps and USeps converge to the solution without ε",
    "paper Remark 4.3",
    "the distance has order ≥ 1 in h on the finest pair",
)
def tied(table: pd.DataFrame) -> Finding:
    return Finding.at_least(
        table.query("part == 'tied' and scheme in @SCHEMES")
        .groupby("scheme")
        .tail(1)["distance_slope"],
        1,
    )


@study.claim(
    "The regularised model keeps its energy law",
    "paper Theorem 3.2, its proof",
    "k |δ_t E_h + Φ| ≤ 1e-9 E_h⁰ at every step",
)
def model_energy(table: pd.DataFrame) -> Finding:
    return Finding.at_most(table.query("scheme == 'UZeps'")["energy_defect"], 1e-9)


@study.claim(
    "The regularised model converges as ε → 0",
    "paper Theorem 3.3; the order is chemorep's",
    "order 1 ± 0.1 in ε, from 1e-4 to 1e-6",
)
def model_limit(table: pd.DataFrame) -> Finding:
    return Finding.near(
        table.query("scheme == 'UZeps' and 1e-6 <= eps < 1e-4")["distance_slope"], 1, 0.1
    )


def sweep_figure(sweep: pd.DataFrame) -> Figure:
    quantities = {
        "undershoot": r"$-\min u$",
        "negative_l2": r"$\|\Pi^h u_-\|$",
        "distance": "distance to the limit",
    }
    sweep = sweep.assign(distance=sweep["distance"].where(sweep.eval("distance > 2 * remainder")))
    figure, axes = figures.panels(3, sweep["p"].nunique(), height=1.9, sharex=True, sharey="row")
    for column, (p, rows) in zip(axes.T, sweep.groupby("p"), strict=True):
        for ax, (name, label) in zip(column, quantities.items(), strict=True):
            figures.plot_convergence(ax, rows, "eps", name)
            ax.set_ylabel(label if ax in axes[:, 0] else "")
        if rows["distance"].isna().all():
            column[2].text(
                0.5, 0.5, "no limit in reach", ha="center", transform=column[2].transAxes
            )
        first = rows[rows["scheme"] == "UVeps"]
        column[1].plot(first["eps"], first["bound"], color="0.4", linewidth=2, label="proved bound")
        for ax in column[:2]:
            ax.plot(
                first["eps"],
                first["eps"] ** (2 - p),
                color="0.6",
                linewidth=0.8,
                label=r"$\varepsilon^{2-p}$",
            )
        column[0].set_title(f"$p={p}$")
        column[-1].set_xlabel(r"$\varepsilon$")
    figures.legend_below(figure)
    return figure


@study.figures
def plots(results: Results, table: pd.DataFrame) -> Iterator[Plot]:
    yield Plot(
        "sweep",
        "The undershoot and the negative part, largest over time, "
        "and the final distance to the limit where it is more than twice the remainder.",
        sweep_figure(table.query("part == 'sweep' and eps >= 1e-10")),
    )
    figure, ((tied_axes, model_axes),) = figures.panels(1, 2)
    figures.plot_convergence(tied_axes, table.query("part == 'tied'"), "h", "distance", 2)
    figures.plot_convergence(model_axes, table.query("part == 'model'"), "eps", "distance", 1)
    tied_axes.set(
        xlabel="$h$", ylabel="distance from UVpos", title=r"$\varepsilon=h^2$, $k=h/1000$"
    )
    model_axes.set(xlabel=r"$\varepsilon$", title=r"the model $z=v-\varepsilon\Delta v$")
    figures.legend_below(figure)
    yield Plot(
        "limits",
        "Convergence to the solution without ε: with ε tied to the mesh, "
        "and for the regularised model.",
        figure,
    )
