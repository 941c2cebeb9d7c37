"""The Firedrake mesh of a case."""

import math
from collections.abc import Callable
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.mesh import plex_from_cell_list
from mpi4py import MPI
from ufl import H1

from chemorep.environment import memory_bytes
from chemorep.errors import InputError
from chemorep.meshes.subdivision import subdivide
from chemorep.model import Array
from chemorep.parallel import on_root
from chemorep.problem.case import Case, CaseError, Mesh

# Less than any run needs, so that only a hopeless one is refused.
_LEAST_BYTES_PER_UNKNOWN = 1000


def build_mesh(case: Case, comm: MPI.Comm = fd.COMM_WORLD) -> fd.MeshGeometry:
    spec = case.mesh
    if spec is None:
        raise CaseError("is missing; give it, or pass a mesh to Simulation", ("mesh",))
    memory = sum(dict(comm.allgather((MPI.Get_processor_name(), memory_bytes()))).values())
    if spec.cells is not None:
        cells = [count * 2**spec.refine for count in spec.cells]
        if spec.disc is not None:
            from chemorep.meshes.disc import disc

            _check_memory(case, 3 * cells[0] ** 2, 2, memory)
            return mesh_from(lambda: disc(case.lengths("disc")[0], cells[0]), comm)
        _check_memory(case, math.prod(count + 1 for count in cells), len(cells), memory)
        mesh = (_periodic_box if spec.periodic else _box)(spec, case.lengths("box"), cells, comm)
        if origin := case.lengths("origin"):
            mesh.coordinates.dat.data[:] += origin
        return mesh
    from chemorep.meshes.reading import warn_of  # only now, since its libraries load slowly

    arrays = on_root(comm, lambda: _read_and_refine(case, spec, memory), share=False)
    points, simplices, remarks = arrays or (np.empty((0, 0)), None, None)
    # On every rank: a warning that a filter turns into an error must stop them all.
    warn_of(comm.bcast(remarks))
    return mesh_from(lambda: (points, simplices), comm)


def mesh_from(
    make: Callable[[], tuple[Array, Any]], comm: MPI.Comm, periods: Any = 0.0
) -> fd.MeshGeometry:
    """From the points and the cells that one rank makes. It wraps round along each axis whose
    period is not 0, and the points are those of the lower side of the seam."""
    points, simplices = on_root(comm, make, share=False) or (np.empty((0, 0)), None)
    d = comm.bcast(points.shape[1])
    folded = fd.Mesh(plex_from_cell_list(d, simplices, points, comm), comm=comm)
    if not np.any(periods):
        return folded
    space = fd.VectorFunctionSpace(folded, "DG", 1, variant="equispaced")
    corners, coordinates = _corners(folded), fd.Function(space)
    corners += periods * (corners.max(axis=1, keepdims=True) - corners > periods / 2)
    coordinates.dat.data_wo.reshape(-1, d)[space.cell_node_map().values] = corners
    return fd.Mesh(coordinates)


def _box(spec: Mesh, box: list[float], cells: list[int], comm: MPI.Comm) -> fd.MeshGeometry:
    if len(cells) == 1:
        return fd.IntervalMesh(*cells, *box, comm=comm)
    if len(cells) == 2:
        return fd.RectangleMesh(*cells, *box, diagonal=spec.diagonal, comm=comm)
    return fd.BoxMesh(*cells, *box, comm=comm)


def _periodic_box(
    spec: Mesh, box: list[float], cells: list[int], comm: MPI.Comm
) -> fd.MeshGeometry:
    """The cells of the plain box, with the vertices of opposite sides made one."""
    d, lengths = len(cells), np.array(box)
    wraps = np.array([axis in (spec.periodic or ()) for axis in "xyz"[:d]])

    def joined() -> tuple[np.ndarray, np.ndarray]:
        corners = _corners(_box(spec, box, cells, MPI.COMM_SELF)).reshape(-1, d)
        halves = np.rint(corners / lengths * 2 * cells)  # crossed cells have centres
        halves = np.where(wraps, halves % (2 * np.array(cells)), halves)
        points, simplices = np.unique(halves, axis=0, return_inverse=True)
        return points / 2 / cells * lengths, simplices.reshape(-1, d + 1)

    return mesh_from(joined, comm, lengths * wraps)


def _corners(mesh: fd.MeshGeometry) -> np.ndarray:
    points = mesh.coordinates.dat.data_ro_with_halos.reshape(-1, mesh.geometric_dimension)
    return points[mesh.coordinates.cell_node_map().values]


def _read_and_refine(
    case: Case, spec: Mesh, memory: int
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    from chemorep.meshes.reading import read_with_remarks

    assert spec.file is not None
    points, simplices, remarks = read_with_remarks(spec.file, spec.merge)
    dimension = points.shape[1]
    _check_memory(case, len(points) * 2 ** (dimension * spec.refine), dimension, memory)
    for _ in range(spec.refine):
        points, simplices = subdivide(points, simplices)
    return points, simplices, remarks


def _check_memory(case: Case, vertices: int, dimension: int, memory: int) -> None:
    needed = (
        vertices
        * (len(case.field_names) - 1 + case.scheme.v_degree**dimension)
        * _LEAST_BYTES_PER_UNKNOWN
    )
    if needed > memory:
        shown = min(needed, 10**300) / 1e9
        reason = f"needs at least {shown:.3g} GB of memory and there are {memory / 1e9:.3g} GB"
        raise CaseError(f"{reason}; use fewer cells or more machines", ("mesh",))


def require_simplices(mesh: fd.MeshGeometry) -> None:
    """Refuse a user's Firedrake mesh on which the schemes are not defined."""
    element = mesh.ufl_coordinate_element()
    if mesh.extruded or not mesh.ufl_cell().is_simplex:
        raise InputError("the mesh must consist of intervals, triangles or tetrahedra")
    if mesh.geometric_dimension != mesh.topological_dimension:
        raise InputError("the mesh is a curve or surface in a higher dimension, not a domain")
    if element.degree() != 1 or not (element in H1 or element.variant() == "equispaced"):
        raise InputError("the mesh is curved; its coordinates must be P1, given at the vertices")
