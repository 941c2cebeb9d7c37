"""One simulation, advanced step by step."""

from __future__ import annotations

import time
import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from typing import NoReturn

import firedrake as fd
import numpy as np
import pandas as pd
from mpi4py import MPI
from ufl.core.expr import Expr

from chemorep.environment import release_memory
from chemorep.errors import ConvergenceError, GuaranteeWarning, InputError
from chemorep.fem.arrays import store, values
from chemorep.fem.matrices import Norms
from chemorep.fem.mesh_check import check_mesh
from chemorep.problem.case import Case, CaseError, require_case
from chemorep.problem.meshes import build_mesh, require_simplices
from chemorep.schemes import Scheme
from chemorep.schemes.loading import scheme_class
from chemorep.simulation.data import (
    formulas_as_ufl,
    on_mesh,
    require_admissible,
    require_continuous_v,
    sampling_space,
)
from chemorep.simulation.diagnostics import Diagnostics, Row
from chemorep.simulation.manufactured import ExactSolution, Manufactured
from chemorep.solvers.block import BlockSolver
from chemorep.solvers.state import Outcome
from chemorep.solvers.step import StepSolver, check_option_names

_ADVICE = {
    "picard": "Try a smaller step, or remove [solver]: the default falls back to Newton's method.",
    "other": "Try a smaller step, a finer mesh, a larger eps or max_iterations, or UVpos.",
}
_FOR_US0 = ' Where u crosses zero, US0 is easier to solve with [scheme] integration = "exact".'


class Simulation:
    """A case at time `t`, after `step` steps, which took `seconds` without their diagnostics.

    `mesh` (a Firedrake mesh), `initial` (x ↦ u₀, v₀ in UFL), `exact` (x, t ↦ u, v in UFL) and
    `scheme` (a subclass of `Scheme`) each take the place of that part of the case.
    """

    def __init__(
        self,
        case: Case,
        *,
        mesh: fd.MeshGeometry | None = None,
        initial: Callable[[Expr], tuple[Expr, Expr]] | None = None,
        exact: ExactSolution | None = None,
        scheme: type[Scheme] | None = None,
        comm: MPI.Comm = fd.COMM_WORLD,
    ) -> None:
        require_case(case)
        if scheme is not None and not (isinstance(scheme, type) and issubclass(scheme, Scheme)):
            raise InputError("scheme must be a subclass of Scheme; for a name, use case.vary")
        self.case, self.step, self.seconds = case, 0, 0.0
        self.mesh = build_mesh(case, comm) if mesh is None else mesh
        require_simplices(self.mesh)
        self.mesh_report = check_mesh(self.mesh)
        self._tidy_memory()
        self.scheme = (scheme or scheme_class(case.scheme))(self.mesh, case)
        self.u, self.v = self.scheme.u, self.scheme.v
        self.sigma = getattr(self.scheme, "sigma", None)
        coupled, recovered = self.scheme.equations(), self.scheme.recovered()
        check_option_names(case.solver, [equation.name for equation in coupled + recovered])

        if exact is None and initial is None and (formulas := case.exact):
            exact = lambda x, t: formulas_as_ufl(formulas, "exact", x, t, self.scheme.p)  # noqa: E731
        self.manufactured = Manufactured(self.scheme, exact) if exact else None
        self._project(*self._initial_data(initial))
        if self.manufactured:
            self.manufactured.force(coupled + recovered)

        self.guarantees = [] if self.manufactured else self.scheme.guarantees(self.mesh_report)
        for guarantee in self.guarantees:
            if not guarantee.holds:
                warnings.warn(str(guarantee), GuaranteeWarning, stacklevel=2)

        self._tidy_memory()
        norms = Norms()
        self.solver = StepSolver(coupled, case.solver, norms, self.scheme.k, self.scheme.move)
        self._tidy_memory()
        self._recovery = [BlockSolver(equation, case.solver.petsc) for equation in recovered]
        self._diagnostics = Diagnostics(self.scheme, norms, case.output)
        self._tidy_memory()
        self.steps_by_method: Counter[str] = Counter()
        self.rows = [self._measure(iterations=0)]

    @property
    def t(self) -> float:
        return self.step * self.case.time.step

    @property
    def history(self) -> pd.DataFrame:
        """One row for each step so far, from step 0."""
        return pd.DataFrame(self.rows)

    def advance(self) -> Row:
        """Take one step and return its row. If it fails, the state stays at the step before."""
        started = time.perf_counter()
        for field, old in self.scheme.time_levels:
            store(old, values(field))
        if self.manufactured:
            self.manufactured.set_time((self.step + 1) * self.case.time.step)
        outcome = self.solver.solve(self.step + 1)
        if not (outcome.converged and all(block.solve() for block in self._recovery)):
            self._fail(outcome)
        self.step += 1
        self.seconds += time.perf_counter() - started
        self.steps_by_method[outcome.method] += 1
        self.rows.append(self._measure(outcome.iterations))
        return self.rows[-1]

    def run(self) -> pd.DataFrame:
        """Advance to the end time of the case and return the history."""
        while self.step < self.case.time.steps:
            self.advance()
        return self.history

    def state(self) -> list[fd.Function]:
        """Every function on which the next steps depend."""
        past = [field for difference in self.solver.differences for field in difference.fields]
        return [field for field, _ in self.scheme.time_levels] + past

    def restore(self, fields: Mapping[str, fd.Function], rows: list[Row]) -> None:
        """Go on from a stored `state`, whose history is `rows`."""
        for field in self.state():
            if field.name() in fields:
                store(field, values(fields[field.name()]))
        self.rows, self.step = rows, len(rows) - 1
        self._diagnostics.measure()

    def _tidy_memory(self) -> None:
        if self.mesh_report.cells > 200_000:
            release_memory()

    def _initial_data(
        self, initial: Callable[[Expr], tuple[Expr, Expr]] | None
    ) -> tuple[Expr, Expr]:
        if self.manufactured:
            if initial:
                raise InputError("an exact solution sets the initial data; give only one of them")
            return self.manufactured.u, self.manufactured.v
        x = fd.SpatialCoordinate(self.mesh)
        if initial:
            data = initial(x)
        elif self.case.initial:
            data = formulas_as_ufl(self.case.initial, "initial", x, fd.Constant(0.0), self.scheme.p)
        else:
            raise CaseError("is missing; give it, or pass initial to Simulation", ("initial",))
        u0, v0 = (on_mesh(field, self.mesh) for field in data)
        samples = fd.Function(sampling_space(self.mesh))
        for name, field in (("u", u0), ("v", v0)):
            require_admissible(samples.interpolate(field), ("initial", name))
        if (
            not initial
            and self.case.initial
            and (self.sigma is not None or not self.scheme.v_lumped)
        ):
            require_continuous_v(self.case.initial, self.mesh, self.case.model.p)
        return u0, v0

    def _project(self, u0: Expr, v0: Expr) -> None:
        interpolated = self.case.scheme.start == "interpolated"
        data = {"u": u0, "v": v0, "sigma": fd.grad(v0)} if interpolated else {}
        for equation in self.scheme.projections(u0, v0):
            if equation.name in data:
                nodal = values(equation.unknown.interpolate(data[equation.name]))
                if equation.tangency:
                    store(equation.unknown, nodal - equation.tangency.normal_part(nodal))
                continue
            solved = BlockSolver(equation).solve()
            if not solved or not np.isfinite(
                self.mesh.comm.allreduce(values(equation.unknown).sum())
            ):
                reason = "it, or its gradient, is not finite between the nodes"
                raise CaseError(reason, ("initial", "u" if equation.name == "u" else "v"))
            if equation.monotone:
                require_admissible(equation.unknown, ("initial", equation.name))

    def _measure(self, iterations: int) -> Row:
        row = {
            "step": self.step,
            "t": self.t,
            "iterations": iterations,
        } | self._diagnostics.measure()
        return row | self.manufactured.errors() if self.manufactured else row

    def _fail(self, outcome: Outcome) -> NoReturn:
        for field, old in self.scheme.time_levels:
            store(field, values(old))
        step, settings, scheme = self.step + 1, self.case.solver, self.case.scheme
        reason = (
            f"{outcome.method} stopped after {outcome.iterations} iterations with the residual "
            f"{outcome.residual:.3g} (tol = {settings.tol:g})"
        )
        raise ConvergenceError(
            f"step {step} (t = {step * self.case.time.step:g}) did not converge: "
            f"{'the linear solve for v failed' if outcome.converged else reason}. "
            + _ADVICE.get(settings.method, _ADVICE["other"])
            + _FOR_US0 * (scheme.name == "US0" and scheme.integration != "exact"),
            step,
            outcome.residual,
            self.history,
        )
