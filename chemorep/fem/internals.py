"""Every use of what lies below Firedrake's public interface: look here when its version changes."""

import ctypes
import inspect
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from firedrake import Function, FunctionSpace, MeshGeometry, UnitIntervalMesh, assemble
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import NDArray
from ufl import BaseForm, Form

from chemorep.fem.scalars import is_scalar
from chemorep.model import Array

Indices = NDArray[np.int32]
_KEPT = "_memory_for_chemorep"
_MISSING = (ImportError, AttributeError, TypeError)


class CellKernel(NamedTuple):
    """A form's integral over one cell, in C. Its arguments are the result, the coordinates as
    often as `coordinates` says, and the form's coefficients and constants of these numbers."""

    name: str
    source: str
    flops: float
    coordinates: int
    coefficients: tuple[int, ...]
    constants: tuple[int, ...]


class Compiler(NamedTuple):
    """`kernel` gives None for a form that needs more than a `CellKernel` has. `load` takes C, a
    communicator and flags. `assembler` is `assemble` for one form and tensor, set up once."""

    kernel: Callable[[Form, MPI.Comm], CellKernel | None]
    load: Callable[..., Any]
    assembler: Callable[[BaseForm, Any], Callable[[], Any]]


def _find_compiler() -> Compiler:
    from firedrake.assemble import get_assembler
    from firedrake.interpolation import Interpolate, SameMeshInterpolator, get_interpolator
    from firedrake.tsfc_interface import compile_form
    from loopy import CacheMode, generate_code_v2
    from petsctools import get_petscvariables
    from pyop2 import compilation
    from pyop2.caching import disk_only_cache, memory_cache
    from pyop2.compilation import load

    bind_interpolator = SameMeshInterpolator._get_callable

    def key(local: Any, comm: MPI.Comm) -> tuple[str, str]:
        return "chemorep", local.cache_key

    # Only the inner cache may leave the work to one rank, since each is collective.
    @memory_cache(hashkey=key)
    @disk_only_cache(hashkey=key, bcast=True)
    def in_c(local: Any, comm: MPI.Comm) -> str:
        with CacheMode(False):  # its own cache would only repeat ours
            return str(generate_code_v2(local.code).device_code())

    def kernel(form: Form, comm: MPI.Comm) -> CellKernel | None:
        found = [split.kinfo for split in compile_form(form, "form")]
        if len(found) != 1:
            return None
        info, local = found[0], found[0].kernel
        coordinates = len(info.active_domain_numbers.coordinates)
        numbers = tuple(n for n, _ in info.coefficient_numbers), tuple(info.constant_numbers)
        if len(info.arguments) != 1 + coordinates + sum(map(len, numbers)):
            return None
        return CellKernel(local.name, in_c(local, comm), local.flop_count, coordinates, *numbers)

    def assembler(form: BaseForm, tensor: Any) -> Callable[[], Any]:
        if isinstance(form, Interpolate):
            return bind_interpolator(get_interpolator(form), tensor=tensor)
        return partial(get_assembler(form).assemble, tensor=tensor)

    inspect.signature(load).bind("", "c", cppargs=(), ldargs=(), comm=None)
    if MPI.COMM_WORLD.size == 1 and not compilation._compiler:
        # Or it starts the compiler twice for each kernel that it loads, to ask for its version.
        compilation.set_default_compiler(get_petscvariables()["CC"])
    return Compiler(
        _or_else(kernel, lambda form, comm: None),
        lambda code, comm, flags=(): load(code, "c", cppargs=flags, ldargs=("-lm",), comm=comm),
        _or_else(assembler, _public_assembler),
    )


def _public_assembler(form: BaseForm, tensor: Any) -> Callable[[], Any]:
    return partial(assemble, form, tensor=tensor)


def _or_else(fast: Callable[..., Any], public: Callable[..., Any]) -> Callable[..., Any]:
    """`fast`, until it first misses a part of Firedrake; then `public`, after one warning."""
    failed = False

    def call(*arguments: Any) -> Any:
        nonlocal failed
        if not failed:
            try:
                return fast(*arguments)
            except _MISSING as error:
                failed = True
                reason = f"this Firedrake has other internals than chemorep knows ({error})"
                warnings.warn(f"{reason}; using its public assemble, which is slower", stacklevel=2)
        return public(*arguments)

    return call


@cache
def compiler() -> Compiler | None:
    """None, after one warning, if this Firedrake is built on other parts."""
    return _or_else(_find_compiler, lambda: None)()


@cache
def missing_essential() -> str:
    """What this Firedrake lacks of the parts for which there is no public way; else ""."""
    try:
        mesh = UnitIntervalMesh(1, comm=MPI.COMM_SELF)
        field = Function(space := FunctionSpace(mesh, "CG", 1))
        to_overwrite(field), version(field)
        cell_nodes(space), owned_cells(mesh), node_counts(space)
        combine_halos(field), combine_halos(field, "MIN"), boundary_facets(mesh)
    except _MISSING as error:
        return str(error)
    return ""


def kept_assembly(form: BaseForm, tensor: Any) -> Callable[[], Any]:
    """Each call assembles a form or an interpolation into `tensor`, or gives its number."""
    found = compiler()
    return (found.assembler if found else _public_assembler)(form, tensor)


def pointers(arrays: Sequence[np.ndarray]) -> ctypes.Array[ctypes.c_void_p]:
    """For loaded C. They are good as long as the arrays live."""
    return (ctypes.c_void_p * len(arrays))(*(array.ctypes.data for array in arrays))


class _Memory:
    """Flat views of the data of a Function or a Constant, to keep: on a small mesh, asking
    Firedrake for one takes longer than the work on it."""

    def __init__(self, function: Function) -> None:
        self.dat = dat = function.dat
        self.owned = dat.data_ro.reshape(-1)
        self.writable = self.owned.view()
        self.writable.setflags(write=True)
        self.is_shared = hasattr(dat, "comm") and dat.comm.size > 1
        self.version, self.count_change = lambda: dat.dat_version, dat.increment_dat_version
        if getattr(dat, "_petsc_counter", False) and not self.is_shared:
            self.version, self.count_change = dat._vec.stateGet, dat._vec.stateIncrease
        vars(function)[_KEPT] = self


def values(function: Function) -> Array:
    """This rank's degrees of freedom, flat and read-only."""
    return (function.__dict__.get(_KEPT) or _Memory(function)).owned


def with_halos(function: Function) -> Array:
    """The same, followed by those that it sees of other ranks."""
    memory = function.__dict__.get(_KEPT) or _Memory(function)
    return memory.dat.data_ro_with_halos.reshape(-1) if memory.is_shared else memory.owned


def to_overwrite(function: Function) -> Array:
    """The `values`, which count as changed from now on."""
    memory = function.__dict__.get(_KEPT) or _Memory(function)
    memory.count_change()
    if memory.is_shared:
        memory.dat.halo_valid = False
    return memory.writable


def version(function: Function) -> int:
    """It changes whenever the values may have."""
    return version_of(function)()


def version_of(function: Function) -> Callable[[], int]:
    """What gives the `version`, to keep."""
    return (function.__dict__.get(_KEPT) or _Memory(function)).version


def cell_nodes(space: FunctionSpace) -> Indices:
    """The nodes of each cell that this rank owns, numbered as in `data_with_halos`."""
    if is_scalar(space):
        return np.zeros((owned_cells(space.mesh()), 1), PETSc.IntType)
    return space.cell_node_map().values


def owned_cells(mesh: MeshGeometry) -> int:
    return int(mesh.cell_set.size)


def node_counts(space: FunctionSpace) -> tuple[int, int]:
    """Those that this rank owns, and those that it sees."""
    return space.dof_dset.size, space.dof_dset.total_size


def combine_halos(function: Function, how: str = "INC") -> Array:
    """Add each rank's halo values to their owners, or take the "MIN"; return them with halos."""
    from firedrake import op2

    function.dat.local_to_global_begin(getattr(op2, how))
    function.dat.local_to_global_end(getattr(op2, how))
    return function.dat.data_ro_with_halos


@contextmanager
def passing_spaces(mesh: MeshGeometry) -> Iterator[None]:
    """Firedrake keeps the numbering of every space with its mesh; not of those made in here."""
    caches = getattr(mesh.topology, "_shared_data_cache", {})
    before = {name: set(entries) for name, entries in caches.items()}
    yield
    for name, entries in caches.items():
        for key in set(entries) - before.get(name, set()):
            del entries[key]


def forget_closures(mesh: MeshGeometry) -> None:
    """Drop a fifth of a mesh's memory. Only a new space needs it, and then has it made again."""
    for name in ("cell_closure", "entity_orientations"):
        vars(mesh.topology).pop(name, None)


def refine_marked(mesh: MeshGeometry, marker: Function) -> tuple[MeshGeometry, Indices]:
    """The refined mesh, and for each P1 node that this rank owns of it the two old nodes, halos
    too, halfway between which it lies. An old vertex lies between itself and itself."""
    fine = mesh.refine_marked_elements(marker)
    old, new = (FunctionSpace(each, "CG", 1) for each in (mesh, fine))
    old_node, new_node = old.dm.getLocalSection().getOffset, new.dm.getLocalSection().getOffset
    parents = np.empty((node_counts(new)[1], 2), np.int32)
    for vertex in range(*fine.topology_dm.getDepthStratum(0)):
        source = fine._adaptive_fine_to_coarse_points[vertex]
        ends = mesh.topology_dm.getCone(source)
        parents[new_node(vertex)] = [*map(old_node, ends)] or old_node(source)
    # Either would keep all earlier meshes alive.
    fine._adaptive_parent = None
    fine.topology_dm.getTransform().setDM(PETSc.DMPlex().create(fine.topology_dm.comm))
    return fine, parents[: node_counts(new)[0]]


def boundary_facets(mesh: MeshGeometry) -> tuple[Indices, Indices]:
    """The cell of each, and its local number there."""
    facets = mesh.exterior_facets
    return facets.facet_cell.reshape(-1), facets.local_facet_dat.data_ro_with_halos.reshape(-1)


def vtk_file(path: str, comm: MPI.Comm) -> Any:
    """Firedrake's, which would compile a kernel to interpolate a P1 function into P1."""
    from firedrake import VTKFile

    class File(VTKFile):
        def _prepare_output(self, function: Function, wanted: Any) -> Any:
            own = function.ufl_element()
            is_p1 = all((each.family(), each.degree()) == ("Lagrange", 1) for each in (own, wanted))
            return super()._prepare_output(function, own if is_p1 else wanted)

    return File(path, comm=comm)


def kernel_folder(new: str = "") -> str:
    """Where compiled kernels are kept, after setting it to `new`."""
    configuration = getattr(sys.modules.get("pyop2.configuration"), "configuration", {})
    if new:
        configuration["cache_dir"] = new
    return str(configuration.get("cache_dir", ""))


def has_moved(mesh: MeshGeometry) -> bool:
    """Whether its coordinates, but for a shift, are no longer those by which Firedrake refines."""
    now = mesh.coordinates.dat.data_ro_with_halos
    first = mesh.topology_dm.getCoordinatesLocal().array_r.reshape(-1, *now.shape[1:])
    spreads = [((each - each.mean(axis=0)) ** 2).sum(axis=0) for each in (now, first) if len(each)]
    differ = bool(spreads) and not np.allclose(spreads[0], spreads[1], rtol=1e-10, atol=0)
    return bool(mesh.comm.allreduce(int(differ)))
