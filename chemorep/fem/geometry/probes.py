"""The value of a function at a point."""

from collections.abc import Sequence

import numpy as np
from firedrake import Function

from chemorep.errors import InputError
from chemorep.fem.arrays import cell_nodes
from chemorep.fem.geometry.cells import cell_vertices, local_edges
from chemorep.meshes.simplices import nearest_points

# A point of a curved boundary lies beside the mesh. It may be this many mean edges away.
NEAR = 0.1


class Probe:
    """The point's cell and the basis there are found once. Calling it gives all ranks the value."""

    def __init__(self, field: Function, point: Sequence[float]) -> None:
        space, self._field = field.function_space(), field
        vertices, comm = cell_vertices(space.mesh()), field.comm
        if len(point) != vertices.shape[2]:
            d = vertices.shape[2]
            example = f"write each in brackets, as in {[[0.5] * d]}"
            raise InputError(f"{list(point)} is no point of a mesh in {d}D; {example}")
        # Only a cell whose box is no farther than some vertex can hold the nearest point.
        offsets = vertices - point
        gaps = np.linalg.norm(np.clip(0, offsets.min(axis=1), offsets.max(axis=1)), axis=1)
        cells = np.flatnonzero(
            gaps <= np.linalg.norm(offsets, axis=2).min(initial=np.inf) * (1 + 1e-9)
        )
        near = vertices[cells]
        barycentric, distances = nearest_points(near, np.array(point))
        edges = [
            np.linalg.norm(near[:, i] - near[:, j], axis=1) for i, j in local_edges(len(point))
        ]
        nearest = comm.allgather(distances.min(initial=np.inf))
        allowed = NEAR * np.mean(edges, axis=0)[distances <= min(nearest) * (1 + 1e-9)]
        if not comm.allreduce(int((min(nearest) <= allowed).sum())):
            raise InputError(
                f"{list(point)} lies outside the mesh, at a distance of {min(nearest):.3g}; "
                "that is more than a tenth of the nearest cell"
            )
        self._nodes, self._basis = np.zeros(0, int), np.zeros(0)
        if comm.rank == np.argmin(nearest):
            best, element = distances.argmin(), space.finat_element.fiat_equivalent
            (table,) = element.tabulate(0, [barycentric[best, 1:]]).values()
            self._nodes, self._basis = cell_nodes(space)[cells[best]], table[:, 0]

    def __call__(self) -> float:
        local = self._field.dat.data_ro_with_halos[self._nodes] @ self._basis
        return float(self._field.comm.allreduce(local))
