"""The terms of the model in UFL."""

from collections.abc import Callable

from ufl import div, exp, grad, ln, max_value
from ufl.core.expr import Expr

from chemorep.model.coefficients import NAMES, Coefficients


def power(base: Expr, exponent: Expr) -> Expr:
    """base^exponent for base > 0. The C compiler vectorises exp and ln, which halves the cost."""
    return exp(exponent * ln(base))


def positive_power(u: Expr, exponent: Expr) -> Expr:
    """A power of the positive part u₊ = max(u, 0), whose derivative stays finite at u ≤ 0.

    Args:
        u: A scalar UFL expression.
        exponent: A positive exponent, such as a scheme's `p`.

    Returns:
        (u₊)^exponent, in UFL.
    """
    return max_value(u, 0.0) * power(max_value(u, 1e-200), exponent - 1)


class Terms(Coefficients):
    """The numbers of a case, each made a `constant`, so that other values compile nothing."""

    def __init__(self, numbers: Coefficients, constant: Callable[[float], Expr]) -> None:
        for name in ("p", *NAMES):
            setattr(self, name, constant(getattr(numbers, name)))
        self.is_logarithmic = numbers.p == 1
        # Where the entropy of p = 1 is least. Another value adds a constant, if mass is kept.
        self.reference = constant(1.0)

    def numbers(self) -> Coefficients:
        """The present values, for work on arrays. `float` of a Constant would cost far more."""
        numbers = Coefficients()
        vars(numbers).update({n: getattr(self, n).values().item() for n in ("p", *NAMES)})
        return numbers

    def entropy(self, u: Expr) -> Expr:
        """G(u₊): u^p/(p−1), or u ln u − u + 1 at p = 1."""
        if self.is_logarithmic:
            logarithm = ln(max_value(u, 1e-200) / self.reference)
            return max_value(u, 0.0) * (logarithm - 1) + self.reference
        return positive_power(u, self.p) / (self.p - 1)

    def u_residual(self, u: Expr, u_t: Expr, mobility: Expr, v: Expr) -> Expr:
        """∂t u − DΔu − χ∇·(mobility ∇v)."""
        return u_t - self.D * div(grad(u)) - self.chi * div(mobility * grad(v))

    def v_operator(self, v: Expr, v_t: Expr) -> Expr:
        """∂t v − δΔv + βv."""
        return v_t - self.delta * div(grad(v)) + self.beta * v
