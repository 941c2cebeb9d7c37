"""The boundary of a mesh of simplices, and its bodies.

Vectors have their components along the first axis, so that numpy works on long rows.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from chemorep.errors import InputError
from chemorep.meshes.boxes import Indices
from chemorep.model import Array

Cells = Indices
_LARGEST_KEY = 2**62


@dataclass(frozen=True)
class Boundary:
    """The facets that have one cell only. The last axis of each array counts them."""

    nodes: Indices
    corners: Array  # by component and corner
    normal: Array  # outward, of length 1
    cell: Indices
    height: Array  # of the cell, over this facet
    width: Array  # the cell's least height
    edge: Array  # the cell's mean edge


def find_boundary(points: Array, cells: Cells) -> tuple[Boundary, Indices]:
    """The boundary, and each cell's body: cells with a common facet are in the same one.

    Refuses flat cells, and cells on the same side of a common facet.
    """
    nodes, dimension = _sorted_columns(cells), points.shape[1]
    coordinates = points.T.copy()
    volume = _signed_volumes(coordinates, nodes)
    others = np.array([np.delete(np.arange(dimension + 1), i) for i in range(dimension + 1)])
    keys = _facet_keys(nodes, others, volume > 0)
    order = np.argsort(keys)
    keys, cell = keys[order], np.tile(np.arange(len(cells), dtype=np.int32), len(nodes))[order]
    if len(folded := np.flatnonzero(keys[1:] == keys[:-1])):
        raise InputError(
            f"cells overlap near {show_point(points[cells[cell[folded[0]]]].mean(axis=0))}: two of "
            "them lie on the same side of a side that they share. Mesh each region once, and "
            "check that no node was moved across a cell"
        )
    keys >>= 1
    paired = keys[1:] == keys[:-1]
    bodies = components(len(cells), cell[:-1][paired], cell[1:][paired])
    single = ~(np.append(paired, False) | np.append(False, paired))
    opposite, cell = np.divmod(order[single], len(cells))

    facets = nodes[others[opposite].T, cell]
    corners, vertices = coordinates.take(facets, axis=1), coordinates.take(nodes[:, cell], axis=1)
    normal = unit(normal_of(corners))
    height = dot(normal, corners[:, 0] - coordinates[:, nodes[opposite, cell]])
    largest = np.max([length(normal_of(vertices[:, facet])) for facet in others], axis=0)
    edges = [length(a - b) for a, b in itertools.combinations(vertices.swapaxes(0, 1), 2)]
    width, edge = np.abs(volume[cell]) / largest, np.mean(edges, axis=0)
    return Boundary(
        facets, corners, normal * np.sign(height), cell, abs(height), width, edge
    ), bodies


def _signed_volumes(coordinates: Array, nodes: Indices) -> Array:
    volumes, flat = [], []
    # In batches that stay in the cache.
    for batch in np.array_split(nodes, nodes.shape[1] // 20_000 + 1, axis=1):
        vertices = coordinates.take(batch, axis=1)
        sides = vertices[:, 1:] - vertices[:, :1]
        volumes.append(dot(normal_of(vertices[:, :-1]), sides[:, -1]))
        flat.append(np.abs(volumes[-1]) <= 1e-12 * np.abs(sides).max(axis=(0, 1)) ** len(sides))
    if len(found := np.flatnonzero(np.concatenate(flat))):
        place = show_point(coordinates[:, nodes[:, found[0]]].mean(axis=1))
        raise InputError(
            f"{len(found)} cell(s) are flat, without area or volume; one is at {place}"
        )
    return np.concatenate(volumes)


def _sorted_columns(cells: Cells) -> Indices:
    nodes: np.ndarray = cells.T.astype(np.int32, order="C")
    for i, j in itertools.combinations(range(len(nodes)), 2):
        nodes[i], nodes[j] = np.minimum(nodes[i], nodes[j]), np.maximum(nodes[i], nodes[j])
    return nodes


def _facet_keys(nodes: Indices, others: Indices, positive: NDArray[np.bool_]) -> Indices:
    """A number for each facet of each cell, whose last bit tells on which side the cell lies."""
    keys, limit = np.zeros(nodes.shape, dtype=np.int64), int(nodes.max()) + 1
    for corner in others.T:
        if int(keys.max()) >= _LARGEST_KEY // limit:
            keys = np.unique(keys, return_inverse=True)[1].reshape(nodes.shape)
        keys *= limit
        for key, i in zip(keys, corner, strict=True):
            key += nodes[i]
    keys <<= 1
    keys[::2] += positive
    keys[1::2] += ~positive
    return keys.ravel()


def components(count: int, first: Indices, second: Indices) -> Indices:
    """A label for each of `count` things, shared by those that the pairs link."""
    links = coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
    return connected_components(links, directed=False)[1].astype(np.int64)


def normal_of(corners: Array) -> Array:
    """Perpendicular to facets, and as long as the line or parallelogram that their sides span."""
    sides = corners[:, 1:] - corners[:, :1]
    if len(corners) == 1:
        return np.ones_like(corners[:, 0])
    if len(corners) == 2:
        return np.array([-sides[1, 0], sides[0, 0]])
    return cross(sides[:, 0], sides[:, 1])


def cross(a: Array, b: Array) -> Array:
    return np.array([a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)])


def dot(a: Array, b: Array) -> Array:
    return np.einsum("i...,i...->...", a, b)


def length(a: Array) -> Array:
    return np.sqrt(dot(a, a))


def unit(a: Array) -> Array:
    """Zero stays zero."""
    size = length(a)
    return a / np.where(size > 0, size, 1)


def show_point(point: Array) -> str:
    return f"({', '.join(f'{x:g}' for x in point)})"
