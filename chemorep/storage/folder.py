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

    def snapshot(self, index: int = -1) -> Snapshot:
        """The last stored fields, or with 0 the initial ones."""
        files = self.snapshot_files()
        if not files:
            raise InputError(f"{self.folder} holds no fields")
        return Snapshot.load(files[index])


def open_run(folder: str | Path) -> StoredRun:
    """A stored run, with its `case`, `status`, `history` and `snapshot()`."""
    return StoredRun(Path(folder))
