"""BDF2: (3wⁿ − 4wⁿ⁻¹ + wⁿ⁻²)/2k for the time derivative, after one step of backward Euler."""

from firedrake import Function, grad, inner
from ufl import Form
from ufl.core.expr import Expr

from chemorep.schemes import Scheme


class BDF2(Scheme):
    uses_model = True
    order_in_time = 2

    def rate(self, w: Expr, old: Function) -> Expr:
        """`past_steps` is 0 in the first step, and 1 from then on."""
        return (w - old + self.past_steps * (w - 2 * old + self.older(old)) / 2) / self.k

    def u_equation(self, u: Expr, u_bar: Expr) -> Form:
        flux = self.model.D * grad(u) + self.model.chi * u * grad(self.v)
        return self.rate(u, self.u_old) * u_bar * self.exact + inner(flux, grad(u_bar)) * self.exact

    def v_equation(self, v: Expr, v_bar: Expr) -> Form:
        return (
            (self.rate(v, self.v_old) + self.model.beta * v) * v_bar * self.exact
            + self.model.delta * inner(grad(v), grad(v_bar)) * self.exact
            - self.production(v_bar)
        )
