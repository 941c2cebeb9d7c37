"""Scheme UVany, not the paper's: positive, conservative and energy stable on any mesh.

Each edge of each cell carries (1 − b)c Δu + bDωM Δη + χωλ Δv, where Δa = a_i − a_j and ω has any
sign. docs/schemes.md has the proofs.
"""

from functools import reduce
from typing import Any

import numpy as np
from firedrake import VectorFunctionSpace, dx
from ufl import Form
from ufl.core.expr import Expr

from chemorep.fem.derived import CellFunction
from chemorep.model import Array
from chemorep.model.dual import differentiable
from chemorep.model.potential import (
    entropy_curvature,
    mean_skew,
    mean_skew_partials,
    shifted_entropy_slope,
)
from chemorep.schemes.guarantees import ANY_MESH
from chemorep.schemes.model import GENERAL_MODEL
from chemorep.schemes.positive import PositiveScheme

_skew = differentiable(mean_skew, mean_skew_partials)
_eta = differentiable(shifted_entropy_slope, lambda s, p: [entropy_curvature(s, p)])
# A smaller divisor counts as this, so that no derivative overflows.
_TINY = 1e-140


class UVany(PositiveScheme):
    """Keeps u ≥ 0 and decreases its energy, on any mesh of simplices."""

    takes_model_with = GENERAL_MODEL
    stops_if_mass_is_lost = True
    energy_decays_on = ANY_MESH
    keeps_u_nonnegative = ANY_MESH

    def setup(self) -> None:
        super().setup()
        two_an_edge = VectorFunctionSpace(self.mesh, "DG", 0, dim=2 * len(self.edges.pairs))
        self.AB = CellFunction(
            two_an_edge,
            [self.u, self.v, *self.model.nodal],
            lambda u, v, *rest: self.rates(u, v, rest[-1], *rest[:-1]),
            [self.edges.weights],
            self._read_by(UVany, "rates", "terms"),
        )

    def terms(self, u: Any, v: Any, omega: Array, *nodal: Any) -> tuple[Any, ...]:
        """c, χωΔv, θ, the correction f = b(DωMΔη − cΔu), and u, both in units of the cell's
        largest u. The flux is cΔu + χωλΔv + f."""
        i, j = self.edges.starts, self.edges.ends
        m = self.model.on_edges(*(each[end] for each in nodal for end in (i, j)))
        u = np.maximum(u, 0.0) / np.maximum(reduce(np.maximum, u), _TINY)
        drift, theta = m.chi * omega * (v[i] - v[j]), 0.5 + _skew(u[i], u[j], m.p)
        c = np.maximum(m.D * omega, np.maximum((1 - theta) * drift, -theta * drift))
        b = np.minimum(1.0, 10 * reduce(np.minimum, u))
        M = np.maximum(sum(u) / (self.mesh.geometric_dimension + 1), 1e-3) ** (2 - m.p) / m.p
        eta = _eta(u, m.p)
        return c, drift, theta, b * (m.D * omega * M * (eta[i] - eta[j]) - c * (u[i] - u[j])), u

    def rates(self, u: Any, v: Any, omega: Array, *nodal: Any) -> list[Any]:
        """A, B ≥ 0 with the flux A u_i − B u_j: f is charged to the vertex that it drains."""
        c, drift, theta, f, u = self.terms(u, v, omega, *nodal)
        outwards, u = np.maximum(f, 0.0), np.maximum(u, _TINY)
        return [
            c + theta * drift + outwards / u[self.edges.starts],
            c - (1 - theta) * drift + (outwards - f) / u[self.edges.ends],
        ]

    def flux_term(self, u: Expr, u_bar: Expr) -> Form:
        """Σ_K Σ (A u_i − B u_j)(ū_i − ū_j). Picard lags A and B."""
        at, pairs = self.edges.vertex_values(u), self.edges.pairs
        fluxes = [
            self.AB[edge] * at[i] - self.AB[len(pairs) + edge] * at[j]
            for edge, (i, j) in enumerate(pairs)
        ]
        return self.edges.tested(fluxes, u_bar) * dx(degree=0)

    def diffusion(self, u: Expr, u_bar: Expr) -> Form:
        """Σ_K Σ (cΔu + f)(ū_i − ū_j), for the energy law."""

        def flux(u: Any, v: Any, omega: Array) -> list[Any]:
            c, _, _, f, scaled = self.terms(u, v, omega)
            return [(c * (scaled[self.edges.starts] - scaled[self.edges.ends]) + f) * u.max(0)]

        fluxes = CellFunction(self.edges.space, [self.u, self.v], flux, [self.edges.weights])
        return self.edges.tested(fluxes, u_bar) * dx(degree=0)
