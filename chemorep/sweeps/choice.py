"""A scheme as a user names it: built in, or a Python file."""

from pathlib import Path
from typing import Any, NamedTuple

from chemorep.environment import require_firedrake
from chemorep.errors import InputError, did_you_mean
from chemorep.problem.case import Case
from chemorep.problem.catalogue import SCHEMES, canonical_name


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
