"""Norms of snapshots, and distances between them."""

import math

import numpy as np
import pytest
from support import (
    SQUARE,
    TRIANGLES,
    small_case,
)

import chemorep
from chemorep.meshes.subdivision import subdivide
from chemorep.storage.snapshot import Snapshot
from chemorep.verification.nested import distance, l2_norm
from chemorep.verification.norms import P1Norms


def test_norms_of_a_linear_function():
    x = SQUARE[:, 0]
    norms = P1Norms(Snapshot(0.0, SQUARE, TRIANGLES, x, x))
    assert (norms.lumped_integral(x), norms.l2(x) ** 2) == pytest.approx((4, 16 / 3))
    assert norms.w16(3 * x) ** 6 == pytest.approx(3**6 * (2 * 2**7 / 7 + 4))
    # On a uniform interval, cos(πx) is an eigenfunction of A_h.
    x, h = np.linspace(0, 1, 9), 1 / 8
    cells, wave = np.column_stack([range(8), range(1, 9)]), np.cos(np.pi * x)
    norms = P1Norms(Snapshot(0.0, x[:, None], cells, x, x))
    eigenvalue = 1 + 6 / h**2 * (1 - math.cos(np.pi * h)) / (2 + math.cos(np.pi * h))
    assert norms.a_h(wave) == pytest.approx(eigenvalue * norms.l2(wave))


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_field_is_the_same_on_a_subdivided_mesh(dimension):
    """Two cells, with a crease between them."""
    points = np.vstack([np.zeros(dimension), np.eye(dimension), np.full(dimension, 2.0)])
    cells = np.array([range(dimension + 1), range(1, dimension + 2)])
    coarse, fine = (
        Snapshot(0.0, x, c, abs(x.sum(axis=1) - 1), x[:, 0])
        for x, c in ((points, cells), subdivide(*subdivide(points, cells)))
    )
    assert distance(fine, coarse) < 1e-14
    with pytest.raises(chemorep.InputError, match="reaches outside"):
        distance(fine._replace(points=fine.points + 0.1), coarse)


def test_distances_on_nested_meshes(tmp_path):
    snapshots = []
    for refine in (1, 0):
        chemorep.run(small_case(refine=refine, checkpoint_every=0), tmp_path / str(refine))
        snapshot = chemorep.open_run(tmp_path / str(refine)).snapshot()
        snapshots.append(snapshot._replace(u=snapshot.points[:, 0] * (1 + 0.25 * (1 - refine))))
    assert l2_norm(snapshots[0], snapshots[0].u) == pytest.approx(math.sqrt(0.8 / 3))
    assert distance(*snapshots) == pytest.approx(0.25)
