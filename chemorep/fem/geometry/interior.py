"""Points inside each cell, at which to see what the vertices of a mesh miss."""

import numpy as np
from firedrake import Function, FunctionSpace

from chemorep.fem.arrays import cell_nodes
from chemorep.fem.geometry.cells import cell_vertices
from chemorep.meshes.simplices import volumes
from chemorep.model import Array


class Interior:
    """They are random, so that no wave falls in step with them, and their mean is the centre."""

    def __init__(self, p1: FunctionSpace) -> None:
        self._nodes, self._corners = cell_nodes(p1), cell_vertices(p1.mesh())
        count = self._nodes.shape[1]
        drawn = np.random.default_rng(0).dirichlet(np.ones(count), 6)
        self._inside = np.vstack([np.roll(drawn, n, axis=1) for n in range(count)])
        self.volumes = volumes(self._corners)

    def points(self) -> Array:
        """Those of each cell, one after the other."""
        return (self._inside @ self._corners).reshape(-1, self._corners.shape[2])

    def values(self, field: Function) -> Array:
        """A P1 function at `points`."""
        return (field.dat.data_ro_with_halos[self._nodes] @ self._inside.T).ravel()

    def by_cell(self, at_points: Array) -> Array:
        return at_points.reshape(-1, len(self._inside))
