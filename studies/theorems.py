"""The paper's lemmas, corollaries and remarks that no other study tests, and one of ours.

Unless stated: the positivity data, 20×20 squares, P1 for v, p = 1.5, ε = 1e-5, converged steps.

"bounds": h, k and ε fall together, from 20×20 to 80×80, up to t = 2e-3. A bound whose constant the
paper does not give counts as seen if its quantity grows by at most 10 % on the finest pair.
"lumping": ten steps of 1e-5 or 1e-2, with and without a lumped v. "entropic": USeps with each of
its two diffusions and Picard's iteration at tol = 1e-3, up to t = 1.5e-3; the paper prints no
iteration for the entropic one, so it gets that of US0. "obtuse": tetrahedra from Gmsh.
"uniqueness": five small steps of USeps by Picard's and by Newton's method. "upwinding": UVpos and a
manufactured v that changes by far more than 1 along most edges, on every mesh. It starts from
interpolated values: at the boundary of a square the lumped projection of so steep a v has an error
that hides this order. The lemmas on F_ε and Λ are sampled for p = 1.1, 1.5, 1.9 and each ε of
"bounds".

In the claims E_h is a scheme's own energy, E_h⁰ its initial value, Φ its dissipation in a step, and
⟨u⟩ the mean of u. A run can refute a theorem, or agree with it on these data; it proves nothing.
"""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from chemorep import Case, paper
from chemorep.harness import Finding, Plot, Result, Results, Run, Size, Study
from chemorep.model.potential import Potential
from chemorep.publishing import figures
from chemorep.storage.snapshot import Snapshot
from chemorep.verification import manufactured_case, observed_orders
from chemorep.verification.nested import distance
from chemorep.verification.norms import P1Norms

study = Study("The paper's other results", __doc__)
SCHEMES, MESHES = ("UVeps", "USeps", "US0"), Path(__file__).parent / "meshes"
POWERS, BOUNDS = (1.1, 1.5, 1.9), "part == 'bounds'"
study.tolerate("*", relative=1e-4, absolute=1e-9)
# Whether, when and how slowly a loose iteration stalls depends on round-off.
for column in ("sweeps", "failed_step"):
    study.tolerate(column, relative=0.3)


def steep(scheme: str, steps: int, cells: int = 20, k: float = 1e-5, **changes: Any) -> Case:
    options = {"eps": 1e-5, "v_degree": 1, "solver": None, "residuals": False} | changes
    case = paper.positivity_case(scheme, cells=[cells] * 2, step=k, end=steps * k, **options)
    return paper.exactly_integrated(case)


def cases(size: Size) -> Iterator[tuple[str, str, Case]]:
    """The part, the variant, and the case."""
    for scheme, level in product(SCHEMES, range(size.pick(quick=2, full=3))):
        n, eps = size.pick(quick=5, full=20) * 2**level, 1e-2 / 100**level
        yield "bounds", "", steep(scheme, n // 2, n, 4e-3 / n, eps=eps, fields_every=1)
    for scheme, k, lumped in product(SCHEMES, size.pick((1e-5,), (1e-5, 1e-2)), (True, False)):
        yield (
            "lumping",
            "lumped" if lumped else "consistent",
            steep(scheme, 10, k=k, v_lumped=lumped),
        )
    grid = size.pick(quick=((1.1, 1.9), (1e-3,)), full=(POWERS, (1e-3, 1e-5, 1e-8)))
    for diffusion, p, eps in product(("standard", "entropic"), *grid):
        case = steep("USeps", size.pick(quick=5, full=150), p=p, eps=eps, diffusion=diffusion)
        yield "entropic", diffusion, case.vary(solver=paper.LOOSE_PICARD)
    heap = {"u": "20*exp(-30*((x-0.5)^2 + (y-0.5)^2 + (z-0.5)^2))", "v": "1 + 30*x^2*y"}
    for scheme, k in product(("USeps", "US0"), size.pick(quick=(), full=(1e-4, 1e-2))):
        diffusion = "entropic" if scheme == "USeps" else "standard"
        case = steep(scheme, 5, k=k, eps=1e-3, diffusion=diffusion, energy_law=True)
        yield "obtuse", diffusion, case.vary(mesh={"file": MESHES / "cube.msh"}, initial=heap)
    settings = size.pick(quick=((10, 1e-3),), full=((20, 1e-3), (40, 1e-3), (20, 1e-8)))
    for (n, eps), k, method in product(settings, (1e-5, 1e-4), ("picard", "newton")):
        yield "uniqueness", method, steep("USeps", 5, n, k, eps=eps, solver={"method": method})
    for d, n in product(size.pick(quick=(1,), full=(1, 2)), (16, 32, 64, 128)):
        case = manufactured_case("smooth", d, scheme="UVpos", cells=[n] * d, step=2.5e-6, end=1e-5)
        signal = f"1e4*({d} + {' + '.join(f'cos(pi*{axis})' for axis in 'xy'[:d])})"
        yield "upwinding", f"{d}D", case.vary(v=signal, start="interpolated")


@study.runs
def runs(size: Size) -> Iterator[Run]:
    for part, variant, case in cases(size):
        scheme, cells = case.scheme, case.mesh and case.mesh.cells
        yield Run(
            case,
            part=part,
            variant=variant or None,
            scheme=scheme.name,
            p=case.model.p,
            eps=scheme.eps if "eps" in scheme.name else None,
            cells=cells[0] if cells else None,
            k=case.time.step,
        )


def lemmas(p: float, eps: float) -> dict[str, float]:
    """Each is the largest ratio of the two sides of an inequality, over many values of s."""
    potential, sizes = Potential(p, eps), np.geomspace(eps / 100, 100 / eps, 400)
    s = np.concatenate([-sizes[::-1], sizes])
    value = potential.value(s)
    lower = np.where(s <= eps, eps ** (p - 2) * s**2 / 4, np.abs(s) ** p / (p * (p - 1)))
    a, b = (each.ravel() for each in np.meshgrid(s[::4], s[::4], indexing="ij"))
    edge_values = potential.edge_mobility(a, b).reshape(len(s[::4]), -1)
    slopes = np.abs(np.diff(edge_values, axis=1) / np.diff(s[::4]))
    inverse, factor = potential.edge_inverse_curvature(a, b), eps ** (2 * (p - 2))
    return {
        "potential_share": (lower / value).max(),
        "power_share": (np.abs(s) ** p / (4 * value + 1)).max(),
        "lipschitz_share": slopes.max() / (3 * factor * max(1, (p - 1) * factor)),
        "spectrum_share": max(inverse.max(), 1 / inverse.min()) * eps ** (2 - p),
    }


def bounds(run: Result) -> dict[str, float]:
    fields, p = [Snapshot.load(file) for file in run.snapshot_files()[1:]], run.case.model.p
    norms, area, first = P1Norms(fields[0]), run.record["mesh"]["volume"], run.history.iloc[0]
    w16, energy = np.array([norms.w16(f.v) for f in fields]), first["scheme_energy"]
    if run.labels["scheme"] == "US0":
        power, limit = 1.0, 2 * area ** (1 - 1 / p) * ((p - 1) * energy) ** (1 / p) - first["mass"]
    else:
        power, limit = p, 4 * energy / p + area
    waves = [f.u - first["mass"] / area for f in fields]
    lumping = [norms.lumped_integral(wave**2) / norms.l2(wave) ** 2 for wave in waves]
    return {
        "w16_constant": max(w16 / [norms.a_h(f.v) for f in fields]),
        "w16_sum": run.case.time.step * (w16**2).sum() / (1 + fields[-1].t),
        "u_share": max(norms.lumped_integral(np.abs(f.u) ** power) for f in fields) / limit,
        "lumping_least": min(lumping),
        "lumping_most": max(lumping),
    }


@study.summary
def summary(results: Results) -> pd.DataFrame:
    def measure(run: Result) -> dict[str, float]:
        history, part = run.history, run.labels["part"]
        if part == "entropic":
            sweeps = history["iterations"][1:].mean() if run.finished else np.nan
            return {"sweeps": sweeps, "failed_step": run.failed_step}
        if not run.finished:
            return {}
        if part == "lumping":
            return {"min_v": history["min_v"][1:].min()}
        if part == "obtuse":
            return {
                "negative_weights": run.record["mesh"]["negative_weights"],
                "energy_rise": run.largest_rise("scheme_energy"),
                "energy_defect": run.energy_defect,
            }
        if part == "uniqueness":
            other = results.one(**run.labels | {"variant": "newton"})
            compared = other.finished and other is not run
            return {"distance": distance(other.snapshot(), run.snapshot()) if compared else np.nan}
        if part == "upwinding":
            drops = np.ptp(run.snapshot().v[run.snapshot().cells], axis=1)
            return {"error": history["error_u_l2"].iloc[-1], "median_drop": np.median(drops)}
        eps = run.labels["eps"]
        sampled = pd.DataFrame([lemmas(p, eps) for p in POWERS if eps])
        return bounds(run) | sampled.max().to_dict()

    table = results.table(measure)
    for _, rows in table.query("part == 'upwinding'").groupby("variant"):
        table.loc[rows.index[1:], "order"] = observed_orders(1 / rows["cells"], rows["error"])
    return table


for statement, source, expected, name in (
    (
        "F_ε has its lower bounds",
        "Lemma 4.1",
        "ε^(p−2)s²/4 up to ε, s^p/(p(p−1)) above",
        "potential",
    ),
    ("F_ε bounds |s|^p", "Remark 4.2", "|s|^p ≤ 4F_ε(s) + 1", "power"),
    ("Λ² is Lipschitz continuous", "Lemma 4.6", "with the lemma's constant", "lipschitz"),
    ("Λ¹ is bounded on both sides", "4.1", "its values lie in [ε^(2−p), ε^(p−2)]", "spectrum"),
):

    @study.claim(statement, f"paper {source}", expected, rows=f"{BOUNDS} and scheme == 'UVeps'")
    def lemma(table: pd.DataFrame, name: str = name) -> Finding:
        return Finding.at_most(table[f"{name}_share"], 1 + 1e-9, "largest ratio of the two sides")


@study.claim(
    "The lumped and the exact L² norm are equivalent",
    "paper Remark 4.5",
    "1 ≤ ‖a‖²_h/‖a‖² ≤ d + 2 for a = u − ⟨u⟩, on every mesh",
    rows=BOUNDS,
)
def norms_equivalent(table: pd.DataFrame) -> Finding:
    return Finding.near(pd.concat([table["lumping_least"], table["lumping_most"]]), 2.5, 1.5)


for statement, source, name in (
    ("‖v‖ in W^{1,6} is at most C‖A_h v‖, whatever h", "4.1", "w16_constant"),
    ("k Σ‖v‖² in W^{1,6} is at most C(1 + t), whatever h, k and ε", "Corollary 4.10", "w16_sum"),
):

    @study.claim(
        statement,
        f"paper {source}",
        "for UVeps, the least such C grows by ≤ 10 % on the finest pair",
        rows=f"{BOUNDS} and scheme == 'UVeps'",
    )
    def stays_bounded(table: pd.DataFrame, name: str = name) -> Finding:
        found = Finding.at_most(table[name].tail(1) / table[name].iloc[-2], 1.1)
        return found._replace(measured="C = " + ", ".join(map("{:.3g}".format, table[name])))


@study.claim(
    "The initial energy bounds u in L^p, or for US0 in L¹",
    "paper Corollaries 4.10, 4.18, 4.25",
    "∫Πʰ|u|^p ≤ 4E_h⁰/p + |Ω|; ∫Πʰ|u| ≤ 2|Ω|^(1−1/p)((p − 1)E_h⁰)^(1/p) − ∫u₀",
    rows=BOUNDS,
)
def u_bounded(table: pd.DataFrame) -> Finding:
    return Finding.at_most(table["u_share"], 1, "largest ratio of the two sides")


@study.claim(
    "Lumping keeps v ≥ 0 in UVeps, USeps and US0",
    "paper Remarks 4.7, 4.22",
    "min v ≥ 0, on data where it is negative without lumping",
    rows="part == 'lumping'",
)
def v_positive(table: pd.DataFrame) -> Finding:
    found = Finding.at_least(table.query("variant == 'lumped'")["min_v"], 0)
    without = table.query("variant == 'consistent'")["min_v"].min()
    holds = found.holds and (True if without < 0 else None)
    return Finding(f"{found.measured}; without lumping {without:.3g}", holds)


@study.table
def entropic(table: pd.DataFrame) -> pd.DataFrame:
    """Picard's mean sweeps in a step of USeps, with each of its diffusions."""
    rows = table.query("part == 'entropic'")
    stalled = "stalls in step " + rows["failed_step"].map("{:.0f}".format)
    text = rows["sweeps"].map("{:.1f}".format).where(rows["failed_step"].isna(), stalled)
    both = rows.assign(text=text).pivot(index=["p", "eps"], columns="variant", values="text")
    return both.reset_index()


@study.claim(
    "The entropic variant of USeps is hard to iterate as p → 1 and ε → 0",
    "paper Remark 4.15",
    "Picard stalls at the smallest p and ε, and not at the largest",
    rows="part == 'entropic'",
)
def entropic_stalls(table: pd.DataFrame) -> Finding:
    stalls = (table["status"] != "finished").groupby(table["variant"])
    counts = ", ".join(f"{name} in {each.sum()} of {len(each)}" for name, each in stalls)
    ends = table.query("variant == 'entropic'").sort_values(["p", "eps"])["status"].iloc[[0, -1]]
    holds = None if "failed" in list(ends) else list(ends) == ["not converged", "finished"]
    return Finding(f"it stalls: {counts}", holds)


@study.claim(
    "US0 and the entropic USeps keep their energy laws on a mesh with obtuse angles",
    "paper Remarks 4.14, 4.15; 6 (ii)",
    "the energy falls, and k |δ_t E_h + Φ| ≤ 1e-9 E_h⁰",
    rows="part == 'obtuse'",
)
def any_mesh(table: pd.DataFrame) -> Finding:
    falls = Finding.at_most(table["energy_rise"], 0, "largest change")
    identity = Finding.at_most(table["energy_defect"], 1e-9, "defect")
    text = f"{table['negative_weights'].min():.0f} negative weights; {falls.measured}"
    return Finding(f"{text}; {identity.measured}", falls.holds and identity.holds)


@study.claim(
    "For a small k, Picard's and Newton's method find the same solution of USeps",
    "paper Lemma 4.21",
    "relative L² distance of u ≤ 1e-9",
    rows="part == 'uniqueness'",
)
def unique(table: pd.DataFrame) -> Finding:
    return Finding.at_most(table.query("variant == 'picard'")["distance"], 1e-9)


@study.claim(
    "UVpos has order 1 where it upwinds",
    "chemorep",
    "1 ± 0.1 for u in L², on the finest pair",
    rows="part == 'upwinding'",
)
def upwind_order(table: pd.DataFrame) -> Finding:
    return Finding.near(table.groupby("variant").tail(1)["order"], 1, 0.1)


@study.figures
def plots(results: Results, table: pd.DataFrame) -> Iterator[Plot]:
    series = table.query("part == 'upwinding'").eval("h = 1 / cells").groupby("variant")
    figure, axes = figures.panels(1, series.ngroups, height=2.0)
    for ax, (dimension, rows) in zip(axes[0], series, strict=True):
        figures.plot_convergence(ax, rows, "h", "error", 1)
        ax.set(xlabel="$h$", ylabel="$u$ in $L^2$", title=dimension)
    yield Plot("upwinding", "The error of UVpos where it upwinds on nearly every edge.", figure)
