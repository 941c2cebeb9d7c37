"""The objects that may stand in for parts of a case, checked."""

import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI

from chemorep.errors import InputError, did_you_mean
from chemorep.fem.geometry.portable import PortableField
from chemorep.problem.case import Case, require_case
from chemorep.schemes import Scheme
from chemorep.schemes.base import is_built_in
from chemorep.schemes.declarations import warn_of_slips
from chemorep.simulation.data.stored import Stored, last_fields
from chemorep.simulation.recording.snapshots import portable_array


def _takes(count: int) -> Callable[[Any], bool]:
    def test(function: Any) -> bool:
        try:
            inspect.signature(function).bind(*range(count))
        except (TypeError, ValueError):
            return False
        return not isinstance(function, ufl.core.expr.Expr)

    return test


def _is_list_of_fields(initial: Any) -> bool:
    def is_field(field: Any) -> bool:
        if isinstance(field, fd.Function):
            return field.ufl_shape == ()
        if isinstance(field, PortableField):
            return True
        try:
            return np.asarray(field).dtype.kind in "fiub" and np.ndim(field) > 0
        except (TypeError, ValueError):
            return False

    return isinstance(initial, tuple | list) and len(initial) > 0 and all(map(is_field, initial))


_WANTED: dict[str, tuple[Callable[[Any], bool], str]] = {
    "mesh": (
        lambda mesh: isinstance(mesh, fd.MeshGeometry | str | os.PathLike),
        "a Firedrake mesh or the path of a mesh file",
    ),
    "initial": (
        lambda data: isinstance(data, Stored) or _takes(1)(data) or _is_list_of_fields(data),
        "a function x ↦ (u₀, v₀), a stored run, or a Function or an array for each field",
    ),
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
    initial = parts.get("initial")
    if isinstance(initial, tuple | list) and len(initial) != len(case.field_names):
        raise InputError(
            f"initial must be {_WANTED['initial'][1]}, for {' and '.join(case.field_names)}"
        )
    if "exact" in parts and "initial" in parts:
        raise InputError("an exact solution sets the initial data; give only one of them")
    if isinstance(parts.get("mesh"), str | os.PathLike):
        kept = (
            case.mesh.model_dump(include={"adapt", "max_vertices", "symmetry"}) if case.mesh else {}
        )
        case = case.vary(mesh=kept | {"file": Path(parts.pop("mesh")).expanduser().absolute()})
    if scheme := parts.get("scheme"):
        warn_of_slips(scheme, Scheme)
        own = None if is_built_in(scheme) else True
        keys = {"scheme.name": scheme.__name__, "scheme.file": None, "scheme.from_python": own}
        case = case.vary(**keys)
    if isinstance(initial, Stored):
        parts["initial"] = last_fields(initial, case, parts.get("mesh"))
    elif isinstance(initial, tuple | list):
        if meshes := [f.function_space().mesh() for f in initial if isinstance(f, fd.Function)]:
            parts.setdefault("mesh", meshes[0])
        parts["initial"] = tuple(portable(field, case, parts.get("mesh")) for field in initial)
    return case, parts


def portable(field: Any, case: Case, mesh: fd.MeshGeometry | None = None) -> PortableField:
    """So that it fits the mesh of a checkpoint too, or that of another process."""
    if isinstance(field, PortableField):
        return field
    if isinstance(field, fd.Function):
        return PortableField.of(field)
    return portable_array(np.array(field, dtype=float), case, mesh)
