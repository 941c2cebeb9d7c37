"""Newton's method through PETSc's SNES, with a line search along the scheme's own curve."""

import math
import weakref
from collections.abc import Callable, Sequence

import numpy as np
from firedrake.petsc import PETSc

from chemorep.model import Array
from chemorep.problem.case import Solver
from chemorep.solvers.constant_modes import SINGULAR, ConstantModes, pin, solve_pinned
from chemorep.solvers.coupled import CoupledSystem
from chemorep.solvers.linear import LinearSolver, set_splits
from chemorep.solvers.methods import Traits
from chemorep.solvers.options import ScopedOptions
from chemorep.solvers.state import EPSILON, Convergence, State
from chemorep.solvers.system import System

MAX_ITERATIONS, MAX_HALVINGS = 40, 10
PREFIXES = ("snes_", "ksp_", "pc_", "mat_", "sub_", "mg_", "fieldsplit_")
UNUSED_TOLERANCES = tuple(
    f"snes_{name}" for name in ("rtol", "atol", "stol", "divergence_tolerance", "max_funcs")
)
# A scaled residual this small is the round-off of its own evaluation.
ROUND_OFF = 2e-16
_Reason = PETSc.SNES.ConvergedReason


class Newton:
    """Converged means that the last update and the scaled residual are both below `tol`, or that
    the updates have stopped shrinking at a residual that is round-off.

    Each row is divided by the diagonal of M/k + K, which gives the residual the units of its field.
    """

    def __init__(
        self,
        system: System,
        state: State,
        modes: Sequence[ConstantModes | None],
        settings: Solver,
    ) -> None:
        self.system, self.state, self.k = CoupledSystem(system.coupled, state), state, system.k
        self._scales, self._move = [system.scales[f.name()] for f in state.fields], system.move
        self._modes, self.tol, self.floors = modes, settings.tol, np.zeros(len(modes))
        spaces = [field.function_space() for field in self.state.fields]
        self._mass, self._stiffness = (
            np.concatenate([norm(space).matrix.getDiagonal().array for space in spaces])
            for norm in (system.norms.mass, system.norms.stiffness)
        )
        self._x, self._row_scale = self.system.matrix.createVecs()
        self._per_node = state.weights(np.ones(len(modes)))
        traits = self._weigh_rows()
        self._linear = LinearSolver(self.system.matrix, traits, splits=self.system.splits)
        self._limit = settings.max_iterations or MAX_ITERATIONS
        self._user_options = {k: v for k, v in settings.petsc.items() if k.startswith(PREFIXES)}
        self._create_snes()

    def _weigh_rows(self) -> Traits:
        """Scale the rows for the current state and k, and say how stiff that makes them."""
        state, rate, scales = self.state, 1 / float(self.k), self._scales
        mass = state.spread([s.decay + (0 if s.is_elliptic else rate) for s in scales]) * self._mass
        stiffness = state.spread([scale.diffusivity for scale in scales]) * self._stiffness
        self.system.diagonals = state.sizes(mass + stiffness)
        self._sizes = np.maximum(state.sizes(state.get()), self.floors)
        # A field that is far too small as yet, such as zero, has the size of what it will gain.
        gains = np.nan_to_num(state.sizes(self.system.residual() / (mass + stiffness)), posinf=0)
        self._sizes = np.where(gains > 1e3 * self._sizes, gains, self._sizes)
        self._weights = state.weights(self._sizes)
        self._row_scale.array_w[:] = self._weights / (mass + stiffness)
        ratios = 1 + state.sizes(stiffness) / (2 * state.sizes(mass))
        self._stiffest = ratios.max()
        self._pinned = [
            (modes, part)
            for modes, part, ratio in zip(self._modes, state.parts, ratios, strict=True)
            if modes and ratio > SINGULAR
        ]
        return Traits(
            size=self.system.matrix.getSize()[0],
            dimension=state.fields[0].function_space().mesh().geometric_dimension,
            ranks=state.comm.size,
            stiffness=ratios[0],
            fields=tuple(name for name, _ in self.system.splits),
        )

    def _create_snes(self) -> None:
        self.snes = snes = PETSc.SNES().create(self.state.comm)
        snes.setFunction(self._residual, self._x.duplicate())
        snes.setJacobian(self._jacobian, self.system.matrix)
        snes.setTolerances(max_it=self._limit)
        snes.setConvergenceTest(self._test)
        snes.getKSP().setType("preonly")
        snes.getKSP().setTolerances(rtol=1e-8)
        snes.getKSP().getPC().setType("python")
        snes.getKSP().getPC().setPythonContext(_FunctionPC(self._solve_linear))
        self._options = ScopedOptions(snes, self._user_options, from_user=bool(self._user_options))
        if "snes_linesearch_type" not in self._user_options:
            snes.getLineSearch().setType("none")
            snes.setLineSearchPreCheck(self._search)
        with self._options.active():
            snes.setFromOptions()
        set_splits(snes.getKSP().getPC(), self.system.splits)

    def iterate(self) -> Convergence:
        """Iterate from the current state, for the current value of k."""
        self._linear.retune(self._weigh_rows())
        self._x.array_w[:] = self._previous = self.state.get()
        self._merits: list[float] = []
        self._full_step, self._last_step = 0.0, math.inf
        self._evaluated = np.empty(0), np.empty(0)
        # PETSc remembers that a preconditioner has failed, and would fail every later solve.
        self.snes.getKSP().getPC().setFailedReason(PETSc.PC.FailedReason.NOERROR)
        with self._options.active():
            self.snes.solve(None, self._x)
        self._options.warn_of_unused()
        self.state.set(self._x.array_r)
        converged = self.snes.getConvergedReason() > 0
        residual = self._merits[-1] if self._merits else math.inf
        count = self.snes.getIterationNumber()
        if converged and self.state.sizes(self._x.array_r)[self._sizes == 0].any():
            again = self.iterate()  # now that a field which was zero has a size
            return again._replace(iterations=count + again.iterations)
        return Convergence(converged, count, residual, "newton")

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
        if self._pinned and self.snes.getKSP().getPC().getType() == "python":
            pin(matrix, np.concatenate([part.start + modes.pins for modes, part in self._pinned]))

    def _solve_linear(self, b: PETSc.Vec, y: PETSc.Vec) -> bool:
        y.set(0.0)
        if not math.isfinite(self.system.matrix.norm()):  # MUMPS would abort
            return False
        if not self._pinned:
            return self._linear.solve(b, y, rtol=1e-6)
        x = self.state.get()
        sums = [(modes, part, -modes.defect(x[part])) for modes, part in self._pinned]
        return solve_pinned(self._linear, b, y, sums, rtol=1e-6)

    def _search(self, x: PETSc.Vec, y: PETSc.Vec) -> bool:
        """Replace Newton's update −y by one along `move`, halved until the residual is smaller."""
        start, direction, u = x.array_r.copy(), -y.array_r, self.state.parts[0]
        self._full_step = self.state.norm(direction * self._weights)
        # Beating the worst of the last three is enough: a kink can raise the residual once.
        to_beat = max(*self._merits[-3:], 4 * ROUND_OFF)
        for halvings in range(MAX_HALVINGS):
            trial = start + direction / 2**halvings
            trial[u] = self._move(start[u], direction[u] / 2**halvings)
            merit = self.state.norm(self._scaled_residual(trial))
            if merit < to_beat or self._full_step <= self.tol:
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
        if iteration > 0:
            stalled, self._last_step = not step < self._last_step / 4, step
            within_tol = step <= self.tol or merit <= min(ROUND_OFF, self.tol / self._stiffest)
            if (within_tol and merit <= self.tol) or (stalled and self._is_round_off(x, merit)):
                return _Reason.CONVERGED_SNORM_RELATIVE
        if not math.isfinite(step + merit):
            return _Reason.DIVERGED_LINE_SEARCH
        return (
            _Reason.DIVERGED_MAX_IT if iteration >= snes.getTolerances()[3] else _Reason.ITERATING
        )

    def _is_round_off(self, x: Array, merit: float) -> bool:
        """Whether changing the last digit of the unknowns moves each equation's residual by as
        much as is left of it."""
        residual = self._scaled_residual(x)
        # A signed unknown may be all round-off, and its scaled residual then near 1.
        limits = [1e2 if scale.is_signed else 1e-6 for scale in self._scales]
        if not (
            math.isfinite(merit) and (self.state.sizes(residual / self._per_node) < limits).all()
        ):
            return False
        signs = np.sign(np.cos(np.arange(len(x)) ** 2.0))
        noise = self._scaled_residual(x * (1 + EPSILON * signs)) - residual
        unit = self.state.sizes(x * self._weights)
        return bool(
            (self.state.sizes(residual) <= 2 * self.state.sizes(noise) + EPSILON * unit).all()
        )


class _FunctionPC:
    """Lets SNES solve its linear systems by a function that says whether it succeeded."""

    def __init__(self, solve: Callable[[PETSc.Vec, PETSc.Vec], bool]) -> None:
        # Python's collector cannot see PETSc's hold on this object, and would keep a cycle.
        self._solve = weakref.WeakMethod(solve)

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        if not ((solve := self._solve()) and solve(b, x)):
            pc.setFailedReason(PETSc.PC.FailedReason.SUBPC_ERROR)
