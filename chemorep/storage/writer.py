"""Claiming a run folder and keeping its record. Only one rank does this."""

import fcntl
import json
import warnings
from pathlib import Path
from typing import Any

from chemorep.environment import versions
from chemorep.errors import InputError
from chemorep.problem.case import Case
from chemorep.storage import folder as layout
from chemorep.storage.atomic import storage_errors, write_atomically

_OURS = (layout.RECORD, layout.HISTORY, layout.CHECKPOINTS, layout.SNAPSHOTS, layout.FIELDS)
_FREE_ON_RESUME = {"time.end", "output.name", "output.checkpoint_every"} | {
    f"output.fields_{key}" for key in ("every", "at", "interval")
}


def new_record(case: Case) -> dict[str, Any]:
    return {
        "format": layout.FORMAT,
        "status": layout.RUNNING,
        "case": case.as_dict(),
        "identity": case.identity(),
        "versions": versions(),
    }


def write_record(folder: Path, record: dict[str, Any]) -> None:
    write_atomically(
        folder / layout.RECORD, json.dumps(record, indent=1, ensure_ascii=False) + "\n"
    )


def _settings(identity: dict[str, Any], by_class: bool) -> dict[str, Any]:
    """Through `Case`, which fills in the keys that an older release did not have."""
    case = Case(**{name: body for name, body in identity.items() if name != "imports"})
    sections = case.model_dump(mode="json", exclude_none=True)
    if by_class:  # format 1 had the name of the case's scheme here, and the class's in `objects`
        sections["scheme"] |= {"name": None, "file": None, "from_python": None}
    return {f"{name}.{key}": value for name in sections for key, value in sections[name].items()}


def _require_same_case(
    folder: Path, stored: dict[str, Any], wanted: dict[str, Any], by_class: bool
) -> None:
    if stored.get("imports") not in (None, wanted.get("imports")):
        raise InputError(f"cannot resume {folder}: a module that its scheme imports has changed")
    old, new = _settings(stored, by_class), _settings(wanted, by_class)
    for key in sorted((old.keys() | new.keys()) - _FREE_ON_RESUME):
        if old.get(key) != new.get(key):
            change = f"{key} was {old.get(key)!r} and is now {new.get(key)!r}"
            change = f"the content of {key} differs" if key.endswith(".file") else change
            raise InputError(f"cannot resume {folder} with another case: {change}")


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

    def earlier_run(
        self, case: Case, objects: dict[str, str], resume: bool
    ) -> layout.StoredRun | None:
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
        if (before := run.record.get("objects", {})) != objects:
            raise InputError(f"cannot resume {folder}: it was given {before}, and now {objects}")
        _require_same_case(folder, run.record["identity"], case.identity(), "scheme" in objects)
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
