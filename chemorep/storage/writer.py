"""Claiming a run folder and keeping its record. Only one rank does this."""

import fcntl
import json
import warnings
from pathlib import Path
from typing import Any

from chemorep.environment import versions
from chemorep.errors import InputError
from chemorep.problem.description import Description
from chemorep.storage import folder as layout
from chemorep.storage.atomic import storage_errors, write_atomically

_OURS = (layout.RECORD, layout.HISTORY, layout.CHECKPOINTS, layout.SNAPSHOTS, layout.FIELDS)
# What may change on resuming: none of it changes the problem, or the columns of the history.
_FREE_ON_RESUME = (
    "time.end", "time.largest_u", "mesh.max_vertices", "solver.", "output.name",
    "output.checkpoint_every", "output.fields_",
)  # fmt: skip
# These add columns, so they may change their values but not come or go.
_FREE_VALUES = ("time.tolerance", "time.rest")
_CHANGED = {
    "scheme.object": "the code of its scheme, or a value that this uses, has changed",
    "scheme.imports": "a module that its scheme imports has changed",
    "initial.object": "the content of initial differs, so it started from other fields",
    "mesh.companions": "a file that its mesh file refers to has changed",
}


def new_record(description: Description) -> dict[str, Any]:
    return {
        "format": layout.FORMAT,
        "status": layout.RUNNING,
        "case": description.case.as_dict(),
        "equations": description.case.equations().splitlines(),
        "content": dict(description.content),
        "versions": versions(),
    }


def write_record(folder: Path, record: dict[str, Any]) -> None:
    write_atomically(
        folder / layout.RECORD, json.dumps(record, indent=1, ensure_ascii=False) + "\n"
    )


def _why_not_resumed(key: str, old: Any, new: Any) -> str:
    name, _, what = key.partition(".")
    if what == "object" and None in (old, new):
        flag = " (--from)" if name == "initial" else ""
        return f"it was run {'without' if old is None else 'with'} the argument {name}{flag}"
    if what in ("object", "imports", "companions") or (what == "file" and old and new):
        return _CHANGED.get(key) or f"the content of {key if what == 'file' else name} differs"
    return f"{key} was {old!r} and is now {new!r}"


class FolderClaim:
    """The sole right to write a run folder, which ends with the process at the latest."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._created = folder, not folder.exists()
        with storage_errors(folder):
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = (folder / ".lock").open("a")
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._lock.close()
            raise InputError(f"another process is writing to {folder}") from None
        except OSError as error:
            warnings.warn(
                f"the file system of {folder} has no locks ({error.strerror}), "
                "so take care that only one process writes to that folder",
                stacklevel=2,
            )

    def earlier_run(self, wanted: Description, resume: bool) -> layout.StoredRun | None:
        """The run to carry on, if there is one. Refuses to write over anything else."""
        folder = self._folder
        found = [name for name in _OURS if (folder / name).exists()]
        if not found:
            return None
        if not resume:
            raise InputError(
                f"{folder} already holds {found[0]}; choose another folder, or --resume to carry on"
            )
        run = layout.StoredRun(folder)
        case, changes = wanted.case, wanted.changes_since(run.description)
        if (name := run.record.get("objects", {}).get("scheme")) not in (None, case.scheme.name):
            changes = {"scheme.name": (name, case.scheme.name)}
        for key, (old, new) in changes.items():
            if not (key.startswith(_FREE_ON_RESUME) or (key in _FREE_VALUES and old and new)):
                reason = _why_not_resumed(key, old, new)
                was, now = (each.get("python", "") for each in (run.record["versions"], versions()))
                if (
                    key.endswith(".object")
                    and old
                    and new
                    and was.split(".")[:2] != now.split(".")[:2]
                ):
                    reason = (
                        f"it was run with Python {was}, whose code {now} cannot compare. Use that"
                    )
                raise InputError(f"cannot resume {folder} with another case: {reason}")
        reached = run.history["t"].max() if (folder / layout.HISTORY).exists() else 0.0
        if reached > case.time.end + (0 if case.time.tolerance else case.time.step / 2):
            raise InputError(f"cannot resume {folder}: it is at t = {reached:g}, past the end time")
        return run

    def release(self) -> None:
        """A folder in which no run began is left as it was found."""
        if not (self._folder / layout.RECORD).exists():
            (self._folder / ".lock").unlink(missing_ok=True)
            if self._created and not any(self._folder.iterdir()):
                self._folder.rmdir()
        self._lock.close()
