"""Norms of a P1 function, given by its values at the vertices of a snapshot."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from chemorep.meshes.simplices import hat_gradients, volumes
from chemorep.model import Array
from chemorep.storage.snapshot import Snapshot


class P1Norms:
    def __init__(self, snapshot: Snapshot, symmetry: str | None = None) -> None:
        """With a `symmetry`, each cell has the radial factor of its centre, but for a constant."""
        self._cells, corners = snapshot.cells, snapshot.points[snapshot.cells]
        self._d, self._volumes = snapshot.points.shape[1], volumes(corners)
        if symmetry:
            self._volumes *= corners[..., 0].mean(axis=1) ** (2 if symmetry == "spherical" else 1)
        self._hats = hat_gradients(corners)
        self._mass = self._assemble((1 + np.eye(self._d + 1)) / ((self._d + 1) * (self._d + 2)))

    def _assemble(self, means: Array) -> sparse.csc_array:
        rows, columns = np.broadcast_arrays(self._cells[:, :, None], self._cells[:, None, :])
        entries = self._volumes[:, None, None] * means
        return sparse.csc_array((entries.ravel(), (rows.ravel(), columns.ravel())))

    @cached_property
    def _mass_factors(self) -> sparse.linalg.SuperLU:
        return splu(self._mass)

    @cached_property
    def _stiffness(self) -> sparse.csc_array:
        return self._assemble(self._hats @ self._hats.transpose(0, 2, 1))

    def lumped_integral(self, values: Array) -> float:
        """∫Πʰf."""
        return float((self._mass @ values).sum())

    def l2(self, values: Array) -> float:
        return math.sqrt(values @ (self._mass @ values))

    def lumped_l2(self, values: Array) -> float:
        """(∫Πʰ(f²))^(1/2)."""
        return math.sqrt(self.lumped_integral(values**2))

    def w16(self, values: Array) -> float:
        """(∫v⁶ + |∇v|⁶)^(1/6). The mean of v⁶ on a cell is that of all monomials of degree 6."""
        local = values[self._cells]
        monomials = np.ones_like(local)
        for _ in range(6):
            monomials = np.cumsum(monomials * local, axis=1)
        slopes = (np.einsum("ci,cia->ca", local, self._hats) ** 2).sum(axis=1)
        means = monomials[:, -1] / math.comb(6 + self._d, 6) + slopes**3
        return float(self._volumes @ means) ** (1 / 6)

    def a_h(self, values: Array) -> float:
        """‖A_h v‖, where (A_h v, w) = (∇v, ∇w) + (v, w)."""
        return self.l2(values + self._mass_factors.solve(self._stiffness @ values))
