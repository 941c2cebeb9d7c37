"""One simulation, advanced step by step."""

from __future__ import annotations

import math
import os
import time
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from operator import attrgetter
from typing import Any

import firedrake as fd
import numpy as np
import pandas as pd
from firedrake.petsc import PETSc
from mpi4py import MPI

from chemorep.environment import release_memory
from chemorep.errors import (
    ConvergenceError,
    GuaranteeWarning,
    ModelError,
    ResolutionError,
    ResolutionWarning,
)
from chemorep.fem.arrays import store
from chemorep.fem.installation import check_installation, prepare_ranks
from chemorep.problem.case import Case, CaseError
from chemorep.problem.meshes import build_mesh
from chemorep.progress import COMPILING, is_watched, notice_if_slow
from chemorep.schemes import Scheme
from chemorep.simulation.adaptation import Adaptation
from chemorep.simulation.advice import explain
from chemorep.simulation.arguments import checked_parts
from chemorep.simulation.data.initial import InitialData
from chemorep.simulation.data.manufactured import ExactSolution
from chemorep.simulation.data.stored import Stored
from chemorep.simulation.diagnostics.columns import Row
from chemorep.simulation.discretisation import Discretisation, Problem
from chemorep.simulation.monitors.base import Alarm
from chemorep.simulation.monitors.promises import TOO_THIN, thin_cells, warn_of_mesh
from chemorep.simulation.monitors.rest import COLUMN as CHANGE_RATE
from chemorep.stepping.base import Lags, Step


def _of_the_mesh(name: str) -> Any:
    """An attribute that is replaced when the mesh is refined."""
    return property(attrgetter(f"_discretisation.{name}"))


class Simulation:
    """A case that is advanced step by step. Each keyword takes the place of that part of the case.

    Args:
        case: What to solve.
        mesh: A Firedrake mesh, or the path of a mesh file.
        initial: A function from the spatial coordinate to each field in UFL, as u₀ and v₀; or a
            Function for each, or an array in the order of a snapshot's points; or a stored run
            or the path of its folder, whose last fields are taken.
        exact: A function from the spatial coordinate and the time to each field in UFL. The
            equations are forced so that this is their solution.
        scheme: A subclass of `Scheme`.
        comm: The MPI ranks that share the mesh.

    Attributes:
        u: The density of the cells, a Function. Read it, but do not write to it. With
            `[mesh] adapt` a step may replace it, like the mesh and all that lives on it.
        v: The concentration of the signal, likewise.
        fields: The Function of each field of the model, by its name.
        scheme: The instance of the scheme.
        mesh: The Firedrake mesh.
        mesh_report: The properties of the mesh on which guarantees depend.
        step: The number of steps taken.
        seconds: The time that they took, without their diagnostics.
        guarantees: What the scheme is proved to do, each with whether the proof applies here.
        broken_promises: For each guarantee that the run has broken, the `step`, `t` and `message`
            of the first time.
        cautions: Why the result may be inaccurate, such as a peak of the width of a cell. Each text
            was also given as a warning.

    Raises:
        InputError: If the case, its data or an argument cannot be used.
    """

    mesh, mesh_report, scheme = map(_of_the_mesh, ("mesh", "mesh_report", "scheme"))
    guarantees, manufactured = map(_of_the_mesh, ("guarantees", "manufactured"))
    u, v, fields = map(_of_the_mesh, ("scheme.u", "scheme.v", "nodes.functions"))
    solver, energies = map(_of_the_mesh, ("solver", "diagnostics.energies"))

    def __init__(
        self,
        case: Case,
        *,
        mesh: fd.MeshGeometry | str | os.PathLike[str] | None = None,
        initial: InitialData | Stored | None = None,
        exact: ExactSolution | None = None,
        scheme: type[Scheme] | None = None,
        comm: MPI.Comm = fd.COMM_WORLD,
    ) -> None:
        parts = {"mesh": mesh, "initial": initial, "exact": exact, "scheme": scheme}
        self.case, parts = checked_parts(case, parts | {"comm": comm})
        check_installation(comm.size)
        prepare_ranks(parts["mesh"].comm if "mesh" in parts else comm)
        self.step, self.seconds = 0, 0.0
        self.steps_by_method: Counter[str] = Counter()
        self.broken_promises: dict[str, dict[str, Any]] = {}
        self.cautions: dict[str, str] = {}
        self._fields_are_stale = self._solver_is_stale = False
        problem = Problem(self.case, self.broken_promises, parts.get("initial"), exact, scheme)
        with notice_if_slow(COMPILING, is_watched() and comm.rank == 0), self._keeping_cautions():
            self._set_up(problem, parts["mesh"] if "mesh" in parts else build_mesh(self.case, comm))
            self.rows = [self._measure(None)]
            for monitor in self._discretisation.monitors:
                monitor.start(self._level, self.rows)
        if self.reached_largest_u:
            reason = f"must be above the initial maximum, {self.rows[0][self.case.peak_column]:.4g}"
            raise CaseError(reason, ("time", "largest_u"))

    @contextmanager
    def _keeping_cautions(self) -> Iterator[None]:
        """Those of the case, and all that its set-up warns of the resolution."""
        slips = self.case.slips()
        self.cautions |= slips
        try:
            with warnings.catch_warnings(
                record=True, action="always", category=ResolutionWarning
            ) as told:
                yield
        finally:
            for text in slips.values():
                warnings.warn(text, stacklevel=4)
            for number, warning in enumerate(told or ()):
                if warning.category is ResolutionWarning:
                    self.cautions[f"start {number + 1}"] = str(warning.message)
                warnings.warn(warning.message, stacklevel=4)

    def _set_up(self, problem: Problem, mesh: fd.MeshGeometry) -> None:
        self._adaptation = None
        if self.case.adapts_mesh:
            with warnings.catch_warnings(action="ignore"):  # the last mesh gives those that remain
                first = Discretisation(problem, mesh, only_fields=True)
                self._adaptation = Adaptation(first)
                mesh = self._adaptation.for_data(first).mesh
        self._discretisation = on = Discretisation(problem, mesh)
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
        """Whether it has reached the end time of the case, its `largest_u`, or rest."""
        is_end = self._discretisation.clock.is_end(self._level.time)
        return is_end or self.reached_largest_u or self.at_rest

    @property
    def at_rest(self) -> bool:
        """Whether the fields change as slowly as the case's `rest` asks, which ends a run early."""
        return (rest := self._discretisation.rest) is not None and rest.step == self.step

    @property
    def reached_largest_u(self) -> bool:
        """Whether max u is at the case's `largest_u`, which ends a run early."""
        return self.rows[-1][self.case.peak_column] >= (self.case.time.largest_u or math.inf)

    @property
    def response(self) -> str:
        """A sentence that says whether the signal now attracts or repels. All ranks must ask."""
        return self._discretisation.nodes.response()

    @property
    def walls(self) -> list[str]:
        """A sentence for each wall, which says what facets it has got. All ranks must ask."""
        return self.scheme.walls.sentences() if self.case.walls else []

    @property
    def at_output_time(self) -> bool:
        """Whether `fields_at` or `fields_interval` asks for the fields at this time."""
        return self._level.time.is_output_time

    @property
    def can_change_step(self) -> bool:
        """Whether k may differ from the step of the case, as it may unless a form has frozen it."""
        return not self._discretisation.constants.has_frozen("k")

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
            ConservationError: If it loses mass, and the scheme declares that this ends a run.
            ModelError: If a formula of the model cannot be used there.
            ResolutionError: If an adaptive mesh cannot be refined as far as the step needs.
            InputError: If a value that was assigned to a Constant of the scheme cannot be used.
        """
        if self.mesh_report.thin_error > TOO_THIN:
            # Its mass might be right, and the rest wrong.
            text = f"step 1 cannot be solved, because of {thin_cells(self.mesh_report)}"
            raise ConvergenceError(text, 1, history=self.history)
        self._take_back_unfinished_step()
        on, k = self._discretisation, self.scheme.k.values().item()
        on.constants.require_usable(k, on.coefficients)
        self._level = on.stepper.reread(self._level, k)
        was_stale, self._solver_is_stale, self._fields_are_stale = self._solver_is_stale, True, True
        try:
            self._refresh(was_stale)
            store(self.scheme.step_constants.previous_k, self._previous_k())
            news = self._take_step()
        finally:
            self._take_back_unfinished_step()
        for text, kind in news:
            warnings.warn(text, kind, stacklevel=2)
        if self.mesh.comm.size > 1:
            # In parallel, PETSc frees what Python has dropped only when all ranks ask for it.
            PETSc.garbage_cleanup(self.mesh.comm)
        return dict(self.rows[-1])

    def _take_step(self) -> list[tuple[str, Any]]:
        """Accept the step or raise. It returns what there is to warn of."""
        started = time.perf_counter()
        step, alarms = self._resolved_step()
        seconds = self.seconds + time.perf_counter() - started
        row = self._measure(step)
        alarms += [a for each in self._discretisation.monitors for a in each.judge(step.level, row)]
        news: list[tuple[str, Any]] = []
        broken, cautions = dict(self.broken_promises), dict(self.cautions)
        for topic, text, kind in alarms:
            if issubclass(kind, ConvergenceError):
                raise self._error(kind, step, f"was stopped: {text}")
            if kind is GuaranteeWarning and topic not in broken:
                broken[topic] = {"step": row["step"], "t": row["t"], "message": text}
                when = f"step {row['step']} (t = {row['t']:g})"
                news.append((f"{topic} is BROKEN at {when}: {text}", kind))
            elif kind is ResolutionWarning and topic not in cautions:
                cautions[topic] = text
                news.append((text, kind))
        if slowness := explain(step, self.scheme):
            news.append((f"at t = {row['t']:g}, {slowness}", UserWarning))
        methods = self.steps_by_method + Counter([step.convergence.method])
        store(self.scheme.k, step.level.next_k)
        # The step is accepted here. Python acts on a signal only at a call or a loop, so not now.
        self._level, self.step, self.seconds = step.level, self.step + 1, seconds
        self.rows += [row]
        self.steps_by_method = methods
        self.broken_promises |= broken
        self.cautions |= cautions
        self._fields_are_stale = self._solver_is_stale = False
        return news

    def _resolved_step(self) -> tuple[Step, list[Alarm]]:
        """A step that an adaptive mesh does not resolve is taken again, on a finer one."""
        while True:
            on = self._discretisation
            step = on.stepper.step(self._level)
            if step.failure or not step.convergence.converged:
                raise self._why_unsolved(step)
            if not self._adaptation or on.formulas.explain(0.0):
                return step, []
            marked, caution = self._adaptation.judge(on)
            if marked is None:
                return step, [Alarm("depth", caution)] if caution else []
            try:
                refinement = self._adaptation.refine(on, marked)
            except ResolutionError as error:
                raise self._error(ResolutionError, step, f"was stopped: {error}") from None
            on.stepper.show(self._level)
            state = on.fields() + on.stepper.memory_as_fields(self._level)
            self._move_to({field.name(): refinement.carry(field) for field in state})

    def _move_to(self, fields: Mapping[str, fd.Function]) -> None:
        """Go on from the present time on the mesh of these fields."""
        before, level = self._discretisation, self._level
        mesh = fields[next(iter(self.fields))].function_space().mesh()
        on = Discretisation(before.problem, mesh, before, fields)
        memory = on.stepper.memory_in(fields)
        moved = on.stepper.read(*level[:2], level.largest, memory, level.lags, level.obstructed)
        on.go_on_from(moved, self.rows)
        lost = [guarantee for guarantee in on.guarantees if guarantee not in before.guarantees]
        self._discretisation, self._level = on, moved
        warn_of_mesh(lost, on.mesh_report)
        del before
        release_memory()

    def _why_unsolved(self, step: Step) -> ConvergenceError:
        """A formula is the cause if it fails for the last good fields at the new time."""
        on = self._discretisation
        on.stepper.show(self._level)
        self.scheme.step_constants.t.assign(step.level.time.t)
        for monitor in on.monitors:
            if fault := monitor.explain(step.level.time.k):
                return self._error(ModelError, step, f"was stopped: {fault}")
        what = "cannot be taken:" if step.convergence.converged else "did not converge"
        what += "" if step.failure else ":"
        text = f"{what} {explain(step, self.scheme)}"
        if nearby := on.formulas.fault_nearby():
            return self._error(ModelError, step, f"{text} The likely cause is that {nearby}")
        return self._error(ConvergenceError, step, text)

    def _take_back_unfinished_step(self) -> None:
        if self._fields_are_stale:
            self._discretisation.stepper.show(self._level)
            self.scheme.step_constants.t.assign(self.t)
            self._fields_are_stale = False

    def _refresh(self, solver_is_stale: bool) -> None:
        """An exception may have left a matrix half made, and an assigned coefficient must reach
        all that was computed from the old one."""
        on = self._discretisation
        if solver_is_stale:
            on.set_up_solver(self.solves)
        elif on.constants.coefficients() != on.coefficients:
            on.set_up_monitors()
        else:
            return
        on.stepper.show(self._level)  # so that what depends on the fields is computed again
        on.go_on_from(self._level, self.rows)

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
        on = self._discretisation
        row |= on.diagnostics.measure(step.level.time.k if step else math.nan)
        if self._adaptation:
            row["vertices"] = self.mesh_report.vertices
        for number, column in enumerate(on.diagnostics.gains):
            row[column] = (
                self.rows[-1][column] + np.take(step.convergence.added, number).item()
                if step
                else 0.0
            )
        row |= self.manufactured.errors(row["t"]) if self.manufactured else {}
        row |= {c: float(step.columns[c]) if step else math.nan for c in on.stepper.columns}
        last = {column: row.pop(column) for column in on.diagnostics.last}
        row |= last
        if on.rest:
            row[CHANGE_RATE] = float(on.rest.rate(row, step.level.time.k)) if step else math.nan
        return row

    def _error(self, kind: type[ConvergenceError], step: Step, what: str) -> ConvergenceError:
        text = f"step {self.step + 1} (t = {step.level.time.t:g}) {what}"
        return kind(text, self.step + 1, step.convergence.residual, self.history)

    def state(self) -> list[fd.Function]:
        """Every function on which the next steps depend.

        Returns:
            The functions, whose names differ.
        """
        self._take_back_unfinished_step()
        return self._discretisation.fields() + self._discretisation.stepper.memory_as_fields(
            self._level
        )

    @property
    def notes(self) -> dict[str, Any]:
        """The numbers, beside `state`, that the next steps take from the earlier ones."""
        return {"largest": self._level.largest.tolist(), "lags": list(self._level.lags)}

    def restore(
        self,
        fields: Mapping[str, fd.Function],
        rows: list[Row],
        k: float | None = None,
        notes: Mapping[str, Any] = {},
    ) -> None:
        """Go on from a stored state.

        Args:
            fields: The functions that `state` gave, by their names.
            rows: The history up to that state.
            k: The size of the next step; by default that of the case.
            notes: What `notes` gave. Without them the steps may differ within their tolerance.
        """
        self._take_back_unfinished_step()
        if self._adaptation:
            self._move_to(fields)
        on = self._discretisation
        on.load(fields)
        if rows[0].keys() != self.rows[0].keys():  # an earlier release had fewer columns
            rows = [dict.fromkeys(self.rows[0], math.nan) | row for row in rows]
        self.rows, self.step = rows, len(rows) - 1
        now, memory = on.clock.instant(rows[-1]["t"], self.step), on.stepper.memory_in(fields)
        largest, lags = notes.get("largest", 0.0), Lags(*notes.get("lags", ()))
        self._level = on.stepper.read(now, k or self.case.time.step, largest, memory, lags)
        self.scheme.k.assign(self._level.next_k)
        self.scheme.step_constants.t.assign(now.t)
        if not self._solver_is_stale:
            on.go_on_from(self._level, rows)
