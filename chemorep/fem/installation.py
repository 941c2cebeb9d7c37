"""What chemorep needs of someone else's Firedrake, and of the PETSc under it."""

import warnings

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from chemorep.environment import require_firedrake
from chemorep.errors import ChemorepError
from chemorep.fem.internals import kernel_folder, missing_essential

_ANCHORS: list[PETSc.Vec] = []


def check_installation(ranks: int = 1) -> None:
    require_firedrake()
    if (scalar := np.dtype(PETSc.ScalarType)) != np.float64:
        raise ChemorepError(
            f"this Firedrake computes in {scalar}, and chemorep needs real double precision. "
            "Activate a real build, or deactivate this one and run 'make install'."
        )
    if missing := missing_essential():
        raise ChemorepError(
            f"this Firedrake lacks a part that chemorep cannot do without ({missing}). "
            "Deactivate it and run 'make install', which builds the version that is tested."
        )
    if not PETSc.Sys.hasExternalPackage("mumps"):
        reason = "this PETSc has no MUMPS (build it with --with-mumps, as 'make install' does)"
        if ranks > 1:
            raise ChemorepError(f"{reason}, which a run on several ranks needs")
        warnings.warn(f"{reason}, so a matrix that needs pivoting cannot be solved", stacklevel=2)


def prepare_ranks(comm: MPI.Comm) -> None:
    """Against two ways in which they would wait for each other for ever."""
    if comm.size == 1:
        return
    # A rank that compiles a kernel waits for those beside it, which must therefore miss it too.
    folders = dict(comm.allgather((MPI.Get_processor_name(), kernel_folder()))[::-1])
    kernel_folder(folders[MPI.Get_processor_name()])
    if comm == MPI.COMM_WORLD and not _ANCHORS:
        # Or one rank's collector may free PETSc's inner communicator, which takes them all.
        _ANCHORS.append(PETSc.Vec().create(comm))
