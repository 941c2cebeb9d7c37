"""The sections [fields] and [walls]: any number of fields, and what happens at the boundary."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, ConfigDict, model_validator
from pydantic import Field as Default

from chemorep.errors import InputError, did_you_mean
from chemorep.model.expression import Node
from chemorep.model.fields import Condition, Field, Formula
from chemorep.problem.formula import VARIABLES, require_free_name
from chemorep.problem.model import parsed
from chemorep.problem.section import CaseError, Section
from chemorep.problem.values import FormulaText, Term, Terms

# The axis of each side of a box, and whether it is the upper end of that.
SIDES = {
    name: (number // 2, bool(number % 2))
    for number, name in enumerate(("left", "right", "bottom", "top", "back", "front"))
}
# Keys of the sections, and arrays of a snapshot, that stand beside the names of the fields.
_TAKEN = ("where", "seed", "rand_refine", "points", "cells", "file", "allow_pickle")
# Of the further functions that a run keeps for a field.
_SUFFIXES = ("old", "rate", "curvature", "difference1", "difference2", "difference3", "mean1")


def _by_sensed_field(value: Any) -> Any:
    if not isinstance(value, dict):
        raise ValueError("must name each field that it senses, as in { c = -5 }")
    return value


class FieldSection(Section):
    diffusivity: Term
    sensitivity: Annotated[dict[str, Term], BeforeValidator(_by_sensed_field)] = Default({})
    velocity: Terms | None = None
    reaction: Term = 0.0
    elliptic: bool = False
    signed: bool = False
    zero_mean: bool = False


class ConditionSection(Section):
    value: Term | None = None
    outflux: Term | None = None

    @model_validator(mode="before")
    @classmethod
    def _is_table(cls, data: Any) -> Any:
        if not isinstance(data, dict | cls):
            raise ValueError("must be { value = … } or { outflux = … }")
        return data

    @model_validator(mode="after")
    def _has_one(self) -> Self:
        if (self.value is None) == (self.outflux is None):
            raise ValueError("needs either value or outflux")
        return self


class WallSection(Section):
    """Each further key is a field."""

    model_config = ConfigDict(frozen=True, extra="allow")
    __pydantic_extra__: dict[str, ConditionSection]
    where: FormulaText | None = None


class Reader:
    """Makes the formulas of these fields, for a mesh of this dimension."""

    def __init__(self, names: tuple[str, ...], dimension: int, numbers: Mapping[str, Any]) -> None:
        self._names, self._numbers, self._axes = names, numbers, VARIABLES[:dimension]

    def formula(self, section: str, key: str, value: Any, has_fields: bool = True) -> Formula:
        names = (*(self._names if has_fields else ()), *self._axes, "t", *self._numbers)
        tree = parsed(value, names, (section, key))
        return Formula((section, key), str(value), tree, self._names, self._numbers)

    def require_field(self, name: str, place: tuple[str, str]) -> None:
        if name not in self._names:
            raise CaseError(f"unknown field '{name}'. {did_you_mean(name, self._names)}", place)

    def field(self, name: str, given: FieldSection) -> Field:
        section, is_elliptic = f"fields.{name}", given.elliptic or given.zero_mean
        for sensed in given.sensitivity:
            self.require_field(sensed, (section, "sensitivity"))
        reacts = given.reaction != 0 and not is_elliptic
        return Field(
            name,
            name,
            self.formula(section, "diffusivity", given.diffusivity),
            {c: self.formula(section, "sensitivity", chi) for c, chi in given.sensitivity.items()},
            self.formula(section, "reaction", given.reaction),
            is_elliptic,
            given.signed or given.zero_mean,
            f"int_{name}",
            "" if is_elliptic else f"the balance of {name}",
            f"added_{name}" if reacts else "",
            [self.formula(section, "velocity", b, False) for b in given.velocity or ()],
            has_zero_mean=given.zero_mean,
        )

    def with_walls(self, field: Field, walls: Mapping[str, WallSection]) -> Field:
        conditions, name = [], field.name
        for wall, table in walls.items():
            if (given := (table.model_extra or {}).get(name)) and given.value is not None:
                value = self.formula(f"walls.{wall}", name, given.value, has_fields=False)
                conditions.append(Condition(wall, value, True))
            elif given:
                q = self.formula(f"walls.{wall}", name, given.outflux)
                conditions.append(
                    Condition(wall, replace(q, tree=Node("negative", (q.tree,))), False)
                )
        if conditions and not field.is_elliptic and field.total != f"int_{name}":
            field = field._replace(balance="mass balance")
        elif conditions and not (field.is_elliptic or field.balance):
            field = field._replace(balance=f"the balance of {name}", added=f"added_{name}")
        return field._replace(walls=conditions)


def require_names(names: list[str], constants: Mapping[str, Any]) -> None:
    """Those of the fields, which are also parts of the names of columns and stored functions."""
    columns = [
        f"{kind}_{name}" for name in names for kind in ("int", "min", "max", "added", "inflow")
    ]
    kept = [f"{name}_{suffix}" for name in names for suffix in _SUFFIXES]
    for name in names:
        try:
            require_free_name(name, of_a_field=True)
        except InputError as error:
            raise CaseError(str(error), (f"fields.{name}",)) from None
        if name in (*_TAKEN, *kept):
            raise CaseError(f"'{name}' is taken; choose another name", (f"fields.{name}",))
    for name in [*names, *constants]:
        uses = {
            "a field": name in names,
            "a constant": name in [*constants],
            "a column": name in columns,
        }
        if sum(uses.values()) > 1:
            both = " and ".join(use for use, is_there in uses.items() if is_there)
            raise CaseError(f"the name '{name}' is used twice, for {both}", ("fields",))


def require_usable(field: Field) -> None:
    """As far as can be told without a mesh."""
    name, place = field.name, field.reaction.place[:1]
    for formula in field.formulas:
        if not formula.variables and not abs(formula.number) < float("inf"):
            raise CaseError("must be a finite number", formula.place)
    values = [wall.formula for wall in field.walls if wall.is_value and not field.is_signed]
    for formula in (field.diffusivity, *values):
        if formula.number < 0:
            why = (
                "" if formula is field.diffusivity else f", since {name} is a density (not signed)"
            )
            raise CaseError(f"must be at least 0{why}, not {formula.number:g}", formula.place)

    def pins(formula: Formula) -> bool:
        return bool(formula.by(name).variables or formula.by(name).number)

    is_pinned = pins(field.reaction)
    if field.has_zero_mean and (field.walls or is_pinned):
        reason = (
            f"is for a field that nothing else pins, and {name} has a wall or is in its reaction"
        )
        raise CaseError(reason, (*place, "zero_mean"))
    is_pinned |= any(wall.is_value or pins(wall.formula) for wall in field.walls)
    if field.is_elliptic and not (is_pinned or field.has_zero_mean):
        raise CaseError(
            f"the elliptic equation of {name} has no solution, or many, since nothing pins {name}. "
            "Let it decay or be consumed, give it a value at a wall, or set zero_mean in [fields]",
            place,
        )
