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
