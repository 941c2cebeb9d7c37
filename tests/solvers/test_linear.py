"""Linear solves with kept factorisations."""

import numpy as np
import pytest
from firedrake.petsc import PETSc

from chemorep.solvers.linear import KeptKSP
from chemorep.solvers.methods import PIVOTING


@pytest.mark.skipif(not PETSc.Sys.hasExternalPackage("mumps"), reason="PETSc has no MUMPS")
@pytest.mark.parametrize("corner", [1.0, np.nan])
def test_a_matrix_that_cannot_be_factorised_does_not_spoil_the_next(corner):
    matrix = PETSc.Mat().createAIJ((2, 2), csr=([0, 2, 4], [0, 1, 0, 1], [corner, 1, 1, 1]))
    solver, (x, b) = KeptKSP(matrix, PIVOTING), matrix.createVecs()
    b.array[:] = 4, 3
    assert not solver.solve(b, x)
    matrix.setValue(0, 0, 2.0)
    matrix.assemble()
    assert solver.solve(b, x)
    assert x.array == pytest.approx([1, 2])
