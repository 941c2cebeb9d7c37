"""The Constants of a scheme that change in a run: whether its forms follow them, and their limits.

`math.sin(self.t)` reads t as a Python number, once, and the form keeps that number for ever.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from firedrake import Constant, MeshGeometry

from chemorep.errors import InputError
from chemorep.fem.arrays import values
from chemorep.fem.assembly.kernels import constants_of
from chemorep.fem.derived import derived_in
from chemorep.problem.case import Case, CaseError
from chemorep.schemes import Scheme
from chemorep.schemes.base import StepConstants


def _changing(scheme: Scheme) -> dict[str, Constant]:
    of_steps = scheme.step_constants._asdict() | {"k": scheme.k}
    names = [name for name in scheme.model.constant_names if name != "p"]
    return of_steps | {f"model.{name}": getattr(scheme.model, name) for name in names}


def _built(
    of_class: type[Scheme], mesh: MeshGeometry, case: Case, prepare: Callable[[Scheme], object]
) -> Scheme:
    """`prepare` gets the scheme when its Constants exist, and before its own `setup`."""
    scheme = of_class.__new__(of_class)

    def setup() -> None:
        del scheme.setup
        prepare(scheme)
        scheme.setup()

    scheme.setup = setup  # type: ignore[method-assign]
    of_class.__init__(scheme, mesh, case)
    return scheme


def _forms(scheme: Scheme) -> list[Any]:
    return [equation.residual() for equation in scheme.equations() + scheme.recovered()]


class Constants:
    """Builds the `scheme`, and notes which of its Constants a user's code reads as numbers."""

    def __init__(self, of_class: type[Scheme], mesh: MeshGeometry, case: Case) -> None:
        self._read: set[str] = set()
        self.scheme = _built(of_class, mesh, case, self._note_reads)
        _forms(self.scheme)
        self._frozen = {name for name in sorted(self._read) if self._is_frozen(name)}
        self._first = self.coefficients()
        self._refuse_frozen([*StepConstants._fields, *(["k"] if case.time.order == 2 else [])])

    def _note_reads(self, scheme: Scheme) -> None:
        def noting(name: str, method: Callable[..., Any]) -> Callable[..., Any]:
            def noted(*arguments: Any) -> Any:
                self._read.add(name)
                return method(*arguments)

            return noted

        # `float` of any expression ends in `evaluate`.
        for name, constant in _changing(scheme).items():
            for method in ("evaluate", "values"):
                setattr(constant, method, noting(name, getattr(constant, method)))

    def _is_frozen(self, name: str) -> bool:
        """Whether a twin that is built with another value of the Constant has other forms."""
        scheme = self.scheme

        def forms_at(value: float) -> list[tuple[str, list[bytes]]]:
            twin = _built(
                type(scheme), scheme.mesh, scheme.case, lambda s: _changing(s)[name].assign(value)
            )
            forms = _forms(twin)
            _changing(twin)[name].assign(0.0)
            return [(f.signature(), [c.values().tobytes() for c in constants_of(f)]) for f in forms]

        now = _changing(scheme)[name].dat.data_ro.item()
        others = (
            scheme.case.time.end * np.linspace(0.03, 1, 12) if name == "t" else [0.37 * now + 1]
        )
        plain = forms_at(now)
        return any(forms_at(value) != plain for value in others) and forms_at(now) == plain

    def take_from(self, earlier: "Constants") -> None:
        """The values that have been assigned to the Constants of the scheme on an earlier mesh."""
        for new, old in ((self.scheme, earlier.scheme), (self.scheme.model, earlier.scheme.model)):
            for name, constant in vars(old).items():
                if isinstance(constant, Constant) and isinstance(vars(new).get(name), Constant):
                    vars(new)[name].assign(constant)

    def has_frozen(self, name: str) -> bool:
        return name in self._frozen

    def _refuse_frozen(self, names: Iterable[str]) -> None:
        for name in sorted(self._frozen.intersection(names)):
            raise InputError(
                f"{type(self.scheme).__name__} makes a Python number of self.{name}, as float and "
                f"math.sin do, so its forms would keep the first value while self.{name} changes. "
                f"Leave it a Constant and use UFL's functions: sin(self.{name}) with 'from "
                "firedrake import sin', and likewise exp, sqrt, max_value and conditional"
            )

    def is_in_equations(self, name: str) -> bool:
        """Whether the equations depend on that Constant, in a form or in a function on arrays."""
        if any(name in formula.variables for formula in self.scheme.model.formulas.values()):
            return True
        wanted, forms = _changing(self.scheme)[name], _forms(self.scheme)
        self._read.clear()
        for function in (function for form in forms for function in derived_in(form)):
            function.recompute()
        return name in self._read or any(c is wanted for f in forms for c in constants_of(f))

    def coefficients(self) -> dict[str, float]:
        """The present values of the model's coefficients and of ε."""
        model = self.scheme.model
        constants = {name: getattr(model, name) for name in model.constant_names}
        constants["eps"] = self.scheme.eps
        return {name: values(constant).item() for name, constant in constants.items()}

    def require_usable(self, k: float, checked: dict[str, float]) -> None:
        """Refuse a step k, or a coefficient other than the `checked` ones, as in a case."""
        scheme, now = self.scheme, self.coefficients()
        if not 0 < k < np.inf:
            raise InputError(f"the step assigned to k must be finite and greater than 0, not {k:g}")
        if k != scheme.case.time.step:
            self._refuse_frozen(["k"])
        assigned = {name: value for name, value in now.items() if value != checked[name]}
        if assigned.keys() & {"p", "eps"}:
            raise InputError("p and eps cannot change in a run; start another from its fields")
        for name, value in assigned.items():
            try:
                parts = scheme.case.vary(**{f"model.{name}": value}).model.general_parts()
            except CaseError as error:
                raise InputError(f"an assigned coefficient cannot be used: {error}") from None
            if parts != scheme.case.model.general_parts():
                raise InputError(
                    f"{name} = {value:g} makes another kind of model, with other guarantees; "
                    "start a new run from the fields of this one"
                )
            if value != self._first[name]:
                self._refuse_frozen([f"model.{name}"])
                if not (scheme.uses_model or self.is_in_equations(f"model.{name}")):
                    reason = f"{type(scheme).__name__} does not use self.model.{name}"
                    raise InputError(f"{reason}, so assigning it would change nothing")
