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

from chemorep.fem.internals import Indices, kept_assembly
from chemorep.fem.kernels import constants_of
from chemorep.fem.scalars import is_scalar
from chemorep.model import Array


def _beyond_round_off(starts: Indices, entries: Array) -> np.ndarray:
    magnitudes, filled = np.abs(entries), np.flatnonzero(np.diff(starts))
    largest = np.maximum.reduceat(magnitudes, starts[filled])
    return magnitudes > np.repeat(1e-14 * largest, np.diff(starts)[filled])


def _pattern_of(kept: np.ndarray, starts: Indices, columns: Indices) -> tuple[Indices, Indices]:
    return np.searchsorted(np.flatnonzero(kept), starts).astype(starts.dtype), columns[kept]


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
    kept = _beyond_round_off(starts, entries)
    if folded:
        rows = np.repeat(own_rows, np.diff(starts))
        kept &= columns >= rows
        entries[columns > rows] *= 2
    csr = (*_pattern_of(kept, starts, columns), entries[kept])
    return PETSc.Mat().createAIJ(sizes, csr=csr, comm=comm)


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
        if not self._parts:
            return constant_matrix(self._form)
        total = self._parts[0].copy()
        total.axpy(1 / k, self._parts[1], PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        return total

    def _split(self, step: Constant, k: float) -> list[PETSc.Mat]:
        """A and B from a huge and a tiny k, with one pattern; nothing if they do not add up."""
        if any(is_scalar(argument.function_space()) for argument in self._form.arguments()):
            return []
        tensor, comm = assemble(self._form, mat_type="aij"), self._form.ufl_domain().comm
        again, found = kept_assembly(self._form, tensor), []
        sizes, (starts, columns, whole) = tensor.petscmat.getSizes(), tensor.petscmat.getValuesCSR()
        for value in (k * 2.0**200, k * 2.0**-200):
            step.assign(value)
            entries = again().petscmat.getValuesCSR()[2]
            found.append(entries * _beyond_round_off(starts, entries))
        step.assign(k)
        tensor.petscmat.destroy()
        a, b = found[0], found[1] * (k * 2.0**-200)
        miss, size = comm.allreduce(np.array([np.sum(x * x) for x in (a + b / k - whole, whole)]))
        if not miss <= 1e-26 * size:
            return []
        pattern = _pattern_of(kept := (a != 0) | (b != 0), starts, columns)
        return [PETSc.Mat().createAIJ(sizes, csr=(*pattern, x[kept]), comm=comm) for x in (a, b)]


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
