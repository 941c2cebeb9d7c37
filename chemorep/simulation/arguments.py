"""The objects that may stand in for parts of a case, checked."""

import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import firedrake as fd
import ufl
from mpi4py import MPI

from chemorep.errors import InputError, did_you_mean
from chemorep.problem.case import Case, require_case
from chemorep.schemes import Scheme


def _takes(count: int) -> Callable[[Any], bool]:
    def test(function: Any) -> bool:
        try:
            inspect.signature(function).bind(*range(count))
        except (TypeError, ValueError):
            return False
        return not isinstance(function, ufl.core.expr.Expr)

    return test


_WANTED: dict[str, tuple[Callable[[Any], bool], str]] = {
    "mesh": (
        lambda mesh: isinstance(mesh, fd.MeshGeometry | str | os.PathLike),
        "a Firedrake mesh or the path of a mesh file",
    ),
    "initial": (_takes(1), "a function x ↦ (u₀, v₀)"),
    "exact": (_takes(2), "a function (x, t) ↦ (u, v)"),
    "scheme": (
        lambda scheme: isinstance(scheme, type) and issubclass(scheme, Scheme),
        "a subclass of Scheme (for a name, use case.vary)",
    ),
    "comm": (lambda comm: isinstance(comm, MPI.Comm), "an mpi4py communicator"),
}


def checked_parts(case: Case, parts: dict[str, Any]) -> tuple[Case, dict[str, Any]]:
    """Without those that are None. A mesh file goes into the case, where a record can name it."""
    require_case(case)
    for name, part in parts.items():
        if name not in _WANTED:
            raise InputError(f"unknown argument '{name}'. {did_you_mean(name, _WANTED)}")
        if (part is not None or name == "comm") and not _WANTED[name][0](part):
            raise InputError(f"{name} must be {_WANTED[name][1]}, not {part!r:.60}")
    parts = {name: part for name, part in parts.items() if part is not None}
    if "exact" in parts and "initial" in parts:
        raise InputError("an exact solution sets the initial data; give only one of them")
    if isinstance(parts.get("mesh"), str | os.PathLike):
        case = case.vary(mesh={"file": Path(parts.pop("mesh")).expanduser().absolute()})
    return case, parts
