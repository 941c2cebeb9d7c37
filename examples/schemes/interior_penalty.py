"""Continuous interior penalty: plain Galerkin, and γh²χ|∇v·n| on the jumps of ∇u across facets."""

from typing import ClassVar

from firedrake import CellDiameter, FacetNormal, avg, dot, dS, grad, inner, jump
from ufl import Form
from ufl.core.expr import Expr

from chemorep.schemes import Scheme


class InteriorPenalty(Scheme):
    uses_model = True
    parameters: ClassVar = {"gamma": 0.02}

    def penalty(self, u: Expr, u_bar: Expr) -> Form:
        n, h = FacetNormal(self.mesh), avg(CellDiameter(self.mesh))
        speed = self.model.chi * abs(dot(avg(grad(self.v)), n("+")))
        weight = self.parameter("gamma") * h**2 * speed
        return weight * jump(grad(u), n) * jump(grad(u_bar), n) * dS(degree=self.r - 1)

    def u_equation(self, u: Expr, u_bar: Expr) -> Form:
        flux = self.model.D * grad(u) + self.model.chi * u * grad(self.v)
        return (
            (u - self.u_old) / self.k * u_bar * self.exact
            + inner(flux, grad(u_bar)) * self.exact
            + self.penalty(u, u_bar)
        )

    def history_columns(self) -> dict[str, Form]:
        return {"penalty": self.penalty(self.u, self.u)}
