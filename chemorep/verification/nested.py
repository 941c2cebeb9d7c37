"""L² distances between the stored fields of two runs, on one mesh or on nested meshes."""

import numpy as np

from chemorep.errors import InputError
from chemorep.meshes.location import BESIDE, barycentric, locate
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
    means = {n: np.bincount(merged, f) / np.bincount(merged) for n, f in snapshot.fields.items()}
    return Snapshot.of(snapshot.t, snapshot.points[first], merged[snapshot.cells], means)


def _values_on(fine: Snapshot, coarse: Snapshot, name: str) -> Array:
    if np.array_equal(fine.points, coarse.points):
        return coarse.fields[name]
    if len(coarse.points) == coarse.cells.size > 3:
        coarse = _averaged(coarse)
    if len(fine.cells) == len(coarse.cells):
        gaps, nearest = point_tree(coarse.points).query(fine.points)
        if gaps.max() <= 1e-12 * np.abs(fine.points).max():
            return coarse.fields[name][nearest]
    return _interpolated(coarse, coarse.fields[name], fine)


def _interpolated(coarse: Snapshot, field: Array, fine: Snapshot) -> Array:
    # A vertex is sought a little inside one of its cells, which tells apart the sides of a slit.
    inside, of_fine = fine.points.copy(), fine.points[fine.cells]
    inside[fine.cells] += 1e-4 * (of_fine.mean(axis=1, keepdims=True) - of_fine)
    corners = coarse.points[coarse.cells]
    cells = locate(inside, corners)
    weights = barycentric(fine.points, corners[cells])
    if weights.min() < -(BESIDE if corners.shape[2] == 2 else 1e-6):
        raise InputError("the finer mesh reaches outside the coarser one")
    return (weights * field[coarse.cells[cells]]).sum(axis=1)


def distance(
    fine: Snapshot, coarse: Snapshot, name: str = "u", symmetry: str | None = None
) -> float:
    """‖fine − coarse‖/‖fine‖ in L², for the P1 interpolants of a field."""
    values, norms = fine.fields[name], P1Norms(fine, symmetry)
    return norms.l2(values - _values_on(fine, coarse, name)) / (norms.l2(values) or 1.0)
