"""SciPy's k-d tree, made safe for a process that has loaded one of Firedrake's kernels."""

from typing import Any

import numpy as np

from chemorep.model import Array


def point_tree(points: Array, **options: Any) -> Any:
    """Such a kernel turns subnormal numbers off. The tree splits just above a coordinate that many
    points share, and above 0 it would then split without end."""
    from scipy.spatial import KDTree  # few runs need it, and it loads slowly

    return KDTree(np.where(points == 0, 1e-280, points), **options)
