"""Do the schemes agree on other domains than a square, and which keep u ≥ 0 on a bad mesh?

A heap of cells, u₀ = 1 + 20 exp(−8|x − c|²) with every coordinate of c equal to ½, spreads from
v₀ = 1 up to t = 0.2, with p = 1.5, ε = 1e-6 and the time step k = 0.01. On each mesh we measure the
relative L² distance of the cell density u from that of the plain scheme UV. If two schemes have the
same limit, this distance vanishes with the mesh size h. USeps and US0 approximate ∇v by a
continuous field σ. At the re-entrant corner of the L-shape ∇v is not in H¹, and σ cannot follow it.

Two further meshes, a Gmsh ball and sheared triangles, test positivity. They have edges of negative
weight, that is, positive entries off the diagonal of the stiffness matrix. Diffusion along such an
edge takes cells from the emptier end, so UVpos guarantees nothing there, while UVany still keeps
u ≥ 0. The data are chosen to show this: a colony with a sharp rim in a nearly empty domain,
u₀ = 0.001 + 10 max(0, 1 − 4r²) and v₀ = 0.5 + 2 exp(−4r²) at the distance r from its centre. These
runs take 20 steps of k = 1e-4 with ε = 1e-3, and US0 is integrated exactly.
"""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from chemorep import Case, paper
from chemorep.harness import Finding, Plot, Result, Results, Run, Size, Study
from chemorep.problem.catalogue import SCHEMES, SIX_SCHEMES
from chemorep.publishing import figures, pictures
from chemorep.verification import observed_orders
from chemorep.verification.nested import distance

study = Study("Other domains", __doc__, guarded_at=Size.REDUCED)
MESHES = Path(__file__).parent / "meshes"
SAME_LIMIT_ORDER = 1.0
study.tolerate("*", relative=1e-4, absolute=1e-9)
# Each badly shaped mesh, with the squared distance from the colony's centre.
BAD = {"ball": "(x^2 + y^2 + z^2)", "sheared": "((x-1)^2 + (y-1)^2)"}
GOOD = f"domain not in {list(BAD)}"


def meshes(level: int) -> dict[str, dict[str, Any]]:
    return {
        "disc": {"file": MESHES / f"disc{level}.msh"},
        "rotated square": {"file": MESHES / "rotated.msh", "refine": level},
        "L-shape": {"file": MESHES / "lshape.msh", "refine": level},
        "box": {"box": [2, 1, 1], "cells": [(3, 6, 12, 18)[level] * n for n in (2, 1, 1)]},
    }


@study.runs
def runs(size: Size) -> Iterator[Run]:
    for level in range(size.pick(quick=2, reduced=3, full=4)):
        for domain, mesh in meshes(level).items():
            heap = " + ".join(f"({axis} - 0.5)^2" for axis in ("xyz" if domain == "box" else "xy"))
            for scheme, eps in paper.variants([1e-6], SIX_SCHEMES):
                case = Case(
                    model={"p": 1.5},
                    mesh=mesh,
                    initial={"u": f"1 + 20*exp(-8*({heap}))", "v": 1},
                    scheme={"name": scheme, "eps": eps},
                    time={"step": 0.01, "end": size.pick(quick=0.02, full=0.2)},
                    output={"residuals": False},
                )
                yield Run(case, domain=domain, scheme=scheme, level=level)
    variants = paper.variants([1e-3], [name for name in SCHEMES if name != "SG"])
    for (domain, r2), (scheme, eps) in product(BAD.items(), variants):
        case = Case(
            model={"p": 1.5},
            mesh={"file": MESHES / f"{domain}.msh"},
            initial={"u": f"0.001 + 10*max(0, 1 - 4*{r2})", "v": f"0.5 + 2*exp(-4*{r2})"},
            scheme={"name": scheme, "eps": eps},
            time={"step": 1e-4, "end": 2e-3},
        )
        yield Run(paper.exactly_integrated(case), domain=domain, scheme=scheme, level=0)


@study.summary
def summary(results: Results) -> pd.DataFrame:
    def measure(run: Result) -> dict[str, Any]:
        plain, mesh = results.one(**run.labels | {"scheme": "UV"}), run.record["mesh"]
        comparable = run.finished and plain.finished and run is not plain
        return {
            "h": (mesh["volume"] / mesh["cells"]) ** (1 / mesh["dimension"]),
            "negative_weights": mesh["negative_weights"],
            "reentrant_corners": mesh["reentrant_corners"],
            "not_guaranteed": "; ".join(
                name for name, holds in run.record["guarantees"].items() if not holds
            ),
            "min_u": run.history["min_u"].min() if run.finished else np.nan,
            "mass_drift": run.mass_drift,
            "energy_rise": run.largest_rise("scheme_energy"),
            "distance": distance(plain.snapshot(), run.snapshot()) if comparable else np.nan,
        }

    table = results.table(measure).sort_values(
        ["domain", "scheme"], kind="stable", ignore_index=True
    )
    for _, rows in table.groupby(["domain", "scheme"]):
        table.loc[rows.index[1:], "order"] = observed_orders(rows["h"], rows["distance"])
    return table


@study.table
def finest(table: pd.DataFrame) -> pd.DataFrame:
    """The relative L² distance of u from that of UV on the finest mesh, its order in h on the two
    finest meshes, and the guarantees that the scheme does not give on that mesh."""
    rows = table[(table["level"] == table["level"].max()) & (table["scheme"] != "UV")]
    return rows[["domain", "scheme", "distance", "order", "not_guaranteed"]]


@study.table
def minima(table: pd.DataFrame) -> pd.DataFrame:
    """The minimum of u over space and time on the two meshes with negative edge weights."""
    rows = table.query(f"not ({GOOD})")
    wide = rows.pivot(index=["domain", "negative_weights"], columns="scheme", values="min_u")
    return wide[sorted(wide, key=lambda s: [*SCHEMES, s].index(s))].reset_index()


def same_limit(rows: pd.DataFrame) -> Finding:
    return Finding.at_least(
        rows["order"],
        SAME_LIMIT_ORDER,
        f"distance up to {rows['distance'].max():.2g}, order at least",
    )


for name in meshes(0):

    @study.claim(
        f"On the {name}, USeps and US0 reach the limit of UV",
        "chemorep",
        "the distance falls with order ≥ 1",
        "fails" if name == "L-shape" else "holds",
    )
    def sigma_schemes(table: pd.DataFrame, domain: str = name) -> Finding:
        return same_limit(finest(table).query("domain == @domain and scheme in ['USeps', 'US0']"))


@study.claim(
    "On all four domains, UVeps, UVpos and UVany reach the limit of UV",
    "chemorep",
    "the distance falls with order ≥ 1",
)
def v_schemes(table: pd.DataFrame) -> Finding:
    return same_limit(finest(table).query("scheme in ['UVeps', 'UVpos', 'UVany']"))


@study.claim(
    "The mesh check finds the re-entrant corner, and no other",
    "chemorep",
    "1 on the L-shape, 0 elsewhere",
    rows=GOOD,
)
def corner_found(table: pd.DataFrame) -> Finding:
    counts = table.groupby("domain")["reentrant_corners"].max()
    text = ", ".join(f"{domain} {count}" for domain, count in counts.items())
    return Finding(text, (table["reentrant_corners"] == (table["domain"] == "L-shape")).all())


@study.claim("Mass is conserved on every domain", "paper 4", "relative drift ≤ 1e-12")
def mass(table: pd.DataFrame) -> Finding:
    return Finding.at_most(table["mass_drift"], 1e-12)


@study.claim(
    "The schemes' energies decrease on all four domains",
    "paper 4; UVpos, UVany",
    "every relative change ≤ 0",
    rows=f"scheme != 'UV' and {GOOD}",
)
def energy(table: pd.DataFrame) -> Finding:
    return Finding.at_most(table["energy_rise"], 0)


for name, recorded in (("UVany", "holds"), ("UVpos", "fails")):

    @study.claim(
        f"{name} keeps u ≥ 0 on meshes with negative edge weights",
        "chemorep",
        "min u ≥ 0",
        recorded,
        rows=f"scheme == '{name}' and not ({GOOD})",
    )
    def positive(table: pd.DataFrame) -> Finding:
        return Finding.at_least(table["min_u"], 0)


@study.claim(
    "UVany decreases its energy on meshes with negative edge weights",
    "chemorep",
    "every relative change ≤ 0",
    rows=f"scheme == 'UVany' and not ({GOOD})",
)
def energy_anywhere(table: pd.DataFrame) -> Finding:
    return Finding.at_most(table["energy_rise"], 0)


def field_figure(results: Results) -> Figure:
    figure, axes = figures.panels(4, 3, height=1.75)
    for row, domain in zip(axes, meshes(0), strict=True):
        plain, sigma = (
            results.where(domain=domain, scheme=s)[-1].snapshot() for s in ("UV", "US0")
        )
        pictures.draw_with_bar(row[0], plain, "u")
        pictures.draw_with_bar(row[1], plain, "v")
        bound = np.abs(sigma.u - plain.u).max()
        pictures.draw_with_bar(
            row[2],
            plain._replace(u=sigma.u - plain.u),
            "u",
            limits=(-bound, bound),
            colours="RdBu_r",
        )
        for ax in row:
            ax.set(xlabel="", ylabel="", xticks=[], yticks=[], frame_on=False)
        row[0].set_ylabel(domain)
    for ax, title in zip(
        axes[0], ("$u$ of UV", "$v$ of UV", "$u$ of US0 minus $u$ of UV"), strict=True
    ):
        ax.set_title(title)
    return figure


@study.figures
def plots(results: Results, table: pd.DataFrame) -> Iterator[Plot]:
    yield Plot(
        "fields",
        "The cell density u and the chemical v at the end, on the finest meshes; the box is cut at "
        "half its height. On the L-shape US0 differs from UV far more than elsewhere.",
        field_figure(results),
    )
    figure, axes = figures.panels(1, 4, height=2.2, sharey=True)
    for ax, domain in zip(axes[0], meshes(0), strict=True):
        rows = table[(table["domain"] == domain) & (table["scheme"] != "UV")]
        figures.plot_convergence(ax, rows, "h", "distance", slope=2)
        ax.set(title=domain, xlabel="$h$")
        ax.tick_params(axis="x", labelrotation=60)
    axes[0, 0].set_ylabel("distance from UV")
    figures.legend_below(figure, columns=3)
    yield Plot(
        "limits",
        "The distance of u from that of UV on the same mesh. In d dimensions, h is the d-th root "
        "of the mean volume of a mesh cell. On the L-shape USeps and US0 have another limit.",
        figure,
    )
    figure, axes = figures.panels(1, 2)
    for ax, domain in zip(axes[0], BAD, strict=True):
        for run in results.where(domain=domain):
            figures.plot_history(ax, run, "min_u")
        figures.symlog(ax, 1e-3)
        ax.set(title=domain, ylabel=r"$\min u$")
    figures.legend_below(figure, columns=4)
    caption = (
        "The minimum of u on the two meshes with negative edge weights. The vertical axis is "
        "logarithmic on both sides of zero, and linear within ±0.001."
    )
    yield Plot("positivity", caption, figure)
