"""Scheme SG: the flux of Scharfetter and Gummel, for any fields and on any mesh.

    J_ij = w_ij [D(w_i − w_j) + s(w_i + w_j)/2] + |w_ij| [(s/2) coth(s/2D) − D](w_i − w_j)

is diffusion at s = 0, and upwinding at D = 0. docs/systems.md has the rest.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from firedrake import Constant

from chemorep.model import Array
from chemorep.model.dual import differentiable
from chemorep.model.fields import Field
from chemorep.schemes.guarantees import ANY_MESH, NONNEGATIVE_WEIGHTS
from chemorep.schemes.system import ANY_SYSTEM, Edge, SystemScheme

# A smaller divisor counts as this, so that no derivative overflows.
_TINY = 1e-140


def _bernoulli(z: Array) -> Array:
    """z/(e^z − 1), for z > 0."""
    return z / np.expm1(z)


def _bernoulli_slope(z: Array) -> list[Array]:
    value = _bernoulli(z)
    return [np.where(z < 1e-4, z / 6 - 0.5, value * (1 - value - z) / z)]


bernoulli = differentiable(_bernoulli, _bernoulli_slope)


def _parts(a: Any) -> tuple[Any, Any]:
    """a₊ and a₋, whose derivatives at 0 still add up to that of a."""
    return (abs(a) + a) / 2, (abs(a) - a) / 2


class SG(SystemScheme):
    """Keeps every density ≥ 0 and every balance, on any mesh of simplices."""

    takes_model_with = ANY_SYSTEM
    stops_if_mass_is_lost = True
    keeps_u_nonnegative = ANY_MESH

    def setup(self) -> None:
        super().setup()
        if self.case.time.tolerance:  # F is not convex, and only these steps can be cut to suit it
            self.free_energy_decays_on = NONNEGATIVE_WEIGHTS

    def rates(self, field: Field, edge: Edge) -> Sequence[Any]:
        # (s/2) coth(s/2D) = G + |s|/2, so A and B are sums of terms ≥ 0 where w_ij ≥ 0.
        peclet = np.minimum(abs(edge.s) / np.maximum(edge.D, _TINY), 700.0) + _TINY
        G, (forth, back) = edge.D * bernoulli(peclet), _parts(edge.s)
        if not self.has_negative_weights:
            return edge.weight * (G + forth), edge.weight * (G + back), 0.0
        positive, negative = _parts(edge.weight)
        A, B = positive * (G + forth), positive * (G + back)
        a, b = negative * (G + back - 2 * edge.D), negative * (G + forth - 2 * edge.D)
        if field.is_signed:
            return A + a, B + b, 0.0 * A
        # Where w_ij < 0 the flux is charged to the vertex that it drains, and limited if that has
        # less than a tenth of the other. A wall's value cannot be drained.
        at_i, at_j = np.maximum(edge.at_i, 0.0), np.maximum(edge.at_j, 0.0)
        from_i, from_j = _parts(a * at_i - b * at_j)
        return (
            A + (1 - edge.held_i) * from_i / np.maximum(np.maximum(at_i, at_j / 10), _TINY),
            B + (1 - edge.held_j) * from_j / np.maximum(np.maximum(at_j, at_i / 10), _TINY),
            edge.held_i * from_i - edge.held_j * from_j,
        )

    def read_by_rates(self) -> Sequence[Constant] | None:
        return self.model.all_constants if type(self).rates is SG.rates else None
