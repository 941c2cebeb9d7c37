"""A case set up on one mesh: its scheme, solver, time method and diagnostics."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from firedrake import Function, MeshGeometry

from chemorep.environment import release_memory
from chemorep.errors import InputError
from chemorep.fem.arrays import store, values
from chemorep.fem.internals import forget_closures
from chemorep.fem.geometry.mesh_check import check_mesh
from chemorep.fem.geometry.pieces import Pieces
from chemorep.problem.case import Case
from chemorep.problem.meshes import require_simplices
from chemorep.schemes import Scheme
from chemorep.schemes.base import is_built_in
from chemorep.schemes.loading import scheme_class
from chemorep.simulation.constants import Constants
from chemorep.simulation.diagnostics.columns import Diagnostics
from chemorep.simulation.form_check import require_backward_euler
from chemorep.simulation.monitors.growth import Rates
from chemorep.simulation.data.initial import InitialData, initial_data, project
from chemorep.simulation.data.manufactured import ExactSolution, Manufactured
from chemorep.simulation.system import settle_signal, system_of
from chemorep.simulation.monitors.validity import Validity
from chemorep.simulation.monitors.promises import Broken, Watch
from chemorep.solvers.implicit import ImplicitSolver
from chemorep.solvers.system import System
from chemorep.stepping.adaptive import Adaptive
from chemorep.stepping.base import Stepper
from chemorep.stepping.clock import Clock
from chemorep.stepping.euler import Euler
from chemorep.stepping.two_stage import TwoStage

# From this many cells on, the set-up hands back what it no longer needs.
LARGE = 200_000


class Given(NamedTuple):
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
        given: Given,
        mesh: MeshGeometry,
        earlier: Discretisation | None = None,
        fields: Mapping[str, Function] = {},
        only_fields: bool = False,
    ) -> None:
        self.given, self.mesh, case = given, mesh, given.case
        require_simplices(mesh)
        pieces = Pieces(mesh)
        self.mesh_report = check_mesh(mesh, pieces)
        self.constants = Constants(given.scheme or scheme_class(case.scheme), mesh, case)
        self.scheme = scheme = self.constants.scheme
        self._tidy_memory()
        solution = given.exact or (None if given.initial else case.exact)
        self.manufactured = forced = Manufactured(scheme, solution) if solution else None
        self.guarantees = [] if forced else scheme.guarantees(self.mesh_report)
        self.validity = Validity(scheme, is_forced=bool(forced))
        self.rates = Rates(scheme, self.mesh_report)
        if earlier:
            self.load(fields)
            for name in scheme.model.constant_names:  # one may have been assigned
                getattr(scheme.model, name).assign(getattr(earlier.scheme.model, name))
            self.system = system_of(scheme, forced, pieces)._replace(scales=earlier.system.scales)
            self.clock = earlier.clock
        else:
            self._start(pieces)
        if only_fields:
            return
        self.coefficients = self.constants.coefficients()
        self.set_up_solver(earlier.solver.solves if earlier else 0)
        if case.time.order == 2 and not earlier:
            require_backward_euler(scheme, [*self.system.coupled, *self.system.recovered])
        if self.system.older:  # a multistep method starts as if nothing had changed before
            for newer, older in (*self.system.old, *self.system.older):
                store(older, values(newer))

    def _start(self, pieces: Pieces) -> None:
        scheme, forced, (case, _, initial, *_) = self.scheme, self.manufactured, self.given
        data = (forced.u, forced.v) if forced else initial_data(scheme, initial)
        project(scheme, *data, pieces, as_they_are=isinstance(initial, tuple))
        self._tidy_memory()
        if case.model.elliptic_signal:
            self._require_valid("signal_reaction")
            settle_signal(scheme, system_of(scheme, forced, pieces))
        self._require_valid()
        self.system = system_of(scheme, forced, pieces)
        self.clock = Clock(case.time, case.output, bool(case.time.tolerance) and self._has_t())

    def _require_valid(self, *names: str) -> None:
        if fault := self.validity.fault(*names):
            raise InputError(fault)

    def _has_t(self) -> bool:
        forcing_has_t = self.manufactured is not None and self.manufactured.depends_on_t
        return forcing_has_t or self.constants.is_in_equations("t")

    def set_up_solver(self, solves: int) -> None:
        """All that keeps matrices or values from step to step, only to save time."""
        case, system, report = self.given.case, self.system, self.mesh_report
        self.solver = ImplicitSolver(system, case.solver)
        self.solver.solves = solves
        self._tidy_memory()
        self.diagnostics = Diagnostics(self.scheme, system.norms, case.output)
        self.energies, least_u = self.diagnostics.energies, system.scales["u"].floor
        self.watch = Watch(
            self.scheme, self.guarantees, self.diagnostics, report, least_u, self.given.broken
        )
        if case.time.tolerance:
            self.stepper = Adaptive(self.solver, self.clock, self.watch, case.time)
        elif case.time.order == 2:
            self.stepper = TwoStage(self.solver, self.clock, self.watch)
        else:
            self.stepper = Euler(self.solver, self.clock)
        self._tidy_memory()

    def _tidy_memory(self) -> None:
        if self.mesh_report.cells > LARGE:
            forget_closures(self.mesh)
            release_memory()

    def fields(self) -> list[Function]:
        """The built-in schemes are one-step methods, so their old values do not count."""
        scheme = self.scheme
        fields = [field for field, _ in scheme.time_levels]
        if is_built_in(type(scheme)):
            return fields
        return fields + [past for _, past in (*scheme.time_levels, *scheme.older_levels)]

    def load(self, stored: Mapping[str, Function]) -> None:
        for field in self.fields():
            if field.name() in stored:
                store(field, values(stored[field.name()]))
