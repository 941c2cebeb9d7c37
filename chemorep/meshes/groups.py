"""The physical groups of a Gmsh file, as parts of the boundary."""

from pathlib import Path

import numpy as np

from chemorep.meshes.boxes import BoxTree
from chemorep.meshes.location import barycentric
from chemorep.model import Array


def facet_groups(path: Path, dimension: int) -> dict[str, Array]:
    """The corners of each group's facets, by its name or else its number."""
    from chemorep.meshes.formats.gmsh import read_gmsh  # a box need not wait for meshio

    data = path.read_bytes()
    if b"$MeshFormat" not in data[:100_000].replace(b"\0", b""):
        return {}
    content, groups = read_gmsh(data, with_groups=True), dict[str, list[Array]]()
    for block in content.blocks:
        for name in block.tags if block.dim == dimension - 1 else ():
            groups.setdefault(name, []).append(content.points[block.data, :dimension])
    return {name: np.concatenate(parts) for name, parts in groups.items()}


def lie_on(points: Array, facets: Array, within: float) -> np.ndarray:
    """Which points are on one of the facets. So a group is found on a refined mesh too."""
    found = np.zeros(len(points), bool)
    boxes = BoxTree((facets.min(axis=1) - within).T, (facets.max(axis=1) + within).T)
    for point, facet in boxes.holding(points.T):
        weights = barycentric(points[point], facets[facet])
        gaps = np.einsum("ci,cia->ca", weights, facets[facet]) - points[point]
        found[point[(weights.min(axis=1) > -1e-9) & (np.abs(gaps).max(axis=1) <= within)]] = True
    return found
