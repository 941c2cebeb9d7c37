"""The formulas of a model at the nodes of a scheme's fields."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from firedrake import Constant, Function

from chemorep.fem.arrays import node_points
from chemorep.fem.derived import JointFunction
from chemorep.model import Array
from chemorep.model.fields import Field, Formula, as_sink_and_source


class NodalModel:
    """The part of a scheme's `model` that serves any number of fields.

    Attributes:
        fields: The record of each field's equation, by its name.
        all_constants: The `Constant` of each number of the model.
    """

    fields: dict[str, Field]
    all_constants: list[Constant]
    _functions: Mapping[str, Function]
    _t: Constant

    @cached_property
    def points(self) -> Array:
        """The coordinates of the nodes of the first field."""
        return node_points(next(iter(self._functions.values())).function_space())

    def _seen(self, name: str, values: Any) -> Any:
        """An iterate may be negative where the solution is not, and a formula undefined there."""
        return values if values is None or self.fields[name].is_signed else np.maximum(values, 0.0)

    def arguments(self, *fields: Any) -> tuple[Any, ...]:
        """What a `Formula` takes, for the values of each field at the nodes of the first."""
        return *map(self._seen, self.fields, fields), self.points, self._t.dat.data_ro.item()

    def _at_nodes(self, formula: Formula, own: str, g: Any, own_slope: Any) -> JointFunction:
        """g of a formula's arguments. It follows only the field `own` and those of the formula.

        It has the formula's derivatives, and `own_slope()` more by `own`; none, if that is None.
        """
        used = [name for name in self.fields if name == own or name in formula.variables]

        def arguments(values: Any) -> tuple[Any, ...]:
            return self.arguments(*map(dict(zip(used, values, strict=True)).get, self.fields))

        def partials(*values: Array) -> list[Array]:
            at = arguments(values)
            return [
                (formula.slope(name, *at) + (own_slope() if name == own else 0.0))
                * (self.fields[name].is_signed | (each >= 0))
                for name, each in zip(used, values, strict=True)
            ]

        inputs = [self._functions[name] for name in used]
        reads = [*self.all_constants, *([self._t] if "t" in formula.variables else [])]
        return JointFunction(inputs, reads, lambda *f: g(*arguments(f)), own_slope and partials)

    def interpolant(self, formula: Formula) -> Function:
        """The P1 interpolant of a formula, which follows the fields and the time.

        Args:
            formula: A term of one of the `fields`, such as `fields["u"].diffusivity`.

        Returns:
            A function for use in forms, or as the input of a `CellFunction`.
        """
        anchor = next((name for name in self.fields if name in formula.variables), None)
        return self._at_nodes(formula, anchor or next(iter(self.fields)), formula, lambda: 0.0)

    def sink_and_source(self, formula: Formula, name: str) -> tuple[Function, Function]:
        """Split a term r of a field w into r = s − dw at the nodes, so that w can keep its sign.

        Args:
            formula: The term, such as the reaction.
            name: That of the field.

        Returns:
            d ≥ 0 and s, which follow the iterate. The Jacobian takes d as fixed, and all of the
            derivative from s. For a density s ≥ 0, unless r < 0 at w = 0.
        """
        own, last = list(self.fields).index(name), [np.zeros(0)] * 2

        def split(*at: Any) -> Array:
            empty = -1.0 if self.fields[name].is_signed else formula.at_zero(name, *at)
            last[:] = as_sink_and_source(formula(*at), formula.slope(name, *at), at[own], empty)
            return last[0]

        def part(number: int) -> Array:
            sink.refresh()
            return last[number]

        sink = self._at_nodes(formula, name, split, None)
        return sink, self._at_nodes(formula, name, lambda *at: part(1), lambda: part(0))
