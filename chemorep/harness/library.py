"""Finding a study, built in or the user's, and adding a user's scheme to its runs."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from chemorep.environment import PACKAGE, require_firedrake
from chemorep.errors import InputError, did_you_mean
from chemorep.harness.results import Run
from chemorep.harness.study import Study
from chemorep.problem.case import Case
from chemorep.problem.catalogue import SCHEMES, canonical_name
from chemorep.user_code import load_module

_FIRST = ("positivity", "energy")


def built_in_studies() -> dict[str, Path]:
    """An installed package holds them; a checkout has them beside it."""
    installed = PACKAGE / "studies"
    folder = installed if installed.is_dir() else PACKAGE.parent / "studies"
    found = {path.stem: path for path in folder.glob("[a-z]*.py")}
    return {name: found[name] for name in in_reading_order(list(found))}


def in_reading_order(names: Sequence[str]) -> list[str]:
    """The paper's studies first."""
    return [name for name in _FIRST if name in names] + sorted(set(names) - set(_FIRST))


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


class SchemeChoice(NamedTuple):
    """A scheme, built in or from a file, with what is needed to put it into a case."""

    name: str
    file: Path | None
    needs_eps: bool
    only_p1: bool

    def applied_to(self, case: Case) -> Case:
        changes: dict[str, Any] = {"scheme": self.name, "scheme.file": self.file}
        if self.only_p1:
            changes["v_degree"] = 1
        return case.vary(**changes)


def choose_scheme(name_or_file: str | Path) -> SchemeChoice:
    require_firedrake()
    from chemorep.problem.case import Scheme
    from chemorep.schemes.loading import scheme_class, scheme_in

    text = str(name_or_file)
    if text.endswith(".py"):
        file = Path(text).absolute()
        found = scheme_in(file)
    elif name := canonical_name(text):
        file, found = None, scheme_class(Scheme(name=name, eps=0.5))
    else:
        raise InputError(
            f"{text!r} is neither a .py file nor a scheme. {did_you_mean(text, SCHEMES)}"
        )
    return SchemeChoice(found.__name__, file, found.needs_eps, found.always_lumps_v)


def with_guest(runs: Sequence[Run], guest: SchemeChoice) -> Iterator[Run]:
    """The runs, and the guest in each of UV (UVeps if it needs ε, or else the first scheme)."""
    yield from runs
    used = {run.case.scheme.name for run in runs}
    if guest.name in used:
        raise InputError(f"the study already runs a scheme called {guest.name}")
    preferred = ("UVeps", "USeps") if guest.needs_eps else ("UV",)
    template = next((name for name in preferred if name in used), runs[0].case.scheme.name)
    for run in runs:
        if run.case.scheme.name == template:
            yield Run(guest.applied_to(run.case), **run.labels | {"scheme": guest.name})
