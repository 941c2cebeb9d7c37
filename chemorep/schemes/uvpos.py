"""Scheme UVpos, not the paper's: positive, conservative and energy stable, without ε.

On an edge, with s = χ(v_i − v_j), the flux D_ij(u_i − u_j) + (θu_i + (1−θ)u_j)s is written here as
E(u_i − u_j) + ½(u_i + u_j)s, where E = D_ij + (θ − ½)s. docs/schemes.md has the proofs.
"""

import numpy as np
from firedrake import dx, grad, inner
from ufl import Form
from ufl.core.expr import Expr

from chemorep.fem.derived import EdgeFunction
from chemorep.model import Array
from chemorep.model.potential import mean_skew, mean_skew_partials
from chemorep.schemes.guarantees import NONNEGATIVE_WEIGHTS
from chemorep.schemes.model import GENERAL_MODEL
from chemorep.schemes.positive import PositiveScheme


class UVpos(PositiveScheme):
    """Keeps u ≥ 0 and decreases its energy, on a mesh without negative edge weights."""

    takes_model_with = GENERAL_MODEL
    stops_if_mass_is_lost = True
    energy_decays_on = NONNEGATIVE_WEIGHTS

    def setup(self) -> None:
        super().setup()
        fields = [self.u, self.v, *self.model.nodal]
        self.E = EdgeFunction(
            self.edges, fields, self.diffusivity, self.partials, self._read_by(UVpos, "diffusivity")
        )
        if self.case.time.tolerance:  # F is not convex, and only these steps can be cut to suit it
            self.free_energy_decays_on = NONNEGATIVE_WEIGHTS

    def diffusivity(self, u_i: Array, u_j: Array, v_i: Array, v_j: Array, *ends: Array) -> Array:
        """E = max(D + (θ − ½)s, |s|/2): the centred flux, unless upwinding diffuses more."""
        m = self.model.on_edges(*ends)
        s = m.chi * (v_i - v_j)
        return np.maximum(m.D + mean_skew(u_i, u_j, m.p) * s, np.abs(s) / 2)

    def partials(self, u_i: Array, u_j: Array, v_i: Array, v_j: Array, *ends: Array) -> list[Array]:
        m = self.model.on_edges(*ends)
        s, skew = m.chi * (v_i - v_j), mean_skew(u_i, u_j, m.p)
        centred = m.D + skew * s >= np.abs(s) / 2
        by_u = [centred * s * d for d in mean_skew_partials(u_i, u_j, m.p)]
        by_s = np.where(centred, skew, np.sign(s) / 2)
        by_ends = 2 * [centred / 2] + 2 * [by_s * (v_i - v_j) / 2] if ends else []
        return [*by_u, m.chi * by_s, -m.chi * by_s, *by_ends]

    def flux_term(self, u: Expr, u_bar: Expr) -> Form:
        """Σ w_ij [E(u_i − u_j) + ½(u_i + u_j)s](ū_i − ū_j). Picard lags E and v."""
        means, chi = self.edges.midpoint_values(u), self.model.chi
        if self.model.varies:
            of_chi = self.edges.midpoint_values(self.model.nodal[1])
            means, chi = [a * b for a, b in zip(means, of_chi, strict=True)], 1
        flux = self.edges.tensor(self.E) * grad(u) + self.edges.tensor(means) * (chi * grad(self.v))
        return inner(flux, grad(u_bar)) * dx(degree=1)

    def diffusion(self, u: Expr, u_bar: Expr) -> Form:
        """Σ w_ij D_ij(u_i − u_j)(ū_i − ū_j), for the energy law: D_ij = max(D, (1−θ)s, −θs)."""

        def upwinding(u_i: Array, u_j: Array, v_i: Array, v_j: Array) -> Array:
            m = self.model.numbers()
            s, theta = m.chi * (v_i - v_j), 0.5 + mean_skew(u_i, u_j, m.p)
            return np.maximum(m.D, np.maximum((1 - theta) * s, -theta * s))

        D = self.edges.tensor(EdgeFunction(self.edges, [self.u, self.v], upwinding))
        return inner(D * grad(u), grad(u_bar)) * dx(degree=0)
