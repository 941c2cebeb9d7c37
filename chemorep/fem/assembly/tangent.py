"""The condition σ·n = 0 at the boundary nodes of any simplex mesh."""

import numpy as np
from firedrake import Function, FunctionSpace, TensorFunctionSpace
from firedrake.petsc import PETSc

from chemorep.fem.arrays import Indices, add_at_nodes, cell_nodes, global_numbers
from chemorep.fem.assembly.kernels import CellwiseMatrix
from chemorep.fem.assembly.matrices import without_round_off
from chemorep.fem.geometry.cells import CORNER_ANGLE, cell_vertices, hat_gradients
from chemorep.fem.internals import boundary_facets, node_counts
from chemorep.model import Array


def _facet_normals(space: FunctionSpace) -> tuple[Indices, Array, Array]:
    """For each node of each boundary facet: the node, the facet's normal, and its weight there."""
    mesh = space.mesh()
    dimension = mesh.geometric_dimension
    cells, sides = boundary_facets(mesh)
    vertices = cell_vertices(mesh)
    element = space.finat_element
    nodes, normals, weights = [], [], []
    for side, corners in element.cell.get_topology()[dimension - 1].items():
        here = cells[(sides == side) & (cells < len(vertices))]
        (opposite,) = set(range(dimension + 1)) - set(corners)
        normal = -hat_gradients(vertices[here])[:, opposite]
        normal /= np.linalg.norm(normal, axis=1, keepdims=True)
        vertex_of = {element.entity_dofs()[0][corner][0]: corner for corner in corners}
        for dof in element.entity_closure_dofs()[dimension - 1][side]:
            weight = np.ones(len(here))
            if dimension == 3 and dof in vertex_of:
                # By angle, so that a face counts the same however many triangles it is cut into.
                corner = vertex_of[dof]
                a, b = (vertices[here, c] - vertices[here, corner] for c in corners if c != corner)
                weight = np.arctan2(np.linalg.norm(np.cross(a, b), axis=1), (a * b).sum(axis=1))
            nodes.append(cell_nodes(space)[here, dof])
            normals.append(normal)
            weights.append(weight)
    return np.concatenate(nodes), np.concatenate(normals), np.concatenate(weights)


def _normal_projectors(spread: Array, mean: Array) -> Array:
    """Projectors onto the directions to hold at zero, from Σ w n nᵀ and Σ w n at each node.

    Two normals an angle α apart give eigenvalues in the ratio tan²(α/2), which tells a corner from
    a curve. At a sharp tip they are nearly opposite, which shows in their short mean instead.
    """
    strengths, directions = np.linalg.eigh(spread)
    held = strengths > np.tan(CORNER_ANGLE / 2) ** 2 * strengths[:, -1:]
    held[np.linalg.norm(mean, axis=1) < 0.5 * strengths.sum(axis=1), -2:] = True
    return np.einsum("nik,nk,njk->nij", directions, held, directions)


class Tangency:
    """Holds a vector field to σ·n = 0: along the averaged normal where the boundary is flat or
    curved, and along each adjacent normal at corners and edges.

    With N the projector onto those normals, the equation F = 0 becomes (I − N)F + Nσ = 0.
    """

    def __init__(self, space: FunctionSpace) -> None:
        self._space, self._dimension = space, space.value_size
        d, degree = self._dimension, space.ufl_element().degree()
        scalar = FunctionSpace(space.mesh(), "CG", degree)
        nodes, normals, weights = _facet_normals(scalar)
        weighted = weights[:, None] * normals
        moments = np.concatenate([weighted[:, :, None] * normals[:, None], weighted[:, None]], 1)
        total = Function(TensorFunctionSpace(space.mesh(), "CG", degree, shape=(d + 1, d)))
        moments = add_at_nodes(total, nodes, moments)
        self._nodes = np.flatnonzero(moments.any(axis=(1, 2)))
        self._normal = _normal_projectors(moments[self._nodes, :d], moments[self._nodes, d])
        self._owned = np.searchsorted(self._nodes, node_counts(space)[0])
        slot = np.full(len(moments), len(self._nodes))
        slot[self._nodes] = np.arange(len(self._nodes))
        slots = slot[cell_nodes(space)]
        self._cells = np.flatnonzero((slots < len(self._nodes)).any(axis=1))
        padded = np.concatenate([self._normal, np.zeros((1, d, d))])
        self._cell_tangent = np.eye(d) - padded[slots[self._cells]]

    @property
    def normal_blocks(self) -> Array:
        """N at each owned boundary node."""
        return self._normal[: self._owned]

    def boundary_rows(self, numbers: Indices) -> Indices:
        """The matrix rows of `normal_blocks`, given those of all nodes."""
        return numbers[self._nodes[: self._owned]]

    def normal_part(self, vector: Array) -> Array:
        """N applied to this rank's part of a vector."""
        nodes, by_node = self._nodes[: self._owned], vector.reshape(-1, self._dimension)
        part = np.zeros_like(by_node)
        part[nodes] = np.einsum("nij,nj->ni", self.normal_blocks, by_node[nodes])
        return part.reshape(-1)

    def project_rows(self, matrices: Array) -> None:
        """Apply I − N, in place, to the rows of element matrices."""
        cells, rows, columns = len(self._cells), *matrices.shape[1:]
        shape = (cells, rows // self._dimension, self._dimension, columns)
        projected = self._cell_tangent @ matrices[self._cells].reshape(shape)
        matrices[self._cells] = projected.reshape(cells, rows, columns)

    def constrain(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """(I − N)A(I − N) + cN, which keeps the symmetry, and through c the scale, of A."""
        first, end = matrix.getOwnershipRange()
        rows = self.boundary_rows(global_numbers(self._space, first))
        diagonal = np.arange(first, end, dtype=rows.dtype)[:, None]
        projector = CellwiseMatrix(end - first, [(rows, rows), (diagonal, diagonal)], matrix.comm)
        projector.fill([-self.normal_blocks, np.ones(end - first)])
        constrained = matrix.ptap(without_round_off(projector.matrix.copy(), self._space.comm))
        projector.fill([self.normal_blocks, np.zeros(end - first)])
        constrained.axpy(matrix.getDiagonal().max()[1], projector.matrix)
        return without_round_off(constrained, self._space.comm)
