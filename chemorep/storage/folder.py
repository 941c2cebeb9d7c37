"""Reading a run folder."""

import json
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from chemorep.errors import InputError, StorageError
from chemorep.problem.case import Case
from chemorep.storage.history import read_history
from chemorep.storage.snapshot import Snapshot

FORMAT = 2
RECORD, HISTORY = "run.json", "history.csv"
CHECKPOINTS, SNAPSHOTS, FIELDS = "checkpoints", "snapshots", "fields"
RUNNING, FINISHED, NOT_CONVERGED = "running", "finished", "not converged"
INTERRUPTED, FAILED = "interrupted", "failed"


def read_versioned(path: Path, newest: int) -> dict[str, Any]:
    """A JSON record whose `format` this release can read."""
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        if record["format"] > newest:
            raise StorageError(f"{path} has format {record['format']}; update chemorep to read it")
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise StorageError(f"{path} is damaged: {error}") from None
    return record


class StoredRun:
    """What a run has left in its folder. `record` is run.json."""

    def __init__(self, folder: Path) -> None:
        if not (folder / RECORD).is_file():
            raise InputError(f"{folder} is not a run folder: it has no {RECORD}")
        self.folder, self.record = folder, read_versioned(folder / RECORD, FORMAT)

    @property
    def status(self) -> str:
        return self.record["status"]

    @property
    def finished(self) -> bool:
        return self.status == FINISHED

    @cached_property
    def case(self) -> Case:
        return Case(**self.record["case"])

    @property
    def name(self) -> str:
        return self.case.output.name or self.folder.resolve().name

    @cached_property
    def history(self) -> pd.DataFrame:
        return read_history(self.folder / HISTORY)

    def snapshot_files(self) -> list[Path]:
        return sorted((self.folder / SNAPSHOTS).glob("step-*.npz"))

    def snapshot(self, index: int = -1, *, t: float | None = None) -> Snapshot:
        """The last stored fields, or with 0 the initial ones, or those of the time `t`."""
        files = self.snapshot_files()
        if not files:
            raise InputError(f"{self.folder} holds no fields")
        if t is None:
            return Snapshot.load(files[index])
        steps = [int(path.stem.removeprefix("step-")) for path in files]
        times = self.history["t"].reindex(steps).dropna().to_numpy()
        by_distance = abs(times - t).argsort()
        if not abs(times[by_distance[0]] - t) <= 1e-6 * t:
            nearest = " and ".join(f"{time:.9g}" for time in sorted(times[by_distance[:2]]))
            raise InputError(
                f"{self.folder} has no fields at t = {t:g}; the nearest are at {nearest}"
            )
        return Snapshot.load(files[by_distance[0]])

    def __repr__(self) -> str:
        scheme, steps = self.record["case"]["scheme"]["name"], self.record.get("steps", 0)
        return f"<run of {scheme} in {self.folder}: {self.status}, {steps} steps>"


def open_run(folder: str | Path) -> StoredRun:
    """A stored run, with its `case`, `status`, `history` and `snapshot()`."""
    return StoredRun(Path(folder))
