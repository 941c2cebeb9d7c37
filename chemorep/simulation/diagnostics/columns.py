"""The columns of a history: the integral and the extrema of each field, and all further ones."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from firedrake import TestFunction
from mpi4py import MPI
from ufl import Form

from chemorep.errors import InputError
from chemorep.fem.arrays import values
from chemorep.fem.assembly.kernels import KeptForm
from chemorep.fem.assembly.matrices import Norms
from chemorep.fem.derived import DerivedFunction
from chemorep.fem.geometry.probes import Probe
from chemorep.parallel import summed
from chemorep.problem.case import CaseError, Output
from chemorep.problem.integrals import SECTION
from chemorep.schemes.base import Scheme, fields_of
from chemorep.simulation.diagnostics.integrals import Integral
from chemorep.simulation.diagnostics.paper_columns import PaperColumns
from chemorep.simulation.diagnostics.paper_columns import Row as Row

_OF_A_STEP = ("step", "t", "iterations", "order", "k", "rejected")


def _further_columns(scheme: Scheme, output: Output) -> dict[str, Callable[[], Any]]:
    columns: dict[str, Callable[[], Any]] = {}
    try:
        for number, point in enumerate(output.probes or (), start=1):
            for name, function in fields_of(scheme).items():
                columns[f"{name}_probe{number}"] = Probe(function, point)
    except InputError as error:
        raise CaseError(str(error), ("output", "probes")) from None
    for name, column in scheme.history_columns().items():
        columns[name] = KeptForm(column) if isinstance(column, Form) else column
    for name in output.integrals or ():
        if name in columns:
            reason = f"'{name}' is the name of a column of the scheme already; choose another"
            raise CaseError(reason, (SECTION, name))
        columns[name] = Integral(scheme, name)
    return columns


class Diagnostics:
    """Measures the scheme's current state. The values are global and the same on every rank."""

    def __init__(self, scheme: Scheme, norms: Norms, output: Output) -> None:
        self._fields, self._functions = scheme.model.fields, fields_of(scheme)
        self._further, self._comm = _further_columns(scheme, output), scheme.mesh.comm
        self.gains = [column for field in self._fields.values() for column in field.gains]
        self._volumes = {
            name: KeptForm(TestFunction(function.function_space()) * scheme.exact)().copy()
            for name, function in self._functions.items()
        }
        self.volume = summed(self._comm, next(iter(self._volumes.values())).sum())
        self._of_the_paper = None if scheme.case.fields else PaperColumns(scheme, norms)
        self.energies = self._of_the_paper.energies if self._of_the_paper else None
        # For [model] these go after all the columns that it has always had.
        later = ["max_v", *(column for column in self.gains if column != "mass_added")]
        self.last = [c for c in later if c not in self._further] if self._of_the_paper else []
        self.last += output.integrals or ()

    def total(self, name: str) -> float:
        """The integral of a field."""
        if isinstance(function := self._functions[name], DerivedFunction):
            function.refresh()
        return float(summed(self._comm, self._volumes[name] @ values(function)))

    def measure(self, k: float = math.nan) -> Row:
        """The row of the current state, which a step of k has made of the one measured before."""
        totals = [*map(self.total, self._fields)]
        nodal = map(values, self._functions.values())
        lows = np.array([(w.min(initial=np.inf), -w.max(initial=-np.inf)) for w in nodal])
        self._comm.Allreduce(MPI.IN_PLACE, lows, op=MPI.MIN)
        row: dict[str, Any] = {}
        for field, total, (low, minus_high) in zip(
            self._fields.values(), totals, lows, strict=True
        ):
            row |= {field.total: total, f"min_{field.name}": low, f"max_{field.name}": -minus_high}
        if self._of_the_paper:
            row = self._of_the_paper.measure(row, k) | {c: row[c] for c in self.last if c in row}
        for name, column in self._further.items():
            is_taken = name in (*row, *_OF_A_STEP, *self.gains) or name.startswith("error_")
            if is_taken or not name.isidentifier():
                raise InputError(
                    f"a column cannot be called {name!r}; give it a new name, of one word"
                )
            row[name] = column()
        return {name: float(value) for name, value in row.items()}
