"""Scharfetter–Gummel: on each edge, the flux of the exact steady solution in one dimension.

With s = χ(v_i − v_j), it is E(u_i − u_j) + ½(u_i + u_j)s, where E = (s/2) coth(s/2D).
"""

import numpy as np
from firedrake import dx, grad, inner
from ufl import Form
from ufl.core.expr import Expr

from chemorep.schemes import EdgeFunction, Scheme


class ScharfetterGummel(Scheme):
    uses_model = True
    always_lumps_v = True
    keeps_u_nonnegative = True

    def setup(self) -> None:
        super().setup()
        self.E = EdgeFunction(self.edges, [self.v], self.diffusivity, self.partials)

    def peclet(self, v_i: np.ndarray, v_j: np.ndarray) -> np.ndarray:
        """s/2D, kept off the removable singularity at 0."""
        x = float(self.model.chi) / float(self.model.D) * (v_i - v_j) / 2
        return np.where(np.abs(x) < 1e-8, 1e-8, x)

    def diffusivity(self, v_i: np.ndarray, v_j: np.ndarray) -> np.ndarray:
        x = self.peclet(v_i, v_j)
        return float(self.model.D) * x / np.tanh(x)

    def partials(self, v_i: np.ndarray, v_j: np.ndarray) -> list[np.ndarray]:
        x = self.peclet(v_i, v_j)
        coth = 1 / np.tanh(x)
        slope = float(self.model.chi) / 2 * (coth - x * (coth**2 - 1))
        return [slope, -slope]

    def u_equation(self, u: Expr, u_bar: Expr) -> Form:
        mean_u = self.edges.tensor(self.edges.midpoint_values(u))
        flux = self.edges.tensor(self.E) * grad(u) + self.model.chi * mean_u * grad(self.v)
        return (u - self.u_old) / self.k * u_bar * self.lumped + inner(flux, grad(u_bar)) * dx(
            degree=1
        )
