"""Nodal values that do not depend on how a mesh is numbered or shared among ranks."""

from typing import NamedTuple

import numpy as np
from firedrake import Function, FunctionSpace, MeshGeometry, VectorFunctionSpace
from ufl import H1

from chemorep.errors import InputError
from chemorep.fem.arrays import add_at_nodes, cell_nodes, nodal_space, node_points, store, values
from chemorep.fem.geometry.cells import cell_vertices
from chemorep.fem.internals import node_counts
from chemorep.meshes.point_tree import point_tree
from chemorep.model import Array


def node_keys(space: FunctionSpace) -> Array:
    """Each owned node, moved a little towards its cells, which tells apart those that coincide."""
    centres, nodes = cell_vertices(space.mesh()).mean(axis=1), cell_nodes(space)
    total = Function(
        VectorFunctionSpace(space.mesh(), space.ufl_element(), dim=centres.shape[1] + 1)
    )
    with_count = np.column_stack([centres, np.ones(len(centres))])[:, None]
    sums = add_at_nodes(total, nodes, with_count)[: node_counts(space)[0]]
    return 0.99 * node_points(space) + 0.01 * sums[:, :-1] / sums[:, -1:]


def places_among(keys: Array, wanted: Array) -> np.ndarray | None:
    """Where each wanted key is; None if one is missing."""
    if keys.shape[1] != wanted.shape[1]:
        return None
    distances, places = point_tree(keys).query(wanted)
    return places if (distances <= 1e-12 * np.abs(keys).max()).all() else None


class PortableField(NamedTuple):
    """Whole on every rank."""

    element: tuple[str, int]
    keys: Array
    values: Array

    @staticmethod
    def of(field: Function) -> "PortableField":
        element = field.ufl_element()
        named = "CG" if element in H1 else "DG", element.degree()
        space = nodal_space(field.function_space().mesh(), *named)
        nodal = field if field.function_space() == space else Function(space).interpolate(field)
        parts = node_keys(space), values(nodal)
        return PortableField(named, *(np.concatenate(field.comm.allgather(part)) for part in parts))

    def on(self, mesh: MeshGeometry) -> Function:
        field = Function(nodal_space(mesh, *self.element))
        places = places_among(self.keys, node_keys(field.function_space()))
        fits = places is not None and field.function_space().dim() == len(self.keys)
        if mesh.comm.allreduce(int(not fits)):
            raise InputError("the initial fields belong to another mesh than that of this run")
        store(field, self.values[places])
        return field
