"""The runs by which `converge` refines a case, and what they cost."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from chemorep import environment
from chemorep.errors import ChemorepError, ConvergenceError, InputError
from chemorep.meshes.reading import read_with_remarks
from chemorep.model.calculus import jumps_in
from chemorep.problem.case import Case, CaseError, Solver
from chemorep.storage.folder import NOT_CONVERGED
from chemorep.sweeps.results import Result, Results
from chemorep.sweeps.runs import Run
from chemorep.sweeps.store import folder_name, is_stored
from chemorep.sweeps.sweep import run_all
from chemorep.verification.orders import refined

MOST_LEVELS = 8


class Series(NamedTuple):
    """Both lists start from one run: `given`, or that with the default solver if it is tighter."""

    given: Result
    by_mesh: list[Result]
    by_step: list[Result]
    # If the model switches in time: with short steps that end at other times than those of all.
    staggered: Result | None = None


def _dimension(case: Case) -> int:
    if case.mesh is None:
        raise CaseError("is missing, so there is no mesh to refine", ("mesh",))
    if case.mesh.file:
        return int(read_with_remarks(case.mesh.file, case.mesh.merge)[0].shape[1])
    return len(case.mesh.box or "xy")


def _finished(results: Results) -> Results:
    for result in results:
        if not result.finished:
            kind = ConvergenceError if result.status == NOT_CONVERGED else ChemorepError
            raise kind(f"the run {result.labels['run']} did not finish: {result.record['message']}")
    return results


def compute_series(
    case: Case,
    levels: int,
    store: Path,
    parts: Mapping[str, Any],
    options: Mapping[str, Any],
    say: Callable[[str], None],
) -> Series:
    """The case as given runs first, since its time and its steps are needed to plan the others."""
    if not (isinstance(levels, int) and 3 <= levels <= MOST_LEVELS):
        raise InputError(f"levels must be from 3 to {MOST_LEVELS}, not {levels!r}")
    if case.time.rest:
        say("[time] rest is left out, so that all runs are compared at the end time.")
        case = case.vary(**{"time.rest": None})
    is_loose = case.solver.tol > Solver().tol
    growth = {"space": 2 ** _dimension(case), "time": 2}
    work = {(over, n): growth[over] ** n for over in growth for n in range(1, levels)}
    work |= {("time", 0): 1} if is_loose else {}
    say(
        f"This takes {len(work) + 1} runs, with up to {work['space', levels - 1]} times the cells "
        f"or {work['time', levels - 1]} times the steps: about {sum(work.values()) + 1} times the "
        "work of the case as given."
    )
    (given,) = _finished(run_all([Run(case, run="as given", **parts)], store, **options))

    tight = case.vary(solver=None) if is_loose else case
    runs = {}
    for over, times in work:
        start, what = tight, "mesh size" if over == "space" else "step"
        if over == "time" and times and case.time.tolerance:
            # Whatever has limited the steps, be it output times, the finer runs must halve them.
            start = tight.vary(**{"time.max_step": given.history["k"].max()})
        name = f"with 1/{2**times} of the {what}" if times else "with the default solver"
        runs[over, times] = Run(refined(start, over, times) if times else start, run=name, **parts)
    formulas = [formula for field in case.pde().values() for formula in field.formulas]
    if not case.time.tolerance and any(jumps_in(formula.tree, "t") for formula in formulas):
        step = case.time.end / (case.time.steps * 2**levels + 1)
        staggered = tight.vary(step=step, fields_at=None, fields_interval=None)
        runs["time", -1], work["time", -1] = (
            Run(staggered, run="with staggered steps", **parts),
            2**levels,
        )
    missing = [key for key, run in runs.items() if not _is_in(store, run)]
    seconds = given.record["seconds"]
    say(
        f"That case took {_duration(seconds)}, so the {len(missing)} run(s) that are not yet "
        f"stored need roughly {_duration(seconds * sum(work[key] for key in missing))} of one core."
        if missing
        else "All of them are stored."
    )
    results = dict(zip(runs, _finished(run_all(runs.values(), store, **options)), strict=True))
    first = results.get(("time", 0), given)
    by_mesh, by_step = ([first, *(results[o, n] for n in range(1, levels))] for o in growth)
    return Series(given, by_mesh, by_step, results.get(("time", -1)))


def _is_in(store: Path, run: Run) -> bool:
    description = run.description()
    return is_stored(store / folder_name(description, environment.versions()), description)


def _duration(seconds: float) -> str:
    unit, length = ("h", 3600) if seconds > 7200 else ("min", 60) if seconds > 120 else ("s", 1)
    return f"{float(f'{seconds / length:.2g}'):g} {unit}"
