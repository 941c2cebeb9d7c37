"""Writing a running simulation to its folder."""

import contextlib
import dataclasses
import time
from collections import Counter
from pathlib import Path
from typing import Any

from chemorep.errors import ChemorepError, ConvergenceError, StorageError
from chemorep.fem.scalars import is_scalar
from chemorep.parallel import on_root
from chemorep.problem.description import OBJECTS, Description
from chemorep.simulation.recording.snapshots import Snapshots
from chemorep.simulation.simulation import Simulation
from chemorep.storage import folder as layout
from chemorep.storage.atomic import storage_errors
from chemorep.storage.checkpoint import Checkpoint, save_checkpoint
from chemorep.storage.history import HistoryWriter
from chemorep.storage.paraview import ParaviewSeries
from chemorep.storage.writer import new_record, write_record

CHECKPOINT_SECONDS = 600


class Recorder:
    """Every rank calls each method; rank 0 writes all but the parallel files."""

    def __init__(
        self,
        folder: Path,
        simulation: Simulation,
        description: Description,
        earlier: layout.StoredRun | None,
    ) -> None:
        self._folder, self._simulation = folder, simulation
        self._earlier = earlier.record if earlier else {}
        objects = {name: "object" for name in OBJECTS if f"{name}.object" in description.content}
        if "scheme" in objects:
            objects["scheme"] = simulation.case.scheme.name
        self._comm, self._output = simulation.mesh.comm, simulation.case.output
        resumed = simulation.step > 0
        is_of_case = "mesh" not in objects and not simulation.case.adapts_mesh
        self._reorder_as = (
            simulation.case if is_of_case and (self._comm.size > 1 or resumed) else None
        )
        self._snapshots: Snapshots | None = None
        self._checkpoint_time, self._checkpoint_step = time.monotonic(), -1
        self._record = on_root(self._comm, lambda: new_record(description))
        self._record |= {
            "objects": objects,
            "changes": _changes(description, earlier, simulation) if earlier else [],
            "ranks": self._comm.size,
        }
        self.set_status(layout.RUNNING)
        path = folder / layout.HISTORY
        self._history = on_root(
            self._comm, lambda: HistoryWriter(path, simulation.rows), share=False
        )
        on_root(self._comm, self._drop_later_snapshots)
        if simulation.step == 0 or simulation.finished:
            self._write_fields()

    def _drop_later_snapshots(self) -> None:
        """Like the rows after a checkpoint: the steps to come may fall on other times."""
        with storage_errors(self._folder):
            for path in (self._folder / layout.SNAPSHOTS).glob("step-*.npz"):
                if path.stem > f"step-{self._simulation.step:010d}":
                    path.unlink()

    def set_status(self, status: str, **details: Any) -> None:
        simulation, earlier = self._simulation, self._earlier
        self._record |= details | {
            "status": status,
            "mesh": dataclasses.asdict(simulation.mesh_report),
            "unknowns": sum(f.function_space().dim() for f, _ in simulation.scheme.time_levels),
            "guarantees": {guarantee.name: guarantee.holds for guarantee in simulation.guarantees},
            **({"walls": simulation.walls} if simulation.case.walls else {}),
            **({"at_rest": simulation.at_rest} if simulation.case.time.rest else {}),
            "steps": simulation.step,
            "steps_by_method": simulation.steps_by_method + Counter(earlier.get("steps_by_method")),
            "solves": simulation.solves + earlier.get("solves", earlier.get("steps", 0)),
            "broken_promises": simulation.broken_promises,
            "cautions": simulation.cautions,
            "seconds": simulation.seconds + earlier.get("seconds", 0.0),
        }
        on_root(self._comm, lambda: write_record(self._folder, self._record))

    def after_step(self) -> None:
        simulation, every = self._simulation, self._output.checkpoint_every
        last = simulation.finished

        def append_and_look_at_clock() -> bool:
            self._history.append(simulation.rows[-1])
            return time.monotonic() - self._checkpoint_time > CHECKPOINT_SECONDS

        overdue = on_root(self._comm, append_and_look_at_clock)
        if (
            last
            or simulation.at_output_time
            or _is_multiple(simulation.step, self._output.fields_every)
        ):
            self._write_fields()
        if every != 0 and (
            last or (overdue if every is None else _is_multiple(simulation.step, every))
        ):
            self.checkpoint()

    def checkpoint(self) -> None:
        if self._checkpoint_step != (simulation := self._simulation).step:
            # The history must never be behind a checkpoint, even after a power cut.
            on_root(self._comm, lambda: self._history.sync())
            fields, k = {f.name(): f for f in simulation.state()}, float(simulation.scheme.k)
            checkpoint = Checkpoint(simulation.step, simulation.mesh, fields, k, simulation.notes)
            save_checkpoint(self._folder / layout.CHECKPOINTS, checkpoint)
            self._checkpoint_time, self._checkpoint_step = time.monotonic(), simulation.step
            self.set_status(layout.RUNNING)

    def store_failure(self, error: Exception) -> None:
        """With the fields and a checkpoint of the last good step, as far as there is room."""
        with contextlib.suppress(StorageError):
            self._write_fields()
            self.checkpoint()
        unsolved = type(error) is ConvergenceError
        self.set_status(
            layout.NOT_CONVERGED if unsolved else layout.FAILED,
            failed_step=self._simulation.step + 1,
            message=str(error) if isinstance(error, ChemorepError) else repr(error),
        )

    def _write_fields(self) -> None:
        simulation = self._simulation
        if self._snapshots is None or self._snapshots.mesh is not simulation.mesh:
            self._snapshots = Snapshots(simulation.fields, self._reorder_as)
        snapshot = self._snapshots.take(simulation.t)
        path = self._folder / layout.SNAPSHOTS / f"step-{self._simulation.step:010d}.npz"
        on_root(self._comm, lambda: snapshot.save(path))
        if self._output.fields_every or self._output.fields_at or self._output.fields_interval:
            fields = [field for field, _ in simulation.scheme.time_levels]
            fields = [field for field in fields if not is_scalar(field.function_space())]
            ParaviewSeries(self._folder / layout.FIELDS, fields).write(
                simulation.step, simulation.t
            )


def _changes(
    description: Description, earlier: layout.StoredRun, simulation: Simulation
) -> list[dict[str, Any]]:
    """Each setting that was changed on resuming, with the step after which it took effect."""
    when = {"step": simulation.step, "t": simulation.t}
    new = description.changes_since(earlier.description).items()
    # Later steps are computed again, so a change that came after them now comes here.
    old = [
        c | when if c["step"] > simulation.step else c for c in earlier.record.get("changes", [])
    ]
    return old + [when | {"key": key, "was": was, "now": now} for key, (was, now) in new]


def _is_multiple(step: int, every: int) -> bool:
    return every > 0 and step % every == 0
