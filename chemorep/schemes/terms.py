"""Small UFL expressions that several schemes share."""

from firedrake import Function, FunctionSpace, curl, div, exp, inner, ln, max_value
from ufl.core.expr import Expr

from chemorep.fem.derived import CellFunction
from chemorep.model.cell_means import mean_power, mean_power_partials


def power(base: Expr, exponent: Expr) -> Expr:
    """base^exponent for base > 0. The C compiler vectorises exp and ln, which halves the cost."""
    return exp(exponent * ln(base))


def positive_power(u: Expr, exponent: Expr) -> Expr:
    """(u₊)^exponent for 0 < exponent < 2, with a derivative that stays finite at u ≤ 0."""
    return max_value(u, 0.0) * power(max_value(u, 1e-200), exponent - 1)


def mean_positive_power(u: Function, exponent: float) -> CellFunction:
    """The exact mean of (u₊)^exponent on each cell, for a P1 function u."""
    return CellFunction(
        FunctionSpace(u.function_space().mesh(), "DG", 0),
        [u],
        lambda values: mean_power(values, exponent),
        lambda values: [mean_power_partials(values, exponent)[:, None]],
    )


def square(f: Expr) -> Expr:
    """|f|²."""
    return inner(f, f)


def b_product(sigma: Expr, tau: Expr) -> Expr:
    """The integrand of (B_h σ, τ): rot σ·rot τ + div σ div τ + σ·τ."""
    product = div(sigma) * div(tau) + inner(sigma, tau)
    return product + inner(curl(sigma), curl(tau)) if len(sigma) > 1 else product
