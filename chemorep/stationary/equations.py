"""A scheme's own equations without their time derivative: M dx/dt + F(x, parameter) = 0.

A *point* is one array: the unknowns x of the scheme, and then the value of the parameter.
"""

from dataclasses import replace

import numpy as np
from firedrake import Function, TestFunction
from scipy import sparse

from chemorep.errors import InputError
from chemorep.fem.arrays import store, values
from chemorep.fem.assembly.kernels import KeptForm
from chemorep.model import Array
from chemorep.schemes.declarations import require_declared
from chemorep.simulation.discretisation import Discretisation
from chemorep.simulation.form_check import beyond_backward_euler
from chemorep.solvers.coupled import CoupledSystem
from chemorep.solvers.state import State
from chemorep.stationary.parameter import Parameter

# So long that M/k costs the Jacobian no digit.
_STEP = 2.0**60
# A field is solved for relative to its own size, down to this share of that of its data.
_FLOOR = 1e-6
# Below this share of that floor it is zero.
_NOTHING = 1e-9


def _as_scipy(system: CoupledSystem) -> sparse.csr_array:
    matrix = system.jacobian()
    return sparse.csr_array(matrix.getValuesCSR()[::-1], shape=matrix.getSize())


class Equations:
    """`data` is the point that the search starts from, and `parts` says where each unknown is."""

    def __init__(self, on: Discretisation, parameter: Parameter | None, value: float) -> None:
        self.on, self.parameter, self._value = on, parameter, value
        self.scheme, self.fields = on.scheme, on.nodes.fields
        equations = [*on.system.coupled, *on.system.recovered]
        self.state = state = State([equation.unknown for equation in equations])
        self.parts = {e.name: part for e, part in zip(equations, state.parts, strict=True)}
        self._require_autonomous(beyond_backward_euler(on.scheme, equations))
        self.data = np.append(state.get(), value)
        self.volumes = {
            name: KeptForm(TestFunction(f.function_space()) * on.scheme.exact)().copy()
            for name, f in on.nodes.functions.items()
        }
        self._system, self._is_free = CoupledSystem(equations, state), np.ones(state.size)
        for equation in equations:
            if held := equation.held:
                self._is_free[self.parts[equation.name]][held.nodes] = 0.0
        # With no time derivative at all, one is made up: it still shows where branches cross.
        self.has_time = not all(field.is_elliptic for field in self.fields.values())
        if self.has_time:
            old = {id(new): old for new, old in on.system.old}
            olds = [old.get(id(f)) or Function(f.function_space()) for f in state.fields]
            free = [replace(equation, held=None) for equation in equations]
            self._by_old = CoupledSystem(free, State(olds))
            self._by_old.diagonals[:] = 0.0
        scales = [on.system.scales[equation.name] for equation in equations]
        # A signed field may be zero by cancellation, and then has the round-off of its terms.
        reach = [s.reach if s.is_elliptic or s.decay else 0.0 for s in scales]
        self._of_data = np.maximum(self._largest(self.data), reach)
        self._of_data[self._of_data == 0] = 1.0
        densities = [e.name in self.fields and not self.fields[e.name].is_signed for e in equations]
        self._is_density = np.append(state.spread(np.array(densities)), False)
        self._keeps_sign = self._is_density & np.append(
            state.spread(np.array([e.monotone for e in equations])), False
        )
        self._linearised: tuple[Array, sparse.csr_array, sparse.csr_array] | None = None
        on.scheme.k.assign(_STEP)
        if parameter:
            self._require_to_follow(parameter)

    def _require_autonomous(self, beyond: str | None) -> None:
        name, formulas = self.scheme.options.name, self.scheme.model.formulas.values()
        if self.on.constants.is_in_equations("t"):
            what = next((f for f in formulas if "t" in f.variables), f"the scheme {name}")
            raise InputError(f"{what} depends on t, so there is no stationary state to look for")
        if beyond or self.fields.keys() - self.parts.keys():
            why = (
                f"its {beyond} equation uses the old values or k other than in (new − old)/k"
                if beyond
                else "a field of the model is none of its unknowns"
            )
            raise InputError(
                f"stationary states need a scheme of the form of backward Euler, such as SG, and "
                f"{name} is not one: {why}"
            )

    def _require_to_follow(self, parameter: Parameter) -> None:
        for case in parameter.cases:
            require_declared(type(self.scheme), case, self.scheme.mesh.geometric_dimension)
        for name in parameter.changed:
            if self.on.constants.has_frozen(key := name.replace("[model] ", "model.")):
                reason = f"{self.scheme.options.name} makes a Python number of self.{key}"
                raise InputError(f"{reason}, so {parameter.name} cannot be followed")

    def _largest(self, point: Array) -> Array:
        return np.array([np.abs(point[part]).max() for part in self.state.parts])

    def sizes(self, point: Array, floor: float = 1.0) -> Array:
        """For each entry of a point, the size of its field, or this share of that of its data."""
        sizes = self.state.spread(np.maximum(self._largest(point), floor * self._of_data))
        return np.append(sizes, self.parameter.size(point[-1]) if self.parameter else 1.0)

    def own_sizes(self, point: Array) -> Array:
        return self.sizes(point, _FLOOR)

    def admissible(self, point: Array) -> Array:
        """The nearest guess with the signs that the scheme keeps, and no round-off for a zero."""
        noise = _NOTHING * _FLOOR * self.sizes(point)
        is_zero = np.append(self.state.spread(self._largest(point)) < noise[:-1], False)
        is_zero |= (point < 0) & (self._keeps_sign | (self._is_density & (point > -noise)))
        return np.where(is_zero, 0.0, point)

    def show(self, point: Array) -> None:
        """Write it into the scheme's functions and Constants, as both ends of a step."""
        if self.parameter and point[-1] != self._value:
            numbers, self._value = self.parameter.numbers(float(point[-1])), point[-1]
            for name in self.parameter.changed:
                self.scheme.model.named[name].assign(numbers[name])
        self.state.set(point)
        for field, old in self.on.system.old:
            store(old, values(field))
        self.on.system.set_time(0.0, _STEP)

    def residual(self, point: Array) -> Array:
        self.show(point)
        return self._system.residual()

    def matrices(self, point: Array) -> tuple[sparse.csr_array, sparse.csr_array]:
        """A = ∂F/∂x and M."""
        if self._linearised is None or not np.array_equal(point, self._linearised[0]):
            # At an empty place the derivative that counts is that from above.
            self.show(np.where(self._is_density & (point == 0), 1e-40 * self.sizes(point), point))
            A, free = _as_scipy(self._system), sparse.csr_array(sparse.diags(self._is_free))
            if self.has_time:
                by_old = free @ _as_scipy(self._by_old)
                A, M = A + by_old, -_STEP * by_old
            else:
                lengths = {name: part.stop - part.start for name, part in self.parts.items()}
                masses = [self.volumes.get(name, np.zeros(n)) for name, n in lengths.items()]
                M = free @ sparse.diags(np.concatenate(masses))
            M.eliminate_zeros()
            self._linearised = point.copy(), A, M
        return self._linearised[1:]
