"""The fields at the vertices, for pictures and comparisons that do without Firedrake."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, cast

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

    @staticmethod
    def of(t: float, points: Array, cells: np.ndarray, fields: Mapping[str, Array]) -> Snapshot:
        """For other fields than u and v it has those in their place, and is otherwise the same."""
        if list(fields) == ["u", "v"]:
            return Snapshot(t, points, cells, **fields)
        return cast(Snapshot, _OfSystem(t, points, cells, dict(fields)))

    @property
    def fields(self) -> dict[str, Array]:
        """The values of each field at the vertices, by its name."""
        return {"u": self.u, "v": self.v}

    def __repr__(self) -> str:
        ranges = (f"{name} from {f.min():.4g} to {f.max():.4g}" for name, f in self.fields.items())
        return f"<Snapshot at t = {self.t:g}, {len(self.points)} points: {', '.join(ranges)}>"

    def save(self, path: Path) -> None:
        content, arrays = io.BytesIO(), dict[str, Any](self.fields)
        np.savez(content, t=self.t, points=self.points, cells=self.cells, **arrays)
        write_atomically(path, content.getvalue())

    @staticmethod
    def load(path: Path) -> Snapshot:
        try:
            with np.load(path) as stored:
                arrays = dict(stored)
            t, points, cells = map(arrays.pop, ("t", "points", "cells"))
            return Snapshot.of(float(t), points, cells, arrays)
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise StorageError(f"{path} is damaged: {error}") from None


class _OfSystem(NamedTuple):
    t: float
    points: Array
    cells: np.ndarray
    fields: dict[str, Array]

    def __getattr__(self, name: str) -> Array:
        if name not in self.fields:
            raise AttributeError(
                f"the snapshot has the fields {', '.join(self.fields)}, not {name}"
            )
        return self.fields[name]

    def __repr__(self) -> str:
        return Snapshot.__repr__(cast(Snapshot, self))

    def save(self, path: Path) -> None:
        Snapshot.save(cast(Snapshot, self), path)
