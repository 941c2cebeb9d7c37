"""Matrices that never change, assembled once."""

from collections.abc import Callable

import numpy as np
from firedrake import FunctionSpace, TestFunction, TrialFunction, assemble, dx, grad, inner
from firedrake.petsc import PETSc
from ufl import Form

from chemorep.fem.arrays import Indices
from chemorep.potential import Array


def row_of_entries(row_starts: Indices) -> Indices:
    return np.repeat(np.arange(len(row_starts) - 1, dtype=row_starts.dtype), np.diff(row_starts))


def without_round_off(matrix: PETSc.Mat) -> PETSc.Mat:
    """A copy without the entries that are zero but for round-off, as on a hypotenuse.

    Products and factorisations get faster, and a lumped mass matrix is exactly diagonal.
    """
    starts, columns, entries = matrix.getValuesCSR()
    rows = row_of_entries(starts)
    largest = np.zeros(len(starts) - 1)
    np.maximum.at(largest, rows, np.abs(entries))
    kept = np.abs(entries) > 1e-14 * largest[rows]
    starts = np.concatenate([[0], np.cumsum(kept)])[starts].astype(starts.dtype)
    return PETSc.Mat().createAIJ(
        matrix.getSizes(), csr=(starts, columns[kept], entries[kept]), comm=matrix.comm
    )


def constant_matrix(form: Form) -> PETSc.Mat:
    return without_round_off(assemble(form, mat_type="aij").petscmat)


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
