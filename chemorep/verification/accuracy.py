"""How many digits of a case's results are right, found without an exact solution."""

import itertools
import math
import re
import tempfile
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from chemorep.errors import InputError
from chemorep.problem.case import Case, require_case
from chemorep.publishing import figures
from chemorep.publishing.convergence import convergence_figure
from chemorep.storage.atomic import write_atomically
from chemorep.sweeps.results import Result
from chemorep.sweeps.runs import is_users_scheme
from chemorep.verification.limits import MESH, STEP, judged, trend
from chemorep.verification.nested import distance
from chemorep.verification.series import Series, compute_series

TABLE, FIGURE = "convergence.csv", "convergence.png"
NOT_YET = "not yet converging"
# The columns of a history that have a limit as h and k tend to 0.
_QUANTITIES = r"mass(_added)?|(scheme_)?energy|(?:int|min|max|added|inflow)_({0})|({0})_probe\d+"


@dataclass(frozen=True, repr=False)
class Accuracy:
    """What `converge` finds. Printing it gives the report of the command.

    Attributes:
        table: The table of convergence.csv, indexed by `quantity`.
        u: The same entries for u, or the first field of a system. Its errors and `uncertainty` are
            norms in L², relative to its own; it has no `value` or `limit`.
        advice: What to refine, in words.
    """

    table: pd.DataFrame
    u: pd.Series
    advice: str

    def __repr__(self) -> str:
        rows = [_shown(str(name), row) for name, row in self.table.iterrows()]
        text = pd.DataFrame([*rows, _shown(f"{self.u.name} in L², relative", self.u)]).to_string(
            index=False
        )
        return f"{text}\n\n{textwrap.fill(self.advice, 100)}"


def _shown(name: str, row: pd.Series) -> dict[str, str]:
    """The value and the limit have one digit more than is certain."""
    value, uncertainty = row.get("value", math.nan), row["uncertainty"]
    digits = np.clip(math.log10(abs(value) / uncertainty), 0, 7) if value and uncertainty > 0 else 3

    def text(number: float, form: str) -> str:
        return "" if math.isnan(number) else format(number, form)

    form = f"#.{int(np.nan_to_num(digits)) + 3}g"
    return {
        "quantity": name,
        "value": text(value, form),
        "limit": text(row.get("limit", math.nan), form) if row["converging"] else NOT_YET,
        "uncertainty": text(uncertainty, ".1e"),
        "order in h": text(row["order_space"], ".2f"),
        "order in k": text(row["order_time"], ".2f"),
        "refine": row["refine"],
    }


def _finals(runs: Sequence[Result], name: str) -> list[float]:
    return [float(run.history[name].iloc[-1]) for run in runs]


def _quantities(series: Series) -> list[str]:
    """With t, if the runs end by themselves. A column is empty where a model has no such law."""
    runs = [series.given, *series.by_mesh, *series.by_step]
    pattern = _QUANTITIES.format("|".join(series.given.case.field_names))
    names = [name for name in series.given.history if re.fullmatch(pattern, name)]
    names += [name for name in series.given.case.output.integrals or () if name not in names]
    names += ["t"] if min(_finals(runs, "t")) < (1 - 1e-5) * series.given.case.time.end else []
    return [name for name in names if np.isfinite(_finals(runs, name)).all()]


def _size(given: Result, name: str) -> float:
    """That against which the round-off of a quantity is judged."""
    last, volume = given.snapshot(), given.record["mesh"]["volume"]
    if name in (given.case.output.integrals or ()):  # its parts may cancel, as by symmetry
        values = given.case.integrand(name)(*last.fields.values(), last.points, last.t)
        values = np.abs(values[np.isfinite(values)])
        return float(
            max(values.sum() / len(last.points) * volume, abs(given.history[name].iloc[-1]))
        )
    for field, values in last.fields.items():
        if re.fullmatch(rf"(min|max)_{field}|{field}_probe\d+", name):
            return float(np.abs(values).max())
        if name == f"int_{field}" and values.min() < 0:  # it may be zero
            return float(np.abs(values).max() * volume)
    # A gain or an energy may be all round-off, of the size of the integral that it belongs to.
    totals = [
        w.total
        for w in given.case.pde().values()
        if name in w.gains or ("energy" in name and w.total == "mass")
    ]
    return float(given.history[[name, *totals]].abs().max(axis=None))


def _distance(fine: Result, coarse: Result) -> float:
    name, mesh = fine.case.field_names[0], fine.case.mesh
    return distance(fine.snapshot(), coarse.snapshot(), name, mesh.symmetry if mesh else None)


def _errors_of_u(runs: Sequence[Result]) -> list[float]:
    """Relative, in L². By the triangle inequality an error is at most the sum of the distances
    from each u to the next, with those beyond the last run extrapolated."""
    sums = np.cumsum([0, *(_distance(fine, coarse) for coarse, fine in itertools.pairwise(runs))])
    return list(trend(list(-sums), 1.0).error - sums)


def _advice(table: pd.DataFrame, u: pd.Series, case: Case) -> str:
    assert case.mesh is not None
    time = case.time
    shorter = f"tolerance={time.tolerance / 4:g}" if time.tolerance else f"step={time.step / 2:g}"
    shorter += f" and max_step={time.max_step / 2:g}" if time.tolerance and time.max_step else ""
    finer = f" and adapt={case.mesh.adapt / 4:g}" if case.mesh.adapt else ""
    remedies = {
        MESH: f"refine the mesh (refine={case.mesh.refine + 1}{finer})",
        STEP: f"shorten the steps ({shorter})",
        "solver": "tighten the solver (remove [solver] tol)",
    }

    def remedy(*entries: str) -> str:
        return " and ".join(text for name, text in remedies.items() if name in " ".join(entries))

    sentences = []
    if u["converging"]:
        sentences.append(
            f"The field {u.name} is uncertain by {100 * u['uncertainty']:.2g} % in L²."
        )
        sentences += [f"To improve it, {remedy(u['refine'])}."] if u["refine"] else []
    unsettled = pd.concat([u.to_frame().T, table]).query("converging == False")
    if len(unsettled):
        sentences.append(
            f"{NOT_YET.capitalize()}: {', '.join(unsettled.index)}. The changes do not shrink "
            f"steadily, so they give no ground for a number. Add a level, or "
            f"{remedy(*unsettled['refine'])}."
        )
    if not u["converging"]:
        sentences.append(f"Until {u.name} converges, take the other numbers with care too.")
    return " ".join(sentences)


def _assess(series: Series, out: Path | None) -> Accuracy:
    given, both = series.given, (series.by_mesh, series.by_step)
    others = [series.staggered] if series.staggered else []
    values = {name: [_finals(runs, name) for runs in both] for name in _quantities(series)}
    rows = {
        name: judged(
            _finals([given], name)[0], by_mesh, by_step, _size(given, name), *_finals(others, name)
        )
        for name, (by_mesh, by_step) in values.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("quantity")
    if "t" in rows:  # u passes its bound within the last step, whose end all levels may share
        table.loc["t", "uncertainty"] += given.history["t"].diff().iloc[-1]
        table.loc["t", "refine"] = rows["t"]["refine"] or STEP
    errors = [_errors_of_u(runs) for runs in both]
    by_mesh, by_step = ([error - each[0] for error in each] for each in errors)
    name, of_solver = given.case.field_names[0], _distance(series.by_mesh[0], given)
    moved = [-_distance(run, series.by_step[0]) for run in others]
    u = pd.Series(judged(of_solver, by_mesh, by_step, 1.0, *moved), name=name).drop(
        ["value", "limit"]
    )
    if out is not None:
        write_atomically(out / TABLE, table.to_csv())
        with figures.journal_style():
            figures.save(
                convergence_figure(table, values, errors, u["converging"], name), out / FIGURE
            )
    return Accuracy(table, u, _advice(table, u, given.case))


def converge(
    case: Case, out: str | Path | None = None, levels: int = 3, **options: Any
) -> Accuracy:
    """Refine a case in space and in time, and estimate the errors of its results at the end time.

    It prints what that will cost before it starts, unless `progress=False`.

    Args:
        case: The case whose results are in question. It is the coarsest level.
        out: The folder for convergence.csv, convergence.png and the runs, which a later call uses
            again. Without it nothing is kept.
        levels: How many mesh sizes to compare, and how many step sizes; at least 3.
        **options: Those of `run_all`; and a `scheme` or a function `initial`, as `Run` takes them.

    Returns:
        For each quantity the value, the limit, the observed orders and the uncertainty.

    Raises:
        InputError: The case cannot be refined, or an argument is unfit.
        ChemorepError: A run did not finish; a `ConvergenceError` if a step did not converge.
    """
    require_case(case)
    if out is not None and Path(out, "study.json").exists():
        raise InputError(f"{out} holds a study; choose another folder")
    parts = {name: options.pop(name) for name in options.keys() & {"scheme", "initial"}}
    if "scheme" in parts and not is_users_scheme(parts["scheme"]):
        case = case.vary(scheme=parts.pop("scheme"))
    if "initial" in parts and not callable(parts["initial"]):
        raise InputError("initial must be a function of x, so that it serves every mesh")

    def say(text: str) -> None:
        if options.get("progress", True):
            print(text, flush=True)

    with tempfile.TemporaryDirectory(prefix="chemorep-") as scratch:
        series = compute_series(case, levels, Path(out or scratch, "runs"), parts, options, say)
        return _assess(series, None if out is None else Path(out))
