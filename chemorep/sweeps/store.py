"""Where a sweep keeps a run: in a folder named after its description and the code that computed it.

Several sweeps may share a store. A run appears in it whole, by a rename, and then stays.
"""

import fcntl
import hashlib
import json
import os
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from chemorep import environment
from chemorep.errors import InputError, StorageError
from chemorep.problem.case import Case
from chemorep.problem.description import UNKNOWN, Description
from chemorep.storage.atomic import storage_errors
from chemorep.storage.folder import FAILED, FINISHED, NOT_CONVERGED, RECORD, StoredRun
from chemorep.sweeps.results import Result
from chemorep.sweeps.runs import Run


def folder_name(description: Description, versions: Mapping[str, str]) -> str:
    content = json.dumps([description.digest(), versions], sort_keys=True)
    prefix = "".join(filter(str.isalnum, description.case.scheme.name))[:30]
    return f"{prefix}-{hashlib.sha256(content.encode()).hexdigest()[:16]}"


def _is_run_of(stored: StoredRun, wanted: Description) -> bool:
    """Not if someone has resumed it with other settings, or it is not known which objects ran."""
    try:
        found = stored.description
        return (
            stored.status in (FINISHED, NOT_CONVERGED)
            and not stored.record.get("changes")
            and UNKNOWN not in (d for key, d in found.content.items() if key.endswith(".object"))
            and wanted.changes_since(found).keys() <= {"output.checkpoint_every"}
            and len(stored.history) > 0
        )
    except (InputError, StorageError):
        return False


def is_stored(folder: Path, wanted: Description) -> bool:
    try:
        return _is_run_of(StoredRun(folder), wanted)
    except (InputError, StorageError):
        return False


@contextmanager
def _lock(folder: Path, wait: bool = True) -> Iterator[bool]:
    """Whether this process now has the folder to itself. Some file systems have no locks."""
    with ExitStack() as held:
        try:
            held.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
            fcntl.flock(descriptor, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)
            is_ours = True
        except OSError:
            is_ours = False
        yield is_ours


def remove_abandoned(store: Path) -> None:
    """The work that killed processes have left, but not that which is going on."""
    with _lock(store):
        for partial in store.glob(f".*-{'[0-9a-f]' * 16}-*"):
            with _lock(partial, wait=False) as is_abandoned:
                if is_abandoned:
                    shutil.rmtree(partial, ignore_errors=True)


@contextmanager
def filling(folder: Path, description: Description) -> Iterator[Path]:
    """A hidden folder to work in. It then becomes `folder`, unless another sweep was faster."""
    with ExitStack() as stack:
        with storage_errors(folder), _lock(folder.parent):
            partial = Path(tempfile.mkdtemp(prefix=f".{folder.name}-", dir=folder.parent))
            stack.enter_context(_lock(partial))
            stack.callback(shutil.rmtree, partial, ignore_errors=True)
            partial.chmod(folder.parent.stat().st_mode)
        yield partial
        with storage_errors(folder), _lock(folder.parent):
            if is_stored(folder, description):
                return
            if _is_worth_keeping(folder):  # someone has resumed it with other settings
                folder.rename(tempfile.mkdtemp(prefix=f"{folder.name}-", dir=folder.parent))
            shutil.rmtree(folder, ignore_errors=True)
            partial.rename(folder)


def _is_worth_keeping(folder: Path) -> bool:
    try:
        return StoredRun(folder).status != FAILED
    except (InputError, StorageError):
        return False


def of_any_version(runs: Sequence[Run], store: Path) -> list[Result]:
    """All from one version if that has them all; then ours, then the one stored last."""

    def outline(case: Case) -> str:
        return repr((case.model, case.time))

    by_version = {json.dumps(environment.versions()): defaultdict[str, list[StoredRun]](list)}
    for record in sorted(store.glob(f"[!.]*/{RECORD}"), key=lambda path: -path.stat().st_mtime):
        with suppress(InputError, StorageError):
            stored = StoredRun(record.parent)
            alike = by_version.setdefault(json.dumps(stored.record["versions"]), defaultdict(list))
            alike[outline(stored.case)].append(stored)
    wanted = [run.description() for run in runs]
    matches = [
        [next((s.folder for s in alike[outline(w.case)] if _is_run_of(s, w)), None) for w in wanted]
        for alike in by_version.values()
    ]
    matches.sort(key=lambda folders: None in folders)
    found = [next(filter(None, folders), None) for folders in zip(*matches, strict=True)]
    if missing := found.count(None):
        environment.require_firedrake()
        raise InputError(
            f"{store} lacks {missing} of the {len(runs)} runs, so there is nothing to redraw. "
            "Copy that folder from where the study ran, or compute it without --redraw."
        )
    return [Result(folder, run.labels) for folder, run in zip(found, runs, strict=True) if folder]
