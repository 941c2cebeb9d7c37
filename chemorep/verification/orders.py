"""Errors and observed orders against an exact solution, under refinement in space or time."""

import math
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from chemorep.diagnosis.comparison import BAND as BAND
from chemorep.errors import ChemorepError, ConvergenceError, InputError, PollutionWarning
from chemorep.model import Array
from chemorep.problem.case import Case, require_case
from chemorep.storage.folder import NOT_CONVERGED
from chemorep.sweeps.choice import choose_scheme
from chemorep.sweeps.results import Result, Results, Run
from chemorep.sweeps.sweep import run_all

# A control run may change an error by this share before the study counts as polluted.
POLLUTION_LIMIT = 0.05
_CONTROLS = ("other", "solver")


def observed_orders(sizes: Sequence[float], errors: Sequence[float]) -> Array:
    """The orders of convergence between successive resolutions.

    Args:
        sizes: Mesh sizes or time steps h₀, h₁, ….
        errors: The error e₀, e₁, … at each.

    Returns:
        log(e₁/e₀)/log(h₁/h₀) and so on: one value fewer than there are sizes.
    """
    with np.errstate(all="ignore"):
        return np.diff(np.log(np.asarray(errors, float))) / np.diff(
            np.log(np.asarray(sizes, float))
        )


def refined(case: Case, over: str, times: int) -> Case:
    if over == "time" and case.time.tolerance:  # the estimate has order 2
        time = case.time
        longest = {"time.max_step": (time.max_step or time.default_max_step) / 2**times}
        return case.vary(step=time.step / 2**times, tolerance=time.tolerance / 4**times, **longest)
    if over == "time":
        return case.vary(step=case.time.step / 2**times)
    assert case.mesh is not None
    finer: dict[str, Any] = {"refine": case.mesh.refine + times}
    if case.mesh.adapt:  # the indicator has order 2
        finer["mesh.adapt"] = case.mesh.adapt / 4**times
    if case.has_noise and case.initial and case.initial.rand_refine is None:
        finer["initial.rand_refine"] = case.mesh.refine
    return case.vary(**finer)


def refinement_runs(
    case: Case, over: str, levels: int, controls: bool = True, *, tied: Any = 0, **labels: Any
) -> Iterator[Run]:
    """The case with h, or k, halved again and again. Two controls repeat the finest level, with
    the other of the two halved and with a tighter solver. In space, k goes like h^`tied`."""
    if over not in ("space", "time"):
        raise InputError(f"refine over 'space' or 'time', not {over!r}")
    if case.exact is None or case.mesh is None:
        raise InputError("orders of convergence need a case with [mesh] and [exact] sections")
    if not 2 <= levels <= 20:
        raise InputError(f"levels must be from 2 to 20, not {levels}")
    for level in range(levels):
        finest = refined(case, over, level)
        if over == "space" and tied:
            finest = refined(finest, "time", math.ceil(tied * level))
        yield Run(finest, **labels, over=over, level=level)
    if controls:
        other = refined(finest, "time" if over == "space" else "space", 1)
        tighter = finest.vary(method="auto", tol=min(1e-11, case.solver.tol))
        for name, control in zip(_CONTROLS, (other, tighter), strict=True):
            yield Run(control, **labels, over=over, level=levels - 1, control=name)


def _errors(result: Result) -> dict[str, float]:
    row = {"h": result.record["mesh"]["longest_edge"], "k": result.case.time.step}
    row |= {"unknowns": result.record["unknowns"], "seconds": result.record["seconds"]}
    if not result.finished:
        return row
    steps = result.history["t"].diff()[1:]
    if result.case.time.tolerance:
        row["k"] = steps.mean()
    errors = result.history.filter(like="error_").rename(
        columns=lambda name: name.removeprefix("error_")
    )
    over_time = {f"{name}_peak": errors[name].max() for name in errors if name.endswith("l2")}
    over_time |= {
        f"{name}_mean": np.sqrt(np.average(errors[name][1:] ** 2, weights=steps))
        for name in errors
        if name.endswith("h1")
    }
    return row | {f"error_{name}": e for name, e in (errors.iloc[-1].to_dict() | over_time).items()}


def _pollution(results: Results, table: pd.DataFrame, control: str, norm: str) -> float:
    """The largest share by which a control run changes an error of the last row, in one norm."""
    finest = table.filter(regex=f"^error_.*_{norm}$").iloc[-1]
    repeated = results.where(control=control)[-1]
    errors = pd.Series(_errors(repeated) if repeated.finished else {}).reindex(finest.index)
    return (errors / finest - 1).abs().max()


def order_table(results: Results) -> pd.DataFrame:
    """One row for each level of one series of `refinement_runs`, with its order against the last.

    Errors are those at the end; `_peak` is the largest over time and `_mean` the root mean square.
    With adaptive steps k is their mean.
    `pollution_*` is the largest share by which a control run changes an L² error.
    """
    table = results.where(control=None).table(_errors)
    errors = [name for name in table if name.startswith("error_")]
    for name in errors:
        sizes = table["h" if table["over"][0] == "space" else "k"]
        table[name.replace("error", "order")] = [np.nan, *observed_orders(sizes, table[name])]
    for control in _CONTROLS:
        if results.where(control=control):
            share = _pollution(results, table, control, "l2")
            table.loc[table.index[-1], f"pollution_{control}"] = share
    return table


def convergence(
    case: Case, over: str = "space", levels: int = 4, out: str | Path | None = None, **options: Any
) -> pd.DataFrame:
    """Refine a case with an exact solution, and measure its errors and orders.

    Only backward Euler is exact for a solution linear in t. With any other scheme k therefore
    shrinks with h in a study in space, as the scheme's declared orders require.

    Args:
        case: A case with the sections `mesh` and `exact`. It is the coarsest level.
        over: What to halve from level to level: "space" or "time".
        levels: The number of levels, from 2 to 20.
        out: A folder in which to keep the runs.
        **options: A `scheme`, as `Run` takes it, and the options of `run_all`.

    Returns:
        One row a level, with `h`, `k`, and columns such as `error_u_l2` and `order_u_l2` at the end
        time. The suffix `_peak` marks the largest error over time, `_mean` its root mean square.

    Raises:
        InputError: The case or an argument is unfit.
        ChemorepError: A level did not finish; a `ConvergenceError` if a step did not converge.

    Warns:
        PollutionWarning: Refining the other of h and k, or a tighter solver, changes the finest
            error in L² or H¹ by more than 5 %.
    """
    require_case(case)
    scheme = options.pop("scheme", case.scheme.file)
    choice = choose_scheme(scheme, case.scheme.name) if scheme else None
    tied = choice.step_power() if choice and over == "space" else 0
    runs = refinement_runs(
        case, over, levels, True, tied=tied, **{"scheme": choice} if choice else {}
    )
    with tempfile.TemporaryDirectory(prefix="chemorep-") as scratch:
        results = run_all(runs, out or scratch, **options)
        for result in results:
            if not result.finished:
                kind = ConvergenceError if result.status == NOT_CONVERGED else ChemorepError
                raise kind(f"level {result.labels['level']}: {result.record['message']}")
        table = order_table(results)
        controls = list(_CONTROLS)
        if (
            choice
            and tied
            and table[f"order_{case.field_names[0]}_l2"].iloc[-1] >= choice.order_in_space - BAND
        ):
            controls.remove("other")  # both errors then have that order
        for control in controls:
            _warn_if_polluted(results, table, control, over)
    return table


def _warn_if_polluted(results: Results, table: pd.DataFrame, control: str, over: str) -> None:
    other = "halving the step" if over == "space" else "refining the mesh"
    cause = other if control == "other" else "a tighter solver tolerance"
    for norm, error, orders in (("l2", "error", "these"), ("h1", "H¹ error", "those in H¹")):
        if (share := _pollution(results, table, control, norm)) > POLLUTION_LIMIT:
            warnings.warn(
                f"{cause} changes the finest {error} by {share:.0%}, "
                f"so {orders} are not pure orders in {over}",
                PollutionWarning,
                stacklevel=3,
            )
            return
