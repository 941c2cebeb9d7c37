"""Many runs on all cores or ranks, each computed once for a given case and code."""

import concurrent.futures
import contextlib
import itertools
import math
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from chemorep import environment
from chemorep.errors import GuaranteeWarning, InputError, ResolutionWarning
from chemorep.problem.case import NEWER_KEYS, Case, require_case
from chemorep.problem.catalogue import canonical_name
from chemorep.progress import progress_bar
from chemorep.storage.atomic import storage_errors
from chemorep.sweeps import worker
from chemorep.sweeps.choice import choose_scheme
from chemorep.sweeps.results import Result, Results
from chemorep.sweeps.runs import Run, is_initial_data, is_users_scheme, packed
from chemorep.sweeps.store import folder_name, is_stored, of_any_version, remove_abandoned
from chemorep.user_code import search_path

Work = list[worker.Job]


def sweep(
    case: Case, parameters: Mapping[str, Iterable[Any]], out: str | Path, **options: Any
) -> Results:
    """Run a case for each combination of values. A run that fails gives a warning.

    Args:
        case: The case to vary.
        parameters: The values for each name that `Case.vary` takes. Those of `scheme` and
            `initial` may also be what `Run` takes.
        out: The folder that stores the runs.
        **options: Those of `run_all`; and a `scheme` or `initial` data for all runs.

    Returns:
        The runs, labelled with their values.

    Raises:
        InputError: If a combination gives no valid case.
    """
    require_case(case)
    for name, values in parameters.items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"give a list of values for {name}, as in [{values!r}]")
    parameters = {name: list(values) for name, values in parameters.items()}
    combinations = itertools.product(*parameters.values())
    changes = [dict(zip(parameters, values, strict=True)) for values in combinations]
    fixed = {name: options.pop(name) for name in ("scheme", "initial") if name in options}
    chosen = [
        each
        for each in [fixed.get("scheme"), *parameters.get("scheme", ())]
        if is_users_scheme(each)
    ]
    named = choose_scheme(chosen[0]).named_in(case) if chosen else case
    settings = [named.setting_called(name) for name in parameters]
    if twice := [
        n for n, each in zip(parameters, settings, strict=True) if settings.count(each) > 1
    ]:
        raise InputError(f"{' and '.join(twice)} are names of one setting; vary it once")
    runs = [_varied(case, fixed | change, change) for change in changes]
    for planned, change in zip(runs, changes, strict=True):
        for number, initial in enumerate(parameters.get("initial", ())):
            if "initial" in planned.parts and initial is change["initial"]:
                planned.labels["initial"] = number
    results = run_all(runs, out, **options)
    for run in results:
        if not run.finished:
            warnings.warn(f"the run {run.labels}: {run.record['message']}", stacklevel=2)
        for promise, first_time in run.record.get("broken_promises", {}).items():
            text = f"the run {run.labels} broke {promise}: {first_time['message']}"
            warnings.warn(text, GuaranteeWarning, stacklevel=2)
    return results


def _varied(case: Case, changes: dict[str, Any], labels: dict[str, Any]) -> Run:
    objects = {
        name: changes.pop(name)
        for name, is_object in (("scheme", is_users_scheme), ("initial", is_initial_data))
        if is_object(changes.get(name))
    }
    if "scheme" in objects:
        objects["scheme"] = choice = choose_scheme(objects["scheme"])
        case = choice.named_in(case)
        for name in set(NEWER_KEYS) & set(choice.parameters) & set(changes):
            changes[f"parameters.{name}"] = changes.pop(name)
    elif isinstance(changes.get("scheme"), str) and canonical_name(changes["scheme"]):
        # A built-in scheme beside a user's has none of its parameters.
        changes = {k: v for k, v in changes.items() if not case.parameter_called(k)}
        changes |= {"scheme.file": None, "parameters": None}
    return Run(case.vary(**changes), **labels | objects)


def run_all(
    runs: Iterable[Run],
    out: str | Path,
    jobs: int | None = None,
    executor: concurrent.futures.Executor | None = None,
    progress: bool = True,
    stored_only: bool = False,
) -> Results:
    """Compute the runs that `out` does not hold yet. One that fails does not stop the others.

    Args:
        runs: What to compute.
        out: The folder that stores the runs.
        jobs: The number of local processes; by default one for each core.
        executor: In place of those, such as the `MPICommExecutor` of mpi4py.futures.
        progress: Whether to show a progress bar on a terminal.
        stored_only: Compute nothing, and take runs that any version of the code has stored.

    Returns:
        The results, in the order of `runs`.

    Raises:
        InputError: If a file of a case cannot be read, or with `stored_only` a run is missing.
        StorageError: If `out` cannot be written.
    """
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs must be at least 1, not {jobs}")
    out = Path(out).absolute()
    if stored_only:
        return Results(of_any_version(list(runs), out))
    runs = list(runs)
    descriptions = [run.description() for run in runs]
    folders = [out / folder_name(each, environment.versions()) for each in descriptions]
    _warn_of_meshes([run.case for run in runs])
    missing = {
        folder: worker.Job(description, folder, packed(run.parts), os.getcwd(), search_path())
        for run, description, folder in zip(runs, descriptions, folders, strict=True)
        if not is_stored(folder, description)
    }
    if missing:
        environment.require_firedrake()
        with storage_errors(out):
            out.mkdir(parents=True, exist_ok=True)
        remove_abandoned(out)
        work = sorted(missing.values(), key=lambda job: -_rough_cost(job.description.case))
        with progress_bar(total=len(work), unit="run", disable=not progress) as bar:
            if executor:
                _on_executor(work, executor, bar.update)
            else:
                _on_cores(work, jobs or environment.core_count(), bar.update)
    results = Results(Result(folder, run.labels) for folder, run in zip(folders, runs, strict=True))
    for result in results:
        for caution in result.cautions:
            warnings.warn(f"the run {result.labels}: {caution}", ResolutionWarning, stacklevel=2)
    return results


def _warn_of_meshes(cases: list[Case]) -> None:
    """Once for each file, before any run starts, and for stored runs too."""
    from chemorep.meshes.reading import read_mesh

    files = [(mesh.file, mesh.merge) for case in cases if (mesh := case.mesh) and mesh.file]
    for file, merge in dict.fromkeys(files):
        with contextlib.suppress(InputError):  # its runs fail with this message
            read_mesh(file, merge)


def _rough_cost(case: Case) -> float:
    """Long runs start first, so that no core is left alone with one at the end."""
    if case.mesh is None:
        return 0
    cells = math.prod(case.mesh.cells or (30, 30)) * 4**case.mesh.refine * case.scheme.v_degree**2
    solves = 300 if case.time.tolerance else case.time.steps * case.time.order
    return cells * (solves + 30) * (1 if case.solver.method == "picard" else 4)


def _submit(work: Work, pool: concurrent.futures.Executor) -> list[concurrent.futures.Future[None]]:
    return [pool.submit(worker.compute, job) for job in work]


def _on_executor(
    work: Work, executor: concurrent.futures.Executor, done: Callable[[], object]
) -> None:
    futures = _submit(work, executor)
    for future in concurrent.futures.as_completed(futures):
        future.result()
        done()


def _on_cores(work: Work, jobs: int, done: Callable[[], object]) -> None:
    """A worker that dies takes its pool with it; the runs then under way are tried one by one."""
    import loky

    pool = loky.get_reusable_executor(
        jobs, timeout=60, initializer=worker.end_with_parent, initargs=(os.getpid(),)
    )
    futures = _submit(work, pool)
    try:
        for future in concurrent.futures.as_completed(futures):
            if not isinstance(future.exception(), loky.BrokenProcessPool):
                future.result()
                done()
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    died = [job for job, future in zip(work, futures, strict=True) if future.exception()]
    if len(work) == 1 and died:
        worker.store_failure(died[0], "its process died; did it run out of memory?")
        done()
    elif died:
        for job in died[:jobs]:
            _on_cores([job], jobs, done)
        _on_cores(died[jobs:], jobs, done)
