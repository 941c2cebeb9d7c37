"""The limits that a scheme's class may declare, and the names that look like a slip for one.

`Scheme` has no defaults for these, and a value of another form is left alone: a subclass may have
an attribute of such a name for its own use.
"""

import difflib
import inspect
import math
import warnings
from collections.abc import Iterator, Mapping
from types import CodeType
from typing import Any, NamedTuple

from chemorep.errors import GuaranteeWarning, InputError, did_you_mean
from chemorep.model.coefficients import PARTS, SYSTEM_PARTS
from chemorep.problem.case import Case, CaseError, section_of
from chemorep.problem.catalogue import Takes
from chemorep.schemes.guarantees import Hypothesis

_PROMISES = ("energy_decays_on", "free_energy_decays_on", "keeps_u_nonnegative")


class Limits(NamedTuple):
    """The declarations of these names, with their defaults."""

    requires: Mapping[str, Any] = {}
    works_in_dimensions: tuple[int, ...] = (1, 2, 3)
    largest_step: float = math.inf


def _fault(scheme: type, name: str, value: Any) -> str:
    """What the value must be to count as the declaration; empty if it is that."""
    if name == "largest_step":
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        return "" if is_number and value > 0 else "a number greater than 0"
    if name == "works_in_dimensions":
        is_list = isinstance(value, tuple | list | set | range) and len(value) > 0
        fits = is_list and all(isinstance(d, int) and 1 <= d <= 3 for d in value)
        return "" if fits else "a tuple of some of 1, 2 and 3, such as (2,)"
    if not isinstance(value, Mapping):
        return 'a dict of settings, such as {"p": 2}'
    parameters = getattr(scheme, "parameters", ())
    for key in map(str, value):
        if not (section_of(key) or key.removeprefix("parameters.") in parameters):
            return f"a dict of settings, and {key!r} is no key of a case"
    return ""


def inherited(cls: type, name: str) -> Any:
    """What a base class has declared, unless a class with methods has come since."""
    declared = [base for base in cls.__mro__ if vars(base).get(name)]
    is_covered = all(
        any(issubclass(each, base) for each in declared)
        or not any(map(inspect.isroutine, vars(base).values()))
        for base in cls.__mro__
    )
    return vars(declared[0])[name] if declared and is_covered else None


def limits_of(scheme: type) -> Limits:
    found: dict[str, Any] = {name: getattr(scheme, name, None) for name in Limits._fields}
    return Limits(**{name: each for name, each in found.items() if not _fault(scheme, name, each)})


def _has(case: Case, scheme: type, setting: str, value: Any) -> bool:
    parameters = {**getattr(scheme, "parameters", {}), **(case.scheme.parameters or {})}
    case = case.vary(**{"scheme.parameters": parameters})
    try:
        return case.vary(**{setting: value}).as_dict() == case.as_dict()
    except CaseError:
        return False


def require_declared(scheme: Any, case: Case, dimension: int) -> None:
    """Refuse a case that lies outside what the class declares."""
    limits, name, parts = limits_of(scheme), scheme.__name__, scheme.takes_model_with
    parts = [parts] if isinstance(parts, str) else parts
    for part in set(parts) - {*PARTS, *SYSTEM_PARTS}:
        hint = did_you_mean(str(part), [*PARTS, *SYSTEM_PARTS])
        raise InputError(f"{name}.takes_model_with has the unknown part {part!r}. {hint}")
    if dimension not in limits.works_in_dimensions:
        allowed = " and ".join(f"{d}D" for d in sorted(limits.works_in_dimensions))
        raise CaseError(f"{name} works in {allowed} only, and this mesh is {dimension}D", ("mesh",))
    for setting, wanted in limits.requires.items():
        if not _has(case, scheme, setting, wanted):
            raise CaseError(f"{name} requires {setting} = {wanted!r}; set that in the case")
    takes = Takes(scheme.needs_eps, "", scheme.takes_any_p, parts, scheme.uses_model)
    takes.require(name, case, ". If its forms take that, add {} to takes_model_with in its class")
    if (promise := getattr(scheme, "energy_decays_on", None)) is True or isinstance(promise, str):
        raise InputError(
            f"{name}.energy_decays_on must be ANY_MESH or NONNEGATIVE_WEIGHTS, from "
            f"chemorep.schemes, not {promise!r}"
        )


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names_in(inner)


def _slips(scheme: type, base: type) -> Iterator[str]:
    """An attribute that the class's own methods use is no slip."""
    classes = [each for each in scheme.__mro__ if each not in base.__mro__]
    own = {name: value for each in reversed(classes) for name, value in vars(each).items()}
    methods = [value for value in own.values() if inspect.isfunction(value)]
    used = {name for method in methods for name in _names_in(method.__code__)}
    declarations = {*inspect.get_annotations(base), *Limits._fields}
    for name, value in own.items():
        if name in used or name.startswith("_") or value is None or hasattr(value, "__get__"):
            continue
        if name in Limits._fields and (wanted := _fault(scheme, name, value)):
            yield f"{name} declares nothing: it must be {wanted}"
        elif name not in declarations:
            # A hypothesis has no other use, so any name for one is a slip.
            names, cutoff = (_PROMISES, 0) if isinstance(value, Hypothesis) else (declarations, 0.7)
            for meant in difflib.get_close_matches(name.lower(), names, 1, cutoff):
                if not vars(scheme).get(meant):
                    yield f"{name} declares nothing. Did you mean '{meant}'?"


def warn_of_slips(scheme: type, base: type) -> None:
    """Of each attribute that nearly declares something. `base` annotates the other declarations."""
    for slip in _slips(scheme, base):
        warnings.warn(f"{scheme.__name__}.{slip}", GuaranteeWarning, stacklevel=1)
