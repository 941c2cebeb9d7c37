"""A digest of what a Python object is and does, alike in every process that has the same one.

A library's functions and classes count by their names. A user's count by their code, and by all
values that this refers to: defaults, closures, globals and class attributes.
"""

import dis
import hashlib
import importlib
import io
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np

from chemorep.user_code import is_users

# Where and by which Python a class was made, or what the interpreter has since noted on it.
_INCIDENTAL = {
    "__module__", "__qualname__", "__doc__", "__dict__", "__weakref__", "__firstlineno__",
    "__slotnames__", "__annotations__", "__annotate_func__", "__static_attributes__", "_abc_impl",
}  # fmt: skip
_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, np.generic)
# Objects that lie further from the code than this never count as unchanged.
_DEEPEST = 60


def fingerprint(thing: object) -> str:
    """If it reaches a Firedrake mesh or Function, all ranks of that mesh must call this."""
    return _Walk().digest(thing, 0)


def _is_of_a_library(module_name: str | None) -> bool:
    module = sys.modules.get(module_name or "")
    if module is None or module_name == "__main__":
        return False
    return not is_users(module.__name__, getattr(module, "__file__", None))


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _instructions(inner)


def _referred_to(function: FunctionType) -> dict[str, Any]:
    """Its globals and closure, and the modules that it imports when it runs."""
    found = {}
    for instruction in _instructions(function.__code__):
        name = instruction.argval
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME") and name in function.__globals__:
            found[name] = function.__globals__[name]
        elif instruction.opname == "IMPORT_NAME":
            with suppress(ImportError, ValueError):
                found[f"import {name}"] = importlib.import_module(name)
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not yet assigned
            found[f"closure {name}"] = cell.cell_contents
    return found


def _of_rows(rows: np.ndarray, comm: Any) -> int:
    """A digest of the rows of all ranks, whatever their order and their owners."""
    mixed = np.zeros(len(rows), np.uint64)
    for column in np.ascontiguousarray(rows.T + 0.0).view(np.uint64):
        mixed = (mixed ^ column ^ (column >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(29)
    return int(comm.allreduce(int(mixed.sum()))) % 2**64


def _of_field(field: Any) -> Any:
    """Each cell's values, with the cell's corners. Sorted, so that no numbering shows."""
    mesh = field.function_space().mesh()
    if field.ufl_element().family() == "Real":
        return field.dat.data_ro
    columns = []
    for each in (mesh.coordinates, *field.subfunctions):
        by_cell = each.dat.data_ro_with_halos[each.cell_node_map().values]
        columns.append(np.sort(by_cell, axis=1).reshape(-1, np.prod(by_cell.shape[1:])))
    return _of_rows(np.hstack(columns), mesh.comm)


def _parts(thing: Any) -> Any:
    """What an object consists of, in simpler objects."""
    if isinstance(thing, ModuleType):
        if _is_of_a_library(thing.__name__):
            return thing.__name__
        return {name: part for name, part in sorted(vars(thing).items()) if name[:2] != "__"}
    if isinstance(thing, type):
        if _is_of_a_library(thing.__module__):
            return thing.__module__, thing.__qualname__
        body = {name: part for name, part in sorted(vars(thing).items()) if name not in _INCIDENTAL}
        return thing.__name__, thing.__bases__, body
    if isinstance(thing, FunctionType):
        if _is_of_a_library(thing.__module__) and "<" not in thing.__qualname__:
            return thing.__module__, thing.__qualname__
        parts = thing.__code__, thing.__defaults__, thing.__kwdefaults__, _referred_to(thing)
        return (*parts, vars(thing)) if vars(thing) else parts
    if isinstance(thing, MappingProxyType):
        return dict(thing)
    if isinstance(thing, CodeType):
        names = thing.co_names, thing.co_varnames, thing.co_freevars
        return thing.co_code, thing.co_consts, thing.co_argcount, thing.co_exceptiontable, names
    if isinstance(thing, staticmethod | classmethod):
        return thing.__func__
    if isinstance(thing, property | cached_property):
        return thing.fget if isinstance(thing, property) else thing.func
    if hasattr(type(thing), "cache_info") or hasattr(thing, "cache_info"):
        return thing.__wrapped__
    if firedrake := sys.modules.get("firedrake"):
        if isinstance(thing, firedrake.MeshGeometry):
            return _of_field(thing.coordinates)
        if isinstance(thing, firedrake.functionspaceimpl.WithGeometry):
            return repr(thing.ufl_element()), thing.mesh()
        if isinstance(thing, firedrake.Function):
            return _of_field(thing)
        if isinstance(thing, firedrake.Constant):
            return thing.dat.data_ro
        if isinstance(thing, sys.modules["ufl"].core.expr.Expr):
            return thing.ufl_operands or str(thing)
    try:
        reduced = thing.__reduce_ex__(4)
    except Exception:  # an open file, say, or an object of a compiled library
        is_output = isinstance(thing, io.IOBase) and not thing.closed and not thing.readable()
        if is_output or type(thing).__module__ in ("_thread", "weakref"):
            return getattr(thing, "__dict__", None)
        return os.urandom(16)  # what it holds cannot be seen, so it never counts as unchanged
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]


class _Walk:
    def __init__(self) -> None:
        # Each object is kept, so that its id stays its own.
        self._seen: dict[int, tuple[object, str]] = {}

    def digest(self, thing: Any, depth: int) -> str:
        if type(thing) in _PLAIN or isinstance(thing, np.generic):
            return repr(thing)
        if id(thing) not in self._seen:
            self._seen[id(thing)] = thing, "itself"
            content = "\0".join([type(thing).__name__, *self._pieces(thing, depth + 1)])
            self._seen[id(thing)] = thing, hashlib.sha256(content.encode()).hexdigest()
        return self._seen[id(thing)][1]

    def _pieces(self, thing: Any, depth: int) -> list[str]:
        if depth > _DEEPEST:
            return [os.urandom(16).hex()]
        if isinstance(thing, np.ndarray) and not thing.dtype.hasobject:
            return [str(thing.dtype), str(thing.shape), hashlib.sha256(thing.tobytes()).hexdigest()]
        if type(thing) in (set, frozenset):
            return sorted(self.digest(part, depth) for part in thing)
        if type(thing) is dict:
            return [self.digest(part, depth) for pair in thing.items() for part in pair]
        if type(thing) in (tuple, list):
            return [self.digest(part, depth) for part in thing]
        return [self.digest(_parts(thing), depth - 1)]
