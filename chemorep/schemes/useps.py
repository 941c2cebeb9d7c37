"""Scheme USε (the paper's section 4.2), and its variant that needs no hypothesis on the mesh."""

from firedrake import dx, grad, inner
from ufl import Form
from ufl.core.expr import Expr

from chemorep.schemes.guarantees import ANY_MESH
from chemorep.schemes.regularised import RegularisedScheme
from chemorep.schemes.sigma import SigmaScheme


class USeps(RegularisedScheme, SigmaScheme):
    def setup(self) -> None:
        super().setup()
        if self.options.diffusion == "entropic":
            self.energy_decays_on = ANY_MESH

    def diffusion(self, u: Expr, u_bar: Expr) -> Form:
        """(∇u, ∇ū), or ((1/F″_ε(u))∇ΠʰF′_ε(u), ∇ū), which Picard treats as it does in US0."""
        if self.options.diffusion == "standard":
            return inner(grad(u), grad(u_bar)) * dx(degree=0)
        flux = self.nearest(self.u) ** (2 - self.p) * grad(self.dF)
        picard_residual = inner(grad(u - self.u), grad(u_bar)) * dx(degree=0)
        return inner(flux, grad(u_bar)) * self.nonpolynomial + picard_residual

    def u_equation(self, u: Expr, u_bar: Expr) -> Form:
        """(δ_t u, ū)ʰ + (∇u, ∇ū) + (uσ, ∇ū) = 0."""
        return (
            (u - self.u_old) / self.k * u_bar * self.lumped
            + self.diffusion(u, u_bar)
            + inner(u * self.sigma, grad(u_bar)) * self.coupling
        )

    def sigma_source(self) -> Expr:
        """p u ∇ΠʰF′_ε(u)."""
        return self.p * self.u * grad(self.dF)

    def production(self, v_bar: Expr) -> Form:
        """p(p−1)(F_ε(u), v̄)."""
        measure = self.lumped if self.v_lumped else self.nonpolynomial
        return self.p * (self.p - 1) * self.F_at(self.u) * v_bar * measure

    def model_sigma_source(self, u: Expr) -> Expr:
        """p u ∇F′_ε(u)."""
        return self.p * u * self.nearest(u) ** (self.p - 2) * grad(u)
