"""Newton's method through PETSc's SNES, with a line search along the scheme's own curve."""

import math
from collections.abc import Callable, Mapping

import numpy as np
from firedrake import Constant
from firedrake.petsc import PETSc

from chemorep.fem.matrices import Norms
from chemorep.model import Array
from chemorep.solvers.coupled import CoupledSystem
from chemorep.solvers.linear import LinearSolver, set_splits
from chemorep.solvers.methods import Traits
from chemorep.solvers.options import ScopedOptions
from chemorep.solvers.state import Outcome

MAX_ITERATIONS, MAX_HALVINGS = 40, 10
PREFIXES = ("snes_", "ksp_", "pc_", "mat_", "sub_", "mg_", "fieldsplit_")
# A scaled residual this small is the round-off of its own evaluation.
ROUND_OFF = 2e-16
_Reason = PETSc.SNES.ConvergedReason


class Newton:
    """Converged means that the last update and the scaled residual are both below `tol`.

    Each row is divided by the diagonal of M/k + K, which gives the residual the units of its field.
    """

    def __init__(
        self,
        system: CoupledSystem,
        norms: Norms,
        k: Constant,
        move: Callable[[Array, Array], Array],
        tol: float,
        limit: int | None,
        options: Mapping[str, str],
    ) -> None:
        self.system, self.state, self.k = system, system.state, k
        self._move, self._tol = move, tol
        spaces = [field.function_space() for field in self.state.fields]
        self._mass, self._stiffness = (
            np.concatenate([norm(space).matrix.getDiagonal().array for space in spaces])
            for norm in (norms.mass, norms.stiffness)
        )
        u_part = self.state.parts[0]
        sums = self.state.total(np.array([self._stiffness[u_part].sum(), self._mass[u_part].sum()]))
        traits = Traits(
            size=system.matrix.getSize()[0],
            dimension=spaces[0].mesh().geometric_dimension,
            ranks=self.state.comm.size,
            stiffness=1 + float(k) * sums[0] / (2 * sums[1]),
            fields=tuple(name for name, _ in system.splits),
        )
        self._linear = LinearSolver(system.matrix, traits, splits=system.splits)
        self._x, self._row_scale = system.matrix.createVecs()
        self._limit = limit or MAX_ITERATIONS
        self._user_options = {k: v for k, v in options.items() if k.startswith(PREFIXES)}
        self._create_snes()

    def _create_snes(self) -> None:
        self.snes = snes = PETSc.SNES().create(self.state.comm)
        snes.setFunction(self._residual, self._x.duplicate())
        snes.setJacobian(self._jacobian, self.system.matrix)
        snes.setTolerances(max_it=self._limit)
        snes.setConvergenceTest(self._test)
        snes.getKSP().setType("preonly")
        snes.getKSP().setTolerances(rtol=1e-8)
        snes.getKSP().getPC().setType("python")
        snes.getKSP().getPC().setPythonContext(_LadderPC(self._linear))
        self._options = ScopedOptions(snes, self._user_options, from_user=bool(self._user_options))
        if "snes_linesearch_type" not in self._user_options:
            snes.getLineSearch().setType("none")
            snes.setLineSearchPreCheck(self._search)
        with self._options.active():
            snes.setFromOptions()
        set_splits(snes.getKSP().getPC(), self.system.splits)

    def solve(self) -> Outcome:
        """Iterate from the current state, for the current value of k."""
        start = self.state.get()
        self._weights = self.state.weights(start)
        self._row_scale.array_w[:] = self._weights / (self._mass / float(self.k) + self._stiffness)
        self._x.array_w[:] = self._previous = start
        self._merits: list[float] = []
        self._full_step, self._evaluated = 0.0, (np.empty(0), np.empty(0))
        self._linear.start_again()
        with self._options.active():
            self.snes.solve(None, self._x)
        self._options.warn_of_unused()
        self.state.set(self._x.array_r)
        converged = self.snes.getConvergedReason() > 0
        residual = self._merits[-1] if self._merits else math.inf
        return Outcome(converged, self.snes.getIterationNumber(), residual, "newton")

    def _scaled_residual(self, x: Array) -> Array:
        """The line search has usually just evaluated the point that SNES asks for."""
        if self.state.anywhere(not np.array_equal(x, self._evaluated[0])):
            self.state.set(x)
            self._evaluated = x.copy(), self.system.residual() * self._row_scale.array_r
        return self._evaluated[1]

    def _residual(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        f.array_w[:] = self._scaled_residual(x.array_r)

    def _jacobian(self, snes: PETSc.SNES, x: PETSc.Vec, matrix: PETSc.Mat, same: PETSc.Mat) -> None:
        self._scaled_residual(x.array_r)
        self.system.jacobian().diagonalScale(self._row_scale)

    def _search(self, x: PETSc.Vec, y: PETSc.Vec) -> bool:
        """Replace Newton's update −y by one along `move`, halved until the residual is smaller."""
        start, direction, u = x.array_r.copy(), -y.array_r, self.state.parts[0]
        self._full_step = self.state.norm(direction * self._weights)
        # Beating the worst of the last three is enough: a kink can raise the residual once.
        to_beat = max(self._merits[-3:])
        for halvings in range(MAX_HALVINGS):
            trial = start + direction / 2**halvings
            trial[u] = self._move(start[u], direction[u] / 2**halvings)
            merit = self.state.norm(self._scaled_residual(trial))
            if merit < to_beat or self._full_step <= self._tol:
                break
        else:
            self._full_step = math.inf
        # A straight update conserves mass and a curved one does not, so the last must be straight.
        bend = self.state.norm((trial - start - direction) * self._weights)
        self._full_step = max(self._full_step, 1e3 * bend)
        # As x − y, a value that falls by more than sixteen decades would be lost in round-off.
        x.array_w[:] = trial
        y.set(0.0)
        return True

    def _test(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        x, merit = self._x.array_r.copy(), norms[2]
        step = max(self._full_step, self.state.norm((x - self._previous) * self._weights))
        self._previous = x
        self._merits.append(merit)
        if iteration > 0 and merit <= self._tol and (step <= self._tol or merit <= ROUND_OFF):
            return _Reason.CONVERGED_SNORM_RELATIVE
        if not math.isfinite(step + merit):
            return _Reason.DIVERGED_LINE_SEARCH
        return (
            _Reason.DIVERGED_MAX_IT if iteration >= snes.getTolerances()[3] else _Reason.ITERATING
        )


class _LadderPC:
    """Lets SNES solve its linear systems with a `LinearSolver`."""

    def __init__(self, linear: LinearSolver) -> None:
        self._linear = linear

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        x.set(0.0)
        if not self._linear.solve(b, x, rtol=1e-6):
            pc.setFailedReason(PETSc.PC.FailedReason.SUBPC_ERROR)
