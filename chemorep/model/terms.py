"""The terms of the model in UFL."""

import math
from collections.abc import Callable, Mapping

from ufl import Form, Measure, div, exp, grad, inner, ln, max_value
from ufl.core.expr import Expr

from chemorep.model.coefficients import NAMES, Coefficients
from chemorep.model.fields import Formula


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
    """The model in UFL. Each number is made a `constant`, so that other values compile nothing.

    `formulas` has those terms that are no plain coefficients, and `x` and `t` are their variables.
    """

    def __init__(
        self,
        numbers: Coefficients,
        constant: Callable[[float], Expr],
        formulas: Mapping[str, Formula] = {},
        x: Expr = (),
        t: Expr = 0.0,
    ) -> None:
        self.formulas, self._x, self._t = formulas, x, t
        self.constant_names = [name for name in ("p", *NAMES) if name not in formulas]
        vars(self).update({name: constant(numbers._value(name)) for name in self.constant_names})
        named = getattr(numbers, "named_numbers", {})
        # By the names that formulas have for them.
        self.named = {name: constant(value) for name, value in named.items()} | {"p": self.p}
        self.named |= {f"[model] {n}": getattr(self, n) for n in self.constant_names if n != "p"}
        self.is_elliptic = bool(getattr(numbers, "elliptic_signal", False))
        self._has_v_sign = getattr(numbers, "keeps_v_nonnegative", True)
        self.is_logarithmic = numbers.p == 1
        # Where the entropy of p = 1 is least. Another value adds a constant, if mass is kept.
        self.reference = constant(1.0)

    def numbers(self) -> Coefficients:
        """The present values, for work on arrays. `float` of a Constant would cost far more."""
        numbers = Coefficients()
        numbers.diffusivity = numbers.sensitivity = math.nan
        vars(numbers).update({n: getattr(self, n).values().item() for n in self.constant_names})
        return numbers

    def at(self, name: str, u: Expr, v: Expr, t: Expr | None = None) -> Expr:
        """A term of the model for other fields than the scheme's own, such as the old ones.

        Args:
            name: Its key in a case: "diffusivity", "sensitivity", "reaction" or "signal_reaction".
            u: The density, of which the formula sees the positive part.
            v: The signal, likewise if the model keeps it non-negative.
            t: The time; by default that at the end of the step.

        Returns:
            The term in UFL, which is 0 for a reaction that the model lacks.
        """
        if name not in self.formulas:
            return getattr(self, name) if name in NAMES else 0
        values = self.named | {
            "u": max_value(u, 0.0),
            "v": max_value(v, 0.0) if self._has_v_sign else v,
        }
        return self.formulas[name].as_ufl(self._x, self._t if t is None else t, values)

    def entropy(self, u: Expr) -> Expr:
        """G(u₊): u^p/(p−1), or u ln u − u + 1 at p = 1."""
        if self.is_logarithmic:
            logarithm = ln(max_value(u, 1e-200) / self.reference)
            return max_value(u, 0.0) * (logarithm - 1) + self.reference
        return positive_power(u, self.p) / (self.p - 1)

    def free_energy(self, u: Expr, v: Expr, measure: Measure, exact: Measure) -> Form:
        """That of attraction at p = 1: ∫(D G(u) + χuv) + (|χ|/2α)(δ‖∇v‖² + β‖v‖²)."""
        weight = -self.signal_weight / 2
        local = self.D * self.entropy(u) + self.chi * u * v + weight * self.beta * v * v
        return local * measure + weight * self.delta * inner(grad(v), grad(v)) * exact

    def u_residual(self, u: Expr, u_t: Expr, mobility: Expr, v: Expr) -> Expr:
        """∂t u − ∇·(D∇u + χ mobility ∇v) − f."""
        D, chi, f = (self.at(name, u, v) for name in ("diffusivity", "sensitivity", "reaction"))
        return u_t - div(D * grad(u)) - div(chi * mobility * grad(v)) - f

    def v_operator(self, v: Expr, v_t: Expr) -> Expr:
        """τ∂t v − δΔv + βv."""
        return (0 if self.is_elliptic else v_t) - self.delta * div(grad(v)) + self.beta * v
