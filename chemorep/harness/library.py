"""Finding a study, built in or the user's, and adding a user's scheme to its runs."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from chemorep.errors import InputError, did_you_mean
from chemorep.harness.study import STUDIES, Study
from chemorep.publishing.folder import in_reading_order
from chemorep.sweeps.choice import SchemeChoice
from chemorep.sweeps.choice import choose_scheme as choose_scheme  # released under this name
from chemorep.sweeps.results import Run
from chemorep.user_code import load_module


def built_in_studies() -> dict[str, Path]:
    found = {path.stem: path for path in STUDIES.glob("[a-z]*.py")}
    return {name: found[name] for name in in_reading_order(list(found))}


def load_study(name_or_file: str) -> tuple[str, Study]:
    """The name and the object `study` of a built-in study or a Python file."""
    studies = built_in_studies()
    if name_or_file not in studies and not name_or_file.endswith(".py"):
        raise InputError(f"unknown study {name_or_file!r}. {did_you_mean(name_or_file, studies)}")
    path = studies.get(name_or_file, Path(name_or_file))
    study = getattr(load_module(path), "study", None)
    if not isinstance(study, Study):
        raise InputError(f"{path} must define study = Study(...)")
    return path.stem, study


def with_guest(runs: Sequence[Run], guest: SchemeChoice) -> Iterator[Run]:
    """The runs, and the guest in each of UV (UVeps if it needs ε, or else the first scheme)."""
    yield from runs
    used = {run.case.scheme.name for run in runs}
    if guest.name in used:
        raise InputError(f"the study already runs a scheme called {guest.name}")
    preferred = ("UVeps", "USeps") if guest.needs_eps else ("UV",)
    template = next((name for name in preferred if name in used), runs[0].case.scheme.name)
    # A study in space counts on backward Euler, so for any other method k shrinks with h.
    # Nor can such a method join the runs of order 2.
    matters = any(run.case.time.order == 2 or "level" in run.labels for run in runs)
    tied = guest.step_power() if matters else 0
    for run in runs:
        if run.case.scheme.name == template and (run.case.time.order == 1 or not tied):
            case = guest.applied_to(run.case)
            if run.labels.get("over") == "space" and "level" in run.labels:
                case = case.vary(step=case.time.step / 2 ** math.ceil(tied * run.labels["level"]))
            yield Run(case, **run.labels | {"scheme": guest})
