"""A scheme as a user names it: built in, in a Python file, or a class."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from chemorep import paper
from chemorep.environment import require_firedrake
from chemorep.errors import InputError, did_you_mean
from chemorep.problem.case import Case
from chemorep.problem.catalogue import SCHEMES, canonical_name


class SchemeChoice(NamedTuple):
    """A scheme, with what is needed to put it into a case. `parts` has it if it is a class."""

    name: str
    file: Path | None
    needs_eps: bool
    only_p1: bool
    order_in_space: float = 2
    order_in_time: float = 1
    uses_model: bool = False
    parts: Mapping[str, Any] = {}
    parameters: tuple[str, ...] = ()
    requires: Mapping[str, Any] = {}
    works_in_dimensions: tuple[int, ...] = (1, 2, 3)
    largest_step: float = math.inf

    def named_in(self, case: Case) -> Case:
        from_python = bool(self.parts) or None
        return case.vary(
            **{"scheme": self.name, "scheme.file": self.file, "from_python": from_python}
        )

    def applied_to(self, case: Case) -> Case:
        """Also with the only degree of v that it takes."""
        return self.named_in(case.vary(v_degree=1) if self.only_p1 else case)

    def step_power(self) -> float:
        """q in k ∝ h^q for a study in space whose solution is linear in t: 0 for backward Euler,
        which is told from the forms on a mesh of two cells."""
        from mpi4py import MPI

        from chemorep.problem.meshes import build_mesh
        from chemorep.schemes.loading import scheme_class
        from chemorep.simulation.form_check import beyond_backward_euler

        ones = [1] * min(self.works_in_dimensions, key=lambda dimension: dimension != 2)
        case = self.applied_to(paper.energy_case(box=ones, cells=ones, eps=0.5))
        case = case.vary(**self.requires)
        of_class = self.parts.get("scheme") or scheme_class(case.scheme)
        scheme = of_class(build_mesh(case, MPI.COMM_SELF), case)
        if beyond_backward_euler(scheme, scheme.equations() + scheme.recovered()):
            return self.order_in_space / self.order_in_time
        return 0 if scheme.forcing_time == 1 else self.order_in_space


def choose_scheme(scheme: str | Path | type, name_in_file: str | None = None) -> SchemeChoice:
    require_firedrake()
    from chemorep.problem.case import SchemeOptions
    from chemorep.schemes.base import Scheme, is_built_in
    from chemorep.schemes.declarations import limits_of, warn_of_slips
    from chemorep.schemes.loading import scheme_class, scheme_in

    text, file, parts = str(scheme), None, {}
    if isinstance(scheme, type) and issubclass(scheme, Scheme):
        found, parts = scheme, {} if is_built_in(scheme) else {"scheme": scheme}
    elif text.endswith(".py"):
        file = Path(text).absolute()
        found = scheme_in(file, name_in_file)
    elif name := canonical_name(text):
        found = scheme_class(SchemeOptions(name=name, eps=0.5))
    else:
        raise InputError(
            f"{text!r} is neither a .py file nor a scheme. {did_you_mean(text, SCHEMES)}"
        )
    for key, low, high in (
        ("order_in_space", 0.5, 6),
        ("order_in_time", 0.5, 6),
        ("forcing_time", 0, 1),
    ):
        value = getattr(found, key)
        if not (isinstance(value, int | float) and low <= value <= high):
            raise InputError(f"{found.__name__}.{key} must be from {low} to {high}, not {value!r}")
    warn_of_slips(found, Scheme)
    orders = found.order_in_space, found.order_in_time
    return SchemeChoice(
        found.__name__,
        file,
        found.needs_eps,
        found.always_lumps_v,
        *orders,
        found.uses_model,
        parts,
        tuple(found.parameters),
        **limits_of(found)._asdict(),
    )
