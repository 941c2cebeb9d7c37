"""What all schemes share: the spaces, the initial values, the v equation and the measurements."""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .cases import evaluate, gradient
from .elements import Space, factorised, gauss_rule, mesh_of
from .scalar_functions import entropy, positive


class State(NamedTuple):
    """σ has its x components first, and is empty in a scheme without it."""

    u: np.ndarray
    v: np.ndarray
    sigma: np.ndarray = np.empty(0)


class NotConverged(Exception):
    """The equations of a step were not solved."""


class Scheme:
    """A subclass writes `euler(old, k)`, which returns the new state and its iterations."""

    lumps_v = keeps_signs = False
    has_energy_law = True

    def __init__(self, case):
        self.case, self.mesh = case, mesh_of(case)
        self.U, self.V = Space(self.mesh, 1), Space(self.mesh, case.v_degree)
        self.m = self.U.load(1.0)
        self.lumped = sp.diags_array(self.m)
        self.v_mass = self.lumped if self.lumps_v else self.V.mass
        self._solve_v_mass = factorised(self.v_mass)
        self._v_solver = cache(lambda k: factorised(self.v_matrix(k)))

    def for_data(self, degree):
        """A space whose rule has degree 17, or 11 in 3D."""
        count = 6 if self.mesh.dimension == 3 else 9
        return Space(self.mesh, degree, gauss_rule(self.mesh.dimension, count))

    def lumped_projection(self, formula):
        U = self.for_data(1)
        return U.load(evaluate(formula, U.points())) / self.m

    def initial_state(self):
        """Qʰu₀, and Rʰv₀ or, if v is lumped, Qʰv₀."""
        c, V = self.case, self.for_data(self.case.v_degree)
        if self.lumps_v:
            return State(self.lumped_projection(c.u), self.lumped_projection(c.v))
        load = c.beta * V.load(evaluate(c.v, V.points()))
        load += c.delta * V.gradient_load(gradient(c.v, V.points()))
        v = factorised(c.beta * self.V.mass + c.delta * self.V.stiffness)(load)
        return State(self.lumped_projection(c.u), v)

    def v_matrix(self, k):
        return (1 / k + self.case.beta) * self.v_mass + self.case.delta * self.V.stiffness

    def production(self, u):
        """((u₊)^p, v̄)."""
        return self.V.load(positive(self.U.at(u)) ** self.case.p)

    def next_v(self, u, old, k):
        return self._v_solver(k)(self.v_mass @ old.v / k + self.case.alpha * self.production(u))

    def signal_energy(self, state):
        """(χ/2α)‖∇v‖²."""
        return self.case.chi / self.case.alpha * state.v @ (self.V.stiffness @ state.v) / 2

    def entropy_integral(self, u):
        return (entropy(self.U.at(u), self.case.p) * self.U.dx).sum()

    def lumped_entropy(self, u):
        return self.m @ entropy(u, self.case.p)

    def exact_energy(self, state):
        """E_e, which has ∇v also in a scheme with σ."""
        return self.entropy_integral(state.u) + Scheme.signal_energy(self, state)

    def energy(self, state):
        """E_h."""
        return self.lumped_entropy(state.u) + self.signal_energy(state)

    def u_dissipation(self, u):
        """(4D/p)‖∇Πʰ((u₊)^(p/2))‖²."""
        root = positive(u) ** (self.case.p / 2)
        return 4 * self.case.D / self.case.p * root @ (self.U.stiffness @ root)

    def residuals(self, state, old, k):
        """RE_e, for the step from `old` to `state`."""
        c, stiff_v = self.case, self.V.stiffness @ state.v
        of_v = c.delta * stiff_v @ self._solve_v_mass(stiff_v) + c.beta * state.v @ stiff_v
        rate = (self.exact_energy(state) - self.exact_energy(old)) / k
        return {"residual": rate + self.u_dissipation(state.u) + c.chi / c.alpha * of_v}

    def measure(self, state):
        u, v, below = state.u, state.v, np.minimum(state.u, 0)
        return {
            "min_u": u.min(),
            "max_u": u.max(),
            "mass": self.m @ u,
            "negative_l2": np.sqrt(below @ (self.U.mass @ below)),
            "min_v": v.min(),
            "int_v": (self.V.mass @ v).sum(),
            "energy": self.exact_energy(state),
            "scheme_energy": self.energy(state),
        }
