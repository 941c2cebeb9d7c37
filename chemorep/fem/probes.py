"""The value of a function at a point."""

from collections.abc import Sequence

import numpy as np
from firedrake import Function

from chemorep.errors import InputError
from chemorep.fem.arrays import cell_nodes
from chemorep.fem.geometry import cell_vertices, hat_gradients


class Probe:
    """The point's cell and the basis there are found once. Calling it gives all ranks the value."""

    def __init__(self, field: Function, point: Sequence[float]) -> None:
        space, self._field = field.function_space(), field
        vertices, comm = cell_vertices(space.mesh()), field.comm
        if len(point) != vertices.shape[2]:
            raise InputError(f"{list(point)} is no point of a mesh in {vertices.shape[2]}D")
        barycentric = np.einsum("cia,ca->ci", hat_gradients(vertices), point - vertices[:, 0])
        barycentric[:, 0] += 1
        depths = barycentric.min(axis=1)
        deepest = comm.allgather(depths.max(initial=-np.inf))
        if max(deepest) < -1e-9:
            raise InputError(f"{list(point)} lies outside the mesh")
        self._nodes, self._basis = np.zeros(0, int), np.zeros(0)
        if comm.rank == np.argmax(deepest):
            cell, element = depths.argmax(), space.finat_element.fiat_equivalent
            (table,) = element.tabulate(0, [barycentric[cell, 1:]]).values()
            self._nodes, self._basis = cell_nodes(space)[cell], table[:, 0]

    def __call__(self) -> float:
        local = self._field.dat.data_ro_with_halos[self._nodes] @ self._basis
        return float(self._field.comm.allreduce(local))
