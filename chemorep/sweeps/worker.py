"""A worker process of a sweep: each run appears in the store whole or not at all."""

import gc
import os
import pickle
import re
import signal
import sys
import threading
import time
import traceback
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from chemorep.environment import launcher_variables, loading_libraries
from chemorep.errors import (
    ChemorepError,
    ConvergenceError,
    GuaranteeWarning,
    InputError,
    MeshWarning,
    ResolutionWarning,
    RunInterrupted,
)
from chemorep.kernel_cache import why_no_kernel
from chemorep.problem.case import Case
from chemorep.problem.description import Description, file_digests
from chemorep.storage.folder import FAILED, StoredRun
from chemorep.storage.writer import new_record, write_record
from chemorep.sweeps.store import filling, is_stored
from chemorep.user_code import is_users, mistake_in_file


def end_with_parent(parent: int) -> None:
    """A killed sweep must leave no worker behind; Ctrl-C is for the parent to act on."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    for name in launcher_variables():  # a worker is no rank, even if its parent is one
        del os.environ[name]
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


class Job(NamedTuple):
    """A run as it travels to a worker, which may have served other sweeps before."""

    description: Description
    folder: Path
    packed_parts: bytes
    working_directory: str
    search_path: list[str]


def store_failure(job: Job, message: str) -> None:
    with filling(job.folder, job.description) as partial:
        write_record(partial, new_record(job.description) | {"status": FAILED, "message": message})


def compute(job: Job) -> None:
    with suppress(OSError):  # another machine need not have it
        os.chdir(job.working_directory)
    sys.path[:] = job.search_path
    if is_stored(job.folder, job.description):  # by another sweep, since this one began
        return
    imported = set(sys.modules)
    try:
        with filling(job.folder, job.description) as partial:
            _run_into(partial, job)
    except RunInterrupted:
        return
    except ChemorepError as error:
        store_failure(job, str(error))
    except Exception as error:
        store_failure(job, mistake_in_file(error) or why_no_kernel(error) or traceback.format_exc())
    for name in set(sys.modules) - imported:  # the user may edit them before the next sweep
        if is_users(name, getattr(sys.modules[name], "__file__", None)):
            del sys.modules[name]
    # Firedrake's objects form cycles, which would otherwise pile up from run to run.
    gc.collect()
    if not gc.get_freeze_count():
        gc.freeze()  # the libraries' own objects, whose scan costs more than a small run


def _run_into(folder: Path, job: Job) -> None:
    case, content = job.description
    with suppress(ConvergenceError):  # the record says so
        _run_alone(case, folder, pickle.loads(job.packed_parts) if job.packed_parts else {})
    if not file_digests(case).items() <= content.items():
        raise InputError("its mesh or its scheme's file changed while the sweep ran")
    # The objects are described as the sweep knew them, before their journey.
    write_record(folder, StoredRun(folder).record | {"content": dict(content)})


def _run_alone(case: Case, folder: Path, parts: dict[str, Any]) -> None:
    with loading_libraries():
        from mpi4py import MPI

        from chemorep.simulation.recording.runner import run

    if case.output.checkpoint_every is None:
        case = case.vary(checkpoint_every=0)
    with warnings.catch_warnings():
        for kind in (GuaranteeWarning, ResolutionWarning):  # they are in the record
            warnings.simplefilter("ignore", kind)
        for slip in case.slips().values():
            warnings.filterwarnings("ignore", re.escape(slip))
        warnings.simplefilter("ignore", MeshWarning)  # the sweep gives them, once
        run(case, folder, comm=MPI.COMM_SELF, **parts)
