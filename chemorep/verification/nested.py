"""L² distances between the stored fields of two runs, on one mesh or on nested meshes."""

import numpy as np

from chemorep.errors import InputError
from chemorep.meshes.boxes import BoxTree
from chemorep.meshes.point_tree import point_tree
from chemorep.meshes.simplices import hat_gradients
from chemorep.model import Array
from chemorep.storage.snapshot import Snapshot
from chemorep.verification.norms import P1Norms


def l2_norm(snapshot: Snapshot, values: Array) -> float:
    """The exact L² norm of the P1 function with these values at the vertices."""
    return P1Norms(snapshot).l2(values)


def _averaged(snapshot: Snapshot) -> Snapshot:
    """A field that jumps between cells, made continuous."""
    rounded = np.round(snapshot.points / np.ptp(snapshot.points), 11)
    _, first, merged = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
    u, v = (np.bincount(merged, f) / np.bincount(merged) for f in (snapshot.u, snapshot.v))
    return Snapshot(snapshot.t, snapshot.points[first], merged[snapshot.cells], u, v)


def _values_on(fine: Snapshot, coarse: Snapshot, name: str) -> Array:
    if np.array_equal(fine.points, coarse.points):
        return getattr(coarse, name)
    if len(coarse.points) == coarse.cells.size > 3:
        coarse = _averaged(coarse)
    if len(fine.cells) == len(coarse.cells):
        gaps, nearest = point_tree(coarse.points).query(fine.points)
        if gaps.max() <= 1e-12 * np.abs(fine.points).max():
            return getattr(coarse, name)[nearest]
    return _interpolated(coarse, getattr(coarse, name), fine)


def _interpolated(coarse: Snapshot, field: Array, fine: Snapshot) -> Array:
    corners = coarse.points[coarse.cells]
    hats, values = hat_gradients(corners), np.full(len(fine.points), np.nan)
    # A vertex is sought a little inside one of its cells, which tells apart the sides of a slit.
    inside = fine.points.copy()
    inside[fine.cells] += 1e-4 * (
        fine.points[fine.cells].mean(axis=1, keepdims=True) - fine.points[fine.cells]
    )

    def barycentric(points: Array, cells: np.ndarray) -> Array:
        weights = np.einsum("cia,ca->ci", hats[cells], points - corners[cells, 0])
        weights[:, 0] += 1
        return weights

    for points, cells in BoxTree(corners.min(axis=1).T, corners.max(axis=1).T).holding(inside.T):
        holds = barycentric(inside[points], cells).min(axis=1) >= -1e-10
        points, cells = points[holds], cells[holds]
        weights = barycentric(fine.points[points], cells)
        values[points] = (weights * field[coarse.cells[cells]]).sum(axis=1)
    if np.isnan(values).any():
        raise InputError("the finer mesh reaches outside the coarser one")
    return values


def distance(fine: Snapshot, coarse: Snapshot, name: str = "u") -> float:
    """‖fine − coarse‖/‖fine‖ in L², for the P1 interpolants of u or v."""
    values, norms = getattr(fine, name), P1Norms(fine)
    return norms.l2(values - _values_on(fine, coarse, name)) / (norms.l2(values) or 1.0)
