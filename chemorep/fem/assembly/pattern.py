"""Which entries a matrix has, and where those of each cell go among them."""

from typing import NamedTuple

import numpy as np
from firedrake import FunctionSpace
from scipy.sparse import csr_array

from chemorep.fem.arrays import cell_size, kept_with
from chemorep.fem.internals import Indices, cell_nodes, node_counts


class Pattern(NamedTuple):
    """A matrix's entries in compressed sparse rows, with this rank's numbering. `slots` has the
    place among them of each entry of each cell's element matrix."""

    starts: Indices
    columns: Indices
    slots: Indices

    @property
    def rows(self) -> Indices:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))


def is_p1(space: FunctionSpace) -> bool:
    element = space.ufl_element()
    return element.family() == "Lagrange" and element.degree() == 1 and not space.value_shape


def pattern_of(space: FunctionSpace) -> Pattern:
    """Most matrices of a run have that of P1, which is small enough to keep."""
    kept = kept_with(space.mesh()) if is_p1(space) else {}
    if "pattern" not in kept:
        kept["pattern"] = _found(space)
    return kept["pattern"]


def _found(space: FunctionSpace) -> Pattern:
    nodes, block = cell_nodes(space), space.block_size
    dofs = nodes[:, :, None] * block + np.arange(block, dtype=nodes.dtype)
    dofs = dofs.reshape(-1, cell_size(space))
    count, starts = node_counts(space)[1] * block, np.arange(0, dofs.size + 1, dofs.shape[1])
    incidence = csr_array((np.ones(dofs.size, bool), dofs.ravel(), starts), (len(dofs), count))
    shared = (incidence.T @ incidence).tocsr().sorted_indices()
    rows, columns = shared.nonzero()
    keys = rows * np.int64(count) + columns
    slots = np.empty((*dofs.shape, dofs.shape[1]), nodes.dtype)
    for i, j in np.ndindex(slots.shape[1:]):
        slots[:, i, j] = keys.searchsorted(dofs[:, i] * np.int64(count) + dofs[:, j])
    return Pattern(shared.indptr.astype(nodes.dtype), columns.astype(nodes.dtype), slots)
