"""What chemorep needs of the PETSc under someone else's Firedrake."""

import warnings

import numpy as np
from firedrake.petsc import PETSc

from chemorep.environment import require_firedrake
from chemorep.errors import ChemorepError


def check_installation(ranks: int = 1) -> None:
    require_firedrake()
    if (scalar := np.dtype(PETSc.ScalarType)) != np.float64:
        raise ChemorepError(
            f"this Firedrake computes in {scalar}, and chemorep needs real double precision. "
            "Activate a real build, or deactivate this one and run 'make install'."
        )
    if not PETSc.Sys.hasExternalPackage("mumps"):
        reason = "this PETSc has no MUMPS (build it with --with-mumps, as 'make install' does)"
        if ranks > 1:
            raise ChemorepError(f"{reason}, which a run on several ranks needs")
        warnings.warn(f"{reason}, so a matrix that needs pivoting cannot be solved", stacklevel=2)
