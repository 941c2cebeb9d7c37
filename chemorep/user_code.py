"""Loading a study or a scheme from a Python file, and pointing at mistakes in it."""

import importlib.util
import sys
import traceback
from pathlib import Path
from types import ModuleType

from chemorep.errors import InputError

_PREFIX = "chemorep_file_"


def mistake_in_file(error: BaseException) -> str | None:
    """A message with the file and line, if the error came through a file loaded here."""
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        if frame.f_globals.get("__name__", "").startswith(_PREFIX):
            return f"{frame.f_code.co_filename}, line {line}: {type(error).__name__}: {error}"
    return None


def load_module(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(_PREFIX + path.stem, path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise InputError(f"there is no Python file {path}")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        raise InputError(mistake_in_file(error) or f"{path}: {error}") from error
    return module
