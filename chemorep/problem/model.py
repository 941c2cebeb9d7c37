"""The section [model]: its terms, and what kind of model they make."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

from pydantic import AfterValidator

from chemorep.errors import InputError
from chemorep.model.coefficients import (
    ATTRACTION,
    NAMES,
    PARTS,
    REACTIONS,
    REPULSION,
    Coefficients,
)
from chemorep.model.expression import Node, Tree, names_in
from chemorep.model.fields import Field, Formula
from chemorep.problem.formula import VARIABLES, meant_by, parse, require_free_name
from chemorep.problem.section import CaseError, Section
from chemorep.problem.values import Real, Term, from_to

_MAY_VARY = ("diffusivity", "sensitivity", *REACTIONS)


def parsed(value: float | str, names: tuple[str, ...], place: tuple[str, str]) -> Tree:
    try:
        return parse(value, names) if isinstance(value, str) else value
    except InputError as error:
        raise CaseError(str(error), place) from None


def number_of(tree: Tree, numbers: Mapping[str, float], place: tuple[str, str]) -> float:
    if not math.isfinite(number := Formula(place, "", tree, (), numbers).number):
        raise CaseError("must be a finite number", place)
    return number


class Constants(dict[str, Any]):
    """Also found by their names in another case, as in formulas."""

    def __missing__(self, name: str) -> Any:
        return {**self}[meant_by(name, [*self]) or name]

    def __contains__(self, name: object) -> bool:
        return meant_by(str(name), [*self]) is not None

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401


def _with_free_names(constants: dict[str, Any] | None) -> dict[str, Any] | None:
    for name in constants or {}:
        require_free_name(name)
    return Constants(constants) if constants else None


# A key that changes nothing is left out, so that one model has one description.
_OR_NONE = AfterValidator(lambda value: value or None)


class Model(Section, Coefficients):
    """A key holds what was written. D, chi, delta, beta and alpha are numbers: nan if they vary."""

    p: Annotated[Real, from_to(1)] = 1.0
    diffusivity: Term = 1.0
    sensitivity: Term = 1.0
    signal_diffusivity: Term = 1.0
    decay_rate: Term = 1.0
    production_rate: Term = 1.0
    reaction: Annotated[Term | None, AfterValidator(lambda f: None if f == 0 else f)] = None
    signal_reaction: Annotated[Term | None, AfterValidator(lambda g: None if g == 0 else g)] = None
    elliptic_signal: Annotated[bool | None, _OR_NONE] = None
    constants: Annotated[dict[str, Term] | None, AfterValidator(_with_free_names)] = None

    @property
    def named_numbers(self) -> dict[str, float]:
        """What every formula of the case may use."""
        given = self.constants or {}
        numbers = {"p": self.p} | {n: c for n, c in given.items() if not isinstance(c, str)}
        names = ("p", *given)
        trees = {
            n: parsed(c, names, ("model.constants", n))
            for n, c in given.items()
            if n not in numbers
        }
        while trees:
            name = next((n for n, tree in trees.items() if names_in(tree) <= numbers.keys()), None)
            if name is None:
                raise CaseError(
                    f"{' and '.join(trees)}: these depend on each other in a circle",
                    ("model", "constants"),
                )
            numbers[name] = number_of(trees.pop(name), numbers, ("model.constants", name))
        return numbers

    def formula(self, name: str, dimension: int = 3) -> Formula:
        """That of a key, even if it is a number."""
        value, numbers = getattr(self, name), self.named_numbers
        variables = ("u", "v", *VARIABLES[:dimension], "t") if name in _MAY_VARY else ()
        try:
            tree = parse(value, (*variables, *numbers)) if isinstance(value, str) else value or 0.0
        except InputError as error:
            reason = str(error) if variables else f"must be a number: {error}"
            raise CaseError(reason, ("model", name)) from None
        return Formula(("model", name), str(value), tree, ("u", "v"), numbers)

    def as_fields(self, dimension: int, numbers: Mapping[str, Any]) -> list[Field]:
        """u and v. A coefficient stays a name, "[model] KEY", whose value `numbers` may give."""
        numbers = {f"[model] {name}": self._value(name) for name in NAMES} | dict(numbers)

        def term(name: str) -> Formula:
            formula = replace(self.formula(name, dimension), numbers=numbers)
            is_number = name in NAMES and not formula.variables
            return replace(formula, tree=f"[model] {name}") if is_number else formula

        D, chi, delta, beta, alpha, f, g = map(term, (*NAMES, *REACTIONS))
        made = Node("*", (alpha.tree, "u" if self.p == 1 else Node("^", ("u", "p"))))
        linear = Node("+", (made, Node("negative", (Node("*", (beta.tree, "v")),))))
        g = replace(g, tree=Node("+", (linear, g.tree)) if self.signal_reaction else linear)
        balance = ("mass balance", "mass_added") if self.reaction else ("mass conservation",)
        is_elliptic, is_signed = bool(self.elliptic_signal), not self.keeps_v_nonnegative
        return [
            Field("u", "the cells", D, {"v": chi}, f, False, False, "mass", *balance),
            Field("v", "the signal", delta, {}, g, is_elliptic, is_signed, "int_v"),
        ]

    def _value(self, name: str) -> Any:
        value = getattr(self, name)
        return self.formula(name).number if isinstance(value, str) else value

    def require_usable(self) -> None:
        for name in (*NAMES, *REACTIONS):
            formula, reason = self.formula(name), ""
            if formula.variables:
                continue
            if not math.isfinite(number := formula.number):
                reason = "must be a finite number"
            elif name == "diffusivity" and number <= 0:
                reason = f"must be greater than 0, not {number:g}"
            elif name not in _MAY_VARY and number < 0:
                reason = f"must be at least 0, not {number:.12g}"
            if reason:
                raise CaseError(reason, ("model", name))

    def signal_terms(self) -> str:
        """The whole reaction of v, as text."""
        linear = f"({self.production_rate})*u^p - ({self.decay_rate})*v"
        return f"{linear} + ({self.signal_reaction})" if self.signal_reaction else linear

    def general_parts(self) -> list[str]:
        """What it has beyond repulsion with constant coefficients, as `PARTS` names it."""
        has = (
            self.chi < 0, math.isnan(self.D), math.isnan(self.chi), self.reaction,
            self.signal_reaction, self.elliptic_signal, not self.delta, not self.alpha,
        )  # fmt: skip
        return [part for part, is_there in zip(PARTS, has, strict=True) if is_there]

    @property
    def energy_law(self) -> str | None:
        """REPULSION or ATTRACTION, if the model has an energy that decreases."""
        parts = set(self.general_parts()) - {"an elliptic signal", "no signal diffusion"}
        if parts == {"attraction"} and self.p == 1:
            return ATTRACTION
        return None if parts else REPULSION

    @property
    def keeps_v_nonnegative(self) -> bool:
        """Whether the form of g shows that it takes nothing from where v = 0."""
        return self.formula("signal_reaction").is_never_negative_at(v=0.0)
