"""One simulation, advanced step by step."""

from __future__ import annotations

import math
import os
import time
import warnings
from collections import Counter
from collections.abc import Mapping
from typing import Any

import firedrake as fd
import pandas as pd
from firedrake.petsc import PETSc
from mpi4py import MPI

from chemorep.environment import release_memory
from chemorep.errors import (
    ConservationError,
    ConvergenceError,
    GuaranteeWarning,
    InputError,
    ResolutionWarning,
)
from chemorep.fem.arrays import store, values
from chemorep.fem.derived import DerivedFunction
from chemorep.fem.installation import check_installation
from chemorep.fem.internals import forget_closures
from chemorep.fem.matrices import Norms
from chemorep.fem.mesh_check import check_mesh
from chemorep.fem.pieces import Pieces
from chemorep.problem.case import Case
from chemorep.problem.meshes import build_mesh, require_simplices
from chemorep.progress import COMPILING, is_watched, notice_if_slow
from chemorep.schemes import Scheme
from chemorep.schemes.base import is_built_in
from chemorep.schemes.loading import scheme_class
from chemorep.simulation.arguments import checked_parts
from chemorep.simulation.diagnostics import Diagnostics, Row
from chemorep.simulation.initial import InitialData, initial_data, project, scales_of
from chemorep.simulation.manufactured import ExactSolution, Manufactured
from chemorep.simulation.watch import THIN, TOO_THIN, Watch, thin_cells
from chemorep.solvers.problem import Problem
from chemorep.solvers.step import StepSolver, check_option_names
from chemorep.stepping.adaptive import Adaptive
from chemorep.stepping.base import Step, Stepper
from chemorep.stepping.clock import Clock
from chemorep.stepping.euler import Euler
from chemorep.stepping.implicit import ImplicitStep, Levels
from chemorep.stepping.two_stage import Guard, TwoStage

# From this many cells on, the set-up hands back what it no longer needs.
LARGE = 200_000
_ADVICE = {
    "picard": "Try a smaller step, or remove [solver]: the default falls back to Newton's method.",
    "other": "Try a smaller step, a finer mesh, a larger eps or max_iterations, or UVany.",
}
_FOR_US0 = ' Where u crosses zero, US0 is easier to solve with [scheme] integration = "exact".'


class Simulation:
    """A case at time `t`, after `step` steps, which took `seconds` without their diagnostics.

    `mesh` (a Firedrake mesh, or a mesh file), `initial` (x ↦ u₀, v₀ in UFL, or two fields),
    `exact` (x, t ↦ u, v in UFL) and `scheme` (a subclass of `Scheme`) each take the place of
    that part of the case.
    """

    def __init__(
        self,
        case: Case,
        *,
        mesh: fd.MeshGeometry | str | os.PathLike[str] | None = None,
        initial: InitialData | None = None,
        exact: ExactSolution | None = None,
        scheme: type[Scheme] | None = None,
        comm: MPI.Comm = fd.COMM_WORLD,
    ) -> None:
        given = {"mesh": mesh, "initial": initial, "exact": exact, "scheme": scheme, "comm": comm}
        self.case, given = checked_parts(case, given)
        check_installation(comm.size)
        self.step, self.seconds = 0, 0.0
        with notice_if_slow(COMPILING, is_watched() and comm.rank == 0):
            self._set_up(**given)

    def _set_up(
        self,
        comm: MPI.Comm,
        mesh: fd.MeshGeometry | None = None,
        initial: InitialData | None = None,
        exact: ExactSolution | None = None,
        scheme: type[Scheme] | None = None,
    ) -> None:
        case = self.case
        self.mesh = build_mesh(case, comm) if mesh is None else mesh
        require_simplices(self.mesh)
        pieces = Pieces(self.mesh)
        self.mesh_report = check_mesh(self.mesh, pieces)

        self.scheme = (scheme or scheme_class(case.scheme))(self.mesh, case)
        self._tidy_memory()
        self.u, self.v = self.scheme.u, self.scheme.v
        self.sigma = getattr(self.scheme, "sigma", None)
        solution = exact or (None if initial else case.exact)
        self.manufactured = forced = Manufactured(self.scheme, solution) if solution else None
        data = (forced.u, forced.v) if forced else initial_data(self.scheme, initial)
        project(self.scheme, *data, pieces, as_they_are=isinstance(initial, tuple))
        self.guarantees = [] if forced else self.scheme.guarantees(self.mesh_report)
        self._warn_of_mesh()
        self._tidy_memory()

        self._stepper = self._set_up_steps(pieces)
        self._tidy_memory()
        self.steps_by_method: Counter[str] = Counter()
        self.rows = [self._measure(None)]

    def _set_up_steps(self, pieces: Pieces) -> Stepper:
        case, scheme, report, forced = self.case, self.scheme, self.mesh_report, self.manufactured
        coupled, recovered = scheme.equations(), scheme.recovered()
        solved = [equation.unknown for equation in coupled + recovered]
        for name, field in (("u", scheme.u), ("v", scheme.v)):
            if not (isinstance(field, DerivedFunction) or any(field is f for f in solved)):
                raise InputError(
                    f"{case.scheme.name} has no equation for {name}; add one to recovered()"
                )
        check_option_names(case.solver, [equation.name for equation in coupled + recovered])
        if forced:
            forced.force(coupled + recovered)
        norms, scales = Norms(), scales_of(scheme, coupled + recovered)
        problem = Problem(coupled, scheme.k, scheme.move, case.model, scales, norms, pieces)
        self.solver = StepSolver(problem, case.solver)
        self._tidy_memory()
        levels = Levels(scheme.time_levels, scheme.older_levels, scheme.step_constants[1])
        implicit = ImplicitStep(self.solver, recovered, levels, scheme.k, self._set_time)
        self._numbers = self._model_numbers()
        self._diagnostics = Diagnostics(scheme, norms, case.output)
        self.energies = self._diagnostics.energies
        self._watch = Watch(scheme, self.guarantees, self.energies, report, scales.floors["u"])
        clock, guard = (
            Clock(case.time, case.output),
            Guard(self._watch.keeps_signs, self._watch.keeps_energy),
        )
        if case.time.tolerance:
            return Adaptive(implicit, clock, guard, case.time, problem)
        return TwoStage(implicit, clock, guard) if case.time.order == 2 else Euler(implicit, clock)

    def _set_time(self, t: float, k: float) -> None:
        self.scheme.step_constants[0].assign(t)
        if self.manufactured:
            # The stages of order 2 are backward Euler steps, whatever the scheme says.
            early = 1 - self.scheme.forcing_time if self.case.time.order == 1 else 0
            self.manufactured.set_time(t - early * k)

    def _model_numbers(self) -> dict[str, float]:
        return vars(self.scheme.model.numbers()) | {"eps": self.scheme.eps.values().item()}

    def _follow_model(self) -> None:
        """A coefficient that has been assigned reaches all that was computed from the old one."""
        if (numbers := self._model_numbers()) == self._numbers:
            return
        if any(numbers[name] != self._numbers[name] for name in ("p", "eps")):
            raise InputError("p and eps cannot change in a run; start another from its fields")
        self._numbers = numbers
        self._stepper.state.set(self._stepper.state.get())
        self._diagnostics.follow_model()
        self._diagnostics.measure()

    def __repr__(self) -> str:
        time = f"step {self.step}, t = {self.t:g} of {self.case.time.end:g}"
        return f"<Simulation of {self.case.scheme.name} at {time}; mesh in {self.mesh_report}>"

    def _warn_of_mesh(self) -> None:
        for guarantee in self.guarantees:
            if not guarantee.holds:
                warnings.warn(str(guarantee), GuaranteeWarning, stacklevel=3)
        if THIN < self.mesh_report.thin_error <= TOO_THIN:
            text = f"digits are lost to {thin_cells(self.mesh_report)}"
            warnings.warn(text, ResolutionWarning, stacklevel=3)

    @property
    def t(self) -> float:
        return self._stepper.clock.t

    @property
    def finished(self) -> bool:
        """Whether it has reached the end time of the case."""
        return self._stepper.clock.finished

    @property
    def at_output_time(self) -> bool:
        return self._stepper.clock.at_output_time

    @property
    def solves(self) -> int:
        """Backward Euler steps solved or tried: two for each try at a step of order 2."""
        return self._stepper.implicit.solves

    @property
    def broken_promises(self) -> dict[str, dict[str, Any]]:
        return self._watch.broken

    @property
    def history(self) -> pd.DataFrame:
        """One row for each step so far, from step 0."""
        return pd.DataFrame(self.rows)

    def advance(self) -> Row:
        """Take one step and return its row. If it fails, the state stays at the step before."""
        if self.mesh_report.thin_error > TOO_THIN:
            # Its mass might be right, and the rest wrong.
            text = f"step 1 cannot be solved, because of {thin_cells(self.mesh_report)}"
            raise ConvergenceError(text, 1, history=self.history)
        self._follow_model()
        started = time.perf_counter()
        step = self._stepper.attempt()
        seconds = time.perf_counter() - started
        if step.failure or not step.outcome.converged:
            raise self._undone(ConvergenceError, step, f"did not converge: {self._advice(step)}")
        row = self._measure(step)
        if reason := self._watch.reason_to_stop(row, self.rows[0]):
            raise self._undone(ConservationError, step, f"was stopped: {reason}")
        self._stepper.accept(step)
        self.step, self.seconds = self.step + 1, self.seconds + seconds
        self.steps_by_method[step.outcome.method] += 1
        self.rows.append(row)
        if self.mesh.comm.size > 1:
            # In parallel, PETSc frees what Python has dropped only when all ranks ask for it.
            PETSc.garbage_cleanup(self.mesh.comm)
        return row

    def run(self) -> pd.DataFrame:
        """Advance to the end time of the case and return the history."""
        while not self.finished:
            self.advance()
        return self.history

    def state(self) -> list[fd.Function]:
        """Every function on which the next steps depend."""
        scheme = self.scheme
        fields = [field for field, _ in scheme.time_levels] + self._stepper.memory()
        if is_built_in(type(scheme)):
            return fields
        return fields + [past for _, past in (*scheme.time_levels, *scheme.older_levels)]

    def restore(
        self, fields: Mapping[str, fd.Function], rows: list[Row], k: float | None = None
    ) -> None:
        """Go on from a stored `state`, whose history is `rows`, with a next step of k."""
        for field in self.state():
            if field.name() in fields:
                store(field, values(fields[field.name()]))
        self.rows, self.step = rows, len(rows) - 1
        self._stepper.restore(rows[-1]["t"], self.step)
        self.scheme.k.assign(k or self.case.time.step)
        self._diagnostics.measure()

    def _tidy_memory(self) -> None:
        if self.mesh_report.cells > LARGE:
            forget_closures(self.mesh)
            release_memory()

    def _measure(self, step: Step | None) -> Row:
        row: Row = {"step": 0, "t": 0.0, "iterations": 0}
        if step:
            row = {"step": self.step + 1, "t": step.t, "iterations": step.outcome.iterations}
        row |= self._diagnostics.measure(step.k if step else math.nan)
        row |= self.manufactured.errors(row["t"]) if self.manufactured else {}
        return row | {
            c: float(step.columns[c]) if step else math.nan for c in self._stepper.columns
        }

    def _advice(self, step: Step) -> str:
        outcome, settings, scheme = step.outcome, self.case.solver, self.case.scheme
        if outcome.converged:
            return f"{step.failure}. Try a larger tolerance, or a smaller first step."
        return (
            f"{step.failure}{': ' * bool(step.failure)}{outcome.method} stopped after "
            f"{outcome.iterations} iterations with the residual {outcome.residual:.3g} "
            f"(tol = {settings.tol:g}). {_ADVICE.get(settings.method, _ADVICE['other'])}"
            + _FOR_US0
            * (scheme.name == "US0" and scheme.integration != "exact")
        )

    def _undone(self, kind: type[ConvergenceError], step: Step, what: str) -> ConvergenceError:
        self._stepper.undo()
        self._diagnostics.measure()
        number = self.step + 1
        return kind(
            f"step {number} (t = {step.t:g}) {what}", number, step.outcome.residual, self.history
        )
