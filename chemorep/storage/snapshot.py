"""u and v at the vertices, for pictures and comparisons that do without Firedrake."""

from __future__ import annotations

import io
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from chemorep.errors import StorageError
from chemorep.potential import Array
from chemorep.storage.atomic import write_atomically

if TYPE_CHECKING:
    from chemorep.simulation import Simulation


class Snapshot(NamedTuple):
    t: float
    points: Array
    cells: np.ndarray
    u: Array
    v: Array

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


def take_snapshot(simulation: Simulation) -> Snapshot:
    """The whole mesh on rank 0; the other ranks get empty arrays."""
    from firedrake import Function

    from chemorep.fem.arrays import cell_nodes, global_numbers, values

    space, comm = simulation.scheme.U, simulation.mesh.comm
    u, v = values(simulation.u), values(Function(space).interpolate(simulation.v))
    points = values(simulation.mesh.coordinates).reshape(-1, simulation.mesh_report.dimension)
    cells = global_numbers(space, comm.scan(u.size) - u.size)[cell_nodes(space), 0]
    arrays = (np.concatenate(comm.gather(part) or [part[:0]]) for part in (points, cells, u, v))
    return Snapshot(simulation.t, *arrays)
