"""A whole run: to the end time, into a folder, with progress, signals and resuming."""

import contextlib
import math
import os
import signal
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from mpi4py import MPI

from chemorep.errors import (
    ChemorepError,
    InputError,
    RunInterrupted,
    StorageError,
)
from chemorep.fem.installation import prepare_ranks
from chemorep.parallel import on_root
from chemorep.problem.case import Case
from chemorep.problem.description import Description
from chemorep.progress import COMPILING, is_watched, progress_bar
from chemorep.simulation.arguments import checked_parts
from chemorep.simulation.data.stored import Stored, path_of
from chemorep.simulation.recording.recorder import Recorder
from chemorep.simulation.simulation import Simulation
from chemorep.storage import folder as layout
from chemorep.storage.checkpoint import load_checkpoint
from chemorep.storage.migration import changed_start
from chemorep.storage.writer import FolderClaim


def run(
    case: Case,
    out: str | Path | None = None,
    *,
    resume: bool = False,
    progress: bool | None = None,
    **parts: Any,
) -> pd.DataFrame:
    """Run a case to its end time.

    Args:
        case: What to solve.
        out: The run folder, which is written as the run goes. Without it nothing is stored.
        resume: Whether to carry on from the last checkpoint in `out`.
        progress: Whether to show the guarantees and a progress bar; by default in a notebook only.
        **parts: The keywords of `Simulation`, such as `initial="runs/first"`.

    Returns:
        The history, with the columns of history.csv.

    Raises:
        InputError: If the case cannot be used, or the folder holds another run.
        ConvergenceError: If a step cannot be solved, or loses mass that the scheme must keep.
        StorageError: If the folder cannot be written, or is damaged.
        RunInterrupted: If Ctrl-C or SIGTERM stopped a run into a folder, after a checkpoint.
    """
    source = parts.get("initial")
    case, parts = checked_parts(case, parts)
    if not isinstance(out, str | os.PathLike | None):
        raise InputError(f"out must be the path of a folder, not {out!r:.60}")
    comm = parts["mesh"].comm if "mesh" in parts else parts.get("comm", MPI.COMM_WORLD)
    prepare_ranks(comm)
    progress = "ipykernel" in sys.modules if progress is None else progress
    if progress and not is_watched() and comm.rank == 0:
        print(COMPILING, flush=True)
    if out is None:
        if resume:
            raise InputError("resume needs the folder of the run, as out")
        simulation = Simulation(case, **parts)
        for _ in _steps(simulation, progress):
            simulation.advance()
        return simulation.history

    folder = Path(out)
    description = Description.of(case, parts)
    claim = on_root(comm, lambda: FolderClaim(folder), share=False)
    try:
        earlier = on_root(comm, lambda: claim.earlier_run(description, resume))
        if resume and progress and earlier is None and comm.rank == 0:
            print(f"{folder} holds no run to resume, so this one starts at step 0.")
        simulation = _resumed(case, earlier, comm, parts) if earlier else Simulation(case, **parts)
        with _deferred_signals() as signals:
            recorder = Recorder(
                folder, simulation, description, earlier if simulation.step else None
            )
            if isinstance(source, Stored):
                recorder.set_status(layout.RUNNING, started_from=str(path_of(source).absolute()))
            _advance_to_end(simulation, recorder, signals, progress)
    finally:
        if claim:
            claim.release()
    return simulation.history


def _resumed(
    case: Case, earlier: layout.StoredRun, comm: MPI.Comm, parts: dict[str, Any]
) -> Simulation:
    checkpoint = load_checkpoint(earlier.folder / layout.CHECKPOINTS, comm)
    if checkpoint is None:
        return Simulation(case, **parts)
    rows = on_root(comm, lambda: earlier.history.to_dict("records")[: checkpoint.step + 1])
    if len(rows) <= checkpoint.step:
        raise StorageError(
            f"the history in {earlier.folder} ends before its checkpoint; it is damaged"
        )
    # An adaptive run starts again on its first mesh, and moves to the stored one in `restore`.
    simulation = Simulation(
        case, **parts if case.adapts_mesh else parts | {"mesh": checkpoint.mesh}
    )
    first = (Simulation(case, **parts) if "mesh" in parts else simulation).rows[0]
    if column := changed_start(
        first, rows[0], simulation.energies.noise() if simulation.energies else 0.0
    ):
        raise InputError(f"cannot resume {earlier.folder}: its initial {column} was another")
    simulation.restore(checkpoint.fields, rows, checkpoint.k, checkpoint.notes)
    simulation.cautions |= earlier.record.get("cautions", {})
    for promise, first_time in earlier.record.get("broken_promises", {}).items():
        if first_time["step"] <= checkpoint.step:
            simulation.broken_promises[promise] = first_time
    return simulation


def _advance_to_end(
    simulation: Simulation, recorder: Recorder, signals: list[int], progress: bool
) -> None:
    try:
        for _ in _steps(simulation, progress):
            if number := simulation.mesh.comm.allreduce(max(signals, default=0), op=MPI.MAX):
                recorder.checkpoint()
                recorder.set_status(layout.INTERRUPTED)
                message = (
                    f"stopped with a checkpoint at step {simulation.step}; carry on with --resume"
                )
                raise RunInterrupted(message, number)
            simulation.advance()
            recorder.after_step()
    except RunInterrupted:
        raise
    except StorageError as error:
        with contextlib.suppress(StorageError):
            recorder.set_status(layout.FAILED, message=str(error))
        raise
    except Exception as error:
        # Any other error may be on this rank alone, and storing needs them all.
        if isinstance(error, ChemorepError) or simulation.mesh.comm.size == 1:
            recorder.store_failure(error)
        raise
    recorder.set_status(layout.FINISHED)


def _steps(simulation: Simulation, progress: bool) -> Iterator[None]:
    """Once before each step. With `progress`, say what is guaranteed and show the time left."""
    shown, time = progress and simulation.mesh.comm.rank == 0, simulation.case.time
    sentences = [
        *simulation.case.equations().splitlines(),
        simulation.response,
        *simulation.walls,
    ]  # all ranks take part
    if shown:
        print(f"{simulation.case.scheme.name} on a mesh in {simulation.mesh_report}")
        for sentence in filter(None, sentences):
            print(f"  {sentence}")
        for guarantee in simulation.guarantees:
            print(
                f"  {guarantee if guarantee.holds else guarantee.name + ' is not guaranteed here'}"
            )
        sys.stdout.flush()
    with progress_bar(
        initial=simulation.step, total=time.steps, unit="step", disable=not shown
    ) as bar:
        while not simulation.finished:
            yield
            if time.tolerance:
                # As if the step stayed as it is now.
                left = (time.end - simulation.t) / simulation.rows[-1]["k"]
                bar.total = simulation.step + math.ceil(left)
                bar.set_postfix_str(f"t = {simulation.t:.3g}", refresh=False)
            bar.update()


@contextlib.contextmanager
def _deferred_signals() -> Iterator[list[int]]:
    """Collect SIGINT and SIGTERM, to act on between steps. A second Ctrl-C does not wait."""
    received: list[int] = []

    def note(number: int, frame: object) -> None:
        if number == signal.SIGINT and number in received:
            raise KeyboardInterrupt
        received.append(number)

    in_main_thread = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main_thread else ()
    handlers = {number: signal.signal(number, note) for number in numbers}
    try:
        yield received
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler or signal.SIG_DFL)
