"""Linear solves with kept factorisations and preconditioners."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from chemorep.fem.assembly.matrices import without_round_off
from chemorep.solvers.methods import MILD, Method, Traits, methods_for
from chemorep.solvers.options import ScopedOptions

# The most iterations with which a preconditioner is not worth setting up again.
_STILL_QUICK = {"gamg": 15, "lu": 6, "cholesky": 6}
Splits = Sequence[tuple[str, PETSc.IS]]


def traits_of(
    matrix: PETSc.Mat, dimension: int, reused: bool, spare: Sequence[PETSc.Vec] = ()
) -> Traits:
    probe, product = spare or matrix.createVecs()
    probe.set(1.0)
    matrix.mult(probe, product)
    stiffness = abs(matrix.getDiagonal(probe).sum()) / max(abs(product.sum()), 1e-300)
    symmetric = False
    if reused:
        transposed = product.duplicate()
        probe.array_w[:] = np.cos(np.arange(*matrix.getOwnershipRange()) ** 2.0)
        matrix.mult(probe, product)
        matrix.multTranspose(probe, transposed)
        symmetric = (product - transposed).norm() <= 1e-12 * product.norm()
    return Traits(matrix.getSize()[0], dimension, matrix.comm.size, stiffness, symmetric, reused)


def defect_of(matrix: PETSc.Mat, b: PETSc.Vec, x: PETSc.Vec, defect: PETSc.Vec) -> None:
    """defect = b − Ax."""
    matrix.mult(x, defect)
    defect.aypx(-1.0, b)


def hold_rows(matrix: PETSc.Mat, rows: np.ndarray, entries: Any = None) -> None:
    """Leave only the diagonal of these rows of this rank: the `entries`, or as it was."""
    diagonal = matrix.getDiagonal()
    kept = diagonal.duplicate()
    kept.set(1.0)
    kept.array[rows] = 0.0
    matrix.diagonalScale(kept)
    old = np.abs(diagonal.array[rows])
    diagonal.array[rows] = np.where(old > 0, old, 1.0) if entries is None else entries
    matrix.setDiagonal(diagonal)


def set_splits(pc: PETSc.PC, splits: Splits) -> None:
    if pc.getType() == "fieldsplit":
        pc.setFieldSplitIS(*splits)


class KeptKSP:
    """One PETSc method for one matrix."""

    def __init__(
        self, matrix: PETSc.Mat, method: Method, splits: Splits = (), from_user: bool = False
    ) -> None:
        self.ksp = PETSc.KSP().create(matrix.comm)
        self.ksp.setOperators(matrix)
        self._options = ScopedOptions(self.ksp, method, from_user)
        with self._options.active():
            self.ksp.setFromOptions()
        set_splits(self.ksp.getPC(), splits)
        self.is_direct = self.ksp.getType() == "preonly" and not from_user
        self._sets_own_tolerance = "ksp_rtol" in method or "ksp_atol" in method
        self._uses_mumps = method.get("pc_factor_mat_solver_type") == "mumps"
        self._uses_cholmod = method.get("pc_factor_mat_solver_type") == "cholmod"
        self._is_set_up = False
        costly = not (from_user or self.is_direct) and method.get("pc_type") in _STILL_QUICK
        self._still_quick = _STILL_QUICK[str(method["pc_type"])] if costly else 0
        self._set_up_for, self._lags = 0.0, False

    def suits(self, traits: Traits) -> bool:
        """Whether a costly preconditioner is still quick, and was made for similar entries."""
        stiffness, factor = traits.stiffness, 3.0 if traits.is_rough else 1.22
        alike = stiffness / factor < self._set_up_for < stiffness * factor
        return alike and self.ksp.its <= self._still_quick

    def follow(self, traits: Traits) -> None:
        """For new entries in the matrix."""
        if self._still_quick:
            self._lags = self.suits(traits)
            self._set_up_for = self._set_up_for if self._lags else traits.stiffness
            self._keep_preconditioner(self._lags)

    def _keep_preconditioner(self, keep: bool) -> None:
        pc, matrix = self.ksp.getPC(), self.ksp.getOperators()[0]
        pc.setReusePreconditioner(keep)
        if not keep and pc.getType() == "lu":
            # Without the zeros on hypotenuses, the factors are half as large.
            self.take(matrix, without_round_off(matrix.copy(), matrix.comm))

    def take(self, *matrices: PETSc.Mat) -> None:
        """For another matrix PETSc reads the options again, so they must be there."""
        self.ksp.setOperators(*matrices)
        self._is_set_up = False

    def solve(self, b: PETSc.Vec, x: PETSc.Vec, rtol: float = 0.0, atol: float = 0.0) -> bool:
        if not (self._sets_own_tolerance or self.is_direct):
            self.ksp.setTolerances(rtol=rtol, atol=atol)
        try:
            self._solve(b, x)
            if self._lags and self.ksp.getConvergedReason() < 0:
                self._lags = False
                self._keep_preconditioner(False)
                self._solve(b, x)
        except PETSc.Error as error:
            if not self._uses_cholmod or error.__cause__:
                raise
            self._forget_factors()  # it raises where the others report a zero pivot
            return False
        solved = bool(self.ksp.getConvergedReason() > 0)
        if self._uses_mumps and self.ksp.getPC().getFailedReason():
            self._forget_factors()
        return solved

    def _solve(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        # Options cost time, and only a set-up reads them: the first, or one after a lag.
        if self._is_set_up and (self._lags or not self._still_quick):
            return self.ksp.solve(b, x)
        with self._options.active():
            self.ksp.solve(b, x)
        self._options.warn_of_unused()
        self._is_set_up = True

    def _forget_factors(self) -> None:
        """Once MUMPS has met a singular matrix, it would raise an error for any other."""
        matrix = self.ksp.getOperators()[0]
        self.ksp.reset()
        self.ksp.getPC().setFailedReason(PETSc.PC.FailedReason.NOERROR)
        self.ksp.setOperators(matrix)
        self._is_set_up = False


class LinearSolver:
    """Solves with the user's options, if any, or else with each of `methods_for` in turn."""

    def __init__(
        self,
        matrix: PETSc.Mat,
        traits: Traits,
        options: Mapping[str, str] = {},
        splits: Splits = (),
    ) -> None:
        self.matrix, self._options, self._splits = matrix, options, splits
        self._methods: list[Method] = []
        self._solvers: list[KeptKSP] = []
        self._change, self._defect = matrix.createVecs()
        # Two more such vectors, for a caller that solves for corrections.
        self.spare = matrix.createVecs()
        self.retune(traits)

    def retune(self, traits: Traits, matrix: PETSc.Mat | None = None) -> None:
        """For new entries, or another matrix. The methods that failed get another chance."""
        if matrix is not None:
            for solver in self._solvers:
                solver.take(matrix)
            self.matrix.destroy()
            self.matrix = matrix
        methods = [dict[str, object](self._options)] if self._options else methods_for(traits)
        if traits.is_rough and self._solvers and self._solvers[0].suits(traits):
            methods = self._methods  # or a k that swings would factorise again and again
        if methods != self._methods:
            self.release()
            self._solvers = [KeptKSP(self.matrix, methods[0], self._splits, bool(self._options))]
        self._solvers[0].follow(traits)
        self.traits, self._methods, self._current = traits, methods, 0

    @property
    def was_direct(self) -> bool:
        return self._solvers[self._current].is_direct

    @property
    def iterates_slowly(self) -> bool:
        return self.traits.stiffness > MILD and not self.was_direct

    def release(self) -> None:
        """Free the factorisations now: in parallel, PETSc would put that off."""
        for solver in self._solvers:
            solver.ksp.destroy()

    def solve(
        self, b: PETSc.Vec, x: PETSc.Vec, rtol: float = 1e-13, size: float = 0.0, slack: float = 0.0
    ) -> bool:
        """Improve the guess x until its residual has shrunk by rtol, or to the round-off of b.

        If b is a defect itself, `size` is the norm of the right-hand side that it came from.
        Where an outer iteration corrects x, `slack` is the rtol that is enough for a Krylov method.
        """
        # The mass feels a residual the more, the stiffer the matrix is.
        loose = max(rtol, slack * 1e3 / max(1e3, self.traits.stiffness))
        while not self._attempt(self._solvers[self._current], b, x, rtol, loose, size):
            if self._current + 1 == len(self._methods) or not np.isfinite(b.norm()):
                return False
            self._current += 1
            if self._current == len(self._solvers):
                self._solvers.append(
                    KeptKSP(self.matrix, self._methods[self._current], self._splits)
                )
        return True

    def _attempt(
        self, solver: KeptKSP, b: PETSc.Vec, x: PETSc.Vec, rtol: float, loose: float, size: float
    ) -> bool:
        if solver.is_direct:
            if not solver.solve(b, self._change):
                return False
            if not self.traits.symmetric and self._current + 1 < len(self._methods):
                # Without pivoting, a factorisation can lose its digits and not notice.
                defect_of(self.matrix, b, self._change, self._defect)
                if not self._defect.norm() <= max(rtol, 1e-14 * self.traits.stiffness) * b.norm():
                    return False
            self._change.copy(x)
            return True
        defect_of(self.matrix, b, x, self._defect)
        if not solver.solve(
            self._defect, self._change, loose, atol=2e-16 * (size or b.norm()) + 1e-300
        ):
            return False
        x.axpy(1.0, self._change)
        return True
