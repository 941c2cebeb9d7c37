"""The last fields of a run, as the initial data of another."""

import os
import warnings
from pathlib import Path

import numpy as np
from firedrake import MeshGeometry

from chemorep.errors import InputError
from chemorep.fem.geometry.portable import PortableField
from chemorep.problem.case import Case
from chemorep.simulation.recording.snapshots import is_on_mesh, portable_array, serial_mesh
from chemorep.storage import folder as layout
from chemorep.storage.snapshot import Snapshot

# A run, its folder, or the file of a snapshot.
Stored = layout.StoredRun | str | os.PathLike


def path_of(source: Stored) -> Path:
    return source.folder if isinstance(source, layout.StoredRun) else Path(source).expanduser()


def _last_snapshot(path: Path) -> Snapshot:
    if path.suffix == ".npz" and path.is_file():
        return Snapshot.load(path)
    if not (files := sorted(path.glob(f"{layout.SNAPSHOTS}/*.npz"))):
        raise InputError("initial fields come from the folder of a run or from an .npz file of one")
    if (path / layout.HISTORY).exists():
        run, last = layout.StoredRun(path), Snapshot.load(files[-1])
        if run.status == layout.RUNNING or last.t != run.history["t"].iloc[-1]:
            raise InputError("it has not stored its last fields; let it finish, or --resume it")
        if not run.finished:
            warnings.warn(f"{path} stopped at t = {last.t:g}, before its end", stacklevel=2)
        if run.case.scheme.v_degree > 1:
            warnings.warn(f"{path} has stored v at the vertices only, as if in P1", stacklevel=2)
    return Snapshot.load(files[-1])


def last_fields(
    source: Stored, case: Case, mesh: MeshGeometry | None = None
) -> tuple[PortableField, ...]:
    """What `Simulation` takes as `initial`, in the order of the case's fields.

    A folder needs only `snapshots/*.npz`, of which the last by name counts. The coefficients and
    the scheme may differ from those of the case, but not the mesh or the names of the fields.
    """
    path = path_of(source)
    try:
        if case.exact:
            raise InputError("this case has an exact solution, which sets its initial data")
        snapshot, mesh = _last_snapshot(path), serial_mesh(case) if mesh is None else mesh
        if set(snapshot.fields) != set(case.field_names):
            had, has = (", ".join(names) for names in (snapshot.fields, case.field_names))
            raise InputError(f"it has the fields {had}, and this case has {has}")
        if not is_on_mesh(snapshot, mesh):
            advice = "give both the same [mesh], and the first no adapt"
            raise InputError(f"its mesh is another than that of this case; {advice}")
    except InputError as error:
        raise InputError(f"cannot start from {path}: {error}") from None
    fields = (np.asarray(snapshot.fields[name], dtype=float) for name in case.field_names)
    return tuple(portable_array(field, case, mesh) for field in fields)
