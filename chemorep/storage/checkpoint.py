"""Checkpoints in Firedrake's CheckpointFile, named step-NUMBER-DIGEST.h5.

The digest in the name lets one rename publish both, and damage be found before HDF5 reads it.
"""

import contextlib
import hashlib
import json
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import firedrake as fd
from mpi4py import MPI

from chemorep.errors import StorageError
from chemorep.fem.internals import owned_cells
from chemorep.parallel import on_root
from chemorep.storage.atomic import commit, storage_errors
from chemorep.storage.folder import FORMAT

KEPT = 2


class Checkpoint(NamedTuple):
    step: int
    mesh: fd.MeshGeometry
    fields: dict[str, fd.Function]
    # The size of the next step. Format 1 lacks it: there it is the case's.
    k: float | None
    # Those of the simulation, which a checkpoint may lack.
    notes: dict[str, Any]


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def _stored(folder: Path) -> list[Path]:
    return sorted(folder.glob("step-*-*.h5"))


def _step_of(path: Path) -> int:
    return int(path.name.split("-")[1])


def _write_zeros(descriptor: int, start: int, size: int) -> None:
    for offset in range(start, size, 2**20):
        os.pwrite(descriptor, bytes(2**20), offset)


@contextlib.contextmanager
def _opened(path: Path, mode: str, comm: MPI.Comm) -> Iterator[fd.CheckpointFile]:
    """Open MPI overruns its buffers with a long path, so such a file is opened from its folder."""
    is_long = len(os.fsencode(path)) > 150
    with (
        contextlib.chdir(path.parent) if is_long else contextlib.nullcontext(),
        fd.CheckpointFile(path.name if is_long else str(path), mode, comm=comm) as file,
    ):
        yield file


def _make_room(partial: Path, size: int) -> None:
    """Parallel HDF5 can hang or abort on a full disk, so try the space out first."""
    with storage_errors(partial.parent):
        partial.parent.mkdir(exist_ok=True)
        partial.unlink(missing_ok=True)
        if (free := shutil.disk_usage(partial.parent).free) < size:
            raise OSError(
                f"the disk has {free / 1e6:.1f} MB free and {size / 1e6:.1f} MB are needed"
            )
        try:
            with partial.open("wb") as file:
                getattr(os, "posix_fallocate", _write_zeros)(file.fileno(), 0, size)
        finally:
            partial.unlink(missing_ok=True)


def _publish(partial: Path, step: int) -> None:
    with storage_errors(partial.parent):
        path = partial.with_name(f"step-{step:010d}-{_digest(partial)}.h5")
        commit(partial, path)
        earlier = [other for other in _stored(path.parent) if _step_of(other) < step]
        for other in set(_stored(path.parent)) - {path, *earlier[1 - KEPT :]}:
            other.unlink()


def save_checkpoint(folder: Path, checkpoint: Checkpoint) -> None:
    mesh, fields, comm = checkpoint.mesh, checkpoint.fields.values(), checkpoint.mesh.comm
    partial = folder / ".partial.h5"
    mesh_bytes = comm.allreduce(owned_cells(mesh)) * 120 * mesh.geometric_dimension**2
    size = 300_000 + mesh_bytes + 24 * sum(field.function_space().dim() for field in fields)
    on_root(comm, lambda: _make_room(partial, size))
    try:
        with _opened(partial, "w", comm) as file:
            file.save_mesh(mesh)
            for field in fields:
                file.save_function(field)
            file.require_group("/chemorep")
            file.set_attr("/chemorep", "format", FORMAT)
            file.set_attr("/chemorep", "k", checkpoint.k)
            file.set_attr("/chemorep", "notes", json.dumps(checkpoint.notes))
            file.set_attr("/chemorep", "mesh", mesh.name)
            file.set_attr("/chemorep", "fields", " ".join(field.name() for field in fields))
    except (OSError, RuntimeError) as error:
        if comm.size > 1:
            raise  # maybe on this rank alone, so it has to end them all
        with contextlib.suppress(OSError):
            partial.unlink()
        raise StorageError(f"cannot write a checkpoint in {folder}; is the disk full?") from error
    on_root(comm, lambda: _publish(partial, checkpoint.step))


def _newest_intact(folder: Path) -> Path | None:
    stored = _stored(folder)
    if stored and not stored[-1].stem.endswith(_digest(stored[-1])):
        fallback = _step_of(stored[-2]) if len(stored) > 1 else 0
        raise StorageError(
            f"the checkpoint {stored[-1]} is damaged. Delete it to resume from step {fallback}; "
            "the history is intact."
        )
    return stored[-1] if stored else None


def load_checkpoint(folder: Path, comm: MPI.Comm) -> Checkpoint | None:
    """The newest checkpoint, distributed over any number of ranks."""
    path = on_root(comm, lambda: _newest_intact(folder))
    if path is None:
        return None
    with _opened(path, "r", comm) as file:
        mesh = file.load_mesh(file.get_attr("/chemorep", "mesh"))
        names = file.get_attr("/chemorep", "fields").split()
        k, notes = (
            file.has_attr("/chemorep", n) and file.get_attr("/chemorep", n) for n in ("k", "notes")
        )
        fields = {name: file.load_function(mesh, name) for name in names}
        return Checkpoint(_step_of(path), mesh, fields, float(k) or None, json.loads(notes or "{}"))
