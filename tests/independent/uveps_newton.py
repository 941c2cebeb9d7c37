"""UVeps with a P1 v, as a sum over edges, for steps that Picard's iteration cannot solve."""

import numpy as np
import scipy.sparse as sp

from .newton import by_continuation, newton
from .paper_schemes import UVeps


class UVepsByNewton(UVeps):
    round_off = 1e-14

    def __init__(self, case):
        if case.v_degree != 1:
            raise ValueError("the independent solvers have Newton's method only for a P1 v")
        super().__init__(case)
        edges, identity = sp.triu(self.U.stiffness, 1).tocoo(), sp.eye_array(self.U.size).tocsr()
        # These matrices take nodal values to those at an edge's ends, and to their difference.
        self._start, self._end = identity[edges.row], identity[edges.col]
        self._difference, self._weights = self._start - self._end, -edges.data

    def _drift(self, a, b):
        """χ Σ_j w_ij a_ij b_ij, for values a and b on the edges. b may be a matrix of them."""
        return self._difference.T @ sp.diags_array(self.case.chi * self._weights * a) @ b

    def residual(self, state, old, k):
        u, v = state.u, state.v
        drift = self._drift(self.F.edge_mean(self._start @ u, self._end @ u), self._difference @ v)
        of_u = self.u_matrix(k) @ u + drift - self.m * old.u / k
        of_v = self.v_matrix(k) @ v - self.V.mass @ old.v / k - self.case.alpha * self.production(u)
        return np.concatenate([of_u, of_v])

    def jacobian(self, state, k):
        c, a, b = self.case, self._start @ state.u, self._end @ state.u
        mean_by_u = sp.diags_array(self.F.edge_mean_derivative(a, b)) @ self._start
        mean_by_u += sp.diags_array(self.F.edge_mean_derivative(b, a)) @ self._end
        drift_by_u = self._drift(self._difference @ state.v, mean_by_u)
        drift_by_v = self._drift(self.F.edge_mean(a, b), self._difference)
        production_by_u = c.p * (c.p - 1) * self.V.mass @ sp.diags_array(self.F(state.u)[1])
        return sp.block_array(
            [
                [self.u_matrix(k) + drift_by_u, drift_by_v],
                [-c.alpha * production_by_u, self.v_matrix(k)],
            ]
        )

    def row_sizes(self, old, k):
        of_u, of_v = self.u_matrix(k).diagonal(), self.v_matrix(k).diagonal()
        return np.concatenate([of_u * abs(old.u).max(), of_v * abs(old.v).max()])

    def moved(self, u, change):
        """A decrease is applied to F′_ε(u), in which the equations are nearer to linear."""
        _, slope, curvature = self.F(u)
        return np.where(change < 0, self.F.with_slope(slope + curvature * change), u + change)

    def euler(self, old, k):
        return by_continuation(lambda guess, part: newton(self, guess, old, part), old, k)
