"""Where a sweep keeps a run: in a folder named after its case and the versions that computed it."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from chemorep import environment
from chemorep.errors import InputError, StorageError
from chemorep.storage.folder import FINISHED, NOT_CONVERGED, RECORD, StoredRun
from chemorep.sweeps.results import Result
from chemorep.sweeps.runs import Run


def folder_name(run: Run, versions: Mapping[str, str]) -> str:
    case, of_parts = run.case, [run.digest_of_parts()] if run.parts else []
    content = json.dumps([case.identity(), versions, *of_parts], sort_keys=True)
    prefix = "".join(filter(str.isalnum, case.scheme.name))[:30]
    return f"{prefix}-{hashlib.sha256(content.encode()).hexdigest()[:16]}"


def is_stored(folder: Path) -> bool:
    try:
        stored = StoredRun(folder)
        return stored.status in (FINISHED, NOT_CONVERGED) and len(stored.history) > 0
    except (InputError, StorageError):
        return False


def of_any_version(runs: Sequence[Run], store: Path) -> list[Result]:
    """All from one version if that has them all; then ours, then the one stored last."""
    candidates = [environment.versions()]
    for record in sorted(store.glob(f"*/{RECORD}"), key=lambda path: -path.stat().st_mtime):
        with suppress(InputError, StorageError):
            if (versions := StoredRun(record.parent).record["versions"]) not in candidates:
                candidates.append(versions)
    by_version = [[store / folder_name(run, versions) for run in runs] for versions in candidates]
    by_version.sort(key=lambda folders: not all(map(Path.exists, folders)))
    found = [next(filter(is_stored, folders), None) for folders in zip(*by_version, strict=True)]
    if missing := found.count(None):
        environment.require_firedrake()
        raise InputError(
            f"{store} lacks {missing} of the {len(runs)} runs, so there is nothing to redraw. "
            "Copy that folder from where the study ran, or compute it without --redraw."
        )
    return [Result(folder, run.labels) for folder, run in zip(found, runs, strict=True) if folder]
