"""Matrices that never change, assembled once."""

from collections.abc import Callable

import numpy as np
from firedrake import FunctionSpace, TestFunction, TrialFunction, assemble, dx, grad, inner
from firedrake.petsc import PETSc
from mpi4py import MPI
from ufl import Form

from chemorep.model import Array


def without_round_off(matrix: PETSc.Mat, comm: MPI.Comm) -> PETSc.Mat:
    """The matrix without the entries that are zero but for round-off, as on a hypotenuse.

    Products and factorisations get faster, and a lumped mass matrix is exactly diagonal. The
    argument is destroyed at once, since these copies set the peak of a large run's memory.
    """
    sizes = matrix.getSizes()
    starts, columns, entries = matrix.getValuesCSR()
    matrix.destroy()
    magnitudes = np.abs(entries)
    filled = np.flatnonzero(np.diff(starts))
    lengths = np.diff(starts)[filled]
    kept = magnitudes > np.repeat(1e-14 * np.maximum.reduceat(magnitudes, starts[filled]), lengths)
    del magnitudes
    starts = np.searchsorted(np.flatnonzero(kept), starts).astype(starts.dtype)
    return PETSc.Mat().createAIJ(sizes, csr=(starts, columns[kept], entries[kept]), comm=comm)


def constant_matrix(form: Form) -> PETSc.Mat:
    return without_round_off(assemble(form, mat_type="aij").petscmat, form.ufl_domain().comm)


class QuadraticForm:
    """x ↦ xᵀAx over all ranks, for the matrix A of a bilinear form."""

    def __init__(self, form: Form) -> None:
        self.matrix = constant_matrix(form)
        self._x, self._product = self.matrix.createVecs()

    def __call__(self, x: Array) -> float:
        self._x.array_w[:] = x
        self.matrix.mult(self._x, self._product)
        return float(self._x.dot(self._product))


class Norms:
    """Squared norms of coefficient arrays. Each space's matrices are assembled on first use."""

    def __init__(self) -> None:
        self._forms: dict[tuple[FunctionSpace, str], QuadraticForm] = {}

    def _of(self, space: FunctionSpace, name: str, operator: Callable) -> QuadraticForm:
        if (space, name) not in self._forms:
            integrand = inner(operator(TrialFunction(space)), operator(TestFunction(space)))
            degree = 2 * space.ufl_element().degree()
            self._forms[space, name] = QuadraticForm(integrand * dx(degree=degree))
        return self._forms[space, name]

    def mass(self, space: FunctionSpace) -> QuadraticForm:
        return self._of(space, "mass", lambda f: f)

    def stiffness(self, space: FunctionSpace) -> QuadraticForm:
        return self._of(space, "stiffness", grad)
