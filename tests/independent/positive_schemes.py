"""UVpos and UVany on any mesh of simplices, by Newton's method with complex-step Jacobians."""

from functools import reduce

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from .newton import by_continuation, newton
from .scalar_functions import positive, share_and_entropy_jump
from .scheme import Scheme, State

# Iterates stay above this, since the edge means take logarithms.
TINY = 1e-100


def larger(*values):
    """The maximum by real parts, which lets a complex step through."""
    return reduce(lambda a, b: np.where(np.real(a) >= np.real(b), a, b), values)


def smaller(*values):
    return -larger(*(-value for value in values))


class PositiveScheme(Scheme):
    """The flux on an edge of a cell is κ(u_i − u_j) + ωλs + ξ. A subclass writes κ and ξ."""

    lumps_v = keeps_signs = True
    round_off = 5e-16

    def production(self, u):
        return self.m * positive(u) ** self.case.p

    def _flux_parts(self, u, v):
        """From the values on each cell: the factors of u_i and of −u_j in the flux, and ξ."""
        i, j, omega = self.mesh.first, self.mesh.second, self.mesh.omega
        s = self.case.chi * (v[:, i] - v[:, j])
        theta, entropy_jump = share_and_entropy_jump(u[:, i], u[:, j], self.case.p)
        kappa, xi = self.diffusion(u, s, theta, entropy_jump)
        return kappa + theta * omega * s, kappa - (1 - theta) * omega * s, xi

    def _outflow(self, u, v):
        """What leaves each vertex of each cell."""
        i, j, unit = self.mesh.first, self.mesh.second, np.eye(u.shape[1])
        forth, back, xi = self._flux_parts(u, v)
        return (forth * u[:, i] - back * u[:, j] + xi) @ (unit[i] - unit[j])

    def residual(self, state, old, k):
        u, v, cells = state.u, state.v, self.mesh.cells
        of_u = self.m * (u - old.u) / k + self.U.vector(self._outflow(u[cells], v[cells]))
        of_v = self.v_matrix(k) @ v - self.m * old.v / k - self.case.alpha * self.production(u)
        return np.concatenate([of_u, of_v])

    def jacobian(self, state, k):
        c, u, v = self.case, state.u[self.mesh.cells], state.v[self.mesh.cells]
        vertices = np.eye(u.shape[1])
        by_u = [
            self._outflow(u * (1 + 1e-20j * e), v).imag / (1e-20 * u @ e)[:, None] for e in vertices
        ]
        by_v = [self._outflow(u, v + 1e-20j * e).imag / 1e-20 for e in vertices]
        by_u, by_v = (self.U.matrix(np.stack(columns, axis=2)) for columns in (by_u, by_v))
        production_by_u = sp.diags_array(c.alpha * c.p * self.m * state.u ** (c.p - 1))
        return sp.block_array(
            [[self.lumped / k + by_u, by_v], [-production_by_u, self.v_matrix(k)]]
        )

    def row_sizes(self, old, k):
        drift = max(self.case.chi * abs(old.v).max(), self.case.D)
        of_u = (self.m / k + drift * self.U.stiffness.diagonal()) * old.u.max()
        return np.concatenate([of_u, self.v_matrix(k).diagonal() * drift / self.case.chi])

    def moved(self, u, change):
        return larger(u + change, u / 100, TINY)

    def _picard_iteration(self, last, old, k):
        """ξ is charged to the vertex that it drains, which leaves an M-matrix for u."""
        mesh, u = self.mesh, np.maximum(last.u, TINY)
        (u_i, u_j), unit = mesh.ends(u), np.eye(mesh.dimension + 1)
        forth, back, xi = self._flux_parts(u[mesh.cells], last.v[mesh.cells])
        forth, back = forth + positive(xi) / u_i, back + positive(-xi) / u_j
        fluxes = forth[:, :, None] * unit[mesh.first] - back[:, :, None] * unit[mesh.second]
        matrix = self.lumped / k + self.U.matrix((unit[mesh.first] - unit[mesh.second]).T @ fluxes)
        # Without pivoting, elimination adds only terms ≥ 0.
        factors = splu(
            matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
        u = factors.solve(self.m * old.u / k)
        return State(u, self.next_v(u, old, k))

    def euler(self, old, k):
        def solve(guess, part):
            guess = self._picard_iteration(guess, old, part)
            return newton(self, guess._replace(u=np.maximum(guess.u, TINY)), old, part)

        found, iterations = by_continuation(solve, old, k)
        return self._picard_iteration(found, old, k), iterations


class UVpos(PositiveScheme):
    def diffusion(self, u, s, theta, entropy_jump):
        return self.mesh.omega * larger(self.case.D, (1 - theta) * s, -theta * s), 0.0


class UVany(PositiveScheme):
    def diffusion(self, u, s, theta, entropy_jump):
        c, mesh, omega = self.case, self.mesh, self.mesh.omega
        kappa = larger(c.D * omega, (1 - theta) * omega * s, -theta * omega * s)
        rho = smaller(1, 10 * smaller(*u.T) / larger(*u.T))[:, None]
        mu = u.mean(axis=1, keepdims=True) ** (2 - c.p) / c.p
        jump = u[:, mesh.first] - u[:, mesh.second]
        return kappa, rho * (c.D * omega * mu * entropy_jump - kappa * jump)
