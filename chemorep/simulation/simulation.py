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
    InputError,
    ModelError,
    ResolutionWarning,
)
from chemorep.fem.arrays import store, values
from chemorep.fem.installation import check_installation
from chemorep.fem.internals import forget_closures
from chemorep.fem.mesh_check import check_mesh
from chemorep.fem.pieces import Pieces
from chemorep.problem.case import Case, CaseError
from chemorep.problem.meshes import build_mesh, require_simplices
from chemorep.progress import COMPILING, is_watched, notice_if_slow
from chemorep.schemes import Scheme
from chemorep.schemes.base import is_built_in
from chemorep.schemes.loading import scheme_class
from chemorep.simulation.advice import explain
from chemorep.simulation.arguments import checked_parts
from chemorep.simulation.constants import Constants
from chemorep.simulation.diagnostics import Diagnostics, Row
from chemorep.simulation.form_check import require_backward_euler
from chemorep.simulation.initial import InitialData, initial_data, project
from chemorep.simulation.manufactured import ExactSolution, Manufactured
from chemorep.simulation.system import settle_signal, system_of
from chemorep.simulation.validity import Validity
from chemorep.simulation.watch import TOO_THIN, Watch, thin_cells, warn_of_broken, warn_of_mesh
from chemorep.solvers.implicit import ImplicitSolver
from chemorep.stepping.adaptive import Adaptive
from chemorep.stepping.base import Level, Step, Stepper
from chemorep.stepping.clock import Clock
from chemorep.stepping.euler import Euler
from chemorep.stepping.two_stage import TwoStage

# From this many cells on, the set-up hands back what it no longer needs.
LARGE = 200_000


class Simulation:
    """A case that is advanced step by step. Each keyword takes the place of that part of the case.

    Args:
        case: What to solve.
        mesh: A Firedrake mesh, or the path of a mesh file.
        initial: A function from the spatial coordinate to u₀ and v₀ in UFL; or two Functions; or
            two arrays in the order of a snapshot's points.
        exact: A function from the spatial coordinate and the time to u and v in UFL. The equations
            are forced so that this is their solution.
        scheme: A subclass of `Scheme`.
        comm: The MPI ranks that share the mesh.

    Attributes:
        u: The density of the cells, a Function. Read it, but do not write to it.
        v: The concentration of the signal, likewise.
        sigma: The approximation of ∇v, or None if the scheme has none.
        scheme: The instance of the scheme.
        mesh: The Firedrake mesh.
        mesh_report: The properties of the mesh on which guarantees depend.
        step: The number of steps taken.
        seconds: The time that they took, without their diagnostics.
        guarantees: What the scheme is proved to do, each with whether the proof applies here.
        broken_promises: For each guarantee that the run has broken, the `step`, `t` and `message`
            of the first time.
        cautions: Why the result may be inaccurate, such as a peak of the width of a cell. Each text
            was also given as a `ResolutionWarning`.

    Raises:
        InputError: If the case, its data or an argument cannot be used.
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
        self.steps_by_method: Counter[str] = Counter()
        self.broken_promises: dict[str, dict[str, Any]] = {}
        self.cautions: dict[str, str] = {}
        self._fields_are_stale = self._solver_is_stale = False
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

        self._constants = Constants(scheme or scheme_class(case.scheme), self.mesh, case)
        self.scheme = self._constants.scheme
        self._tidy_memory()
        self.u, self.v = self.scheme.u, self.scheme.v
        self.sigma = getattr(self.scheme, "sigma", None)
        solution = exact or (None if initial else case.exact)
        self.manufactured = forced = Manufactured(self.scheme, solution) if solution else None
        data = (forced.u, forced.v) if forced else initial_data(self.scheme, initial)
        project(self.scheme, *data, pieces, as_they_are=isinstance(initial, tuple))
        self.guarantees = [] if forced else self.scheme.guarantees(self.mesh_report)
        warn_of_mesh(self.guarantees, self.mesh_report)
        self._tidy_memory()

        self._validity = Validity(self.scheme, is_forced=bool(forced))
        if case.model.elliptic_signal:
            self._require_valid_start("signal_reaction")
            settle_signal(self.scheme, system_of(self.scheme, forced, pieces))
        self._require_valid_start()
        self._system = system = system_of(self.scheme, forced, pieces)
        self._coefficients = self._constants.coefficients()
        self._clock = Clock(case.time, case.output, bool(case.time.tolerance) and self._has_t())
        self._set_up_solver()
        if case.time.order == 2:
            require_backward_euler(self.scheme, [*system.coupled, *system.recovered])
        if system.older:  # a multistep method starts as if nothing had changed before
            for newer, older in (*system.old, *system.older):
                store(older, values(newer))
        self._level = self._stepper.read(self._clock.instant(0.0, 0), float(self.scheme.k))
        self.rows = [self._measure(None)]
        if self.reached_largest_u:
            reason = f"must be above the initial max u, which is {self.rows[0]['max_u']:.4g}"
            raise CaseError(reason, ("time", "largest_u"))

    def _require_valid_start(self, *names: str) -> None:
        if fault := self._validity.fault(*names):
            raise InputError(fault)

    def _has_t(self) -> bool:
        forcing_has_t = self.manufactured is not None and self.manufactured.depends_on_t
        return forcing_has_t or self._constants.is_in_equations("t")

    def _set_up_solver(self) -> None:
        """All that keeps matrices or values from step to step, only to save time."""
        case, system = self.case, self._system
        self.solver = ImplicitSolver(system, case.solver)
        self._tidy_memory()
        self._diagnostics = Diagnostics(self.scheme, system.norms, case.output)
        self.energies = self._diagnostics.energies
        least_u, broken = system.scales["u"].floor, self.broken_promises
        self._watch = Watch(
            self.scheme, self.guarantees, self.energies, self.mesh_report, least_u, broken
        )
        self._stepper: Stepper
        if case.time.tolerance:
            self._stepper = Adaptive(self.solver, self._clock, self._watch, case.time)
        elif case.time.order == 2:
            self._stepper = TwoStage(self.solver, self._clock, self._watch)
        else:
            self._stepper = Euler(self.solver, self._clock)
        self._tidy_memory()

    def _tidy_memory(self) -> None:
        if self.mesh_report.cells > LARGE:
            forget_closures(self.mesh)
            release_memory()

    def __repr__(self) -> str:
        time = f"step {self.step}, t = {self.t:g} of {self.case.time.end:g}"
        return f"<Simulation of {self.case.scheme.name} at {time}; mesh in {self.mesh_report}>"

    @property
    def t(self) -> float:
        """The time that it has reached."""
        return self._level.time.t

    @property
    def finished(self) -> bool:
        """Whether it has reached the end time of the case, or its `largest_u`."""
        return self._clock.is_end(self._level.time) or self.reached_largest_u

    @property
    def reached_largest_u(self) -> bool:
        """Whether max u is at the case's `largest_u`, which ends a run early."""
        return self.rows[-1]["max_u"] >= (self.case.time.largest_u or math.inf)

    @property
    def response(self) -> str:
        """A sentence that says whether the signal now attracts the cells or repels them."""
        return self._validity.response()

    @property
    def at_output_time(self) -> bool:
        """Whether `fields_at` or `fields_interval` asks for the fields at this time."""
        return self._level.time.is_output_time

    @property
    def can_change_step(self) -> bool:
        """Whether k may differ from the step of the case, as it may unless a form has frozen it."""
        return not self._constants.has_frozen("k")

    @property
    def solves(self) -> int:
        """Backward Euler steps solved or tried: two for each try at a step of order 2."""
        return self.solver.solves

    @property
    def history(self) -> pd.DataFrame:
        """One row for each step so far, from step 0."""
        return pd.DataFrame(self.rows)

    def run(self) -> pd.DataFrame:
        """Advance to the end time of the case. It raises what `advance` raises.

        Returns:
            The history.
        """
        while not self.finished:
            self.advance()
        return self.history

    def advance(self) -> Row:
        """Take one step. After any exception, Ctrl-C too, it is taken either whole or not at all.

        Returns:
            The step's row of the history.

        Raises:
            ConvergenceError: If the step cannot be solved.
            ConservationError: If a built-in scheme loses mass in it.
            ModelError: If a formula of the model cannot be used there.
            InputError: If a value that was assigned to a Constant of the scheme cannot be used.
        """
        if self.mesh_report.thin_error > TOO_THIN:
            # Its mass might be right, and the rest wrong.
            text = f"step 1 cannot be solved, because of {thin_cells(self.mesh_report)}"
            raise ConvergenceError(text, 1, history=self.history)
        self._take_back_unfinished_step()
        k = float(self.scheme.k)
        self._constants.require_usable(k, self._coefficients)
        self._level = self._stepper.reread(self._level, k)
        was_stale, self._solver_is_stale, self._fields_are_stale = self._solver_is_stale, True, True
        try:
            self._refresh(was_stale)
            warning, cautions = self._step_from(self._level)
        finally:
            self._take_back_unfinished_step()
        warn_of_broken(self.broken_promises, self.step)
        if warning:
            warnings.warn(f"at t = {self.t:g}, {warning}", stacklevel=2)
        for caution in cautions:
            warnings.warn(caution, ResolutionWarning, stacklevel=2)
        if self.mesh.comm.size > 1:
            # In parallel, PETSc frees what Python has dropped only when all ranks ask for it.
            PETSc.garbage_cleanup(self.mesh.comm)
        return dict(self.rows[-1])

    def _step_from(self, level: Level) -> tuple[str, list[str]]:
        """Accept the step or raise. It returns what there is to warn of."""
        started = time.perf_counter()
        growth = self._validity.growth()
        step = self._stepper.step(level)
        seconds = self.seconds + time.perf_counter() - started
        if step.failure or not step.convergence.converged:
            raise self._why_unsolved(level, step)
        warning = explain(step, self.scheme)
        k, growth = step.level.time.k, max(growth, self._validity.growth())
        if fault := self._validity.fault() or growth.fault(k):
            raise self._error(ModelError, step, f"was stopped: {fault}")
        row = self._measure(step)
        found = {"growth": growth.caution(k), "peak": self._validity.narrow_peak(row, self.rows[0])}
        cautions = {
            name: text for name, text in found.items() if text and name not in self.cautions
        }
        texts = list(cautions.values())
        broken = self._watch.broken_by(row, self.rows)
        if reason := self._watch.reason_to_stop(broken):
            raise self._error(ConservationError, step, f"was stopped: {reason}")
        methods = self.steps_by_method + Counter([step.convergence.method])
        broken = {name: how for name, how in broken.items() if name not in self.broken_promises}
        self.scheme.k.assign(step.level.next_k)
        # The step is accepted here. Python acts on a signal only at a call or a loop, so not now.
        self._level, self.step, self.seconds = step.level, self.step + 1, seconds
        self.rows += [row]
        self.steps_by_method = methods
        self.broken_promises |= broken
        self.cautions |= cautions
        self._fields_are_stale = self._solver_is_stale = False
        return warning, texts

    def _why_unsolved(self, level: Level, step: Step) -> ConvergenceError:
        """A formula is the cause if it fails for the last good fields at the new time."""
        self._stepper.show(level)
        self.scheme.step_constants[0].assign(step.level.time.t)
        k = step.level.time.k
        if fault := self._validity.fault(k=k) or self._validity.growth().fault(k):
            return self._error(ModelError, step, f"was stopped: {fault}")
        what = "cannot be taken:" if step.convergence.converged else "did not converge"
        what += "" if step.failure else ":"
        text = f"{what} {explain(step, self.scheme)}"
        if nearby := self._validity.fault_nearby():
            return self._error(ModelError, step, f"{text} The likely cause is that {nearby}")
        return self._error(ConvergenceError, step, text)

    def _take_back_unfinished_step(self) -> None:
        if self._fields_are_stale:
            self._stepper.show(self._level)
            self.scheme.step_constants[0].assign(self.t)
            self._fields_are_stale = False

    def _refresh(self, solver_is_stale: bool) -> None:
        """An exception may have left a matrix half made, and an assigned coefficient must reach
        all that was computed from the old one."""
        coefficients = self._constants.coefficients()
        if solver_is_stale:
            solves = self.solves
            self._set_up_solver()
            self.solver.solves = solves
        if solver_is_stale or coefficients != self._coefficients:
            self._stepper.show(self._level)  # so that what depends on the fields is computed again
            self._diagnostics.follow_model()
            self._diagnostics.measure()
            self._coefficients = coefficients
        if not is_built_in(type(self.scheme)):
            self.scheme.step_constants.previous_k.assign(self._previous_k())
            self._stepper.show(self._level)  # its functions on arrays may read t, or any Constant

    def _previous_k(self) -> float:
        """After a resume only the history may know it, whose times have round-off."""
        if self._level.time.steps:
            return self._level.time.k
        return self.t - self.rows[-2]["t"] if self.step else 0.0

    def _measure(self, step: Step | None) -> Row:
        row: Row = {"step": 0, "t": 0.0, "iterations": 0}
        if step:
            iterations = step.convergence.iterations
            row = {"step": self.step + 1, "t": step.level.time.t, "iterations": iterations}
        row |= self._diagnostics.measure(step.level.time.k if step else math.nan)
        if self.case.model.reaction:
            row["mass_added"] = (
                self.rows[-1]["mass_added"] + step.convergence.added if step else 0.0
            )
        row |= self.manufactured.errors(row["t"]) if self.manufactured else {}
        return row | {
            c: float(step.columns[c]) if step else math.nan for c in self._stepper.columns
        }

    def _error(self, kind: type[ConvergenceError], step: Step, what: str) -> ConvergenceError:
        text = f"step {self.step + 1} (t = {step.level.time.t:g}) {what}"
        return kind(text, self.step + 1, step.convergence.residual, self.history)

    def state(self) -> list[fd.Function]:
        """Every function on which the next steps depend.

        Returns:
            The functions, whose names differ.
        """
        self._take_back_unfinished_step()
        return self._fields() + self._stepper.memory_as_fields(self._level)

    def restore(
        self, fields: Mapping[str, fd.Function], rows: list[Row], k: float | None = None
    ) -> None:
        """Go on from a stored state.

        Args:
            fields: The functions that `state` gave, by their names.
            rows: The history up to that state.
            k: The size of the next step; by default that of the case.
        """
        self._take_back_unfinished_step()
        for field in self._fields():
            if field.name() in fields:
                store(field, values(fields[field.name()]))
        self.rows, self.step = rows, len(rows) - 1
        now, memory = self._clock.instant(rows[-1]["t"], self.step), self._stepper.memory_in(fields)
        self._level = self._stepper.read(now, k or self.case.time.step, memory)
        self.scheme.k.assign(self._level.next_k)
        self.scheme.step_constants[0].assign(now.t)
        if not self._solver_is_stale:
            self._diagnostics.measure()

    def _fields(self) -> list[fd.Function]:
        """The built-in schemes are one-step methods, so their old values do not count."""
        scheme = self.scheme
        fields = [field for field, _ in scheme.time_levels]
        if is_built_in(type(scheme)):
            return fields
        return fields + [past for _, past in (*scheme.time_levels, *scheme.older_levels)]
