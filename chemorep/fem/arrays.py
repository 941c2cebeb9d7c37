"""Views of Firedrake's data as NumPy arrays and PETSc vectors."""

from typing import Any

import numpy as np
from firedrake import Function, FunctionSpace, MeshGeometry, VectorFunctionSpace
from firedrake.petsc import PETSc
from ufl import H1

from chemorep.errors import InputError
from chemorep.fem.internals import Indices as Indices
from chemorep.fem.internals import cell_nodes as cell_nodes
from chemorep.fem.internals import combine_halos, to_overwrite
from chemorep.fem.internals import values as values
from chemorep.fem.scalars import is_scalar
from chemorep.model import Array


def nodal_space(mesh: MeshGeometry, family: str, degree: int) -> FunctionSpace:
    """A space whose degrees of freedom are values, at the vertices too, where extrema lie."""
    if family not in ("CG", "DG"):
        raise InputError(f'u_element must be ("CG", degree) or ("DG", degree), not {family!r}')
    if family == "DG" and degree > 0:
        return FunctionSpace(mesh, family, degree, variant="equispaced")
    return FunctionSpace(mesh, family, degree)


def kept_with(mesh: MeshGeometry) -> dict[str, Any]:
    """A cache that belongs to this one mesh. Meshes on different communicators can be equal."""
    return vars(mesh).setdefault("_kept_by_chemorep", {})


def store(function: Function, array: Array | float) -> None:
    to_overwrite(function)[:] = array


def vector_view(function: Function) -> PETSc.Vec:
    """A vector on the function's own memory, to keep: entering `dat.vec` costs more than a product.

    Only read it, and never take its norm, which PETSc would remember past a change.
    """
    array = function.dat.data.reshape(-1)
    return PETSc.Vec().createWithArray(array, size=(array.size, None), comm=function.comm)


def node_points(space: FunctionSpace) -> Array:
    """The coordinates of the nodes that this rank owns; on a periodic seam, of its lower side."""
    mesh, d = space.mesh(), space.mesh().geometric_dimension
    nodes, coordinates = Function(VectorFunctionSpace(mesh, space.ufl_element())), mesh.coordinates
    if nodes.function_space() == coordinates.function_space():
        return values(coordinates).reshape(-1, d)
    reference = [next(iter(n.pt_dict)) for n in space.finat_element.fiat_equivalent.dual_basis()]
    hats = np.column_stack([1 - np.sum(reference, axis=1), reference])
    corners = coordinates.dat.data_ro_with_halos[cell_nodes(coordinates.function_space())]
    lowest = nodes.dat.data_with_halos.reshape(-1, d)
    lowest[:] = np.inf
    for axis, x in enumerate(corners.reshape(-1, d + 1, d).T):
        # Round-off must not put a node outside of the domain, where data may be undefined.
        inside = np.clip((hats * (abs(hats) > 1e-14)) @ x, x.min(axis=0), x.max(axis=0))
        np.minimum.at(lowest[:, axis], cell_nodes(space).T.ravel(), inside.ravel())
    combine_halos(nodes, "MIN")
    return values(nodes).reshape(-1, d)


def is_periodic(mesh: MeshGeometry) -> bool:
    """The cells of such a mesh have their own coordinates, which differ across a seam."""
    return mesh.ufl_coordinate_element() not in H1


def add_at_nodes(total: Function, nodes: Indices, contributions: Array) -> Array:
    """Sum contributions into the zero function `total`, over all ranks; return it with halos."""
    total.dat.zero()
    np.add.at(total.dat.data_with_halos, nodes, contributions)
    return combine_halos(total)


def global_numbers(space: FunctionSpace, first: int) -> Indices:
    """For each node, halos too, its rows in a matrix where this rank's rows start at `first`."""
    numbers = Function(space)
    store(numbers, np.arange(first, first + values(numbers).size, dtype=float))
    return numbers.dat.data_ro_with_halos.reshape(-1, space.block_size).astype(PETSc.IntType)


def cell_size(space: FunctionSpace) -> int:
    """The degrees of freedom of a cell."""
    return int(cell_nodes(space).shape[1] * space.block_size)


def cell_rows(space: FunctionSpace, first: int) -> Indices:
    """The rows of each owned cell in such a matrix."""
    if is_scalar(space):
        return cell_nodes(space) + first
    return global_numbers(space, first)[cell_nodes(space)].reshape(-1, cell_size(space))
