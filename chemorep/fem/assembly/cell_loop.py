"""Firedrake's kernel for one cell, run over all cells in batches that the C compiler vectorises."""

import ctypes
import math
import re
import weakref
from collections.abc import Callable

import numpy as np
from firedrake import Constant, Function, FunctionSpace
from firedrake.petsc import PETSc
from ufl import Form
from ufl.algorithms.analysis import extract_type

from chemorep.fem import internals
from chemorep.fem.arrays import cell_size
from chemorep.fem.internals import Indices, pointers
from chemorep.model import Array

# A larger kernel has loops of its own worth vectorising, and would take long to compile unrolled.
UNROLLED_FLOPS = 2500

# The middle loop sees one row of each array for each lane, and no indirection. Lanes beyond the
# last cell repeat it, so that every cell is computed by the same instructions.
_SOURCE = """
#include <stdint.h>
{kernel}
#define LANES 16
#define SCALAR __asm__ volatile("") /* vectorised, an indirect loop takes twice as long */
#define EACH(i, n) _Pragma("GCC unroll {unroll}") for (int i = 0; i < n; i++)
void run(int64_t cells, double *out, const {index} *to,
         const double **data, const {index} **from) {{
  for (int64_t first = 0; first < cells; first += LANES) {{
    double given[{given}][LANES], result[{size}][LANES];
    int count = cells - first < LANES ? cells - first : LANES;
    for (int lane = 0; lane < LANES; lane++) {{
      SCALAR;
      int64_t cell = first + (lane < count ? lane : count - 1);
      {gather}
    }}
    for (int lane = 0; lane < LANES; lane++) {{
      double w[{given}], A[{size}];
      EACH(i, {given}) w[i] = given[i][lane];
      EACH(i, {size}) A[i] = 0;
      {name}(A, {arguments});
      EACH(i, {size}) result[i][lane] = A[i];
    }}
    for (int lane = 0; lane < count; lane++) {{
      SCALAR;
      int64_t cell = first + lane;
      EACH(i, {size}) {target} result[i][lane];
    }}
  }}
}}
"""


def constants_of(form: Form) -> list[Constant]:
    return sorted(extract_type(form, Constant), key=lambda constant: constant.count())


def is_over_all_cells(form: Form) -> bool:
    places = {(i.integral_type(), i.subdomain_id()) for i in form.integrals()}
    return places == {("cell", "everywhere")}


def _place(space: FunctionSpace, nodes: str) -> str:
    """C for where a function of the space has the cell's i-th value."""
    block, arity = space.block_size, internals.cell_nodes(space).shape[1]
    return f"(int64_t){nodes}[cell * {arity} + i / {block}] * {block} + i % {block}"


def _source(kernel: internals.CellKernel, form: Form, fields: list[Function], slotted: bool) -> str:
    spaces = [field.function_space() for field in fields]
    starts = np.cumsum([0, *map(cell_size, spaces)])
    gather = [
        f"EACH(i, {cell_size(space)}) given[{start} + i][lane] = "
        f"data[{number}][{_place(space, f'from[{number}]')}];"
        for number, (space, start) in enumerate(zip(spaces, starts, strict=False))
    ]
    arguments = [f"w + {start}" for start in starts[:-1]]
    arguments += [f"data[{len(fields) + number}]" for number in range(len(kernel.constants))]
    tested = [argument.function_space() for argument in form.arguments()]
    size = math.prod(map(cell_size, tested))
    target = f"out[cell * {size} + i] ="
    if slotted:
        target = f"out[to[cell * {size} + i]] +="
    elif len(tested) == 1:
        target = f"out[{_place(tested[0], 'to')}] +="
    code = re.sub(
        r"^void ", "static inline __attribute__((always_inline)) void ", kernel.source, flags=re.M
    )
    # Data are mostly integrated once, and compiled anew for each formula.
    is_data = len(tested) == 1 and not kernel.coefficients
    if small := kernel.flops <= UNROLLED_FLOPS and not is_data:
        code = code.replace("for (", '_Pragma("GCC unroll 64") for (')
    return _SOURCE.format(
        kernel=code,
        name=kernel.name,
        unroll=64 if small else 1,
        index=f"{np.dtype(PETSc.IntType)}_t",
        given=max(starts[-1], 1),
        size=size,
        gather="\n      ".join(gather),
        arguments=", ".join(arguments),
        target=target,
    )


class CellLoop:
    """A linear form is added to its nodes, halos too. Any other is written out cell by cell, or,
    with `slots`, each of its entries is added at the place given there."""

    @staticmethod
    def of(form: Form, slots: Indices | None = None) -> "CellLoop | None":
        """None where only Firedrake's own assembly will do."""
        compiler, mesh = internals.compiler(), form.ufl_domains()[0]
        spaces = [each.function_space() for each in (*form.arguments(), *form.coefficients())]
        plain = all(space.mesh() is mesh and len(space) == 1 for space in spaces)
        if not (compiler and plain and is_over_all_cells(form)):
            return None
        kernel = compiler.kernel(form, mesh.comm)
        return CellLoop(form, kernel, compiler, slots) if kernel else None

    def __init__(
        self,
        form: Form,
        kernel: internals.CellKernel,
        compiler: internals.Compiler,
        slots: Indices | None,
    ) -> None:
        mesh, constants = form.ufl_domain(), constants_of(form)
        fields = [mesh.coordinates] * kernel.coordinates
        fields += [form.coefficients()[number] for number in kernel.coefficients]
        source = _source(kernel, form, fields, slots is not None)
        self._run = compiler.load(source, mesh.comm).run
        self._run.argtypes, self._run.restype = [ctypes.c_int64] + [ctypes.c_void_p] * 4, None
        self._shared = fields if mesh.comm.size > 1 else []
        self._data = [field.dat.data_ro_with_halos for field in fields]
        self._data += [constants[number].dat.data_ro for number in kernel.constants]
        self._nodes = [
            internals.cell_nodes(each.function_space())
            for each in (*fields, mesh.coordinates, *form.arguments()[:1])
        ]
        self._nodes += [] if slots is None else [slots]
        self._bound = self._nodes[-1].ctypes.data, pointers(self._data), pointers(self._nodes)
        # Asking an array for its address takes as long as a hundred cells.
        self._out: Callable[[], Array | None] = lambda: None
        self.cells = internals.owned_cells(mesh)

    def __call__(self, out: Array) -> None:
        for field in self._shared:
            _ = field.dat.data_ro_with_halos  # brings the halo up to date
        if out is not self._out():
            self._out, self._address = weakref.ref(out), out.ctypes.data
        self._run(self.cells, self._address, *self._bound)
