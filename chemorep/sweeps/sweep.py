"""Many runs on all cores or ranks, each computed once for a given case and code."""

import concurrent.futures
import contextlib
import hashlib
import itertools
import json
import math
import os
import shutil
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from chemorep import environment
from chemorep.errors import InputError, StorageError
from chemorep.problem.case import Case, require_case
from chemorep.progress import progress_bar
from chemorep.storage.atomic import storage_errors
from chemorep.storage.folder import FINISHED, NOT_CONVERGED, RECORD, StoredRun
from chemorep.sweeps import worker
from chemorep.sweeps.results import Result, Results, Run

Work = dict[Path, Case]


def sweep(
    case: Case, parameters: Mapping[str, Iterable[Any]], out: str | Path, **options: Any
) -> Results:
    """Run each combination of `parameters`, named as in `Case.vary`. `options` go to `run_all`."""
    require_case(case)
    for name, values in parameters.items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"give a list of values for {name}, as in [{values!r}]")
    combinations = itertools.product(*parameters.values())
    changes = [dict(zip(parameters, values, strict=True)) for values in combinations]
    results = run_all([Run(case.vary(**change), **change) for change in changes], out, **options)
    for run in results:
        if not run.finished:
            warnings.warn(f"the run {run.labels}: {run.record['message']}", stacklevel=2)
    return results


def run_all(
    runs: Iterable[Run],
    out: str | Path,
    jobs: int | None = None,
    executor: concurrent.futures.Executor | None = None,
    progress: bool = True,
) -> Results:
    """Compute the runs that `out` does not hold yet. One that fails does not stop the others.

    `jobs` counts local processes, by default one a core. An `executor`, such as one of
    mpi4py.futures, takes their place.
    """
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs must be at least 1, not {jobs}")
    out = Path(out).absolute()
    located = [(out / _folder_name(run.case), run) for run in runs]
    _warn_of_meshes([run.case for _, run in located])
    by_cost = sorted(located, key=lambda item: -_rough_cost(item[1].case))
    work = {folder: run.case for folder, run in by_cost if not _is_stored(folder)}
    if work:
        environment.require_firedrake()
        with storage_errors(out):
            out.mkdir(parents=True, exist_ok=True)
            for folder in work:
                for leftover in (folder, *out.glob(f".{folder.name}-*")):
                    shutil.rmtree(leftover, ignore_errors=True)
        with progress_bar(total=len(work), unit="run", disable=not progress) as bar:
            if executor:
                _on_executor(work, executor, bar.update)
            else:
                _on_cores(work, jobs or environment.core_count(), bar.update)
    return Results(Result(folder, run.labels) for folder, run in located)


def _warn_of_meshes(cases: list[Case]) -> None:
    """Once for each file, before any run starts, and for stored runs too."""
    from chemorep.problem.meshfile import read_mesh

    files = [(mesh.file, mesh.merge) for case in cases if (mesh := case.mesh) and mesh.file]
    for file, merge in dict.fromkeys(files):
        with contextlib.suppress(InputError):  # its runs fail with this message
            read_mesh(file, merge)


def _folder_name(case: Case) -> str:
    content = json.dumps([case.identity(), environment.versions()], sort_keys=True)
    prefix = "".join(filter(str.isalnum, case.scheme.name))[:30]
    return f"{prefix}-{hashlib.sha256(content.encode()).hexdigest()[:16]}"


def _is_stored(folder: Path) -> bool:
    try:
        stored = StoredRun(folder)
        return stored.status in (FINISHED, NOT_CONVERGED) and len(stored.history) > 0
    except (InputError, StorageError):
        return False


def _rough_cost(case: Case) -> float:
    """Long runs start first, so that no core is left alone with one at the end."""
    if case.mesh is None:
        return 0
    cells = math.prod(case.mesh.cells or (30, 30)) * 4**case.mesh.refine * case.scheme.v_degree**2
    return cells * (case.time.steps + 30) * (1 if case.solver.method == "picard" else 4)


def _on_executor(
    work: Work, executor: concurrent.futures.Executor, done: Callable[[], object]
) -> None:
    futures = [executor.submit(worker.compute, case, folder) for folder, case in work.items()]
    for future in concurrent.futures.as_completed(futures):
        future.result()
        done()


def _on_cores(work: Work, jobs: int, done: Callable[[], object]) -> None:
    """A worker that dies takes its pool with it; the runs then under way are tried one by one."""
    import loky

    pool = loky.get_reusable_executor(
        jobs, timeout=60, initializer=worker.end_with_parent, initargs=(os.getpid(),)
    )
    futures = {pool.submit(worker.compute, case, folder): folder for folder, case in work.items()}
    try:
        for future in concurrent.futures.as_completed(futures):
            if not isinstance(future.exception(), loky.BrokenProcessPool):
                future.result()
                done()
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    left = [folder for folder in work if not (folder / RECORD).exists()]
    if len(work) == 1 and left:
        worker.store_failure(work[left[0]], left[0], "its process died; did it run out of memory?")
        done()
    elif left:
        for folder in left[:jobs]:
            _on_cores({folder: work[folder]}, jobs, done)
        _on_cores({folder: work[folder] for folder in left[jobs:]}, jobs, done)
