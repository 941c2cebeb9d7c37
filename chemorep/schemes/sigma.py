"""What the schemes in (u, σ = ∇v) share."""

from firedrake import VectorFunctionSpace, dx, grad, inner
from ufl import Form
from ufl.core.expr import Expr

from chemorep.errors import InputError
from chemorep.fem.assembly.tangent import Tangency
from chemorep.fem.equation import Equation
from chemorep.schemes.base import Scheme
from chemorep.schemes.guarantees import NO_REENTRANT_CORNER, Hypothesis
from chemorep.schemes.terms import b_product, square


class SigmaScheme(Scheme):
    """A scheme whose coupled unknowns are u and σ, which approximates ∇v with σ·ν = 0.

    A subclass writes `u_equation` and `sigma_source`. v is recovered after each step. The
    arguments are those of `Scheme`.

    Attributes:
        Sigma: The space of σ.
        sigma, sigma_old: σ at the end of the step, and at its start.
        coupling: A measure that is exact for the product of σ and a P1 function.
    """

    def setup(self) -> None:
        m = self.options.sigma_degree
        self.Sigma = VectorFunctionSpace(self.mesh, "CG", m)
        self.sigma, self.sigma_old = self.unknown(self.Sigma, "sigma")
        self.tangency = Tangency(self.Sigma)
        self.coupling = dx(self.mesh, degree=m + 1)

    def sigma_source(self) -> Expr:
        """The discrete α∇(u^p), which every subclass writes: P1 times a constant on each cell."""
        raise InputError(f"{type(self).__name__} must define sigma_source(self)")

    def b_product(self, sigma: Expr, tau: Expr) -> Expr:
        """The integrand of (B_h σ, τ)."""
        return b_product(sigma, tau, self.model.delta, self.model.beta)

    def sigma_equation(self, sigma: Expr, sigma_bar: Expr) -> Form:
        """The equation of σ: (δ_t σ, σ̄) + (B_h σ, σ̄) = (source, σ̄).

        Args:
            sigma: The unknown, in which the form must be affine.
            sigma_bar: The test function σ̄.

        Returns:
            The form that is zero at the solution.
        """
        return (
            inner(sigma - self.sigma_old, sigma_bar) / self.k * self.exact
            + self.b_product(sigma, sigma_bar) * self.exact
            - inner(self.sigma_source(), sigma_bar) * self.coupling
        )

    def equations(self) -> list[Equation]:
        return [super().equations()[0], Equation(self.sigma, self.sigma_equation, self.tangency)]

    def recovered(self) -> list[Equation]:
        return super().equations()[1:]

    def projections(self, u0: Expr, v0: Expr) -> list[Equation]:
        """σ⁰ is the L² projection of ∇v₀ onto the fields with σ·ν = 0."""

        def l2_projection(sigma: Expr, sigma_bar: Expr) -> Form:
            return inner(sigma, sigma_bar) * self.exact - inner(grad(v0), sigma_bar) * self.data

        return [*super().projections(u0, v0), Equation(self.sigma, l2_projection, self.tangency)]

    def signal_energy(self) -> Form:
        """(χ/2α)‖σ‖²."""
        return self.model.signal_weight * square(self.sigma) / 2 * self.exact

    def signal_dissipation(self) -> Form:
        """(χ/α)((k/2)‖δ_t σ‖² + (B_h σ, σ))."""
        jump = square(self.sigma - self.sigma_old) / (2 * self.k)
        return (
            self.model.signal_weight * (jump + self.b_product(self.sigma, self.sigma)) * self.exact
        )

    def proved(self) -> dict[str, Hypothesis]:
        return super().proved() | {"σ approximates ∇v": NO_REENTRANT_CORNER}

    def model_sigma_source(self, u: Expr) -> Expr:
        return self.model.alpha * grad(u**self.p)

    def model_residuals(self, u: Expr, v: Expr, u_t: Expr, v_t: Expr) -> dict[str, Expr]:
        """For σ = ∇v, rot σ = 0 and ∇ div σ = ∇Δv."""
        sigma_residual = grad(self.model.v_operator(v, v_t)) - self.model_sigma_source(u)
        return super().model_residuals(u, v, u_t, v_t) | {"sigma": sigma_residual}
