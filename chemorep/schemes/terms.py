"""Small UFL expressions that several schemes share."""

from firedrake import conditional, curl, div, inner, max_value
from ufl.core.expr import Expr


def positive_power(u: Expr, exponent: Expr) -> Expr:
    """(u₊)^exponent, with a derivative that stays finite at u ≤ 0."""
    return conditional(u > 0, max_value(u, 1e-200) ** exponent, 0.0)


def square(f: Expr) -> Expr:
    """|f|²."""
    return inner(f, f)


def b_product(sigma: Expr, tau: Expr) -> Expr:
    """The integrand of (B_h σ, τ): rot σ·rot τ + div σ div τ + σ·τ."""
    product = div(sigma) * div(tau) + inner(sigma, tau)
    return product + inner(curl(sigma), curl(tau)) if len(sigma) > 1 else product
