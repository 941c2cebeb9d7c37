"""Solving with an M-matrix so that not even round-off makes the solution negative."""

import numpy as np
from firedrake.petsc import PETSc

from chemorep.fem.geometry.cells import RIGHT_ANGLE_COSINE
from chemorep.solvers.linear import KeptKSP, defect_of
from chemorep.solvers.methods import MILD, Traits, direct


def _with_exact_signs(matrix: PETSc.Mat) -> PETSc.Mat | None:
    """A copy without the positive round-off off its diagonal; None if more than that is there."""
    starts, columns, entries = matrix.getValuesCSR()
    rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    wrong = (columns != rows + matrix.getOwnershipRange()[0]) & (entries > 0)
    beyond_round_off = entries[wrong] > RIGHT_ANGLE_COSINE * matrix.getDiagonal().array[rows[wrong]]
    if matrix.comm.tompi4py().allreduce(int(beyond_round_off.sum())):
        return None
    csr = (starts, columns, np.where(wrong, 0.0, entries))
    return PETSc.Mat().createAIJ(matrix.getSizes(), csr=csr, comm=matrix.comm)


def solve_keeping_sign(matrix: PETSc.Mat, traits: Traits, b: PETSc.Vec, x: PETSc.Vec) -> bool:
    """Solve again by Gauss–Seidel from zero, or by elimination without pivoting.

    For an M-matrix and b ≥ 0 both only ever add terms ≥ 0. For any other system x is left as it is.
    """
    signed = _with_exact_signs(matrix) if b.min()[1] >= 0 else None
    if signed is None:
        return True
    if traits.stiffness <= MILD:
        x.set(0.0)
        defect = b.duplicate()
        for _ in range(60):
            signed.SOR(b, x, sortype=PETSc.Mat.SORType.LOCAL_SYMMETRIC_SWEEP, its=4)
            defect_of(signed, b, x, defect)
            if defect.norm() <= 3e-16 * traits.stiffness * b.norm():
                return True
    return KeptKSP(signed, direct(traits._replace(symmetric=False))).solve(b, x)
