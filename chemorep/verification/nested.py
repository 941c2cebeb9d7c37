"""L² distances between the stored fields of two runs, on one mesh or on nested triangle meshes."""

import numpy as np
from matplotlib.tri import LinearTriInterpolator, Triangulation

from chemorep.errors import InputError
from chemorep.meshes.point_tree import point_tree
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
    if fine.points.shape[1] != 2:
        raise InputError("fields on different meshes can be compared in 2D only")
    mesh = Triangulation(coarse.points[:, 0], coarse.points[:, 1], coarse.cells)
    values = LinearTriInterpolator(mesh, getattr(coarse, name))(*fine.points.T)
    if np.ma.is_masked(values):
        raise InputError("the finer mesh reaches outside the coarser one")
    return np.asarray(values)


def distance(fine: Snapshot, coarse: Snapshot, name: str = "u") -> float:
    """‖fine − coarse‖/‖fine‖ in L², for the P1 interpolants of u or v."""
    values, norms = getattr(fine, name), P1Norms(fine)
    return norms.l2(values - _values_on(fine, coarse, name)) / norms.l2(values)
