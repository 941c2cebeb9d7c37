"""Matrices of forms without functions, assembled once."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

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
from ufl import Form, classes, replace
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.core.expr import Expr
from ufl.corealg.map_dag import map_expr_dag

from chemorep.fem.assembly.cell_loop import CellLoop
from chemorep.fem.assembly.kernels import constants_of
from chemorep.fem.assembly.pattern import is_p1, pattern_of
from chemorep.fem.internals import Indices, values
from chemorep.fem.scalars import is_scalar
from chemorep.model import Array

_NO_VALUE = (classes.MultiIndex, classes.Zero)
_LINEAR = (
    classes.Sum, classes.Indexed, classes.IndexSum, classes.ComponentTensor, classes.ListTensor,
    classes.Grad, classes.Restricted, classes.Conj,
)  # fmt: skip


class Entries(NamedTuple):
    """A rank's rows of a matrix, the first of which has the number `first`."""

    sizes: tuple[tuple[int, int], tuple[int, int]]
    first: int
    starts: Indices
    columns: Indices
    values: Array

    @staticmethod
    def of(matrix: PETSc.Mat) -> "Entries":
        return Entries(matrix.getSizes(), matrix.getOwnershipRange()[0], *matrix.getValuesCSR())

    def beyond_round_off(self) -> np.ndarray:
        """Which of them are more than the round-off of a zero, as that on a hypotenuse is."""
        magnitudes, lengths = np.abs(self.values), np.diff(self.starts)
        largest = np.maximum.reduceat(magnitudes, self.starts[:-1][lengths > 0])
        return magnitudes > np.repeat(1e-14 * largest, lengths[lengths > 0])

    def as_matrix(self, kept: np.ndarray, comm: MPI.Comm) -> PETSc.Mat:
        starts = np.searchsorted(np.flatnonzero(kept), self.starts).astype(self.starts.dtype)
        csr = starts, self.columns[kept], self.values[kept]
        return PETSc.Mat().createAIJ(self.sizes, csr=csr, comm=comm)


def _assembler(form: Form) -> Callable[[], Entries]:
    """It gives the entries for the present values of the Constants, always in one pattern."""
    mesh, (space, other) = form.ufl_domain(), (a.function_space() for a in form.arguments())
    if mesh.comm.size == 1 and space == other and is_p1(space):
        starts, columns, slots = pattern_of(space)
        if loop := CellLoop.of(form, slots):

            def by_loop() -> Entries:
                loop(found := np.zeros(len(columns)))
                return Entries(((space.dim(),) * 2,) * 2, 0, starts, columns, found)

            return by_loop

    def by_firedrake() -> Entries:
        matrix = assemble(form, mat_type="aij").petscmat
        found = Entries.of(matrix)
        matrix.destroy()  # at once, since these copies set the peak of a large run's memory
        return found

    return by_firedrake


def without_round_off(matrix: PETSc.Mat, comm: MPI.Comm) -> PETSc.Mat:
    """The matrix without the entries that are zero but for round-off. The argument is destroyed.

    Products and factorisations get faster, and a lumped mass matrix is exactly diagonal.
    """
    entries = Entries.of(matrix)
    matrix.destroy()
    return entries.as_matrix(entries.beyond_round_off(), comm)


def constant_matrix(form: Form, folded: bool = False) -> PETSc.Mat:
    """Without round-off. If `folded`, the upper triangle that has the same xᵀAx."""
    comm, arguments = form.ufl_domain().comm, form.arguments()
    if all(is_scalar(argument.function_space()) for argument in arguments):
        # A row for each rank's copy of the number, with an equal share of the one entry.
        share = assemble(replace(form, dict.fromkeys(arguments, Constant(1.0)))) / comm.size
        return PETSc.Mat().createAIJ([(1, None)] * 2, csr=([0, 1], [comm.rank], [share]), comm=comm)
    entries = _assembler(form)()
    kept, (_, first, starts, columns, numbers) = entries.beyond_round_off(), entries
    if folded:
        rows = np.repeat(first + np.arange(len(starts) - 1, dtype=starts.dtype), np.diff(starts))
        kept &= columns >= rows
        numbers[columns > rows] *= 2
    return entries.as_matrix(kept, comm)


def powers_of(k: Constant, expression: Expr) -> set[float]:
    """The powers of k in the terms of an expression; nan for a term that has k in another way."""

    def of(node: Expr, *operands: set[float]) -> set[float]:
        if not operands:
            return {float(node is k)}
        if isinstance(node, classes.Product):
            return {a + b for a in operands[0] for b in operands[1]}
        if isinstance(node, classes.Division) and len(operands[1]) == 1:
            return {a - b for a in operands[0] for b in operands[1]}
        if isinstance(node, _LINEAR):
            pairs = zip(node.ufl_operands, operands, strict=True)
            return set().union(*(p for each, p in pairs if not isinstance(each, _NO_VALUE)))
        return {0.0} if all(each == {0} for each in operands) else {np.nan}

    return map_expr_dag(of, apply_algebra_lowering(expression), compress=False)


class KeptMatrix:
    """The matrix of a form for the values that its Constants have now.

    If it is A + B/k, the two parts are kept from the first change of k on, and a new k costs a sum.
    """

    def __init__(self, form: Form, k: Constant | None) -> None:
        self._form, constants = form, constants_of(form)
        self._k = k if any(constant is k for constant in constants) else None
        self._others: list[Any] = [values(constant) for constant in constants if constant is not k]
        self._built_for: bytes | None = None
        self._parts: list[PETSc.Mat] | None = None

    def key(self) -> tuple[bytes, float]:
        """It changes when the matrix does."""
        return b"".join(self._others), 1.0 if self._k is None else values(self._k).item()

    @cached_property
    def powers(self) -> set[float]:
        """Those of k in the terms of the form."""
        integrands = (integral.integrand() for integral in self._form.integrals())
        return set().union(*(powers_of(self._k, integrand) for integrand in integrands))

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
        """A and B from a huge and a tiny k, with one pattern; nothing if the form is no A + B/k."""
        on_numbers = any(is_scalar(each.function_space()) for each in self._form.arguments())
        if on_numbers or not self.powers <= {0, -1}:
            return []
        assembled, comm, found = _assembler(self._form), self._form.ufl_domain().comm, []
        for value in (k * 2.0**200, k * 2.0**-200):
            step.assign(value)
            entries = assembled()
            found.append(entries.values * entries.beyond_round_off())
        step.assign(k)
        a, b = found[0], found[1] * (k * 2.0**-200)
        return [entries._replace(values=x).as_matrix((a != 0) | (b != 0), comm) for x in (a, b)]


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

    def __init__(self, measure: Callable[[int], Any] = lambda degree: dx(degree=degree)) -> None:
        self._forms: dict[tuple[FunctionSpace, str], QuadraticForm] = {}
        self._measure = measure

    def _of(self, space: FunctionSpace, name: str, operator: Callable) -> QuadraticForm:
        if (space, name) not in self._forms:
            integrand = inner(operator(TrialFunction(space)), operator(TestFunction(space)))
            degree = 2 * space.ufl_element().degree()
            self._forms[space, name] = QuadraticForm(
                integrand * self._measure(degree), name == "mass"
            )
        return self._forms[space, name]

    def mass(self, space: FunctionSpace) -> QuadraticForm:
        return self._of(space, "mass", lambda f: f)

    def stiffness(self, space: FunctionSpace) -> QuadraticForm:
        # The gradient of a piecewise constant is no form at all.
        piecewise_constant = space.ufl_element().degree() == 0
        return self._of(
            space, "stiffness", (lambda f: Constant(0.0) * f) if piecewise_constant else grad
        )
