"""A user's Python: loading it afresh, finding what it imports, and pointing at its mistakes."""

import ast
import contextlib
import importlib.util
import site
import sys
import sysconfig
import traceback
from collections.abc import Iterator
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from chemorep.errors import InputError

_PREFIX = "chemorep_file_"
_INSTALLED = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())
# Libraries even where they are checkouts, as in a developer's installation.
_LIBRARIES = {
    "chemorep", "firedrake", "ufl", "pyop2", "tsfc", "finat", "FIAT", "gem", "loopy", "petsc4py",
    "petsctools", "pyadjoint", "mpi4py", "numpy", "scipy",
}  # fmt: skip


def mistake_in_file(error: BaseException) -> str | None:
    """A message with the file and line, if the error came through a file loaded here."""
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        if frame.f_globals.get("__name__", "").startswith(_PREFIX):
            return f"{frame.f_code.co_filename}, line {line}: {type(error).__name__}: {error}"
    return None


def is_users(name: str, file: str | None) -> bool:
    """Whether a module is source that the user may edit, not an installed library."""
    if not file or not file.endswith(".py") or name.partition(".")[0] in _LIBRARIES:
        return False
    return not file.startswith(_INSTALLED) and not {"site-packages", "dist-packages"} & set(
        Path(file).parts
    )


def _names_imported(path: Path, package: str) -> Iterator[str]:
    try:
        tree = ast.parse(path.read_bytes())
    except (OSError, SyntaxError, ValueError):
        return  # loading it will say so
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{alias.name}" for alias in node.names)


def imported_by(path: Path) -> dict[str, Path]:
    """The user's own modules that a file imports, directly or not, and also inside functions."""
    if b"sys.path" in path.read_bytes() and _PREFIX + path.stem not in sys.modules:
        with contextlib.suppress(InputError):
            _execute(path)  # only running it tells where it looks
    importlib.invalidate_caches()
    found: dict[str, Path] = {}
    waiting = [(path, "")]
    while waiting:
        for dotted in _names_imported(*waiting.pop()):
            places, parts = [*search_path(), str(path.absolute().parent)], dotted.split(".")
            for count in range(1, len(parts) + 1):
                name = ".".join(parts[:count])
                spec = PathFinder.find_spec(parts[count - 1], places)
                if spec is None or (spec.origin and not is_users(name, spec.origin)):
                    break
                places = list(spec.submodule_search_locations or ())
                if spec.origin and name not in found:
                    found[name] = Path(spec.origin)
                    waiting.append((found[name], name if places else name.rpartition(".")[0]))
    return found


def _execute(path: Path) -> ModuleType:
    module = sys.modules[_PREFIX + path.stem] = ModuleType(_PREFIX + path.stem)
    module.__file__ = str(path.absolute())
    try:
        exec(compile(path.read_bytes(), str(path), "exec"), vars(module))
    except Exception as error:
        raise InputError(mistake_in_file(error) or f"{path}: {error}") from error
    return module


class _SourceLoader(SourceFileLoader):
    """Python's cache of compiled modules misses an edit of equal length within the same second."""

    def get_code(self, name: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


class _UsersModules:
    """Finds the modules that the files loaded here import, also when a function does so later."""

    def __init__(self) -> None:
        self.sources: dict[str, Path] = {}
        # The folder of the last of these files, if it had to be added to `sys.path`.
        self.beside: str | None = None

    def find_spec(self, name: str, places: Any, *target: object) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, places) if name in self.sources else None
        if spec is None or spec.origin != str(self.sources[name]):
            return None
        spec.loader = _SourceLoader(name, spec.origin)
        return spec


_users_modules = _UsersModules()


def load_module(path: Path) -> ModuleType:
    """As the file and the user's modules that it imports are now. These may lie beside it."""
    if not path.is_file():
        raise InputError(f"there is no Python file {path}")
    modules, folder = imported_by(path), path.absolute().parent
    for name in modules:
        sys.modules.pop(name, None)
    _users_modules.sources |= modules
    if modules and _users_modules not in sys.meta_path:
        sys.meta_path.insert(0, _users_modules)
    if any(source.is_relative_to(folder) for source in modules.values()):
        # Another file's folder may have modules of the same names.
        sys.path[:] = search_path()
        _users_modules.beside = None if str(folder) in sys.path else str(folder)
        sys.path += filter(None, [_users_modules.beside])
    return _execute(path)


def search_path() -> list[str]:
    """`sys.path`, without what was added for the modules beside a file."""
    return [place for place in sys.path if place != _users_modules.beside]
