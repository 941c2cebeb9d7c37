"""Angles and edge weights of the simplices that this rank owns."""

import itertools
from collections.abc import Sequence

import numpy as np
from firedrake import FunctionSpace, MeshGeometry

from chemorep.fem.arrays import cell_nodes
from chemorep.meshes.simplices import hat_gradients as hat_gradients
from chemorep.model import Array

# Closer to 90° than this is a right angle, blurred by the round-off in the coordinates.
RIGHT_ANGLE_COSINE = 1e-9
# A boundary that bends by more than this has a corner; by less, it approximates a curve.
CORNER_ANGLE = np.radians(35.0)
REENTRANT_DEGREES = 180 + np.degrees(CORNER_ANGLE)


def local_edges(dimension: int) -> list[tuple[int, int]]:
    return list(itertools.combinations(range(dimension + 1), 2))


def p2_nodes(p2: FunctionSpace, entities: Sequence[tuple[int, ...]]) -> np.ndarray:
    """For each cell, the node on each of these local vertices or edges. It is one on all ranks."""
    topology, dofs = p2.finat_element.cell.get_topology(), p2.finat_element.entity_dofs()
    node_on = {topology[dim][e]: dofs[dim][e][0] for dim in (0, 1) for e in topology[dim]}
    return cell_nodes(p2)[:, [node_on[entity] for entity in entities]]


def cell_corner(mesh: MeshGeometry, corner: int | slice) -> Array:
    """The coordinates of that vertex of each cell."""
    points = mesh.coordinates.dat.data_ro_with_halos.reshape(-1, mesh.geometric_dimension)
    return points[cell_nodes(mesh.coordinates.function_space())[:, corner]]


def cell_vertices(mesh: MeshGeometry) -> Array:
    """Coordinates, indexed by cell, vertex and axis."""
    return cell_corner(mesh, slice(None))


def edge_weights(gradients: Array) -> tuple[Array, Array]:
    """−∇φ_i·∇φ_j for each cell and local edge, and the cosine of the angle that the edge faces."""
    lengths = np.sqrt(np.einsum("cia,cia->ci", gradients, gradients))
    pairs = local_edges(gradients.shape[2])
    weights = np.empty((len(gradients), len(pairs)))
    cosines = np.empty_like(weights)
    for edge, (i, j) in enumerate(pairs):
        weights[:, edge] = -np.einsum("ca,ca->c", gradients[:, i], gradients[:, j])
        cosines[:, edge] = weights[:, edge] / (lengths[:, i] * lengths[:, j])
    right = np.abs(cosines) < RIGHT_ANGLE_COSINE
    weights[right] = cosines[right] = 0.0
    return weights, cosines


def diameter(mesh: MeshGeometry) -> float:
    """Twice the largest distance of a vertex from the middle of the box around the mesh."""
    points = mesh.coordinates.dat.data_ro.reshape(-1, mesh.geometric_dimension)
    box = mesh.comm.allgather([points.min(0, initial=np.inf), points.max(0, initial=-np.inf)])
    middle = (np.min(box, axis=0)[0] + np.max(box, axis=0)[1]) / 2
    return 2 * max(
        mesh.comm.allgather(float(np.linalg.norm(points - middle, axis=1).max(initial=0)))
    )
