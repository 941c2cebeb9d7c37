"""Loading a study or a scheme from a Python file that the user has named."""

import importlib.util
import sys
import traceback
from pathlib import Path
from types import ModuleType

from chemorep.errors import InputError


def load_module(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"chemorep_file_{path.stem}", path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise InputError(f"there is no Python file {path}")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == spec.origin
        ]
        place = f", line {lines[-1]}" if lines else ""
        raise InputError(f"{path}{place}: {type(error).__name__}: {error}") from error
    return module
