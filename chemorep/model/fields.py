"""A model as a list of fields, each of which obeys τ∂t w = ∇·(D∇w + wΣχ_c∇c − wb) + f."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from chemorep.model import Array
from chemorep.model.calculus import derivative, is_never_negative, with_values
from chemorep.model.expression import Tree, as_function, as_ufl, names_in, saturated, why_not_finite

_ZERO = np.float64(0.0)


@dataclass(frozen=True, eq=False)
class Formula:
    """A term of the model. A call takes the values of each of `fields`, the points and the time."""

    # Its section and key in the case.
    place: tuple[str, str]
    text: str
    tree: Tree
    fields: tuple[str, ...]
    # By name: p, the constants and the coefficients. In a run they are views of its Constants.
    numbers: Mapping[str, Any]
    _derivatives: dict[str, Formula] = field(default_factory=dict, init=False)

    def __str__(self) -> str:
        return f'[{self.place[0]}] {self.place[1]} = "{self.text}"'

    @cached_property
    def variables(self) -> set[str]:
        return names_in(self.tree) - self.numbers.keys()

    @property
    def number(self) -> float:
        """Its value, if it has no variables; else nan."""
        return np.nan if self.variables else float(self(np.zeros((1, 0)), 0.0)[0])

    def _values(self, fields: Any) -> dict[str, Any]:
        return {**self.numbers, **dict(zip(self.fields, fields, strict=False))}

    @cached_property
    def bare(self) -> Callable[[Sequence[Any]], Any]:
        """The formula as a function of one list, that of a call's arguments. It is cheaper than a
        call, but may give one number for all points or an argument itself, and NumPy may warn."""
        getters: dict[str, Any] = {n: lambda at, x=x: x for n, x in self.numbers.items()}
        getters |= {name: lambda at, n=n: at[-2][:, n] for n, name in enumerate("xyz")}
        getters |= {name: itemgetter(n) for n, name in [*enumerate(self.fields), (-1, "t")]}
        return as_function(self.tree, getters.__getitem__)

    @np.errstate(all="ignore")
    def __call__(self, *arguments: Any) -> Array:
        """What is undefined comes back as nan or inf."""
        return np.zeros(len(arguments[-2])) + self.bare(arguments)

    def by(self, name: str) -> Formula:
        """Its derivative."""
        if name not in self._derivatives:
            self._derivatives[name] = replace(self, tree=derivative(self.tree, name))
        return self._derivatives[name]

    def slope(self, name: str, *arguments: Any) -> Array:
        """The value of a derivative. Where that is infinite, as for √u at 0, it counts as 0."""
        found = self.by(name)(*arguments)
        return np.where(np.isfinite(found), found, 0.0)

    def at_zero(self, name: str, *arguments: Any) -> Array:
        """Its value if that field were 0."""
        own = self.fields.index(name)
        return self(*arguments[:own], _ZERO, *arguments[own + 1 :])

    def why_not_finite(self, *arguments: Any) -> str:
        *fields, point, t = arguments
        return why_not_finite(self.tree, point, t, self._values(fields))

    def as_ufl(self, x: Any, t: Any, values: Mapping[str, Any]) -> Any:
        """`values` has the fields, and a Constant for each of the numbers."""
        return as_ufl(saturated(self.tree), x, t, values["p"], values)

    def is_never_negative_at(self, **values: float) -> bool:
        return is_never_negative(with_values(self.tree, {**self.numbers, **values}))


class Condition(NamedTuple):
    """What a wall says of one field: its value there, or what flows in, which is −outflux."""

    wall: str
    formula: Formula
    is_value: bool


class Field(NamedTuple):
    """One field w of the model: its equation, and what the history says of it.

    Attributes:
        name: What formulas and columns call it.
        title: What a sentence calls it.
        diffusivity: D.
        sensitivity: χ_c for each field c that it senses.
        reaction: All of f, with any decay and production.
        is_elliptic: Whether it has no time derivative.
        is_signed: Unless it is, it is a density: its data are ≥ 0, and formulas see its positive
            part.
        total: The column of ∫w.
        balance: The name of the law by which that changes, if a run watches one.
        added: The column of what the reaction has added, if there is one.
        velocity: b, if there is a flow.
        walls: Its conditions, of which a later one counts.
        has_zero_mean: Whether ∫w = 0 pins it.
    """

    name: str
    title: str
    diffusivity: Formula
    sensitivity: Mapping[str, Formula]
    reaction: Formula
    is_elliptic: bool
    is_signed: bool
    total: str
    balance: str = ""
    added: str = ""
    velocity: Sequence[Formula] = ()
    walls: Sequence[Condition] = ()
    has_zero_mean: bool = False

    @property
    def formulas(self) -> list[Formula]:
        of_walls = (condition.formula for condition in self.walls)
        return [
            self.diffusivity,
            *self.sensitivity.values(),
            *self.velocity,
            self.reaction,
            *of_walls,
        ]

    @property
    def inflow(self) -> str:
        """The column of what has come in through the walls, if there is one."""
        return f"inflow_{self.name}" if self.walls and not self.is_elliptic else ""

    @property
    def gains(self) -> list[str]:
        """The columns that account for every change of `total`."""
        return [column for column in (self.added, self.inflow) if column]


def as_sink_and_source(r: Array, slope: Array, w: Array, at_zero: Any) -> tuple[Array, Array]:
    """d ≥ 0 and s with r = s − dw, for a reaction r(w) that has the value `at_zero` at w = 0.

    With d on the diagonal a matrix stays an M-matrix, and s ≥ 0 wherever `at_zero` and w are.
    A `slope` that is not finite does not count.
    """
    keeps_sign = (w > 0) & (at_zero >= 0)
    per_head = np.divide(r, w, out=np.zeros(w.shape), where=keeps_sign)
    np.minimum(per_head, slope, out=per_head, where=np.isfinite(slope))
    # The bound keeps a sink such as −√w finite next to a vacuum.
    sink = 0.0 - np.maximum(np.minimum(per_head, 0.0), -1e100)
    source = r + sink * w
    return sink, np.maximum(source, 0.0, out=source, where=keeps_sign)
