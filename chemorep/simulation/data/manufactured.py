"""A manufactured solution: the forcing that makes it exact, and a run's errors against it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from ufl.algorithms.analysis import extract_type
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from chemorep.errors import InputError
from chemorep.fem.arrays import is_periodic, nodal_space, store, values
from chemorep.fem.assembly.kernels import KeptForm, constants_of
from chemorep.fem.equation import Equation, Held
from chemorep.fem.geometry.cells import diameter
from chemorep.fem.internals import kept_assembly
from chemorep.problem.case import CaseError, Fields
from chemorep.schemes.base import Scheme, fields_of, gradients_in, measure_of
from chemorep.schemes.system import SystemScheme
from chemorep.schemes.terms import square
from chemorep.simulation.data.expressions import (
    formulas_as_ufl,
    on_mesh,
    require_admissible,
    sampling_space,
)

ExactSolution = Callable[[Expr, Expr], Sequence[Expr]]
CHECKED_TIMES = 33


class _ErrorNorms:
    """L², H¹ and maximum norms of a field minus its exact value."""

    def __init__(self, scheme: Scheme, field: fd.Function, exact: Expr) -> None:
        mesh, degree = field.function_space().mesh(), field.ufl_element().degree()
        error, dx = field - exact, measure_of(scheme, 2 * degree + 2)
        self._value, self._gradient = (KeptForm(square(e) * dx) for e in (error, ufl.grad(error)))
        family = "CG" if field.ufl_element() in ufl.H1 else "DG"
        self._samples = fd.Function(nodal_space(mesh, family, degree + 1))
        self._sample = kept_assembly(
            fd.interpolate(square(error), self._samples.function_space()), self._samples
        )

    def __call__(self) -> dict[str, float]:
        value, gradient = self._value(), self._gradient()
        self._sample()
        largest = self._samples.comm.allreduce(values(self._samples).max(initial=0.0), op=MPI.MAX)
        squares = {"l2": value, "h1": value + gradient, "max": largest}
        return {norm: float(np.sqrt(abs(squared))) for norm, squared in squares.items()}


class Manufactured:
    """`solution(x, t)` gives each field as UFL. The forcing follows by symbolic differentiation."""

    def __init__(self, scheme: Scheme, solution: ExactSolution | Fields) -> None:
        self._scheme, self._time = scheme, fd.Constant(0.0)
        t = ufl.variable(self._time)
        x = ufl.SpatialCoordinate(scheme.mesh)
        times = np.linspace(0, scheme.case.time.end, CHECKED_TIMES)
        if isinstance(solution, Fields):
            fields: Sequence[Expr] = formulas_as_ufl(scheme, "exact", t, times)
        else:
            fields = solution(x, t)
        self.fields = on_mesh(fields, "exact", scheme)
        if not isinstance(solution, Fields):
            self._check_signs(times)
        if not isinstance(scheme, SystemScheme):  # whose forcing has the flux through the boundary
            self._check_fluxes(times)
        if is_periodic(scheme.mesh):
            self._check_seams(times)
        self.depends_on_t = any(
            self._time in extract_type(f, fd.Constant) for f in self.fields.values()
        )
        rates = [ufl.diff(f + fd.Constant(0.0) * t * x[0], t) for f in self.fields.values()]
        self._forcing = scheme.model_residuals(*self.fields.values(), *rates)
        if scheme.model.formulas:  # they see the time of the forcing, not that of the step's end
            at_own_time = {scheme.step_constants[0]: self._time}
            self._forcing = {n: ufl.replace(f, at_own_time) for n, f in self._forcing.items()}
        self._loads: list[tuple[fd.Cofunction, KeptForm, Mapping[float, float]]] = []
        computed = {field.name(): field for field, _ in scheme.time_levels} | fields_of(scheme)
        exact = self.fields | {
            n: ufl.grad(self.fields[of]) for n, of in gradients_in(scheme).items()
        }
        self._errors = {
            name: _ErrorNorms(scheme, computed[name], field) for name, field in exact.items()
        }

    def _check_signs(self, times: np.ndarray) -> None:
        samples = fd.Function(sampling_space(self._scheme.mesh))
        for name, field in self.fields.items():
            if self._scheme.model.fields[name].is_signed:
                continue
            sample = kept_assembly(fd.interpolate(field, samples.function_space()), samples)
            for time in times:
                self._time.assign(time)
                sample()
                require_admissible(samples, ("exact", name), f", t = {time:.4g}")

    def _check_fluxes(self, times: np.ndarray) -> None:
        mesh = self._scheme.mesh
        normal, length = ufl.FacetNormal(mesh), fd.Constant(diameter(mesh))
        ds = fd.ds(mesh, degree=6)
        for name, field in self.fields.items():
            flux = KeptForm(ufl.dot(ufl.grad(field), normal) ** 2 * ds)
            size = KeptForm((square(ufl.grad(field)) + (field / length) ** 2) * ds)
            found = []
            for time in times:
                self._time.assign(time)
                found.append((flux(), size()))
            fluxes, sizes = np.transpose(found)
            for first in np.flatnonzero(~(fluxes <= 1e-16 * sizes + 1e-26 * sizes.max())):
                raise CaseError(
                    f"breaks the no-flux boundary condition: ∂{name}/∂n has the L² norm "
                    f"{np.sqrt(fluxes[first]):.3g} on the boundary at t = {times[first]:.4g}",
                    ("exact", name),
                )
        self._time.assign(0.0)

    def _check_seams(self, times: np.ndarray) -> None:
        """A jump there would need a forcing that is concentrated on the seam."""
        scheme, dS = self._scheme, fd.dS(self._scheme.mesh, degree=4)
        length = fd.Constant(diameter(scheme.mesh))
        fields = {
            ("exact", name): ufl.as_vector([field / length, *ufl.grad(field)])
            for name, field in self.fields.items()
        }
        x, known = ufl.SpatialCoordinate(scheme.mesh), scheme.model.named | self.fields
        for record in scheme.model.fields.values():
            for formula in (record.diffusivity, *record.sensitivity.values()):
                fields[formula.place] = formula.as_ufl(x, self._time, known)
        for place, field in fields.items():
            if not extract_domains(field):
                continue
            jump, size = (KeptForm(square(e) * dS) for e in (ufl.jump(field), ufl.avg(field)))
            for time in times:
                self._time.assign(time)
                if not jump() <= 1e-16 * size():
                    reason = f"is not periodic and smooth at t = {time:.4g}, as [exact] needs it"
                    raise CaseError(reason, place)
        self._time.assign(0.0)

    def _forced_equation(self, name: str, equations: Sequence[Equation]) -> Equation:
        """The one in that field, or else the one that takes the step for it, as in u = exp ψ."""
        if isinstance(self._scheme, SystemScheme):
            return next(equation for equation in equations if equation.name == name)
        stepping = [
            e for e in equations if any(c is self._scheme.k for c in constants_of(e.residual()))
        ]
        found = (
            [e for e in stepping if e.name == name]
            or [e for e in stepping if e.name not in self._forcing and not e.is_scalar]
            or [e for e in equations if e.name == name]
        )
        if len(found) != 1:
            raise InputError(
                f"cannot tell which equation of {type(self._scheme).__name__} takes the forcing of "
                f"{name}; let model_residuals give the forcing by the name of each one's unknown"
            )
        return found[0]

    def force(self, equations: Sequence[Equation]) -> None:
        """Give each equation its load, which `set_time` fills."""
        self._loads.clear()
        stages = self._stages(equations)
        others = [equation for equation in equations if equation not in stages]
        taken = {equation.name for equation in stages}
        whole = {
            self._forced_equation(name, others): (name, self._scheme.forcing_time)
            for name in self._forcing
            if name not in taken
        }
        self._loads.clear()
        for equation, (name, times) in (whole | stages).items():
            space = equation.unknown.function_space()
            dx = fd.dx(degree=space.ufl_element().degree() + 4)
            equation.load = fd.Cofunction(space.dual())
            if not isinstance(form := self._forcing[name], ufl.Form):
                form = ufl.inner(form, fd.TestFunction(space)) * dx
            if equation.held:
                equation.held = self._held_at_exact(name, equation.held.nodes, space)
            weights = times if isinstance(times, Mapping) else {times: 1.0}
            self._loads.append((equation.load, KeptForm(form), weights))

    def _held_at_exact(self, name: str, nodes: np.ndarray, space: fd.FunctionSpace) -> Held:
        exact = kept_assembly(fd.interpolate(self.fields[name], space), fd.Function(space))

        def now() -> np.ndarray:
            self._time.assign(self._scheme.step_constants.t)
            return values(exact())[nodes]

        return Held(nodes, now)

    def _stages(self, equations: Sequence[Equation]) -> dict[Equation, Any]:
        """The scheme's `stage_forcing`, checked."""
        by_name, stages = {equation.name: equation for equation in equations}, {}
        for name, entry in self._scheme.stage_forcing.items():
            match entry:
                case (str(field), int() | float() | Mapping()) if (
                    name in by_name and field in self._forcing
                ):
                    stages[by_name[name]] = entry
                case _:
                    raise InputError(
                        f"{type(self._scheme).__name__}.stage_forcing has {name!r}: {entry!r}. A "
                        f"key must be one of the unknowns {', '.join(by_name)}, and its value a "
                        "field with a share of the step, as in ('u', 0.5)"
                    )
        return stages

    def set_time(self, end: float, k: float) -> None:
        """For a step of k up to the time `end`."""
        for load, form, weights in self._loads:
            total = np.zeros(values(load).size)
            for share, weight in weights.items():
                self._time.assign(end - (1 - share) * k)
                total += weight * form()
            store(load, total)

    def errors(self, time: float) -> dict[str, float]:
        self._time.assign(time)
        return {
            f"error_{name}_{norm}": value
            for name, norms in self._errors.items()
            for norm, value in norms().items()
        }
