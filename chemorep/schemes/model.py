"""The model as a scheme's forms use it: its formulas at the scheme's own fields."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from firedrake import Constant, Function, SpatialCoordinate
from ufl import Form, Measure
from ufl.core.expr import Expr

from chemorep.fem.arrays import node_points
from chemorep.fem.derived import JointFunction, NodalFunction
from chemorep.model import Array
from chemorep.model.coefficients import NAMES, PARTS, REACTIONS, Coefficients
from chemorep.model.fields import Formula, as_sink_and_source
from chemorep.model.terms import Terms
from chemorep.problem.model import Model
from chemorep.problem.section import CaseError

GENERAL_MODEL = tuple(PARTS)


class SchemeModel(Terms):
    """A scheme's `model`: the terms of the PDE in UFL, with the names of `Coefficients`.

    A coefficient that is a number is a `Constant`. A D or χ that varies is its formula at the
    scheme's `u`, `v` and `t`, which a Picard iteration takes from the last iterate.

    Args:
        model: That section of the case.
        variables: The scheme's u, v and t.
        lumped: For u and for v, the lumped measure if the reaction is to keep its sign; else None.
        measure: The quadrature of a reaction that is not lumped.

    Attributes:
        is_elliptic: Whether the signal's equation has no time derivative.
        varies: Whether D or χ is a formula in u, v, x or t.
    """

    def __init__(
        self,
        model: Model,
        variables: tuple[Function, Function, Constant],
        lumped: Sequence[Measure | None],
        measure: Measure,
    ) -> None:
        self._u, self._v, t = variables
        mesh = self._u.function_space().mesh()
        self._all = {n: model.formula(n, mesh.geometric_dimension) for n in (*NAMES, *REACTIONS)}
        formulas = {
            name: formula
            for name, formula in self._all.items()
            if formula.variables or (name in REACTIONS and getattr(model, name))
        }
        super().__init__(model, Constant, formulas, SpatialCoordinate(mesh), t)
        self._lumped, self._measure = dict(zip(REACTIONS, lumped, strict=True)), measure
        # An iterate may be negative where the solution is not, and a formula undefined there.
        self._least_v = 0.0 if model.keeps_v_nonnegative else -np.inf
        self._reactions: dict[str, Callable[[Expr, Expr], Form]] = {}
        self.varies = bool(formulas.keys() & NAMES)
        for name in formulas.keys() & NAMES:
            setattr(self, name, self.at(name, self._u, self._v))

    @cached_property
    def points(self) -> Array:
        return node_points(self._u.function_space())

    def arguments(self, u: Array, v: Array) -> tuple[Array, Array, Array, float]:
        """What a `Formula` takes, for values at the nodes of u."""
        return u, np.maximum(v, self._least_v), self.points, self._t.dat.data_ro.item()

    def _at_nodes(self, g: Callable[..., Array], partials: Any = None) -> JointFunction:
        constants = [self._t, *(getattr(self, name) for name in self.constant_names)]
        return JointFunction([self._u, self._v], constants, g, partials)

    def _slopes(self, formula: Formula, u: Array, v: Array) -> list[Array]:
        by_u, by_v = (formula.slope(name, *self.arguments(u, v)) for name in "uv")
        return [by_u * (u >= 0), by_v * (v >= self._least_v)]

    @cached_property
    def nodal(self) -> list[Function]:
        """The P1 interpolants of D and of χ, if either varies; else empty. v must be P1."""

        def interpolant(name: str) -> JointFunction:
            formula = self._all[name]

            def value(u: Array, v: Array) -> Array:
                if name in self.formulas:
                    return formula(*self.arguments(u, v))
                return np.full(len(u), getattr(self, name).dat.data_ro.item())

            return self._at_nodes(value, lambda u, v: self._slopes(formula, u, v))

        return [interpolant("diffusivity"), interpolant("sensitivity")] if self.varies else []

    def on_edges(self, *ends: Any) -> Coefficients:
        """The coefficients for work on arrays, with the means of D and χ on each edge.

        Args:
            *ends: The values D_i, D_j, χ_i, χ_j of `nodal` at the ends of the edges, if it has any.

        Returns:
            The coefficients, each a number or an array.
        """
        numbers = self.numbers()
        if ends:
            numbers.diffusivity = (ends[0] + ends[1]) / 2
            numbers.sensitivity = (ends[2] + ends[3]) / 2
        return numbers

    def reaction_term(self, u: Expr, u_bar: Expr) -> Form:
        """(f, ū). If the scheme keeps u ≥ 0 in P1, it is lumped and its sink is implicit in u.

        Args:
            u: The unknown of the equation.
            u_bar: The test function.

        Returns:
            The form, or 0 without a reaction. `mass_added` in the history is its sum.
        """
        return self._reaction("reaction", u, u_bar)

    def signal_reaction_term(self, v: Expr, v_bar: Expr) -> Form:
        """(g, v̄), which is likewise lumped if v is.

        Args:
            v: The unknown of the equation.
            v_bar: The test function.

        Returns:
            The form, or 0 without such a reaction.
        """
        return self._reaction("signal_reaction", v, v_bar)

    def _reaction(self, name: str, unknown: Expr, test: Expr) -> Form:
        if name not in self.formulas:
            return 0
        if name not in self._reactions:
            self._reactions[name] = self._reaction_form(name)
        return self._reactions[name](unknown, test)

    def _reaction_form(self, name: str) -> Callable[[Expr, Expr], Form]:
        """Its functions follow the iterate, so after a solve they still say what it applied."""
        sink = 0
        if self._u.function_space() == self._v.function_space():
            sink, source = self._sink_and_source(name)
            if lumped := self._lumped[name]:
                return lambda unknown, test: (source - sink * unknown) * test * lumped
        elif self.is_elliptic and not self.numbers().beta:
            raise CaseError("must be 1 for an elliptic signal with β = 0", ("scheme", "v_degree"))
        fields = [NodalFunction(field, np.copy, np.ones_like) for field in (self._u, self._v)]
        rate, last = self.at(name, *fields), fields[REACTIONS.index(name)]
        return lambda unknown, test: (rate - sink * (unknown - last)) * test * self._measure

    def _sink_and_source(self, name: str) -> tuple[JointFunction, JointFunction]:
        """The Jacobian takes the sink as fixed, and all of the derivative from the source."""
        formula, own = self.formulas[name], REACTIONS.index(name)
        least = (0.0, self._least_v)[own]

        def parts(*fields: Array) -> tuple[Array, Array]:
            at = self.arguments(*fields)
            empty = self.arguments(*(0 * f if n == own else f for n, f in enumerate(fields)))
            w, slope = np.maximum(fields[own], least), formula.slope("uv"[own], *at)
            return as_sink_and_source(formula(*at), slope, w, formula(*empty))

        def partials(*fields: Array) -> list[Array]:
            slopes = self._slopes(formula, *fields)
            slopes[own] = slopes[own] + parts(*fields)[0] * (fields[own] >= least)
            return slopes

        sink = self._at_nodes(lambda *fields: parts(*fields)[0])
        return sink, self._at_nodes(lambda *fields: parts(*fields)[1], partials)
