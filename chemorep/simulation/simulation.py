"""One simulation, advanced step by step."""

from __future__ import annotations

import math
import os
import time
import warnings
from collections import Counter
from collections.abc import Mapping
from operator import attrgetter
from typing import Any

import firedrake as fd
import pandas as pd
from firedrake.petsc import PETSc
from mpi4py import MPI

from chemorep.environment import release_memory
from chemorep.errors import (
    ConservationError,
    ConvergenceError,
    ModelError,
    ResolutionError,
    ResolutionWarning,
)
from chemorep.fem.installation import check_installation
from chemorep.problem.case import Case, CaseError
from chemorep.problem.meshes import build_mesh
from chemorep.progress import COMPILING, is_watched, notice_if_slow
from chemorep.schemes import Scheme
from chemorep.schemes.base import is_built_in
from chemorep.simulation.adaptation import Adaptation
from chemorep.simulation.advice import explain
from chemorep.simulation.arguments import checked_parts
from chemorep.simulation.diagnostics.columns import Row
from chemorep.simulation.discretisation import Discretisation, Given
from chemorep.simulation.monitors.growth import DAMPED
from chemorep.simulation.data.initial import InitialData
from chemorep.simulation.data.manufactured import ExactSolution
from chemorep.simulation.monitors.promises import TOO_THIN, thin_cells, warn_of_broken, warn_of_mesh
from chemorep.stepping.base import Level, Step


def _of_the_mesh(name: str) -> Any:
    """An attribute that is replaced when the mesh is refined."""
    return property(attrgetter(f"_on.{name}"))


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
        u: The density of the cells, a Function. Read it, but do not write to it. With
            `[mesh] adapt` a step may replace it, like the mesh and all that lives on it.
        v: The concentration of the signal, likewise.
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

    mesh, mesh_report, scheme = map(_of_the_mesh, ("mesh", "mesh_report", "scheme"))
    guarantees, manufactured = map(_of_the_mesh, ("guarantees", "manufactured"))
    u, v, solver, energies = map(_of_the_mesh, ("scheme.u", "scheme.v", "solver", "energies"))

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
        parts = {"mesh": mesh, "initial": initial, "exact": exact, "scheme": scheme}
        self.case, parts = checked_parts(case, parts | {"comm": comm})
        check_installation(comm.size)
        self.step, self.seconds = 0, 0.0
        self.steps_by_method: Counter[str] = Counter()
        self.broken_promises: dict[str, dict[str, Any]] = {}
        self.cautions: dict[str, str] = {}
        self._fields_are_stale = self._solver_is_stale = False
        given = Given(self.case, self.broken_promises, parts.get("initial"), exact, scheme)
        with notice_if_slow(COMPILING, is_watched() and comm.rank == 0):
            self._set_up(given, parts["mesh"] if "mesh" in parts else build_mesh(self.case, comm))
            self.rows = [self._measure(None)]
        if self.reached_largest_u:
            reason = f"must be above the initial max u, which is {self.rows[0]['max_u']:.4g}"
            raise CaseError(reason, ("time", "largest_u"))

    def _set_up(self, given: Given, mesh: fd.MeshGeometry) -> None:
        self._adaptation = None
        if self.case.adapts_mesh:
            with warnings.catch_warnings(action="ignore"):  # the last mesh gives those that remain
                first = Discretisation(given, mesh, only_fields=True)
                self._adaptation = Adaptation(first)
                mesh = self._adaptation.for_data(first).mesh
        self._on = on = Discretisation(given, mesh)
        warn_of_mesh(on.guarantees, on.mesh_report)
        self._level = on.stepper.read(on.clock.instant(0.0, 0), float(on.scheme.k))

    def __repr__(self) -> str:
        time = f"step {self.step}, t = {self.t:g} of {self.case.time.end:g}"
        return f"<Simulation of {self.case.scheme.name} at {time}; mesh in {self.mesh_report}>"

    @property
    def sigma(self) -> fd.Function | None:
        """The approximation of ∇v, or None if the scheme has none."""
        return getattr(self.scheme, "sigma", None)

    @property
    def t(self) -> float:
        """The time that it has reached."""
        return self._level.time.t

    @property
    def finished(self) -> bool:
        """Whether it has reached the end time of the case, or its `largest_u`."""
        return self._on.clock.is_end(self._level.time) or self.reached_largest_u

    @property
    def reached_largest_u(self) -> bool:
        """Whether max u is at the case's `largest_u`, which ends a run early."""
        return self.rows[-1]["max_u"] >= (self.case.time.largest_u or math.inf)

    @property
    def response(self) -> str:
        """A sentence that says whether the signal now attracts or repels. All ranks must ask."""
        return self._on.validity.response()

    @property
    def at_output_time(self) -> bool:
        """Whether `fields_at` or `fields_interval` asks for the fields at this time."""
        return self._level.time.is_output_time

    @property
    def can_change_step(self) -> bool:
        """Whether k may differ from the step of the case, as it may unless a form has frozen it."""
        return not self._on.constants.has_frozen("k")

    @property
    def solves(self) -> int:
        """The backward Euler steps solved or tried, of which a try at order 2 takes two."""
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
            ResolutionError: If an adaptive mesh cannot be refined as far as the step needs.
            InputError: If a value that was assigned to a Constant of the scheme cannot be used.
        """
        if self.mesh_report.thin_error > TOO_THIN:
            # Its mass might be right, and the rest wrong.
            text = f"step 1 cannot be solved, because of {thin_cells(self.mesh_report)}"
            raise ConvergenceError(text, 1, history=self.history)
        self._take_back_unfinished_step()
        k = self.scheme.k.values().item()
        self._on.constants.require_usable(k, self._on.coefficients)
        self._level = self._on.stepper.reread(self._level, k)
        was_stale, self._solver_is_stale, self._fields_are_stale = self._solver_is_stale, True, True
        try:
            self._refresh(was_stale)
            warning, cautions = self._take_step()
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

    def _take_step(self) -> tuple[str, list[str]]:
        """Accept the step or raise. It returns what there is to warn of."""
        started, growth = time.perf_counter(), self._on.rates.own()
        step, unresolved = self._resolved_step()
        seconds = self.seconds + time.perf_counter() - started
        warning = explain(step, self.scheme)
        k, growth = step.level.time.k, max(growth, self._on.rates.own())
        if fault := self._on.validity.fault() or growth.fault(k):
            raise self._error(ModelError, step, f"was stopped: {fault}")
        row = self._measure(step)
        found = {"depth": unresolved, "growth": growth.caution(k)} | self._doubts(row, k)
        cautions = {key: text for key, text in found.items() if text and key not in self.cautions}
        texts = list(cautions.values())
        broken = self._on.watch.broken_by(row, self.rows)
        if reason := self._on.watch.reason_to_stop(broken):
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

    def _doubts(self, row: Row, k: float) -> dict[str, str]:
        """Why a step's result may be inaccurate. The costly reasons are sought ever more seldom."""
        validity = self._on.validity
        found = {
            "peak": validity.narrow_peak(row, self.rows[0]),
            "regrowth": validity.regrowth(row, self.rows),
        }
        if math.isqrt(self.step) ** 2 == self.step:
            found["coupling"] = self._on.rates.coupled().caution(k, DAMPED)
            found["reaction"] = validity.unresolved_reaction()
        return found

    def _resolved_step(self) -> tuple[Step, str]:
        """A step that an adaptive mesh does not resolve is taken again, on a finer one."""
        while True:
            step = self._on.stepper.step(self._level)
            if step.failure or not step.convergence.converged:
                raise self._why_unsolved(self._level, step)
            if not self._adaptation or self._on.validity.fault():
                return step, ""
            marked, caution = self._adaptation.judge(self._on)
            if marked is None:
                return step, caution
            try:
                refinement = self._adaptation.refine(self._on, marked)
            except ResolutionError as error:
                raise self._error(ResolutionError, step, f"was stopped: {error}") from None
            self._on.stepper.show(self._level)
            state = self._on.fields() + self._on.stepper.memory_as_fields(self._level)
            self._move_to({field.name(): refinement.carry(field) for field in state})

    def _move_to(self, fields: Mapping[str, fd.Function]) -> None:
        """Go on from the present time on the mesh of these fields."""
        before, level = self._on, self._level
        on = Discretisation(before.given, fields["u"].function_space().mesh(), before, fields)
        on.diagnostics.measure()
        on.energies.go_on_from(before.energies)
        moved = on.stepper.read(level.time, level.next_k, on.stepper.memory_in(fields))
        moved = moved._replace(obstructed=level.obstructed)
        lost = [guarantee for guarantee in on.guarantees if guarantee not in before.guarantees]
        self._on, self._level = on, moved
        warn_of_mesh(lost, on.mesh_report)
        del before
        release_memory()

    def _why_unsolved(self, level: Level, step: Step) -> ConvergenceError:
        """A formula is the cause if it fails for the last good fields at the new time."""
        self._on.stepper.show(level)
        self.scheme.step_constants[0].assign(step.level.time.t)
        k = step.level.time.k
        if fault := self._on.validity.fault(k=k) or self._on.rates.own().fault(k):
            return self._error(ModelError, step, f"was stopped: {fault}")
        what = "cannot be taken:" if step.convergence.converged else "did not converge"
        what += "" if step.failure else ":"
        text = f"{what} {explain(step, self.scheme)}"
        if nearby := self._on.validity.fault_nearby():
            return self._error(ModelError, step, f"{text} The likely cause is that {nearby}")
        return self._error(ConvergenceError, step, text)

    def _take_back_unfinished_step(self) -> None:
        if self._fields_are_stale:
            self._on.stepper.show(self._level)
            self.scheme.step_constants[0].assign(self.t)
            self._fields_are_stale = False

    def _refresh(self, solver_is_stale: bool) -> None:
        """An exception may have left a matrix half made, and an assigned coefficient must reach
        all that was computed from the old one."""
        coefficients = self._on.constants.coefficients()
        if solver_is_stale:
            self._on.set_up_solver(self.solves)
        if solver_is_stale or coefficients != self._on.coefficients:
            self._on.stepper.show(
                self._level
            )  # so that what depends on the fields is computed again
            self._on.diagnostics.follow_model()
            self._on.diagnostics.measure()
            self._on.coefficients = coefficients
        if not is_built_in(type(self.scheme)):
            self.scheme.step_constants.previous_k.assign(self._previous_k())
            self._on.stepper.show(
                self._level
            )  # its functions on arrays may read t, or any Constant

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
        row |= self._on.diagnostics.measure(step.level.time.k if step else math.nan)
        if self._adaptation:
            row["vertices"] = self.mesh_report.vertices
        if self.case.model.reaction:
            row["mass_added"] = (
                self.rows[-1]["mass_added"] + step.convergence.added if step else 0.0
            )
        row |= self.manufactured.errors(row["t"]) if self.manufactured else {}
        return row | {
            c: float(step.columns[c]) if step else math.nan for c in self._on.stepper.columns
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
        return self._on.fields() + self._on.stepper.memory_as_fields(self._level)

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
        if self._adaptation:
            self._move_to(fields)
        self._on.load(fields)
        self.rows, self.step = rows, len(rows) - 1
        now, memory = (
            self._on.clock.instant(rows[-1]["t"], self.step),
            self._on.stepper.memory_in(fields),
        )
        self._level = self._on.stepper.read(now, k or self.case.time.step, memory)
        self.scheme.k.assign(self._level.next_k)
        self.scheme.step_constants[0].assign(now.t)
        if not self._solver_is_stale:
            self._on.diagnostics.measure()
