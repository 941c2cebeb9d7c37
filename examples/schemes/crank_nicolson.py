"""Crank–Nicolson, in the form of the midpoint rule: every term at (wⁿ + wⁿ⁻¹)/2."""

from firedrake import grad, inner
from ufl import Form
from ufl.core.expr import Expr

from chemorep.schemes import Scheme, positive_power


class CrankNicolson(Scheme):
    uses_model = True
    order_in_time = 2
    forcing_time = 0.5

    def u_equation(self, u: Expr, u_bar: Expr) -> Form:
        u_half, v_half = (u + self.u_old) / 2, (self.v + self.v_old) / 2
        flux = self.model.D * grad(u_half) + self.model.chi * u_half * grad(v_half)
        return (u - self.u_old) / self.k * u_bar * self.exact + inner(
            flux, grad(u_bar)
        ) * self.exact

    def v_equation(self, v: Expr, v_bar: Expr) -> Form:
        m, u_half, v_half = self.model, (self.u + self.u_old) / 2, (v + self.v_old) / 2
        return (
            ((v - self.v_old) / self.k + m.beta * v_half) * v_bar * self.exact
            + m.delta * inner(grad(v_half), grad(v_bar)) * self.exact
            - m.alpha * positive_power(u_half, self.p) * v_bar * self.nonpolynomial
        )
