"""UV, UVeps, USeps and US0 with the Picard iterations of the paper's section 5."""

from functools import cache

import numpy as np
import scipy.sparse as sp

from .cases import gradient
from .elements import factorised
from .scalar_functions import Potential, positive, triangle_mean_of_power
from .scheme import NotConverged, Scheme, State

MAX_ITERATIONS = 200


def relative_change(new, old, mass):
    return np.sqrt((new - old) @ (mass @ (new - old)) / (old @ (mass @ old)))


class PicardScheme(Scheme):
    """A subclass writes `next_u(iterate, old, k)`."""

    def iterate(self, last, old, k):
        u = self.next_u(last, old, k)
        return State(u, self.next_v(u, old, k))

    def signal_change(self, new, last):
        return relative_change(new.v, last.v, self.V.mass)

    def euler(self, old, k):
        new = old
        for count in range(1, MAX_ITERATIONS + 1):
            last, new = new, self.iterate(new, old, k)
            changes = relative_change(new.u, last.u, self.U.mass), self.signal_change(new, last)
            if np.max(changes) <= self.case.tol:
                return new, count
        raise NotConverged(f"Picard's iteration still changes a field by {max(changes):.1e}")

    def u_matrix(self, k):
        return self.lumped / k + self.case.D * self.U.stiffness


class UV(PicardScheme):
    has_energy_law = False

    def next_u(self, last, old, k):
        c, U = self.case, self.U
        matrix = U.mass / k + c.D * U.stiffness + c.chi * U.advection(self.V.grad(last.v))
        return factorised(matrix)(U.mass @ old.u / k)

    def energy(self, state):
        return self.exact_energy(state)


class RegularisedScheme(PicardScheme):
    def __init__(self, case):
        super().__init__(case)
        self.F = Potential(case.p, case.eps)

    def lumped_entropy(self, u):
        return self.case.p * self.m @ self.F(u)[0]


class UVeps(RegularisedScheme):
    def __init__(self, case):
        super().__init__(case)
        self._u_solver = cache(lambda k: factorised(self.u_matrix(k)))

    def Lambda2(self, u):
        mesh = self.mesh
        edges = np.subtract(*mesh.ends(mesh.points))
        factors = mesh.omega * self.F.edge_mean(*mesh.ends(u)) / mesh.volumes[:, None]
        return (factors[:, :, None] * edges).transpose(0, 2, 1) @ edges

    def next_u(self, last, old, k):
        drift = self.U.gradient_load(self.V.grad(last.v) @ self.Lambda2(last.u))
        return self._u_solver(k)(self.m * old.u / k - self.case.chi * drift)

    def production(self, u):
        """p(p − 1)(ΠʰF_ε(u), v̄)."""
        return self.case.p * (self.case.p - 1) * self.V.load(self.U.at(self.F(u)[0]))


class SigmaScheme(PicardScheme):
    """σ is P1, on a 2D box. A subclass writes `eta`, the nodal values that stand for G′(u)."""

    def __init__(self, case):
        if case.file:
            raise ValueError("the independent solvers have σ only on boxes")
        super().__init__(case)
        U = self.U
        # In (rot σ, rot σ̄) + (div σ, div σ̄), this is all that couples the two components.
        coupling = U.derivatives(0, 1) - U.derivatives(1, 0)
        rot_div = sp.block_array([[U.stiffness, coupling], [-coupling, U.stiffness]])
        self.sigma_mass = sp.block_diag([U.mass, U.mass], format="csr")
        self.B = case.delta * rot_div + case.beta * self.sigma_mass
        self._free = np.concatenate([(x > x.min()) & (x < x.max()) for x in self.mesh.points.T])
        self._sigma_solver = cache(lambda k: self._tangent_solver(self.sigma_mass / k + self.B))

    def _tangent_solver(self, matrix):
        """Solves among the fields whose normal component is zero on the boundary."""
        extension = sp.eye_array(len(self._free), format="csc")[:, self._free]
        solve = factorised(extension.T @ matrix @ extension)
        return lambda load: extension @ solve(load[self._free])

    @staticmethod
    def _vector_load(space, values):
        return np.concatenate([space.load(values[:, :, x]) for x in (0, 1)])

    def initial_state(self):
        U = self.for_data(1)
        load = self._vector_load(U, gradient(self.case.v, U.points()))
        return super().initial_state()._replace(sigma=self._tangent_solver(self.sigma_mass)(load))

    def lagged_diffusion(self, u):
        """What the diffusion has beyond D(∇u, ∇ū), which is taken from the last iterate."""
        return 0.0

    def iterate(self, last, old, k):
        c, U = self.case, self.U
        sigma = np.stack([U.at(component) for component in last.sigma.reshape(2, -1)], axis=2)
        matrix = self.u_matrix(k) + c.chi * U.advection(sigma)
        u = factorised(matrix)(self.m * old.u / k - self.lagged_diffusion(last.u))
        source = c.alpha * self._vector_load(U, U.at(u)[:, :, None] * U.grad(self.eta(u)))
        return State(u, old.v, self._sigma_solver(k)(self.sigma_mass @ old.sigma / k + source))

    def signal_change(self, new, last):
        return relative_change(new.sigma, last.sigma, self.sigma_mass)

    def euler(self, old, k):
        new, count = super().euler(old, k)
        return new._replace(v=self.next_v(new.u, old, k)), count

    def signal_energy(self, state):
        return self.case.chi / self.case.alpha * state.sigma @ (self.sigma_mass @ state.sigma) / 2

    def residuals(self, state, old, k):
        now, before = (self.entropy_integral(s.u) + self.signal_energy(s) for s in (state, old))
        of_sigma = self.case.chi / self.case.alpha * state.sigma @ (self.B @ state.sigma)
        with_sigma = (now - before) / k + self.u_dissipation(state.u) + of_sigma
        return super().residuals(state, old, k) | {"residual_sigma": with_sigma}


class USeps(RegularisedScheme, SigmaScheme):
    def eta(self, u):
        return self.case.p * self.F(u)[1]

    def production(self, u):
        """p(p − 1)(F_ε(u), v̄)."""
        return self.case.p * (self.case.p - 1) * self.V.load(self.F(self.U.at(u))[0])


class US0(SigmaScheme):
    def eta(self, u):
        p = self.case.p
        return p / (p - 1) * positive(u) ** (p - 1)

    def lagged_diffusion(self, u):
        c, U = self.case, self.U
        if c.integration == "exact":
            mobility = triangle_mean_of_power(u[self.mesh.cells], 2 - c.p)[:, None]
        else:
            mobility = positive(U.at(u)) ** (2 - c.p)
        flux = mobility[:, :, None] * U.grad(self.eta(u)) / c.p
        return c.D * (U.gradient_load(flux) - U.stiffness @ u)
