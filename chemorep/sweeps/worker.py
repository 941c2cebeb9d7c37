"""A worker process of a sweep: each run appears in the store whole or not at all."""

import gc
import os
import pickle
import shutil
import signal
import tempfile
import threading
import time
import traceback
import warnings
from pathlib import Path
from typing import Any

from chemorep.environment import launcher_variables
from chemorep.errors import (
    ChemorepError,
    ConvergenceError,
    GuaranteeWarning,
    MeshWarning,
    RunInterrupted,
)
from chemorep.problem.case import Case
from chemorep.storage.atomic import storage_errors
from chemorep.storage.folder import FAILED, RECORD
from chemorep.storage.writer import new_record, write_record
from chemorep.user_code import mistake_in_file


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


def store_failure(case: Case, folder: Path, message: str) -> None:
    write_record(folder, new_record(case) | {"status": FAILED, "message": message})


def compute(case: Case, folder: Path, packed_parts: bytes = b"") -> None:
    with storage_errors(folder):
        partial = Path(tempfile.mkdtemp(prefix=f".{folder.name}-", dir=folder.parent))
        partial.chmod(folder.parent.stat().st_mode)
    try:
        _run_alone(case, partial, pickle.loads(packed_parts) if packed_parts else {})
    except ConvergenceError:
        pass  # the record says so
    except RunInterrupted:
        shutil.rmtree(partial)
        return
    except ChemorepError as error:
        store_failure(case, partial, str(error))
    except Exception as error:
        store_failure(case, partial, mistake_in_file(error) or traceback.format_exc())
    # Firedrake's objects form cycles, which would otherwise pile up from run to run.
    gc.collect()
    if not gc.get_freeze_count():
        gc.freeze()  # the libraries' own objects, whose scan costs more than a small run
    if (folder / RECORD).exists():  # another sweep was faster
        shutil.rmtree(partial)
    else:
        partial.replace(folder)


def _run_alone(case: Case, folder: Path, parts: dict[str, Any]) -> None:
    from mpi4py import MPI

    from chemorep.simulation.runner import run

    if case.output.checkpoint_every is None:
        case = case.vary(checkpoint_every=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GuaranteeWarning)  # they are in the record
        warnings.simplefilter("ignore", MeshWarning)  # the sweep gives them, once
        run(case, folder, comm=MPI.COMM_SELF, **parts)
