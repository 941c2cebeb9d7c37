"""The formulas of a model at the nodes of a scheme's fields."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from firedrake import Constant, Function

from chemorep.fem.arrays import node_points, values
from chemorep.fem.derived import JointFunction
from chemorep.model import Array
from chemorep.model.calculus import is_linear_in, with_values
from chemorep.model.fields import Field, Formula, as_sink_and_source


class NodalModel:
    """The part of a scheme's `model` that serves any number of fields.

    Attributes:
        fields: The record of each field's equation, by its name.
        all_constants: The `Constant` of each number of the model.
    """

    fields: dict[str, Field]
    all_constants: list[Constant]
    # For the formula of a wall, the nodes at which it counts.
    nodes_of: dict[Formula, np.ndarray]
    _functions: Mapping[str, Function]
    _t: Constant

    @cached_property
    def points(self) -> Array:
        """The coordinates of the nodes of the first field."""
        return node_points(next(iter(self._functions.values())).function_space())

    def arguments(self, *fields: Array) -> tuple[Any, ...]:
        """What a `Formula` takes, for the values of each field at the nodes of the first. An
        iterate may be negative where the solution is not, and a formula undefined there."""
        pairs = zip(self.fields.values(), fields, strict=False)
        seen = (w if field.is_signed else np.maximum(w, 0.0) for field, w in pairs)
        return *seen, self.points, values(self._t).item()

    def _at_nodes(self, formula: Formula, own: str, g: Any, own_slope: Any) -> JointFunction:
        """g of the list of a formula's arguments. It follows only `own` and the formula's fields.

        It has the formula's derivatives, and `own_slope` more by `own`; none, if that is None.
        """
        used = [name for name in self.fields if name == own or name in formula.variables]
        nodes, t = self.nodes_of.get(formula), values(self._t)
        places = [([*self.fields].index(name), self.fields[name].is_signed) for name in used]

        @np.errstate(all="ignore")
        def on_its_nodes(function: Any, *given: Array) -> Array:
            at: list[Any] = [None] * len(self.fields) + [self.points, t.item()]
            for (place, is_signed), each in zip(places, given, strict=True):
                at[place] = each if is_signed else np.maximum(each, 0.0)
            if nodes is None:
                return function(at)
            found = np.zeros(len(self.points))
            found[nodes] = function(self.restricted(formula, at))
            return found

        def partial_by(name: str, at: Any) -> Array:
            return formula.slope(name, *at) + (own_slope(at) if name == own else 0.0)

        def partials(*given: Array) -> list[Array]:
            return [
                on_its_nodes(partial(partial_by, name), *given)
                * (self.fields[name].is_signed | (each >= 0))
                for name, each in zip(used, given, strict=True)
            ]

        inputs = [self._functions[name] for name in used]
        reads = [*self.all_constants, *([self._t] if "t" in formula.variables else [])]
        space = (inputs or [*self._functions.values()])[0].function_space()
        return JointFunction(space, inputs, reads, partial(on_its_nodes, g), own_slope and partials)

    def restricted(self, formula: Formula, at: Sequence[Any]) -> tuple[Any, ...]:
        """The arguments `at` for all nodes, cut down to those at which the formula counts."""
        nodes = self.nodes_of.get(formula, slice(None))
        return *(None if each is None else each[nodes] for each in at[:-1]), at[-1]

    def interpolant(self, formula: Formula) -> Function:
        """The P1 interpolant of a formula, which follows the fields and the time.

        Args:
            formula: A term of one of the `fields`, such as `fields["u"].diffusivity`.

        Returns:
            A function for use in forms, or as the input of a `CellFunction`.
        """
        anchor = next((name for name in self.fields if name in formula.variables), None)
        own = anchor or next(iter(self.fields))
        return self._at_nodes(formula, own, formula.bare, lambda at: 0.0)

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
        if is_linear_in(formula.tree, {name}):
            return self._split_linear(formula, name)

        r, slope, is_signed = formula.bare, formula.by(name).bare, self.fields[name].is_signed

        def split(at: Any) -> Array:
            empty = -1.0 if is_signed else r([*at[:own], np.float64(0.0), *at[own + 1 :]])
            last[:] = as_sink_and_source(r(at), slope(at), at[own], empty)
            return last[0]

        def part(number: int) -> Array:
            sink.refresh()
            return last[number]

        sink = self._at_nodes(formula, name, split, None)
        return sink, self._at_nodes(formula, name, lambda at: part(1), lambda at: part(0))

    def _split_linear(self, formula: Formula, name: str) -> tuple[Function, Function]:
        """d does not follow w, so that a plain decay leaves the matrix as it is."""
        own, slope = list(self.fields).index(name), formula.by(name)
        rest = replace(formula, tree=with_values(formula.tree, {name: 0.0}))

        def sink(at: Any) -> Array:
            return np.clip(-formula.slope(name, *at), 0.0, 1e100)

        def source(at: Any) -> Array:
            return rest.bare(at) + np.maximum(slope.bare(at), 0.0) * at[own]

        return self._at_nodes(slope, "", sink, None), self._at_nodes(formula, name, source, sink)
