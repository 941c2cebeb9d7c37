"""A linear form whose affine terms are evaluated as products with matrices assembled once."""

import numpy as np
import ufl
from firedrake import Constant, Function, TrialFunction, derivative
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import has_type

from chemorep.fem.arrays import values, vector_view
from chemorep.fem.assembly.kernels import KeptForm
from chemorep.fem.assembly.matrices import KeptMatrix
from chemorep.fem.derived import DerivedFunction
from chemorep.fem.internals import version_of
from chemorep.fem.scalars import is_scalar
from chemorep.model import Array

# Their derivatives are piecewise constant, so a derivative without coefficients proves nothing.
_PIECEWISE = (ufl.classes.Conditional, ufl.classes.MinValue, ufl.classes.MaxValue)


def partial_derivative(form: ufl.Form, field: Function) -> ufl.Form:
    return expand_derivatives(derivative(form, field, TrialFunction(field.function_space())))


def _matrix_forms(term: ufl.Form) -> dict[Function, ufl.Form] | None:
    """Forms a_f with term = Σ a_f(f, ·) over its coefficients f, or None if it is not linear."""
    fields = term.coefficients()
    if not fields or any(has_type(term, kind) for kind in _PIECEWISE):
        return None
    if any(is_scalar(field.function_space()) for field in fields):
        return None
    forms = {field: partial_derivative(term, field) for field in fields}
    if any(form.empty() or form.coefficients() for form in forms.values()):
        return None
    at_zero = ufl.replace(term, {field: ufl.zero(field.ufl_shape) for field in fields})
    return forms if expand_derivatives(at_zero).empty() else None


class _Product:
    """A kept matrix times a function, computed again only when one of them has changed. A matrix
    B/k stays as it is for another k, and the product is scaled."""

    def __init__(self, form: ufl.Form, field: Function, k: Constant | None) -> None:
        self._kept, self._field, self._version = KeptMatrix(form, k), field, version_of(field)
        self._key, self._matrix = self._kept.key(), self._kept.build()
        self._input, self._output = vector_view(field), self._matrix.createVecLeft()
        self._result, self._seen = self._output.array_r, -1

    def __call__(self) -> Array:
        if isinstance(self._field, DerivedFunction):
            self._field.refresh()
        key = others, k = self._kept.key()
        if key != self._key and (others != self._key[0] or self._kept.powers != {-1}):
            self._matrix.destroy()
            self._key, self._matrix, self._seen = key, self._kept.build(), -1
        if self._seen != (now := self._version()):
            self._matrix.mult(self._input, self._output)
            self._seen = now
        return self._result if key == self._key else self._result * (self._key[1] / k)


class LinearForm:
    """Call it for the vector of `form`. `k` is the Constant that changes most often."""

    def __init__(self, form: ufl.Form, unknown: Function, k: Constant | None = None) -> None:
        by_field: dict[Function, ufl.Form] = {}
        nonlinear = []
        for integral in form.integrals():
            forms = _matrix_forms(ufl.Form([integral]))
            if forms is None:
                nonlinear.append(integral)
            for field, part in (forms or {}).items():
                by_field[field] = by_field[field] + part if field in by_field else part
        self._parts: list[_Product | KeptForm] = [_Product(a, f, k) for f, a in by_field.items()]
        if nonlinear:
            self._parts.append(KeptForm(ufl.Form(nonlinear)))
        self._size = values(unknown).size

    def __call__(self) -> Array:
        total = np.zeros(self._size)
        for part in self._parts:
            total += part()
        return total
