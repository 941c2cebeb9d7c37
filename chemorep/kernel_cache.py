"""Where Firedrake keeps compiled kernels. It reads these variables when it is first imported."""

import hashlib
import os
import platform
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

_unwritable: list[Path] = []


def processor(description: Path = Path("/proc/cpuinfo")) -> str:
    """A short name for the instructions that this machine has, for which kernels are compiled."""
    try:
        with description.open("rb") as lines:
            features = next((s for s in lines if s.startswith((b"flags", b"Features"))), b"")
    except OSError:
        features = b""
    return f"{platform.machine()}-{hashlib.sha256(features).hexdigest()[:8]}"


def _can_write(folder: Path) -> bool:
    existing = next(place for place in (folder, *folder.parents) if os.path.exists(place))
    return existing.is_dir() and os.access(existing, os.W_OK | os.X_OK)


def choose_folders() -> None:
    """Firedrake's own choice if it can be written, with a folder for each kind of processor."""
    if "firedrake" in sys.modules:
        return
    home = sys.prefix if os.access(sys.prefix, os.W_OK) else os.path.expanduser("~")
    root = Path(os.environ.get("FIREDRAKE_CACHE_DIR", f"{home}/.cache")).absolute()
    compiled = f"pyop2-{processor()}"
    if not all(_can_write(root / part) for part in (compiled, "tsfc")):
        _unwritable.append(root)
        root = _temporary_root()
        os.environ["FIREDRAKE_CACHE_DIR"] = str(root)
    os.environ.setdefault("PYOP2_CACHE_DIR", str(root / compiled))


def _temporary_root() -> Path:
    """Kernels are code, so a folder that someone else could have filled will not do."""
    root = Path(tempfile.gettempdir(), f"chemorep-kernels-{os.getuid()}")
    root.mkdir(mode=0o700, exist_ok=True)
    found = root.lstat()
    is_ours = found.st_uid == os.getuid() and not found.st_mode & 0o077
    return root if is_ours else Path(tempfile.mkdtemp(prefix=f"{root.name}-"))


def warn_if_moved() -> None:
    if _unwritable:
        warnings.warn(
            f"the kernel cache {_unwritable.pop()} cannot be written, so kernels go to "
            f"{os.environ['FIREDRAKE_CACHE_DIR']}. Set FIREDRAKE_CACHE_DIR to a lasting folder.",
            stacklevel=3,
        )


def why_no_kernel(error: BaseException) -> str:
    """One line, if the error comes from a missing compiler or a damaged file in the cache."""
    files = [Path(frame.filename) for frame in traceback.extract_tb(error.__traceback__)]
    if not any(file.name in ("compilation.py", "caching.py") for file in files):
        return ""
    if isinstance(error, FileNotFoundError):
        return f"the C compiler {error.filename} was not found; see 'chemorep doctor'"
    if type(error).__name__ == "CompilationError":
        log = str(error).split()[-1]
        return f"the C compiler is missing or has failed; see {log} and 'chemorep doctor'"
    root = Path(os.environ.get("PYOP2_CACHE_DIR", "-"))
    for file in (*root.rglob("*"), *(root.parent / "tsfc").rglob("*")):
        if file.is_file() and not file.stat().st_size:
            return f"the file {file} in the kernel cache is empty; delete it, and run this again"
    return ""
