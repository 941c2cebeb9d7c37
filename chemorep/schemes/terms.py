"""Small UFL expressions that several schemes share."""

import numpy as np
from firedrake import Function, FunctionSpace, curl, div, inner
from ufl.core.expr import Expr

from chemorep.fem.derived import CellFunction
from chemorep.model.cell_means import mean_power, mean_power_partials
from chemorep.model.dual import differentiable
from chemorep.model.terms import positive_power as positive_power
from chemorep.model.terms import power as power


def mean_positive_power(u: Function, exponent: float) -> CellFunction:
    """The exact mean of (u₊)^exponent on each cell, for a P1 function u."""
    mean = differentiable(
        lambda *corners: mean_power(np.column_stack(corners), exponent),
        lambda *corners: list(mean_power_partials(np.column_stack(corners), exponent).T),
    )
    space = FunctionSpace(u.function_space().mesh(), "DG", 0)
    return CellFunction(space, [u], lambda corners: [mean(*corners)[None]], reads=())


def square(f: Expr) -> Expr:
    """|f|²."""
    return inner(f, f)


def b_product(sigma: Expr, tau: Expr, delta: Expr = 1, beta: Expr = 1) -> Expr:
    """The integrand of (B_h σ, τ): δ(rot σ·rot τ + div σ div τ) + βσ·τ."""
    rotation = inner(curl(sigma), curl(tau)) if len(sigma) > 1 else 0
    return delta * (rotation + div(sigma) * div(tau)) + beta * inner(sigma, tau)
