"""Discontinuous Galerkin for u: symmetric interior penalty, and upwinding for the drift."""

from typing import ClassVar

from firedrake import CellDiameter, FacetNormal, avg, dot, dS, grad, inner, jump
from ufl import Form
from ufl.core.expr import Expr

from chemorep.schemes import Scheme


class UpwindDG(Scheme):
    uses_model = True
    u_element = ("DG", 1)
    parameters: ClassVar = {"penalty": 20.0}

    def u_equation(self, u: Expr, u_bar: Expr) -> Form:
        D, velocity = self.model.D, -self.model.chi * grad(self.v)
        n, h = FacetNormal(self.mesh), avg(CellDiameter(self.mesh))
        diffusion = D * (
            self.parameter("penalty") / h * jump(u) * jump(u_bar)
            - dot(avg(grad(u)), jump(u_bar, n))
            - dot(avg(grad(u_bar)), jump(u, n))
        )
        speed = dot(avg(velocity), n("+"))
        upwind_flux = speed * avg(u) + abs(speed) * jump(u) / 2
        return (
            (u - self.u_old) / self.k * u_bar * self.exact
            + inner(D * grad(u) - u * velocity, grad(u_bar)) * self.exact
            + (diffusion + upwind_flux * jump(u_bar)) * dS(degree=self.r + 1)
        )
