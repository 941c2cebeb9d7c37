"""Meshes of simplices, quadrature rules, and the Lagrange elements P1 and P2.

In the subscripts of einsum, c is a cell, q a quadrature point, b a barycentric coordinate, i and j
are basis functions, and x is a direction.
"""

import itertools
import math
from functools import cached_property

import meshio
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu
from scipy.special import roots_jacobi


class Mesh:
    """`first` and `second` are the ends of each edge of a cell, and `omega` its weight ω_ij."""

    def __init__(self, points, cells):
        self.points, self.cells, self.dimension = points, cells, points.shape[1]
        self.corners = points[cells]
        frames = np.concatenate([np.ones((*cells.shape, 1)), self.corners], axis=2)
        self.volumes = abs(np.linalg.det(frames)) / math.factorial(self.dimension)
        self.hat_gradients = hats = np.linalg.inv(frames)[:, 1:].transpose(0, 2, 1)
        self.first, self.second = np.triu_indices(self.dimension + 1, 1)
        self.omega = -self.volumes[:, None] * (hats[:, self.first] * hats[:, self.second]).sum(2)

    def joined(self, periods):
        """With the opposite sides made one, along each axis whose period is finite."""
        self.points, number = np.unique(self.points % periods, axis=0, return_inverse=True)
        self.cells = number.ravel()[self.cells]
        return self

    def ends(self, nodal):
        """The values at the two ends of each edge of each cell."""
        return nodal[self.cells[:, self.first]], nodal[self.cells[:, self.second]]


def mesh_of(case):
    if case.file:
        content = meshio.gmsh.read(case.file)
        kind, dimension = ("tetra", 3) if "tetra" in content.cells_dict else ("triangle", 2)
        used, cells = np.unique(content.cells_dict[kind], return_inverse=True)
        return Mesh(content.points[used, :dimension], cells.reshape(-1, dimension + 1))
    if len(case.box) > 2 or case.diagonal != "right":
        raise ValueError('the independent solvers make no 3D box, and only diagonal = "right"')
    periods = np.where([axis in case.periodic for axis in "xy"[: len(case.box)]], case.box, np.inf)
    axes = [np.linspace(0, length, n + 1) for length, n in zip(case.box, case.cells, strict=True)]
    points = np.array(list(itertools.product(*axes)))
    number = np.arange(len(points)).reshape(len(axes[0]), -1)
    if len(axes) == 1:
        return Mesh(points, np.hstack([number[:-1], number[1:]])).joined(periods)
    lower_left, upper_right = number[:-1, :-1].ravel(), number[1:, 1:].ravel()
    halves = [
        np.column_stack([lower_left, corner.ravel(), upper_right])
        for corner in (number[1:, :-1], number[:-1, 1:])
    ]
    return Mesh(points, np.vstack(halves)).joined(periods)


def gauss_rule(dimension, count):
    """Barycentric points, and weights that sum to 1, of degree 2·count − 1.

    A simplex is a cone over the one of a dimension less, with a Gauss–Jacobi rule along its axis.
    """
    points, weights = np.ones((1, 1)), np.ones(1)
    for level in range(dimension):
        roots, shares = roots_jacobi(count, level, 0)
        layers = [
            np.column_stack([(1 - height) * points, np.full(len(points), height)])
            for height in (roots + 1) / 2
        ]
        points, weights = np.vstack(layers), np.outer(shares / shares.sum(), weights).ravel()
    return points, weights


def rule_of_degree_5(dimension):
    """On triangles, Radon's seven points. The rule is part of a scheme where u₊ has a kink."""
    if dimension != 2:
        return gauss_rule(dimension, 3)
    points, weights = [np.full(3, 1 / 3)], [9 / 40]
    for root in (-math.sqrt(15), math.sqrt(15)):
        near = (6 + root) / 21
        points += list(near + (1 - 3 * near) * np.eye(3))
        weights += 3 * [(155 + root) / 1200]
    return np.array(points), np.array(weights)


class Space:
    """P1 or P2, with a quadrature rule. A function is the vector of its nodal values."""

    def __init__(self, mesh, degree, rule=None):
        self.mesh = mesh
        self._hats, weights = rule or rule_of_degree_5(mesh.dimension)
        self.dx = mesh.volumes[:, None] * weights
        hats, unit = self._hats, np.eye(mesh.dimension + 1)
        # `_slopes` are the derivatives of the basis by the barycentric coordinates.
        if degree == 1:
            self.nodes, self._basis = mesh.cells, hats
            self._slopes = np.broadcast_to(unit, (len(hats), *unit.shape))
        elif degree == 2:
            a, b, count = mesh.first, mesh.second, len(mesh.points)
            low, high = np.sort(mesh.ends(np.arange(count)), axis=0)
            edges = np.unique(low * count + high, return_inverse=True)[1].reshape(low.shape)
            self.nodes = np.hstack([mesh.cells, count + edges])
            self._basis = np.hstack([hats * (2 * hats - 1), 4 * hats[:, a] * hats[:, b]])
            at_edges = 4 * (hats[:, a, None] * unit[b] + hats[:, b, None] * unit[a])
            self._slopes = np.hstack([(4 * hats - 1)[:, :, None] * unit, at_edges])
        else:
            raise ValueError(f"the independent solvers lack elements of degree {degree}")
        self.size = self.nodes.max() + 1

    def points(self):
        return self._hats @ self.mesh.corners

    def at(self, f):
        """f at the quadrature points."""
        return f[self.nodes] @ self._basis.T

    def grad(self, f):
        """∇f at the quadrature points."""
        return np.tensordot(f[self.nodes], self._slopes, (1, 1)) @ self.mesh.hat_gradients

    def load(self, values):
        """(values, φ_i) for each basis function φ_i."""
        return self.vector((values * self.dx) @ self._basis)

    def gradient_load(self, flux):
        """(flux, ∇φ_i) for each basis function φ_i."""
        by_hat = (flux * self.dx[:, :, None]) @ self.mesh.hat_gradients.transpose(0, 2, 1)
        return self.vector(np.tensordot(by_hat, self._slopes, ((1, 2), (0, 2))))

    def vector(self, by_cell):
        return np.bincount(self.nodes.ravel(), by_cell.ravel(), self.size)

    def matrix(self, by_cell):
        rows, columns = np.broadcast_arrays(self.nodes[:, :, None], self.nodes[:, None, :])
        entries = by_cell.ravel(), (rows.ravel(), columns.ravel())
        return sp.csr_array(entries, (self.size, self.size))

    def derivatives(self, of_test, of_trial):
        """The matrix of the products of two partial derivatives, given by their directions."""
        test, trial = (
            np.einsum("qib,cb->cqi", self._slopes, self.mesh.hat_gradients[:, :, direction])
            for direction in (of_test, of_trial)
        )
        return self.matrix(np.einsum("cq,cqi,cqj->cij", self.dx, test, trial))

    def advection(self, velocity):
        """The matrix of (φ_j velocity, ∇φ_i), in P1."""
        moments = (velocity * self.dx[:, :, None]).transpose(0, 2, 1) @ self._basis
        return self.matrix(self.mesh.hat_gradients @ moments)

    @cached_property
    def mass(self):
        return self.matrix(np.einsum("cq,qi,qj->cij", self.dx, self._basis, self._basis))

    @cached_property
    def stiffness(self):
        return sum(self.derivatives(x, x) for x in range(self.mesh.dimension))


def factorised(matrix):
    """A function that solves with the matrix."""
    return splu(sp.csc_array(matrix), permc_spec="MMD_AT_PLUS_A").solve
