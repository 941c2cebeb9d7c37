"""u and v at the vertices, for pictures and comparisons that do without Firedrake."""

from __future__ import annotations

import io
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from chemorep.errors import StorageError
from chemorep.model import Array
from chemorep.storage.atomic import write_atomically


class Snapshot(NamedTuple):
    """The fields of a run at one time.

    Attributes:
        t: The time.
        points: The coordinates of the vertices, a row for each.
        cells: The numbers of each cell's vertices, a row for each.
        u: The density of the cells at the vertices.
        v: The concentration of the signal there.
    """

    t: float
    points: Array
    cells: np.ndarray
    u: Array
    v: Array

    def __repr__(self) -> str:
        ranges = (
            f"{n} from {f.min():.4g} to {f.max():.4g}" for n, f in (("u", self.u), ("v", self.v))
        )
        return f"<Snapshot at t = {self.t:g}, {len(self.points)} points: {', '.join(ranges)}>"

    def save(self, path: Path) -> None:
        content = io.BytesIO()
        np.savez(content, **self._asdict())
        write_atomically(path, content.getvalue())

    @staticmethod
    def load(path: Path) -> Snapshot:
        try:
            with np.load(path) as arrays:
                return Snapshot(
                    float(arrays["t"]), *(arrays[name] for name in Snapshot._fields[1:])
                )
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise StorageError(f"{path} is damaged: {error}") from None
