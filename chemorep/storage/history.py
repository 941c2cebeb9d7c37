"""history.csv, written a row at a time."""

import io
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from chemorep.errors import StorageError
from chemorep.storage.atomic import storage_errors, write_atomically

Row = Mapping[str, float]


def _line(row: Row) -> str:
    return ",".join("" if math.isnan(value) else repr(value) for value in row.values()) + "\n"


class HistoryWriter:
    """Starts the file with `rows`, which drops any that a killed run wrote after its checkpoint."""

    def __init__(self, path: Path, rows: Sequence[Row]) -> None:
        self._path = path
        write_atomically(path, ",".join(rows[0]) + "\n" + "".join(map(_line, rows)))

    def append(self, row: Row) -> None:
        with storage_errors(self._path), self._path.open("a") as file:
            file.write(_line(row))

    def sync(self) -> None:
        with storage_errors(self._path), self._path.open("a") as file:
            os.fsync(file.fileno())


def read_history(path: Path) -> pd.DataFrame:
    """The whole rows of a history; a last one that was cut off is left out."""
    try:
        data = path.read_bytes()
        # As text first: the parser of some versions of pandas loses the last digit.
        history = pd.read_csv(io.BytesIO(data[: data.rfind(b"\n") + 1]), dtype=object).astype(float)
        if history["step"].tolist() != list(range(len(history))):
            raise ValueError("its steps do not count up from 0")
        return history.astype({"step": int, "iterations": int})
    except (OSError, ValueError, KeyError) as error:
        raise StorageError(f"{path} is missing or damaged: {error}") from None
