"""The parts of the model that a scheme may declare, each with the short series that tries it."""

from collections.abc import Callable
from typing import Any, NamedTuple

from chemorep.problem.case import Case


class Part(NamedTuple):
    """`words` complete "u and v have their orders …". `declared_by` is the attribute of a scheme's
    class that declares it, and `posed` turns a manufactured case into one with this part."""

    words: str
    declared_by: str
    is_declared: Callable[[Any], bool]
    posed: Callable[[Case], Case]


def _taken(name: str, posed: Callable[[Case], Case]) -> Part:
    def is_declared(taken: Any) -> bool:
        return name in ([taken] if isinstance(taken, str) else taken)

    return Part(f"with {name}", "takes_model_with", is_declared, posed)


def _with(**changes: Any) -> Callable[[Case], Case]:
    return lambda case: case.vary(**changes)


def _exact(case: Case) -> dict[str, str]:
    return case.as_dict()["exact"]


def _three_fields(case: Case) -> Case:
    """u senses two fields and drifts with a flow, and w senses u."""
    flow = ["4*x*(1 - x)", 0, 0][: len(case.as_dict()["mesh"]["box"])]
    fields = {
        "u": {"diffusivity": "0.4*v", "sensitivity": {"v": 1.3, "w": "-3/w"}, "velocity": flow},
        "v": {"diffusivity": 1.2, "reaction": "u*w - 0.6*v"},
        "w": {"diffusivity": 0.7, "sensitivity": {"u": 0.6}, "reaction": "w*(v - u - w)"},
    }
    return case.vary(model=None, fields=fields, exact=_exact(case) | {"w": "3 - cos(pi*x)*(1 + t)"})


def _two_walls(case: Case) -> Case:
    held = {"u": {"value": _exact(case)["u"]}, "v": {"outflux": "v - 1"}}
    return case.vary(walls={"left": held, "right": {"u": {"outflux": "u*v"}}})


def _about_an_axis(case: Case) -> Case:
    return case.vary(symmetry="polar" if len(case.as_dict()["mesh"]["box"]) == 1 else "axial")


# Each formula depends on several fields, and is strong enough to show within a short run.
PARTS = (
    _taken("attraction", _with(sensitivity=-1.3)),
    _taken("a varying diffusivity", _with(diffusivity="0.1 + 0.4*u + 0.2*v")),
    _taken("a varying sensitivity", _with(sensitivity="12/(1 + u + 2*v)")),
    _taken("a reaction", _with(reaction="3*u*(v - 1.5*u)")),
    _taken("a signal reaction", _with(signal_reaction="-1.5*u*v")),
    _taken("an elliptic signal", _with(elliptic_signal=True)),
    _taken("no signal diffusion", _with(signal_diffusivity=0)),
    _taken("no production", _with(production_rate=0)),
    _taken("fields", _three_fields),
    _taken("walls", _two_walls),
    _taken("symmetry", _about_an_axis),
)


def declared_parts(scheme: type) -> list[Part]:
    return [part for part in PARTS if part.is_declared(getattr(scheme, part.declared_by, ()))]
