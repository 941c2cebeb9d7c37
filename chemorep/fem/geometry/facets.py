"""The facets on the boundary of a mesh."""

import math

import numpy as np
from firedrake import Function, FunctionSpace

from chemorep.fem.arrays import add_at_nodes, cell_nodes
from chemorep.fem.geometry.cells import cell_vertices, hat_gradients
from chemorep.fem.internals import boundary_facets
from chemorep.meshes.simplices import volumes
from chemorep.model import Array


class Facets:
    """Those of the cells that this rank owns. Each array is indexed by facet first."""

    def __init__(self, p1: FunctionSpace) -> None:
        self._space, vertices = p1, cell_vertices(p1.mesh())
        cells, sides = boundary_facets(p1.mesh())
        cells, sides = cells[cells < len(vertices)], sides[cells < len(vertices)]
        d = self.dimension = vertices.shape[2]
        local = np.array([*p1.finat_element.cell.get_topology()[d - 1].values()])[sides]
        self.nodes = cell_nodes(p1)[cells[:, None], local]
        self.corners = vertices[cells[:, None], local]
        self.middles = self.corners.mean(axis=1)
        opposite = math.comb(d + 1, 2) - local.sum(axis=1)
        inwards = hat_gradients(vertices[cells])[np.arange(len(cells)), opposite]
        steepness = np.linalg.norm(inwards, axis=1)
        self.normals = -inwards / steepness[:, None]
        self.areas = d * volumes(vertices[cells]) * steepness

    def shares(self, chosen: np.ndarray, weights: Array | None = None) -> Array:
        """∫φ_i over the chosen facets, for each node and halo node. `weights` has the values at the
        corners of a linear factor."""
        d, at = self.dimension, np.ones(self.nodes.shape) if weights is None else weights
        parts = self.areas[:, None] * (at + at.sum(axis=1, keepdims=True)) / (d * (d + 1))
        return add_at_nodes(Function(self._space), self.nodes[chosen], parts[chosen]).copy()
