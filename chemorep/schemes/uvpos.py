"""Scheme UVpos, not the paper's: positive, conservative and energy stable, without ε.

On an edge, with Δv = v_i − v_j, the flux D(u_i − u_j) + (θu_i + (1−θ)u_j)Δv is written here as
E(u_i − u_j) + ½(u_i + u_j)Δv, where E = D + (θ − ½)Δv. docs/schemes.md has the proofs.
"""

import numpy as np
from firedrake import dx, grad, inner
from ufl import Form
from ufl.core.expr import Expr

from chemorep.fem.derived import EdgeFunction
from chemorep.model import Array
from chemorep.model.potential import mean_skew, mean_skew_partials
from chemorep.schemes.guarantees import NONNEGATIVE_WEIGHTS
from chemorep.schemes.power import PowerScheme


class UVpos(PowerScheme):
    always_lumps_v = True
    keeps_u_nonnegative = True
    energy_decays_on = NONNEGATIVE_WEIGHTS

    def setup(self) -> None:
        super().setup()
        self.E = EdgeFunction(self.edges, [self.u, self.v], self.diffusivity, self.partials)

    def diffusivity(self, u_i: Array, u_j: Array, v_i: Array, v_j: Array) -> Array:
        """E = max(1 + (θ − ½)Δv, |Δv|/2): the centred flux, unless upwinding diffuses more."""
        drop = v_i - v_j
        return np.maximum(1 + mean_skew(u_i, u_j, self.case.model.p) * drop, np.abs(drop) / 2)

    def partials(self, u_i: Array, u_j: Array, v_i: Array, v_j: Array) -> list[Array]:
        drop, skew = v_i - v_j, mean_skew(u_i, u_j, self.case.model.p)
        centred = 1 + skew * drop >= np.abs(drop) / 2
        by_u = [centred * drop * d for d in mean_skew_partials(u_i, u_j, self.case.model.p)]
        by_drop = np.where(centred, skew, np.sign(drop) / 2)
        return [*by_u, by_drop, -by_drop]

    def flux_term(self, u: Expr, u_bar: Expr) -> Form:
        """Σ w_ij [E(u_i − u_j) + ½(u_i + u_j)Δv](ū_i − ū_j). Picard lags E and v."""
        mean_u = self.edges.tensor(self.edges.midpoint_values(u))
        flux = self.edges.tensor(self.E) * grad(u) + mean_u * grad(self.v)
        return inner(flux, grad(u_bar)) * dx(degree=1)

    def u_equation(self, u: Expr, u_bar: Expr) -> Form:
        return (u - self.u_old) / self.k * u_bar * self.lumped + self.flux_term(u, u_bar)

    def production(self, v_bar: Expr) -> Form:
        """(u^p, v̄)ʰ."""
        return self.u_to_p * v_bar * self.lumped

    def diffusion(self, u: Expr, u_bar: Expr) -> Form:
        """Σ w_ij D(u_i − u_j)(ū_i − ū_j), for the energy law: D = max(1, (1−θ)Δv, −θΔv)."""

        def upwinding(u_i: Array, u_j: Array, v_i: Array, v_j: Array) -> Array:
            theta = 0.5 + mean_skew(u_i, u_j, self.case.model.p)
            return np.maximum(1, np.maximum((1 - theta) * (v_i - v_j), -theta * (v_i - v_j)))

        D = self.edges.tensor(EdgeFunction(self.edges, [self.u, self.v], upwinding))
        return inner(D * grad(u), grad(u_bar)) * dx(degree=0)
