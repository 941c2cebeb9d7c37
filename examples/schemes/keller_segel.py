"""Upwind finite elements for Keller–Segel models, in the manner of Saito (2007).

Along each edge the drift of the old signal carries the value of u from the end that it leaves. So
the equation of u is linear but for the reaction, and keeps u ≥ 0. It has order 1 in space.
"""

import numpy as np
from firedrake import dx, grad, inner
from ufl import Form
from ufl.core.expr import Expr

from chemorep.schemes import EdgeFunction, Scheme


class KellerSegel(Scheme):
    takes_model_with = ("attraction", "a reaction", "a signal reaction", "an elliptic signal")
    always_lumps_v = True
    keeps_u_nonnegative = True
    order_in_space = 1

    def setup(self) -> None:
        super().setup()
        self.added = EdgeFunction(
            self.edges,
            [self.v_old],
            lambda v_i, v_j: np.abs(v_i - v_j) / 2,
            lambda v_i, v_j: [np.sign(v_i - v_j) / 2, np.sign(v_j - v_i) / 2],
        )

    def u_equation(self, u: Expr, u_bar: Expr) -> Form:
        """The upwind flux is the centred one with the further diffusivity |χ(v_i − v_j)|/2."""
        m, tensor = self.model, self.edges.tensor
        diffusion = m.D * grad(u) + abs(m.chi) * tensor(self.added) * grad(u)
        drift = m.chi * tensor(self.edges.midpoint_values(u)) * grad(self.v_old)
        return (
            (u - self.u_old) / self.k * u_bar * self.lumped
            + inner(diffusion + drift, grad(u_bar)) * dx(degree=1)
            - m.reaction_term(u, u_bar)
        )
