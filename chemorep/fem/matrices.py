"""Matrices of forms without functions, assembled once."""

from collections.abc import Callable

import numpy as np
from firedrake import (
    Constant,
    FunctionSpace,
    TestFunction,
    TrialFunction,
    assemble,
    dx,
    grad,
    inner,
)
from firedrake.petsc import PETSc
from mpi4py import MPI
from ufl import Form, replace

from chemorep.fem.kernels import constants_of
from chemorep.fem.scalars import is_scalar
from chemorep.model import Array


def without_round_off(matrix: PETSc.Mat, comm: MPI.Comm, folded: bool = False) -> PETSc.Mat:
    """The matrix without the entries that are zero but for round-off, as on a hypotenuse.

    Products and factorisations get faster, and a lumped mass matrix is exactly diagonal. The
    argument is destroyed at once, since these copies set the peak of a large run's memory.
    If `folded`, a symmetric matrix becomes the upper triangle that has the same xᵀAx.
    """
    own_rows = np.arange(*matrix.getOwnershipRange(), dtype=PETSc.IntType)
    sizes = matrix.getSizes()
    starts, columns, entries = matrix.getValuesCSR()
    matrix.destroy()
    magnitudes = np.abs(entries)
    filled = np.flatnonzero(np.diff(starts))
    lengths = np.diff(starts)[filled]
    kept = magnitudes > np.repeat(1e-14 * np.maximum.reduceat(magnitudes, starts[filled]), lengths)
    del magnitudes
    if folded:
        rows = np.repeat(own_rows, np.diff(starts))
        kept &= columns >= rows
        entries[columns > rows] *= 2
    starts = np.searchsorted(np.flatnonzero(kept), starts).astype(starts.dtype)
    return PETSc.Mat().createAIJ(sizes, csr=(starts, columns[kept], entries[kept]), comm=comm)


def constant_matrix(form: Form, folded: bool = False) -> PETSc.Mat:
    comm, arguments = form.ufl_domain().comm, form.arguments()
    if all(is_scalar(argument.function_space()) for argument in arguments):
        # A row for each rank's copy of the number, with an equal share of the one entry.
        share = assemble(replace(form, dict.fromkeys(arguments, Constant(1.0)))) / comm.size
        return PETSc.Mat().createAIJ([(1, None)] * 2, csr=([0, 1], [comm.rank], [share]), comm=comm)
    return without_round_off(assemble(form, mat_type="aij").petscmat, comm, folded)


class KeptMatrix:
    """The matrix of a form for the values that its Constants have now.

    If it is A + B/k, the two parts are kept from the first change of k on, and a new k costs a sum.
    """

    def __init__(self, form: Form, k: Constant | None) -> None:
        self._form, constants = form, constants_of(form)
        self._k = k if any(constant is k for constant in constants) else None
        self._others = [constant for constant in constants if constant is not k]
        self._built_for: bytes | None = None
        self._parts: list[PETSc.Mat] | None = None

    def key(self) -> tuple[bytes, float]:
        """It changes when the matrix does."""
        others = b"".join([constant.dat.data_ro.tobytes() for constant in self._others])
        return others, 1.0 if self._k is None else float(self._k.dat.data_ro[0])

    def build(self) -> PETSc.Mat:
        """A new matrix, which the caller destroys."""
        others, k = self.key()
        if others != self._built_for or self._k is None:
            for part in self._parts or ():
                part.destroy()
            self._built_for, self._parts = others, None
        elif self._parts is None:
            self._parts = self._split(self._k, k)
        return self._sum(self._parts, k) if self._parts else constant_matrix(self._form)

    @staticmethod
    def _sum(parts: list[PETSc.Mat], k: float) -> PETSc.Mat:
        total = parts[0].copy()
        total.axpy(1 / k, parts[1])
        return total

    def _split(self, step: Constant, k: float) -> list[PETSc.Mat]:
        """A and B from a huge and a tiny k; nothing if they do not add up to the matrix."""
        parts = []
        for value in (k * 2.0**200, k * 2.0**-200, k):
            step.assign(value)
            parts.append(constant_matrix(self._form))
        whole = parts.pop()
        parts[1].scale(k * 2.0**-200)
        difference = self._sum(parts, k)
        difference.axpy(-1.0, whole)
        return parts if difference.norm() <= 1e-13 * whole.norm() else []


class QuadraticForm:
    """x ↦ xᵀAx over all ranks, for the matrix A of a bilinear form.

    `folded` halves the work for a symmetric A, but costs digits if its rows cancel.
    """

    def __init__(self, form: Form, folded: bool = False) -> None:
        self.matrix = constant_matrix(form, folded)
        self._x, self._product = self.matrix.createVecs()

    def __call__(self, x: Array) -> float:
        self._x.array_w[:] = x
        self.matrix.mult(self._x, self._product)
        return float(self._x.dot(self._product))

    def centred(self, x: Array) -> float:
        """For a matrix that is blind to constants, where a large one in x would cost the digits."""
        self._x.array_w[:] = x
        return self(x - self._x.sum() / self._x.size)


class Norms:
    """Squared norms of coefficient arrays. Each space's matrices are assembled on first use."""

    def __init__(self) -> None:
        self._forms: dict[tuple[FunctionSpace, str], QuadraticForm] = {}

    def _of(self, space: FunctionSpace, name: str, operator: Callable) -> QuadraticForm:
        if (space, name) not in self._forms:
            integrand = inner(operator(TrialFunction(space)), operator(TestFunction(space)))
            degree = 2 * space.ufl_element().degree()
            self._forms[space, name] = QuadraticForm(integrand * dx(degree=degree), name == "mass")
        return self._forms[space, name]

    def mass(self, space: FunctionSpace) -> QuadraticForm:
        return self._of(space, "mass", lambda f: f)

    def stiffness(self, space: FunctionSpace) -> QuadraticForm:
        # The gradient of a piecewise constant is no form at all.
        piecewise_constant = space.ufl_element().degree() == 0
        return self._of(
            space, "stiffness", (lambda f: Constant(0.0) * f) if piecewise_constant else grad
        )
