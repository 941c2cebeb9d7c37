"""In which simplex a point lies."""

import numpy as np

from chemorep.meshes.boxes import BoxTree, Indices
from chemorep.meshes.point_tree import point_tree
from chemorep.model import Array

# A point on the rim of a disc may lie beside a coarser mesh by this share of a cell's height.
BESIDE = 0.2


def barycentric(points: Array, corners: Array) -> Array:
    """Of each point in its own simplex; for a facet, of its projection onto that."""
    edges = corners[:, 1:] - corners[:, :1]
    invert = np.linalg.inv if edges.shape[1] == edges.shape[2] else np.linalg.pinv
    along = np.einsum("ca,cai->ci", points - corners[:, 0], invert(edges))
    return np.column_stack([1 - along.sum(axis=1), along])


def locate(points: Array, corners: Array) -> Indices:
    """For each point, the cell that holds it, or else the one with the nearest centre."""
    margin, cells = 1e-9 * np.ptp(corners, axis=1), np.full(len(points), -1)
    boxes = BoxTree((corners.min(axis=1) - margin).T, (corners.max(axis=1) + margin).T)
    for point, cell in boxes.holding(points.T):
        holds = barycentric(points[point], corners[cell]).min(axis=1) >= -1e-10
        cells[point[holds]] = cell[holds]
    if (cells < 0).any():
        cells[cells < 0] = point_tree(corners.mean(axis=1)).query(points[cells < 0])[1]
    return cells
