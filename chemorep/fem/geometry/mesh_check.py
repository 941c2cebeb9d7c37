"""The properties of a mesh on which the schemes' guarantees depend."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from firedrake import DirichletBC, Function, FunctionSpace, MeshGeometry
from mpi4py import MPI

from chemorep.fem.arrays import add_at_nodes, is_periodic
from chemorep.fem.geometry.cells import (
    CORNER_ANGLE,
    REENTRANT_DEGREES,
    RIGHT_ANGLE_COSINE,
    cell_vertices,
    diameter,
    edge_weights,
    hat_gradients,
    local_edges,
    p2_nodes,
)
from chemorep.fem.geometry.pieces import Pieces
from chemorep.fem.internals import node_counts, passing_spaces
from chemorep.meshes import simplices
from chemorep.model import Array


@dataclass(frozen=True)
class MeshReport:
    dimension: int
    cells: int
    vertices: int
    volume: float
    longest_edge: float
    right_angled_cells: int
    negative_weights: int
    reentrant_corners: int
    pieces: int = 1
    # The largest ratio of a cell's longest edge to its least height.
    aspect_ratio: float = 1.0
    # On cells over 1000 times as long as thin, the relative error with which round-off across
    # them can drown the diffusion along them; else 0.
    thin_error: float = 0.0

    def __str__(self) -> str:
        corners = "edges" if self.dimension == 3 else "corners"
        text = (
            f"{self.dimension}D, {self.cells} cells ({self.right_angled_cells} right-angled), "
            f"{self.vertices} vertices, {self.negative_weights} negative edge weights"
        )
        if self.dimension > 1:
            text += f", {self.reentrant_corners} re-entrant {corners} over {REENTRANT_DEGREES:.0f}°"
        if self.pieces > 1:
            text += f", {self.pieces} pieces, each with its own equilibrium"
        return text


def _count_faults(mesh: MeshGeometry, weights: Array, cosines: Array) -> tuple[int, int]:
    """This rank's edges of negative weight, and its re-entrant corners."""
    d = mesh.geometric_dimension
    pairs = local_edges(d)
    p2 = FunctionSpace(mesh, "CG", 2)

    def summed(entities: Sequence[tuple[int, ...]], terms: Array) -> Array:
        return add_at_nodes(Function(p2), p2_nodes(p2, entities), terms)[: node_counts(p2)[0]]

    negative = summed(pairs, weights) < -RIGHT_ANGLE_COSINE * summed(pairs, np.abs(weights))
    reentrant = 0
    if d > 1 and not is_periodic(mesh):  # which is a box, and may have no boundary at all
        hinges = [tuple(sorted(set(range(d + 1)) - set(pair))) for pair in pairs]
        angles = summed(hinges, np.arccos(cosines))
        boundary = DirichletBC(p2, 0, "on_boundary").nodes
        reentrant = int((angles[boundary[boundary < len(angles)]] > np.pi + CORNER_ANGLE).sum())
    return int(negative.sum()), reentrant


def check_mesh(mesh: MeshGeometry, pieces: Pieces | None = None) -> MeshReport:
    """Count right-angled cells, edges with w_ij < 0, and re-entrant corners (edges, in 3D)."""
    d = mesh.geometric_dimension
    pairs = local_edges(d)
    vertices = cell_vertices(mesh)
    volumes = simplices.volumes(vertices)
    gradients = hat_gradients(vertices)
    weights, cosines = edge_weights(gradients)
    weights *= volumes[:, None]
    steepest = np.einsum("cia,cia->ci", gradients, gradients).max(axis=1)
    del gradients
    longest = np.max([np.linalg.norm(vertices[:, i] - vertices[:, j], axis=1) for i, j in pairs], 0)

    with passing_spaces(mesh):
        negative, reentrant = _count_faults(mesh, weights, cosines)
    right_angled = (cosines == 0).sum(axis=1) >= d * (d - 1) // 2

    total = mesh.comm.allreduce
    volume = total(float(volumes.sum()))
    aspect_ratio = total(float((longest * np.sqrt(steepest)).max(initial=0)), op=MPI.MAX)
    condition = total(float(volumes @ steepest)) / volume * diameter(mesh) ** 2
    return MeshReport(
        dimension=d,
        cells=total(len(vertices)),
        vertices=FunctionSpace(mesh, "CG", 1).dim(),
        volume=volume,
        longest_edge=total(float(longest.max(initial=0)), op=MPI.MAX),
        right_angled_cells=total(int(right_angled.sum())),
        negative_weights=total(negative),
        reentrant_corners=total(reentrant),
        pieces=(pieces or Pieces(mesh)).count,
        aspect_ratio=aspect_ratio,
        thin_error=1e-16 * condition if aspect_ratio > 1e3 else 0.0,
    )
