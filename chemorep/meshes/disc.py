"""A mesh of a disc about the origin."""

import numpy as np
from scipy.spatial import Delaunay

from chemorep.meshes.boxes import Indices
from chemorep.model import Array


def disc(radius: float, rings: int) -> tuple[Array, Indices]:
    """The n-th ring has 6n vertices. With Delaunay's triangles no edge weight is negative."""
    turns = [
        n / rings * np.exp(1j * np.pi * np.arange(6 * n) / (3 * n)) for n in range(1, rings + 1)
    ]
    points = np.concatenate([[0j], *turns])
    points = np.column_stack([points.real, points.imag])
    return radius * points, Delaunay(points).simplices.astype(np.int64)
