"""A case set up on one mesh: its scheme, solver, time method and diagnostics."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from firedrake import Function, MeshGeometry

from chemorep.environment import release_memory
from chemorep.errors import InputError
from chemorep.fem.arrays import store, values
from chemorep.fem.derived import sources
from chemorep.fem.geometry.mesh_check import check_mesh
from chemorep.fem.geometry.pieces import Pieces
from chemorep.fem.internals import forget_closures
from chemorep.model.coefficients import REPULSION
from chemorep.problem.case import Case, CaseError
from chemorep.problem.meshes import require_simplices
from chemorep.schemes import Scheme, SystemScheme
from chemorep.schemes.loading import scheme_class
from chemorep.simulation.constants import Constants
from chemorep.simulation.data.initial import InitialData, initial_data, project
from chemorep.simulation.data.manufactured import ExactSolution, Manufactured
from chemorep.simulation.diagnostics.columns import Diagnostics, Row
from chemorep.simulation.form_check import require_backward_euler
from chemorep.simulation.monitors.base import Monitor
from chemorep.simulation.monitors.formulas import SignChanges, UsableFormulas
from chemorep.simulation.monitors.growth import Growth
from chemorep.simulation.monitors.promises import Broken, Promises
from chemorep.simulation.monitors.resolution import Dips, MissedTerms, NarrowPeaks
from chemorep.simulation.monitors.rest import Rest
from chemorep.simulation.monitors.transport import Transport
from chemorep.simulation.nodal import Nodes
from chemorep.simulation.system import settle_elliptic_fields, system_of
from chemorep.solvers.implicit import ImplicitSolver
from chemorep.solvers.system import System
from chemorep.stepping.adaptive import Adaptive
from chemorep.stepping.base import Level, Stepper
from chemorep.stepping.clock import Clock
from chemorep.stepping.euler import Euler
from chemorep.stepping.two_stage import TwoStage

# From this many cells on, the set-up hands back what it no longer needs.
LARGE = 200_000


class Problem(NamedTuple):
    """The case, the objects that stand in for parts of it, and the run's broken promises."""

    case: Case
    broken: Broken
    initial: InitialData | None = None
    exact: ExactSolution | None = None
    scheme: type[Scheme] | None = None


class Discretisation:
    """It starts from the initial data, or goes on from `earlier` with these `fields`. With
    `only_fields` it cannot take a step."""

    system: System
    clock: Clock
    stepper: Stepper

    def __init__(
        self,
        problem: Problem,
        mesh: MeshGeometry,
        earlier: Discretisation | None = None,
        fields: Mapping[str, Function] = {},
        only_fields: bool = False,
    ) -> None:
        self.problem, self.mesh, case = problem, mesh, problem.case
        require_simplices(mesh)
        pieces = Pieces(mesh)
        self.mesh_report = check_mesh(mesh, pieces)
        self.constants = Constants(problem.scheme or scheme_class(case.scheme), mesh, case)
        self.scheme = scheme = self.constants.scheme
        self._tidy_memory()
        solution = problem.exact or (None if problem.initial else case.exact)
        self.manufactured = forced = Manufactured(scheme, solution) if solution else None
        self.guarantees = [] if forced else scheme.guarantees(self.mesh_report)
        self.nodes = Nodes(scheme)
        self.formulas = UsableFormulas(self.nodes, is_forced=bool(forced))
        if earlier:
            self.load(fields)
            self.constants.take_from(earlier.constants)
            self._fit_shifts()
            system = system_of(scheme, self.nodes, forced, pieces)
            self.system, self.clock = system._replace(scales=earlier.system.scales), earlier.clock
        else:
            self._start(pieces)
        if only_fields:
            return
        self.set_up_solver(earlier.solver.solves if earlier else 0)
        if case.time.order == 2 and not earlier:
            require_backward_euler(scheme, [*self.system.coupled, *self.system.recovered])

    def _start(self, pieces: Pieces) -> None:
        scheme, forced, (case, _, initial, *_) = self.scheme, self.manufactured, self.problem
        data = forced.fields if forced else initial_data(scheme, initial)
        project(scheme, data, pieces, as_they_are=isinstance(initial, tuple))
        self._tidy_memory()
        if any(field.walls for field in self.nodes.fields.values()):
            for equation in system_of(scheme, self.nodes, forced, pieces).coupled:
                if held := equation.held:
                    equation.unknown.dat.data[held.nodes] = held.values()
        if any(field.is_elliptic for field in self.nodes.fields.values()):
            self._require_usable_formulas(only_elliptic=True)
            self._fit_shifts()
            settle_elliptic_fields(scheme, system_of(scheme, self.nodes, forced, pieces))
        self._require_usable_formulas()
        self.system = system = system_of(scheme, self.nodes, forced, pieces)
        # A multistep method starts as if nothing had changed before.
        for newer, older in (*system.old, *system.older) if system.older else ():
            store(older, values(newer))
        self.clock = Clock(case.time, case.output, bool(case.time.tolerance) and self._has_t())
        if case.time.rest and self._has_t():
            reason = "needs equations that do not depend on t, since a pause is then no end"
            raise CaseError(reason, ("time", "rest"))

    def _fit_shifts(self) -> None:
        if isinstance(self.scheme, SystemScheme):
            self.scheme.fit_shifts()

    def _require_usable_formulas(self, only_elliptic: bool = False) -> None:
        if fault := self.formulas.explain(0.0, only_elliptic):
            raise InputError(fault)

    def _has_t(self) -> bool:
        forcing_has_t = self.manufactured is not None and self.manufactured.depends_on_t
        return forcing_has_t or self.constants.is_in_equations("t")

    def set_up_solver(self, solves: int) -> None:
        """All that keeps matrices or values from step to step, only to save time."""
        self.solver = ImplicitSolver(self.system, self.problem.case.solver)
        self.solver.solves = solves
        self._tidy_memory()
        self.set_up_monitors()
        self._tidy_memory()

    def set_up_monitors(self) -> None:
        """With the diagnostics and the time method, for the present values of the coefficients."""
        (case, broken, *_), nodes, report = self.problem, self.nodes, self.mesh_report
        self.coefficients = self.constants.coefficients()
        self.diagnostics = Diagnostics(self.scheme, self.system.norms, case.output)
        guard = Promises(
            self.scheme, nodes, self.guarantees, self.diagnostics, report, broken, self.system
        )
        # Adaptive steps follow any growth, and under the energy law of repulsion there is none.
        may_grow = not case.time.tolerance and case.energy_law != REPULSION
        self.rest = Rest(nodes, case, report) if case.time.rest else None
        self.monitors: list[Monitor] = [
            self.formulas,
            *([Growth(nodes, report)] if may_grow else []),
            SignChanges(nodes),
            NarrowPeaks(nodes),
            MissedTerms(nodes),
            Dips(self.system),
            *([Transport(self.scheme, nodes)] if isinstance(self.scheme, SystemScheme) else []),
            guard,
            *([self.rest] if self.rest else []),
        ]
        if case.time.tolerance:
            self.stepper = Adaptive(self.solver, self.clock, guard, case.time)
        elif case.time.order == 2:
            self.stepper = TwoStage(self.solver, self.clock, guard)
        else:
            self.stepper = Euler(self.solver, self.clock)

    def go_on_from(self, level: Level, rows: Sequence[Row]) -> None:
        """The fields hold this level, and the next step is to be judged against it."""
        self.diagnostics.measure()
        for monitor in self.monitors:
            monitor.start(level, rows)

    def _tidy_memory(self) -> None:
        if self.mesh_report.cells > LARGE:
            forget_closures(self.mesh)
            release_memory()

    def fields(self) -> list[Function]:
        """The old values count only for a multistep method, or for an energy that has them."""
        scheme, energy = self.scheme, self.scheme.energy()
        in_energy = [] if energy is None else [f for c in energy.coefficients() for f in sources(c)]
        pasts = [past for _, past in (*scheme.time_levels, *scheme.older_levels)]
        pasts = [past for past in pasts if scheme.older_levels or any(past is f for f in in_energy)]
        return [field for field, _ in scheme.time_levels] + pasts

    def load(self, stored: Mapping[str, Function]) -> None:
        for field in self.fields():
            if field.name() in stored:
                store(field, values(stored[field.name()]))
