"""A function on arrays, run as one loop in C over the nodes, edges or cells."""

import ctypes
import operator
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from firedrake import Constant
from firedrake.petsc import PETSc
from mpi4py import MPI

from chemorep.fem import internals
from chemorep.fem.internals import Indices
from chemorep.fem.traced import Instruction, Trace, trace
from chemorep.model import Array

# For fewer values of a field in all, tracing takes about as long as NumPy.
FEWEST = 10_000
# Each operation is rounded as NumPy rounds it, so a sum that cancels there does so here.
_FLAGS = ("-fno-fast-math", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math")
_FUNCTIONS = "sqrt exp expm1 log log1p sin cos tan sinh cosh tanh"
_INFIX = {
    "add": "+", "subtract": "-", "multiply": "*", "divide": "/", "less": "<", "less_equal": "<=",
    "greater": ">", "greater_equal": ">=", "equal": "==", "not_equal": "!=",
}  # fmt: skip
_IN_C = {
    **{name: f"{name}({{0}})" for name in _FUNCTIONS.split()},
    **{name: f"{{0}} {symbol} {{1}}" for name, symbol in _INFIX.items()},
    "power": "pow({0}, {1})",
    "positive": "{0}",
    "negative": "-{0}",
    "square": "{0} * {0}",
    "reciprocal": "1 / {0}",
    "absolute": "fabs({0})",
    "sign": "pick({0} > 0, 1, pick({0} < 0, -1, {0}))",
    "maximum": "pick(({0} > {1}) | ({0} != {0}), {0}, {1})",
    "minimum": "pick(({0} < {1}) | ({0} != {0}), {0}, {1})",
    "isnan": "{0} != {0}",
    "logical_and": "({0} != 0) & ({1} != 0)",
    "logical_or": "({0} != 0) | ({1} != 0)",
    "logical_not": "{0} == 0",
    "where": "pick({0} != 0, {1}, {2})",
}
_SOURCE = """
#define __FAST_MATH__ 1 /* only then does the header declare the vectorised functions */
#include <math.h>
#include <stdint.h>
#define LANES 32
#define SCALAR __asm__ volatile("")
/* By masks, since a branch would keep the loop from being vectorised. */
static inline double pick(int64_t first, double a, double b) {{
  union {{ double number; int64_t bits; }} x = {{a}}, y = {{b}};
  x.bits = (x.bits & -first) | (y.bits & ~-first);
  return x.number;
}}
void run(int64_t items, double *out, const {index} *nodes, const double **data,
         const double *restrict number) {{
  for (int64_t first = 0; first < items; first += LANES) {{
    double given[{given}][LANES], result[{size}][LANES];
    int count = items - first < LANES ? items - first : LANES;
    for (int lane = 0; lane < LANES; lane++) {{
      SCALAR;
      int64_t item = first + (lane < count ? lane : count - 1);
      {gather}
    }}
    for (int lane = 0; lane < LANES; lane++) {{
      {body}
    }}
    for (int lane = 0; lane < count; lane++)
      for (int i = 0; i < {size}; i++) out[(first + lane) * {size} + i] = result[i][lane];
  }}
}}
"""


def _body(
    steps: Sequence[Instruction], results: Sequence[int], rows: Sequence[int]
) -> tuple[str, int]:
    """The statements for one item, and how many results they give."""
    lines, names = list[str](), list[list[str]]()
    for name, *operands in steps:
        if name == "argument":
            start = sum(rows[: operands[0]])
            names.append([f"given[{start + row}][lane]" for row in range(rows[operands[0]])])
        elif name == "rows":
            names.append([names[operands[0]][row] for row in operands[1]])
        else:
            each_row = np.broadcast(*(names[n] if n >= 0 else f"number[{~n}]" for n in operands))
            names.append([f"t{len(lines) + row}" for row in range(each_row.size)])
            for new, values in zip(names[-1], each_row, strict=True):
                values = values if isinstance(values, tuple) else (values,)
                lines.append(f"double {new} = {_IN_C[name].format(*values)};")
    found = [name for result in results for name in names[result]]
    lines += [f"result[{number}][lane] = {name};" for number, name in enumerate(found)]
    return "\n      ".join(lines), len(found)


@cache
def _loop(
    steps: tuple[Instruction, ...], results: tuple[int, ...], places: tuple[tuple[str, ...], ...]
) -> tuple[Any, int] | None:
    """`places` has the C for each row of each argument."""
    try:
        body, size = _body(steps, results, [*map(len, places)])
    except (KeyError, ValueError):  # an operation that C lacks, or rows that do not match
        return None
    if not (compiler := internals.compiler()):
        return None
    gather = [f"data[{n}][{place}]" for n, rows in enumerate(places) for place in rows]
    source = _SOURCE.format(
        index=f"{np.dtype(PETSc.IntType)}_t",
        given=len(gather),
        size=size,
        gather="\n      ".join(f"given[{n}][lane] = {each};" for n, each in enumerate(gather)),
        body=body,
    )
    # Each rank for itself, since the ranks' traces and their numbers of items may differ.
    run = compiler.load(source, MPI.COMM_SELF, _FLAGS).run
    run.argtypes, run.restype = [ctypes.c_int64] + [ctypes.c_void_p] * 4, None
    return run, size


class Compiled:
    """g(*fields at the nodes of an item, *data), for the items that are the rows of `nodes`.

    Without `nodes` each value is an item. Every call traces g again, so it reads its numbers
    anew, wherever they come from. Only other steps compile another loop. Where `reads` lists all
    the numbers that g can read, a trace is kept until one of them changes. Few items are left
    to NumPy, which saves the compiling, unless the loop is wanted `at_any_size`.
    """

    def __init__(
        self,
        g: Callable[..., Sequence[Any]],
        nodes: Indices | None = None,
        data: Sequence[Array] = (),
        reads: Sequence[Constant] | None = None,
        at_any_size: bool = False,
    ) -> None:
        self._g, self._data, self._at_any_size = g, data, at_any_size
        self._reads: Any = None if reads is None else [*map(internals.values, reads)]
        self._nodes = None if nodes is None else np.ascontiguousarray(nodes, PETSc.IntType)
        self._is_traceable = True
        # The loop with its arguments, and the numbers and the arrays for which they hold.
        self._call: Callable[[], None] | None = None
        self._bound_to: tuple[object, list[Array]] = None, []
        self._trace: Trace | None = None

    def __call__(self, fields: Sequence[Array], out: Array) -> bool:
        """Fill `out`, which is indexed by item and component. False leaves that to NumPy."""
        read, (was_read, arrays) = self._reads and b"".join(self._reads), self._bound_to
        is_stale = read is None or read != was_read
        if is_stale or not all(map(operator.is_, (out, *fields), arrays)):
            self._call = self._bind(fields, out, is_stale)
            self._bound_to = read, [out, *fields]
        if self._call:
            self._call()
        return bool(self._call)

    def _bind(self, fields: Sequence[Array], out: Array, is_stale: bool) -> Any:
        items, arity = len(out), 0 if self._nodes is None else self._nodes.shape[1]
        is_worth_it = self._at_any_size or items * max(arity, 1) >= FEWEST
        if not (self._is_traceable and is_worth_it and self._fits(fields, items)):
            self._trace = None
            return None
        at_nodes = tuple(f"nodes[item * {arity} + {i}]" for i in range(arity)) or ("item",)
        places = [at_nodes] * len(fields)
        places += [tuple(f"{i} * items + item" for i in range(len(d))) for d in self._data]
        if is_stale or not self._trace:
            self._trace = trace(self._g, [arity] * len(fields) + [*map(len, self._data)])
        loop = self._trace and _loop(self._trace.steps, self._trace.results, tuple(places))
        self._is_traceable = bool(loop and loop[1] * items == out.size)
        if not (self._trace and loop and self._is_traceable):
            return None
        numbers = (ctypes.c_double * len(self._trace.numbers))(*self._trace.numbers)
        nodes = None if self._nodes is None else self._nodes.ctypes.data
        pointers = internals.pointers([*fields, *self._data])
        return partial(loop[0], items, out.ctypes.data, nodes, pointers, numbers)

    @property
    def used(self) -> set[int]:
        """The places of the arguments on which the last call depended. A flux of pure diffusion
        depends on no field."""
        assert self._trace
        return self._trace.used

    def _fits(self, fields: Sequence[Array], items: int) -> bool:
        """Whether the arrays lie in memory as the loop reads them."""
        arrays = (*fields, *self._data)
        return (
            all(type(a) is np.ndarray and a.dtype == float and a.flags.c_contiguous for a in arrays)
            and all(field.ndim == 1 for field in fields)
            and all(each.shape[1:] == (items,) for each in self._data)
        )
