"""Whether cells fit together to a domain."""

from typing import NamedTuple

import numpy as np

from chemorep.errors import InputError
from chemorep.meshes.boundary import Cells, find_boundary, show_point
from chemorep.meshes.contact import coincident_nodes, find_contacts
from chemorep.meshes.overlap import find_overlap
from chemorep.model import Array


class Checked(NamedTuple):
    cells: Cells
    warnings: list[str]


def check_cells(points: Array, cells: Cells, merge: bool = False) -> Checked:
    """Refuse flat and overlapping cells, and warn of walls that are unlikely to be meant.

    A slit within one body counts as meant. With `merge`, cells share their coincident nodes.
    """
    boundary, bodies = find_boundary(points, cells)
    first = coincident_nodes(points, cells, boundary)
    body_at = np.zeros(len(points), dtype=np.int64)
    body_at[boundary.nodes] = bodies[boundary.cell]
    seam = points[body_at != body_at[first]]
    joined = cells
    # Joining closes slits and matching seams, and leaves what `merge` cannot mend.
    if (first != np.arange(len(points))).any():
        joined = first[cells]
        boundary = find_boundary(points, joined)[0]
    contacts = find_contacts(boundary)
    overlap = find_overlap(points, joined, boundary, bodies, contacts)

    entity = ("Curve", "Surface", "Volume")[points.shape[1] - 1]
    fuse = (
        f"in Gmsh with 'BooleanFragments{{ {entity}{{:}}; Delete; }}{{ }}' "
        "(without OpenCASCADE: 'Coherence;') and mesh again"
    )
    if overlap and overlap[1]:
        raise InputError(f"cells overlap near {show_point(overlap[0])}. Fuse the shapes {fuse}")

    def wall(subject: str, place: Array, remedy: str) -> list[str]:
        return [f"{subject} near {show_point(place)}, so nothing flows across there. {remedy}"]

    body, centre = bodies[boundary.cell], boundary.corners.mean(axis=1).T
    a, b = contacts.touching
    unmatched = np.concatenate([a[body[a] != body[b]], contacts.hanging])
    count = bodies.max() + 1
    touch = f"the mesh has {count} bodies, {'which' if count == 2 else 'and some'} touch"
    subject = f"{touch if count > 1 else 'cells touch'} without sharing nodes"
    warnings = []
    if overlap or len(unmatched):
        remedy = f"The nodes do not match, so merging cannot join them all: fuse the shapes {fuse}"
        if len(contacts.hanging) and not overlap and not len(seam):
            subject, remedy = "the mesh has hanging nodes", "Make neighbours share whole sides"
        warnings = wall(subject, overlap[0] if overlap else centre[unmatched[0]], remedy)
    elif len(seam) and not merge:
        remedy = f"To join them, set merge = true in [mesh], or fuse the shapes {fuse}"
        warnings = wall(subject, seam[0], remedy)
    return Checked(joined if merge else cells, warnings)
