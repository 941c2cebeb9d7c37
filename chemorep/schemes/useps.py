"""Scheme USε (the paper's section 4.2), and its variant that needs no hypothesis on the mesh."""

from firedrake import dx, grad, inner
from ufl import Form
from ufl.core.expr import Expr

from chemorep.schemes.guarantees import ANY_MESH
from chemorep.schemes.regularised import RegularisedScheme
from chemorep.schemes.sigma import SigmaScheme


class USeps(RegularisedScheme, SigmaScheme):
    """The paper's regularised scheme in (u, σ), where σ stands for ∇v."""

    uses_model = stops_if_mass_is_lost = True

    def setup(self) -> None:
        super().setup()
        if self.options.diffusion == "entropic":
            self.energy_decays_on = ANY_MESH

    def diffusion(self, u: Expr, u_bar: Expr) -> Form:
        """D(∇u, ∇ū), or D((1/F″_ε(u))∇ΠʰF′_ε(u), ∇ū), which Picard treats as it does in US0."""
        if self.options.diffusion == "standard":
            return self.model.D * inner(grad(u), grad(u_bar)) * dx(degree=0)
        flux = self.model.D * self.nearest(self.u) ** (2 - self.p) * grad(self.dF)
        picard_residual = self.model.D * inner(grad(u - self.u), grad(u_bar)) * dx(degree=0)
        return inner(flux, grad(u_bar)) * self.nonpolynomial + picard_residual

    def u_equation(self, u: Expr, u_bar: Expr) -> Form:
        """(δ_t u, ū)ʰ + D(∇u, ∇ū) + χ(uσ, ∇ū) = 0."""
        return (
            (u - self.u_old) / self.k * u_bar * self.lumped
            + self.diffusion(u, u_bar)
            + self.model.chi * inner(u * self.sigma, grad(u_bar)) * self.coupling
        )

    def sigma_source(self) -> Expr:
        """αp u ∇ΠʰF′_ε(u)."""
        return self.model.alpha * self.p * self.u * grad(self.dF)

    def production(self, v_bar: Expr) -> Form:
        """αp(p−1)(F_ε(u), v̄)."""
        measure = self.lumped if self.v_lumped else self.nonpolynomial
        return self.model.alpha * self.p * (self.p - 1) * self.F_at(self.u) * v_bar * measure

    def model_sigma_source(self, u: Expr) -> Expr:
        """αp u ∇F′_ε(u)."""
        return self.model.alpha * self.p * u * self.nearest(u) ** (self.p - 2) * grad(u)
