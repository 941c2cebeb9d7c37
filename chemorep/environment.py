"""The process's settings and the versions of the software in it."""

import ctypes
import gc
import hashlib
import importlib.util
import os
import platform
from functools import cache
from importlib import metadata
from pathlib import Path

from chemorep.errors import ChemorepError

VERSION = "0.1.0"
PACKAGE = Path(__file__).parent
HOW_TO_GET_FIREDRAKE = (
    "Run 'make install' in a checkout of chemorep, which builds it on Debian and Ubuntu, or follow "
    "https://www.firedrakeproject.org/install.html and install chemorep into that environment."
)
_LIBRARIES = ("firedrake", "fenics-ufl", "petsc4py", "mpi4py", "numpy", "pandas")
# What the numbers of a run depend on: a change to figures or tables recomputes nothing.
_NUMERICAL_CODE = ("model", "problem", "fem", "schemes", "solvers", "stepping", "simulation")


def launched_by_mpi() -> bool:
    return any(name in os.environ for name in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PMIX_RANK"))


def set_defaults() -> None:
    """Choose what the user has not: one thread a process, and no network for a lone process."""
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    os.environ.setdefault("FIREDRAKE_DISABLE_OPTIONS_LEFT", "1")
    if not launched_by_mpi():
        os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")


def local_mpi_environment() -> dict[str, str]:
    """For an mpiexec that stays on this machine, and may run as root or on too few cores."""
    return {
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "OMPI_MCA_btl": "self,vader",
        "OMPI_MCA_oob_tcp_if_include": "lo",
    } | {name: value for name, value in os.environ.items() if "ess_singleton" not in name}


def require_firedrake() -> None:
    if importlib.util.find_spec("firedrake") is None:
        raise ChemorepError(f"Firedrake is not installed in this Python. {HOW_TO_GET_FIREDRAKE}")


@cache
def versions() -> dict[str, str]:
    """Versions of chemorep and its libraries; `code` is a digest of the numerical source."""
    digest = hashlib.sha256()
    for layer in _NUMERICAL_CODE:
        for source in sorted((PACKAGE / layer).glob("*.py")):
            digest.update(source.read_bytes())
    found = {"chemorep": VERSION, "code": digest.hexdigest()[:12]}
    found["python"] = platform.python_version()
    for library in _LIBRARIES:
        try:
            found[library] = metadata.version(library)
        except metadata.PackageNotFoundError:
            found[library] = "missing"
    return found


def release_memory() -> None:
    """Hand what set-up has freed back to the system; glibc would keep it, in unusable pieces."""
    gc.collect()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def memory_bytes() -> int:
    """The machine's memory, or the container's share of it."""
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    try:
        return min(physical, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return physical
