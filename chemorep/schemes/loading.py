"""From a scheme's name or file to its class."""

import importlib
from pathlib import Path

from chemorep.errors import InputError
from chemorep.problem.case import SchemeOptions
from chemorep.schemes.base import Scheme
from chemorep.user_code import load_module


def scheme_in(path: Path, name: str | None = None) -> type[Scheme]:
    """The scheme class called `name` in a Python file, or else the only one that it defines."""
    module = load_module(path)
    found = {
        item.__name__: item
        for item in vars(module).values()
        if isinstance(item, type)
        and issubclass(item, Scheme)
        and item.__module__ == module.__name__
    }
    if name in found:
        return found[name]
    if len(found) != 1:
        raise InputError(f"{path} must define one subclass of Scheme; it defines {len(found)}")
    return found.popitem()[1]


def scheme_class(options: SchemeOptions) -> type[Scheme]:
    if options.from_python:
        raise InputError(
            f"{options.name} is a class that was passed from Python; pass it again as scheme"
        )
    if options.file is not None:
        return scheme_in(options.file, options.name)
    return getattr(
        importlib.import_module(f"chemorep.schemes.{options.name.lower()}"), options.name
    )
