"""Reading a run folder."""

import json
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from chemorep.errors import InputError, StorageError
from chemorep.model.fields import Field
from chemorep.problem.case import Case
from chemorep.problem.description import Description
from chemorep.storage.history import read_history
from chemorep.storage.migration import content_of
from chemorep.storage.snapshot import Snapshot

FORMAT = 3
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
    """What a run has left in its folder; `open_run` gives one.

    Args:
        folder: The run folder.

    Attributes:
        record: The content of run.json.
    """

    def __init__(self, folder: Path) -> None:
        if not (folder / RECORD).is_file():
            raise InputError(f"{folder} is not a run folder: it has no {RECORD}")
        self.folder, self.record = folder, read_versioned(folder / RECORD, FORMAT)
        self._stored: pd.DataFrame | None = None
        self._table = pd.DataFrame()

    @property
    def status(self) -> str:
        """One of "running", "finished", "interrupted", "failed" and "not converged"."""
        return self.record["status"]

    @property
    def finished(self) -> bool:
        """Whether it has reached its end time."""
        return self.status == FINISHED

    @property
    def cautions(self) -> list[str]:
        """Why its result may be inaccurate, or not what was meant."""
        return list(self.record.get("cautions", {}).values())

    @cached_property
    def case(self) -> Case:
        """The case that it ran last."""
        return Case(**self.record["case"])

    @cached_property
    def description(self) -> Description:
        """The case, with digests of the files and objects that it was run with."""
        try:
            return Description(self.case, content_of(self.record))
        except (KeyError, AttributeError) as error:
            raise StorageError(f"{self.folder / RECORD} is damaged: it lacks {error}") from None

    @property
    def name(self) -> str:
        """Its name in figures: `[output] name`, or that of the folder."""
        return self.case.output.name or self.folder.resolve().name

    @property
    def history(self) -> pd.DataFrame:
        """The table of history.csv. Whatever is done to it, the next use gives the stored columns
        again; only a column of a new name stays, so that it can be plotted."""
        if self._stored is None:
            self._stored = read_history(self.folder / HISTORY)
        stored, table = self._stored, self._table
        if not table.iloc[:, : stored.shape[1]].equals(stored):
            self._table = stored.copy()
            if table.index.equals(stored.index):
                self._table = self._table.join(table.drop(columns=stored.columns, errors="ignore"))
        return self._table

    @history.setter
    def history(self, table: pd.DataFrame) -> None:
        self._stored, self._table = table.copy(), table

    @property
    def mass_errors(self) -> pd.Series:
        """The relative change of the mass beyond what reactions and walls have added, after each
        step. For a system it is that of the field for which it is largest."""
        fields = [field for field in self.case.pde().values() if field.balance]
        errors = [self.balance_errors(field) for field in fields] or [0.0 * self.history["t"]]
        return max(errors, key=lambda each: each.abs().max())

    def balance_errors(self, field: Field) -> pd.Series:
        total, gains = self.history[field.total], self.history.filter(field.gains)
        sizes = (
            pd.concat([total, gains], axis=1).abs().max(axis=1).cummax()
            if gains.size
            else abs(total[0])
        )
        if field.is_signed:  # its integral may be zero
            sizes = np.maximum(
                sizes, -self.history[f"min_{field.name}"].cummin() * self.record["mesh"]["volume"]
            )
        return (total - gains.sum(axis=1) - total[0]) / np.where(sizes > 0, sizes, 1.0)

    @property
    def mass_drift(self) -> float:
        """The largest relative change of the mass, beyond what reactions and walls have added."""
        return float(self.mass_errors.abs().max())

    def snapshot_files(self) -> list[Path]:
        """The files of the stored fields, in the order of their times."""
        return sorted((self.folder / SNAPSHOTS).glob("step-*.npz"))

    def snapshot(self, index: int = -1, *, t: float | None = None) -> Snapshot:
        """The stored fields of one time.

        Args:
            index: Which of them: by default the last, and with 0 the initial ones.
            t: Their time, in place of an index.

        Returns:
            The fields at the vertices.

        Raises:
            InputError: If no fields are stored, or none of that time.
        """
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
    """Read a run folder of any released format. This needs no Firedrake.

    Args:
        folder: The folder that `run` wrote.

    Returns:
        The run, with its `case`, `status`, `history` and `snapshot()`.

    Raises:
        InputError: If it is no run folder.
        StorageError: If its record is damaged, or of a later release.
    """
    return StoredRun(Path(folder))
