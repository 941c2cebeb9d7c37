"""Uniform refinement of a simplex mesh: every edge is halved."""

import itertools

import numpy as np

from chemorep.meshes.boundary import Cells
from chemorep.model import Array

# Children by local number: the vertices, then the midpoints in the order of `combinations`.
_CHILDREN: dict[int, list[tuple[int, ...]]] = {
    1: [(0, 2), (2, 1)],
    2: [(0, 3, 4), (3, 1, 5), (4, 5, 2), (3, 5, 4)],
    3: [(0, 4, 5, 6), (4, 1, 7, 8), (5, 7, 2, 9), (6, 8, 9, 3)],
}
# A tetrahedron also leaves an octahedron: each diagonal of it, with the ring around that diagonal.
_DIAGONALS = {(4, 9): (5, 6, 8, 7), (5, 8): (4, 6, 9, 7), (6, 7): (4, 5, 9, 8)}


def subdivide(points: Array, cells: Cells) -> tuple[Array, Cells]:
    """Octahedra are cut along their shortest diagonal. PETSc cuts along a fixed one, which
    flattens the tetrahedra from level to level and spoils the orders of convergence."""
    dimension = points.shape[1]
    ends = np.sort(cells[:, list(itertools.combinations(range(dimension + 1), 2))], axis=2)
    keys, edge_numbers = np.unique(ends[..., 0] * len(points) + ends[..., 1], return_inverse=True)
    first, second = np.divmod(keys, len(points))
    nodes = np.hstack([cells, len(points) + edge_numbers.reshape(len(cells), -1)])
    points = np.vstack([points, (points[first] + points[second]) / 2])
    children = [nodes[:, child] for child in _CHILDREN[dimension]]
    if dimension == 3:
        lengths = [
            np.linalg.norm(points[nodes[:, a]] - points[nodes[:, b]], axis=1) for a, b in _DIAGONALS
        ]
        shortest = np.argmin(lengths, axis=0)
        for choice, (diagonal, ring) in enumerate(_DIAGONALS.items()):
            chosen = nodes[shortest == choice]
            children += [chosen[:, (*diagonal, ring[i - 1], ring[i])] for i in range(4)]
    return points, np.vstack(children)


def bisect(cells: Cells, corners: Array, marked: np.ndarray) -> tuple[Cells, Array, Cells]:
    """Halve the edges of the marked cells, and the longest edge of each cell that this touches.

    Each cell has its own `corners`, so the mesh may be periodic. It returns the new cells, their
    corners, and for each vertex the two old ones halfway between which it lies.
    """
    count, pairs = cells.max() + 1, np.array([*itertools.combinations(range(cells.shape[1]), 2)])
    stride = 8 * np.int64(count)  # above the number of any new vertex

    def keys_of(cells: Cells) -> Cells:
        return cells[:, pairs].min(axis=2) * stride + cells[:, pairs].max(axis=2)

    keys, first, edges = np.unique(keys_of(cells), return_index=True, return_inverse=True)
    edges = edges.reshape(len(cells), -1)
    lengths = np.linalg.norm(corners[:, pairs[:, 0]] - corners[:, pairs[:, 1]], axis=2).ravel()[
        first
    ]
    # One order for all cells, so that two neighbours cut the facet between them alike.
    ranks = np.argsort(np.argsort(lengths, kind="stable"))
    longest = edges[np.arange(len(cells)), ranks[edges].argmax(axis=1)]
    is_cut = np.isin(np.arange(len(keys)), edges[marked])
    while not is_cut[needed := longest[is_cut[edges].any(axis=1)]].all():
        is_cut[needed] = True
    keys, ranks = keys[is_cut], ranks[is_cut]
    while True:
        places = np.minimum(keys.searchsorted(found := keys_of(cells)), len(keys) - 1)
        order = np.where(keys[places] == found, ranks[places], -1)
        if not len(cut := np.flatnonzero(order.max(axis=1) >= 0)):
            break
        edge = order[cut].argmax(axis=1)
        (i, j), twins = pairs[edge].T, len(cells) + np.arange(len(cut))
        cells, corners = (
            np.concatenate([cells, cells[cut]]),
            np.concatenate([corners, corners[cut]]),
        )
        cells[cut, i] = cells[twins, j] = count + places[cut, edge]
        corners[cut, i] = corners[twins, j] = (corners[cut, i] + corners[cut, j]) / 2
    old = np.column_stack([np.arange(count)] * 2)
    return cells, corners, np.concatenate([old, np.column_stack(np.divmod(keys, stride))])
