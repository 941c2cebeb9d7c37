"""The connected pieces of a mesh, across all ranks."""

import numpy as np
from firedrake import Function, FunctionSpace, MeshGeometry
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from chemorep.fem.arrays import Indices, cell_nodes, global_numbers
from chemorep.fem.internals import combine_halos, node_counts


class Pieces:
    """`count` of them, numbered alike on every rank. Cells that share a vertex are in one."""

    def __init__(self, mesh: MeshGeometry) -> None:
        space, comm = FunctionSpace(mesh, "CG", 1), mesh.comm
        cells, (owned, size) = cell_nodes(space), node_counts(space)
        links = np.repeat(cells[:, 0], cells.shape[1] - 1), cells[:, 1:].ravel()
        graph = coo_array((np.ones(len(links[0]), dtype=bool), links), shape=(size, size))
        local = connected_components(graph, directed=False)[1] if size else np.zeros(0, int)

        # A piece is known by its lowest vertex, which neighbouring ranks pass on until they agree.
        lowest = global_numbers(space, comm.scan(owned) - owned)[:, 0].astype(float)
        shared = Function(space)
        while True:
            of_part = np.full(size, np.inf)
            np.minimum.at(of_part, local, lowest)
            shared.dat.data_with_halos[:] = of_part[local]
            before, lowest = lowest, combine_halos(shared, "MIN").copy()
            if not comm.allreduce(int((before != lowest).sum())):
                break
        names = np.unique(np.concatenate(comm.allgather(np.unique(lowest))))
        self.count, self._of_cell = len(names), np.searchsorted(names, lowest[cells[:, 0]])

    def of_nodes(self, space: FunctionSpace) -> Indices:
        """The piece of each node that this rank owns."""
        owned, size = node_counts(space)
        pieces = np.zeros(size, dtype=np.int32)
        pieces[cell_nodes(space)] = self._of_cell[:, None]
        return pieces[:owned]
