"""Places that two cells cover.

If no cells are folded, every overlap borders on a boundary facet. So it is enough to probe just
inside the boundary; if that does not meet itself, only at its acute angles and once for each
connected part of it.
"""

import itertools

import numpy as np
from numpy.typing import NDArray

from chemorep.meshes.boundary import Boundary, Cells, components, dot, normal_of, unit
from chemorep.meshes.boxes import BoxTree, Indices
from chemorep.meshes.contact import TOUCHING, Contacts
from chemorep.model import Array

# Keeps probes off the sides of cells in a regular mesh.
_ASKEW = np.array([[0.1373], [0.0719], [0.0311]])
# The directions in which a ball is probed span at least this part of its diameter.
_LEAST_SPAN = (1, 0.92, 0.88)


def find_overlap(
    points: Array, cells: Cells, boundary: Boundary, bodies: Indices, contacts: Contacts
) -> tuple[Array, bool] | None:
    """A point in an overlap, and whether a ball of the diameter `contacts.thin` fits in there."""
    facets, spots = _spots(boundary, bodies, contacts)
    if len(facets) < 2:
        return None
    dimension = len(spots)
    inward = _ASKEW[:dimension] - boundary.normal[:, facets]
    spots = spots + TOUCHING * boundary.width[facets] * inward
    radius = contacts.thin[facets] / 2 / _LEAST_SPAN[dimension - 1]
    centres = spots - radius * boundary.normal[:, facets]
    cover = _Cover(points, cells, centres - 1.01 * radius, centres + 1.01 * radius)
    shallow = np.flatnonzero(cover.is_double(spots))
    if not len(shallow):
        return None
    deep = shallow[cover.is_double(2 * centres[:, shallow] - spots[:, shallow])]
    directions = [unit(np.array(d)) for d in itertools.product((-1, 0, 1), repeat=dimension)]
    for batch in np.split(deep, [20, 400, 8000]):  # a gross overlap shows in the first few
        for direction in directions:
            batch = batch[cover.is_double(centres[:, batch] + radius[batch] * direction[:, None])]
        if len(batch):
            return centres[:, batch[0]], True
    return spots[:, shallow[0]], False


def _spots(boundary: Boundary, bodies: Indices, contacts: Contacts) -> tuple[Indices, Array]:
    """Points on the boundary, with their facets: many on those that meet another."""
    nodes, corners = boundary.nodes, boundary.corners
    facets = np.arange(nodes.shape[1])
    if not contacts.touching.size:
        part = components(nodes.max() + 1, np.tile(nodes[0], len(nodes)), nodes.ravel())[nodes[0]]
        facets = np.unique(part * len(bodies) + bodies[boundary.cell], return_index=True)[1]
    dimension, met = len(nodes), np.union1d(contacts.touching, contacts.acute)
    steps = (0, 7, 3)[dimension - 1]
    lattice = [c for c in itertools.product(range(steps + 1), repeat=dimension) if sum(c) == steps]
    weights = (np.array(lattice) + 1 / dimension) / (steps + 1)
    many = (weights @ corners[..., met]).reshape(dimension, -1)
    spots = np.hstack([corners[..., facets].mean(axis=1), many])
    return np.concatenate([facets, np.tile(met, len(weights))]), spots


class _Cover:
    """Counts the cells over points that lie in the boxes from `low` to `high`."""

    def __init__(self, points: Array, cells: Cells, low: Array, high: Array) -> None:
        self._coordinates, nodes = points.T.copy(), cells.T.copy()
        for x, starts, ends in zip(self._coordinates, np.sort(low), np.sort(high), strict=True):
            begun, ended = np.searchsorted(starts, x, "right"), np.searchsorted(ends, x)
            nodes = nodes.compress(begun[nodes].max(axis=0) > ended[nodes].min(axis=0), axis=1)
        vertices = self._coordinates.take(nodes, axis=1)
        self._nodes, self._tree = nodes, BoxTree(vertices.min(axis=1), vertices.max(axis=1))

    def is_double(self, probes: Array) -> NDArray[np.bool_]:
        hits = [np.empty(0, dtype=np.int64)]
        for probe, cell in self._tree.holding(probes):
            vertices = self._coordinates.take(self._nodes.take(cell, axis=1), axis=1)
            at, inside = probes.take(probe, axis=1), np.ones(len(probe), dtype=bool)
            for i in range(len(probes) + 1):
                facet = np.delete(vertices, i, axis=1)
                normal, origin = normal_of(facet), facet[:, 0]
                inside &= dot(normal, at - origin) / dot(normal, vertices[:, i] - origin) > 1e-10
            hits.append(probe[inside])
        return np.bincount(np.concatenate(hits), minlength=probes.shape[1]) > 1
