"""The model as a scheme's forms use it: its formulas at the scheme's own fields."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from firedrake import Constant, Function, SpatialCoordinate
from ufl import Form, Measure
from ufl.core.expr import Expr

from chemorep.fem.derived import NodalFunction
from chemorep.model.coefficients import NAMES, PARTS, REACTIONS, Coefficients
from chemorep.model.terms import Terms
from chemorep.problem.case import Case
from chemorep.problem.model import Model
from chemorep.problem.section import CaseError
from chemorep.schemes.nodal_model import NodalModel

GENERAL_MODEL = tuple(PARTS)


class SchemeModel(Terms, NodalModel):
    """A scheme's `model`: the terms of the PDE in UFL, with the names of `Coefficients`.

    A coefficient that is a number is a `Constant`. A D or χ that varies is its formula at the
    scheme's `u`, `v` and `t`, which a Picard iteration takes from the last iterate.

    Args:
        model: That section of the case.
        variables: The scheme's u, v and t.
        lumped: For u and for v, the lumped measure if the reaction is to keep its sign; else None.
        measure: The quadrature of a reaction that is not lumped.
        case: The whole case, if it may have other fields than u and v, or walls.

    Attributes:
        is_elliptic: Whether the signal's equation has no time derivative.
        varies: Whether D or χ is a formula in u, v, x or t.
    """

    def __init__(
        self,
        model: Model,
        variables: tuple[Any, ...],
        lumped: Sequence[Measure | None],
        measure: Measure,
        case: Case | None = None,
    ) -> None:
        *functions, t = variables
        mesh = functions[0].function_space().mesh()
        formulas = {n: model.formula(n, mesh.geometric_dimension) for n in (*NAMES, *REACTIONS)}
        formulas = {
            name: formula
            for name, formula in formulas.items()
            if formula.variables or (name in REACTIONS and getattr(model, name))
        }
        super().__init__(model, Constant, formulas, SpatialCoordinate(mesh), t)
        self.all_constants = list(self.named.values())
        views = {name: constant.dat.data_ro.reshape(()) for name, constant in self.named.items()}
        self.formulas = {name: replace(each, numbers=views) for name, each in formulas.items()}
        d, self.nodes_of = mesh.geometric_dimension, {}
        self.fields = case.pde(d, views) if case else {f.name: f for f in model.as_fields(d, views)}
        for number, formula in enumerate(
            f for field in self.fields.values() for f in field.formulas
        ):
            if formula.place[0] != "model" and (formula.variables or formula.tree != 0):
                self.formulas[str(number)] = formula
        self._functions = dict(zip(self.fields, functions, strict=True))
        self._lumped, self._measure = dict(zip(REACTIONS, lumped, strict=True)), measure
        self._reactions: dict[str, Callable[[Expr, Expr], Form]] = {}
        self.varies = bool(formulas.keys() & NAMES)
        for name in formulas.keys() & NAMES:
            setattr(self, name, self.at(name, *functions))

    @cached_property
    def nodal(self) -> list[Function]:
        """The P1 interpolants of D and of χ, if either varies; else empty. v must be P1."""
        terms = self.fields["u"].diffusivity, self.fields["u"].sensitivity["v"]
        return [*map(self.interpolant, terms)] if self.varies else []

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
        sink, (u, v), own = 0, self._functions.values(), REACTIONS.index(name)
        if u.function_space() == v.function_space():
            sink, source = self.sink_and_source(self.formulas[name], "uv"[own])
            if lumped := self._lumped[name]:
                return lambda unknown, test: (source - sink * unknown) * test * lumped
        elif self.is_elliptic and not self.numbers().beta:
            raise CaseError("must be 1 for an elliptic signal with β = 0", ("scheme", "v_degree"))
        fields = [NodalFunction(field, np.copy, np.ones_like, reads=()) for field in (u, v)]
        rate, last = self.at(name, *fields), fields[own]
        return lambda unknown, test: (rate - sink * (unknown - last)) * test * self._measure
