"""UVpos for the regularised model of the paper's section 3.1:

∂t u = DΔu + χ∇·(u∇v),   ∂t z = δΔz − βz + αu^p,   v − εΔv = z.
"""

from firedrake import div, grad, inner
from ufl import Form
from ufl.core.expr import Expr

from chemorep.fem.equation import Equation
from chemorep.schemes.guarantees import Hypothesis
from chemorep.schemes.terms import square
from chemorep.schemes.uvpos import UVpos


class UZeps(UVpos):
    """`UVpos` for a model in which the cells respond to a smoothed signal."""

    uses_model = stops_if_mass_is_lost = True
    needs_eps = True

    def setup(self) -> None:
        super().setup()
        self.z, self.z_old = self.unknown(self.V, "z")

    def z_equation(self, z: Expr, z_bar: Expr) -> Form:
        """(δ_t z + βz, z̄)ʰ + δ(∇z, ∇z̄) = α(u^p, z̄)ʰ."""
        return (
            ((z - self.z_old) / self.k + self.model.beta * z) * z_bar * self.lumped
            + self.model.delta * inner(grad(z), grad(z_bar)) * self.exact
            - self.production(z_bar)
        )

    def smoothing(self, v: Expr, z: Expr, v_bar: Expr) -> Form:
        """(v, v̄)ʰ + ε(∇v, ∇v̄) = (z, v̄)ʰ."""
        return (v - z) * v_bar * self.lumped + self.eps * inner(grad(v), grad(v_bar)) * self.exact

    def equations(self) -> list[Equation]:
        """The smoothing is divided by k to give it the scale of the other two equations."""
        return [
            super().equations()[0],
            Equation(self.z, self.z_equation),
            Equation(self.v, lambda v, v_bar: self.smoothing(v, self.z, v_bar / self.k)),
        ]

    def projections(self, u0: Expr, v0: Expr) -> list[Equation]:
        """z⁰ = v⁰ − εΔ_h v⁰."""
        z0 = Equation(self.z, lambda z, z_bar: self.smoothing(self.v, z, -z_bar))
        return [*super().projections(u0, v0), z0]

    def signal_energy(self) -> Form:
        """(χ/2α)(‖∇v‖² + ε|Δ_h v|²)."""
        weight = self.model.signal_weight * self.eps
        return super().signal_energy() + weight / 2 * square(self.laplacian_v) * self.lumped

    def signal_dissipation(self) -> Form:
        """That of v, plus ε times the same one derivative higher."""
        m, laplacian = self.model, self.laplacian_v
        jump = square(laplacian - (self.v_old - self.z_old) / self.eps) / (2 * self.k)
        return (
            super().signal_dissipation()
            + m.signal_weight * self.eps * (jump + m.beta * square(laplacian)) * self.lumped
            + m.signal_weight * self.eps * m.delta * square(grad(laplacian)) * self.exact
        )

    def proved(self) -> dict[str, Hypothesis]:
        """z can be negative, so round-off can take v below zero."""
        return {name: needs for name, needs in super().proved().items() if name != "v ≥ 0"}

    def model_residuals(self, u: Expr, v: Expr, u_t: Expr, v_t: Expr) -> dict[str, Expr]:
        z, z_t = (f - self.eps * div(grad(f)) for f in (v, v_t))
        return {
            "u": super().model_residuals(u, v, u_t, v_t)["u"],
            "z": super().model_residuals(u, z, u_t, z_t)["v"],
        }
