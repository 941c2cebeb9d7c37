"""Orders of convergence against manufactured solutions, on the unit interval, square and cube.

For orders in space the solution is linear in t, so backward Euler differentiates it exactly. For
orders in time the mesh has 16384 intervals. Control runs halve the other parameter and tighten the
solver, and the tables give what that changes. Unstructured meshes are made by Gmsh and refined
uniformly. UVeps and USeps are forced with their own regularised PDE, so ε adds no error.

u is P1, so its error of order 2 feeds the production term: degree 2 improves v and σ in H¹, but
cannot give order 3 in L². In the maximum norm P1 elements converge like h²|log h| in 2D and 3D,
which shows as orders somewhat below 2.
"""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from chemorep.harness import Finding, Plot, Results, Run, Size, Study
from chemorep.problem.catalogue import SIX_SCHEMES
from chemorep.publishing import figures
from chemorep.verification import manufactured_case
from chemorep.verification.orders import POLLUTION_LIMIT, order_table, refinement_runs

study = Study("Orders of convergence", __doc__, guarded_at=Size.REDUCED)
MESHES = Path(__file__).parent / "meshes"
SERIES = ["solution", "dimension", "mesh", "degree", "scheme", "over"]
study.tolerate("*", relative=1e-4, absolute=1e-10)
study.tolerate("order_*", absolute=1e-3)
study.tolerate("pollution_*", absolute=1e-4)
study.tolerate("seconds", absolute=np.inf)


def space_series(size: Size) -> Iterator[tuple[int, str, int, dict[str, Any]]]:
    """Dimension, kind of mesh, number of levels, and what sets it in the case."""
    # The error of the initial projection decays at a pace that depends on k, so k is small too.
    short = {"step": 0.0125}
    yield 1, "structured", size.pick(quick=2, full=5), short
    yield 2, "structured", size.pick(quick=2, reduced=3, full=4), short
    if size is not Size.QUICK:
        yield 1, "unstructured", 5, short | {"mesh": {"file": MESHES / "interval.msh"}}
        yield (
            2,
            "unstructured",
            size.pick(quick=2, reduced=3, full=4),
            short | {"mesh": {"file": MESHES / "square.msh"}},
        )
        levels = size.pick(quick=2, reduced=2, full=3)
        yield (
            3,
            "structured",
            levels,
            {"cells": [size.pick(quick=3, reduced=3, full=5)] * 3, "end": 0.1},
        )
    if size is Size.FULL:
        yield 3, "unstructured", 3, {"mesh": {"file": MESHES / "cube.msh"}, "end": 0.1}


@study.runs
def runs(size: Size) -> Iterator[Run]:
    def series(
        solution: str,
        dimension: int,
        mesh: str,
        degree: int,
        scheme: str,
        levels: int,
        changes: dict[str, Any],
    ) -> Iterator[Run]:
        case = manufactured_case(
            solution, dimension, scheme=scheme, v_degree=degree, sigma_degree=degree, **changes
        ).vary(residuals=False)
        labels = dict(zip(SERIES, (solution, dimension, mesh, degree, scheme), strict=False))
        over = "time" if solution == "unsteady" else "space"
        controls = (
            solution in ("smooth", "unsteady")
            and dimension < 3
            and degree == 1
            and size is not Size.QUICK
        )
        # The claims rest on the finest pair, so the regression needs no other level.
        coarsest = levels - 2 if size is Size.REDUCED else 0
        for run in refinement_runs(case, over, levels, controls, **labels):
            if run.labels["level"] >= coarsest:
                yield run

    degrees = size.pick(quick=(1,), full=(1, 2))
    for (dimension, mesh, levels, changes), degree, scheme in product(
        space_series(size), degrees, SIX_SCHEMES
    ):
        if degree == 1 or scheme not in ("UVpos", "UVany"):
            yield from series("smooth", dimension, mesh, degree, scheme, levels, changes)
    for scheme in SIX_SCHEMES:
        fine = {"cells": [size.pick(quick=128, full=16384)], "step": 0.02}
        yield from series("unsteady", 1, "structured", 1, scheme, size.pick(quick=2, full=5), fine)
        for solution in size.pick(quick=(), full=("near-zero", "crossing")):
            yield from series(
                solution, 2, "structured", 1, scheme, size.pick(quick=2, reduced=3, full=4), {}
            )


@study.summary
def summary(results: Results) -> pd.DataFrame:
    return pd.concat(
        [order_table(series) for _, series in results.groups(*SERIES)], ignore_index=True
    )


def finest_pairs(table: pd.DataFrame, query: str) -> pd.DataFrame:
    return table.groupby(SERIES, sort=False).tail(1).query(query)


@study.table
def orders(table: pd.DataFrame) -> pd.DataFrame:
    """Orders at the end time on the finest pair of each series. The summary has every pair.
    The controls watch L² alone: in H¹, a method of order 2 in time meets the mesh's error."""
    names = {f"order_{f}_{n}": f"{f} {n}" for f in ("u", "v", "sigma") for n in ("l2", "h1", "max")}
    return finest_pairs(table, "level > 0")[[*SERIES, *names]].rename(columns=names).round(2)


def order_claim(
    statement: str, query: str, column: str, order: float, band: float, recorded: str = "holds"
) -> None:
    @study.claim(statement, "chemorep", f"{order} ± {band} on the finest pair", recorded)
    def test(table: pd.DataFrame) -> Finding:
        return Finding.near(finest_pairs(table, query)[column], order, band)


for dimensions, kind in (
    ((1, 2), "structured"),
    ((1, 2), "unstructured"),
    ((3,), "structured"),
    ((3,), "unstructured"),
):
    where = f"{' and '.join(f'{d}D' for d in dimensions)}, {kind}"
    smooth = f"solution == 'smooth' and dimension in {list(dimensions)} and mesh == '{kind}'"
    order_claim(f"u has order 2 in L² ({where})", smooth, "order_u_l2", 2, 0.15)
    order_claim(f"u has order 1 in H¹ ({where})", smooth, "order_u_h1", 1, 0.1)

for field, symbol, schemes in (("v", "v", ""), ("sigma", "σ", " and scheme in ['USeps', 'US0']")):
    for dimensions, where in (((1, 2), "1D and 2D"), ((3,), "3D")):
        smooth = f"solution == 'smooth' and dimension in {list(dimensions)}{schemes}"
        order_claim(
            f"P1 {symbol} has order 2 in L² ({where})",
            f"{smooth} and degree == 1",
            f"order_{field}_l2",
            2,
            0.15,
        )
        order_claim(
            f"P1 {symbol} has order 1 in H¹ ({where})",
            f"{smooth} and degree == 1",
            f"order_{field}_h1",
            1,
            0.1,
        )

        @study.claim(
            f"P2 {symbol} has at least order 2 in L² and H¹ ({where})",
            "chemorep",
            "≥ 2 − 0.15 on the finest pair",
        )
        def quadratic(
            table: pd.DataFrame, query: str = f"{smooth} and degree == 2", field: str = field
        ) -> Finding:
            rows = finest_pairs(table, query)
            return Finding.at_least(
                pd.concat([rows[f"order_{field}_l2"], rows[f"order_{field}_h1"]]), 1.85
            )


order_claim("u has order 1 in time", "over == 'time'", "order_u_l2", 1, 0.1)
order_claim("v has order 1 in time", "over == 'time'", "order_v_l2", 1, 0.1)
order_claim(
    "σ has order 1 in time",
    "over == 'time' and scheme in ['USeps', 'US0']",
    "order_sigma_l2",
    1,
    0.1,
)
order_claim(
    "u keeps order 2 in L² where it nearly touches zero",
    "solution == 'near-zero'",
    "order_u_l2",
    2,
    0.15,
)
order_claim(
    "u keeps order 2 in L² where it crosses ε and 1/ε",
    "solution == 'crossing'",
    "order_u_l2",
    2,
    0.15,
)


@study.claim(
    "Each order measures one error alone",
    "chemorep",
    f"a control run changes no L² error by more than {POLLUTION_LIMIT}",
)
def unpolluted(table: pd.DataFrame) -> Finding:
    controlled = "solution in ['smooth', 'unsteady'] and dimension < 3 and degree == 1"
    shares = finest_pairs(table, controlled)[["pollution_other", "pollution_solver"]]
    return Finding.at_most(shares.max(axis=1, skipna=False), POLLUTION_LIMIT)


def error_figure(
    columns: list[tuple[str, pd.DataFrame]], rows: list[tuple[str, str, float]], x: str = "h"
) -> Figure:
    figure, axes = figures.panels(
        len(rows), len(columns), height=1.75 if len(rows) > 1 else 2.4, sharex="col"
    )
    for (i, (error, label, slope)), (j, (title, table)) in product(
        enumerate(rows), enumerate(columns)
    ):
        figures.plot_convergence(axes[i, j], table, x, f"error_{error}", slope)
        axes[i, 0].set_ylabel(label)
        axes[0, j].set_title(title)
        axes[-1, j].set_xlabel(f"${x}$")
    figures.legend_below(figure, columns=3)
    return figure


@study.figures
def plots(results: Results, table: pd.DataFrame) -> Iterator[Plot]:
    u_errors = [("u_l2", "$u$ in $L^2$", 2.0), ("u_h1", "$u$ in $H^1$", 1.0)]
    for (mesh, degree), rows in table.query("solution == 'smooth'").groupby(["mesh", "degree"]):
        by_dimension = [(f"{d}D", part) for d, part in rows.groupby("dimension")]
        signal = [("v_h1", "$v$ in $H^1$", degree), ("sigma_l2", r"$\sigma$ in $L^2$", 2)]
        caption = (
            f"Errors at the end for the smooth solution: {mesh} meshes, "
            f"degree {degree} for v and σ; h is the longest edge."
        )
        yield Plot(
            f"space_{mesh}_p{degree}", caption, error_figure(by_dimension, u_errors + signal)
        )

    if hard := [
        (str(s), rows)
        for s, rows in table.query("solution in ['near-zero', 'crossing']").groupby("solution")
    ]:
        yield Plot(
            "hard_solutions",
            "Errors in 2D for the solution that crosses ε and 1/ε, "
            "and the one that nearly touches zero.",
            error_figure(hard, u_errors),
        )

    figure, axes = figures.panels(1, 3, height=2.2)
    for ax, field, symbol in zip(axes[0], ("u", "v", "sigma"), ("u", "v", r"\sigma"), strict=True):
        figures.plot_convergence(ax, table.query("over == 'time'"), "k", f"error_{field}_l2", 1)
        ax.set(xlabel="$k$", title=f"${symbol}$ in $L^2$")
    figures.legend_below(figure, columns=3)
    yield Plot(
        "time",
        "Errors at the end against the time step. The schemes that share backward Euler coincide.",
        figure,
    )

    costs = table.query(
        "solution == 'smooth' and mesh == 'structured' and degree == 1 and dimension > 1"
    ).groupby("dimension")
    figure, axes = figures.panels(1, costs.ngroups)
    for ax, (dimension, rows) in zip(axes[0], costs, strict=True):
        figures.plot_convergence(ax, rows, "seconds", "error_u_l2")
        ax.set(xlabel="seconds", ylabel="$u$ in $L^2$", title=f"{dimension}D")
    figures.legend_below(figure, columns=3)
    yield Plot(
        "work",
        "Error against the time spent in solving the steps, on one core, "
        "without set-up and diagnostics.",
        figure,
    )
