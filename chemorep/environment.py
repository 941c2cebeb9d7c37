"""The process's settings and the versions of the software in it."""

import ctypes
import gc
import hashlib
import importlib.util
import os
import platform
import re
import resource
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import metadata
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any

from chemorep import kernel_cache
from chemorep.errors import ChemorepError

VERSION = "0.5.0"
PACKAGE = Path(__file__).parent
HOW_TO_GET_FIREDRAKE = (
    "Run 'make install' in a checkout of chemorep, which builds it on Debian and Ubuntu, or follow "
    "https://www.firedrakeproject.org/install.html and install chemorep into that environment."
)
_ISOLATED = "OMPI_MCA_ess_singleton_isolated"
OLDEST_FIREDRAKE = (2026, 4)
_LIBRARIES = ("firedrake", "fenics-ufl", "petsc4py", "mpi4py", "numpy", "pandas")
# What the numbers of a run depend on: a change to figures or tables recomputes nothing.
_NUMERICAL_CODE = (
    "model", "meshes", "problem", "fem", "schemes", "solvers", "stepping", "simulation",
)  # fmt: skip


def launched_by_mpi() -> bool:
    return any(name in os.environ for name in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PMIX_RANK"))


def launcher_variables() -> list[str]:
    """Those by which a process would take itself for a rank of the job that started this one."""
    prefixes = ("OMPI_", "ORTE_", "PRTE_", "PMI_", "PMIX_", "SLURM_STEP")
    names = [name for name in os.environ if name.startswith(prefixes) and "AS_ROOT" not in name]
    return names if launched_by_mpi() else []


def set_defaults() -> None:
    """Choose what the user has not: one thread a process, no network for a lone process, and a
    place for compiled kernels."""
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    os.environ.setdefault("FIREDRAKE_DISABLE_OPTIONS_LEFT", "1")
    sys.meta_path.insert(0, _MpiStarter())
    kernel_cache.choose_folders()


class _MpiStarter:
    """Starts MPI under `_as_lone_process`, whichever import needs it first."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name == "petsc4py.lib" and importlib.util.find_spec("mpi4py"):
            importlib.import_module("mpi4py.MPI")
        if name != "mpi4py.MPI":
            return None
        others = (finder for finder in sys.meta_path if not isinstance(finder, _MpiStarter))
        spec: Any = next(filter(None, (finder.find_spec(name, path) for finder in others)), None)
        if spec:
            spec.loader.exec_module = _as_lone_process()(spec.loader.exec_module)
        return spec


@contextmanager
def _as_lone_process() -> Iterator[None]:
    """Open MPI's settings for a process without a launcher. They last only while MPI starts,
    because an mpiexec that inherited them could not connect its ranks."""
    defaults = {
        _ISOLATED: "1",  # no daemon
        "OMPI_MCA_btl": "self",  # no socket, which would listen on all interfaces
        # Lone processes would share one folder, which the first to end removes.
        "OMPI_MCA_orte_top_session_dir": os.path.join(
            tempfile.gettempdir(), f"ompi.chemorep.{os.getuid()}.{os.getpid()}"
        ),
    }
    if os.environ.get(_ISOLATED) == "0":  # the user wants to spawn
        del defaults["OMPI_MCA_btl"]
    added = {} if launched_by_mpi() else {n: defaults[n] for n in defaults.keys() - os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]


def local_mpi_environment() -> dict[str, str]:
    """For an mpiexec that stays on this machine, and may run as root or on too few cores."""
    return {
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",  # the same in Open MPI 5
        "OMPI_MCA_btl": "self,vader",
        "OMPI_MCA_oob_tcp_if_include": "lo",
    } | {n: value for n, value in os.environ.items() if n not in launcher_variables()}


def has_firedrake() -> bool:
    return importlib.util.find_spec("firedrake") is not None


def require_firedrake() -> None:
    """What can be told without loading it; `fem.installation` checks the rest."""
    if not has_firedrake():
        raise ChemorepError(f"Firedrake is not installed in this Python. {HOW_TO_GET_FIREDRAKE}")
    found = versions()["firedrake"]
    release = tuple(map(int, re.findall(r"\d+", found)[:2]))
    if release and release < OLDEST_FIREDRAKE:
        oldest = ".".join(map(str, OLDEST_FIREDRAKE))
        raise ChemorepError(
            f"Firedrake {found} is too old: chemorep needs {oldest}. {HOW_TO_GET_FIREDRAKE}"
        )
    kernel_cache.warn_if_moved()


@cache
def versions() -> dict[str, str]:
    """Versions of chemorep and its libraries; `code` is a digest of the numerical source."""
    digest = hashlib.sha256()
    for layer in _NUMERICAL_CODE:
        for source in sorted((PACKAGE / layer).rglob("*.py")):
            digest.update(source.read_bytes())
    found = {"chemorep": VERSION, "code": digest.hexdigest()[:12]}
    found["python"] = platform.python_version()
    for library in _LIBRARIES:
        try:
            found[library] = metadata.version(library)
        except metadata.PackageNotFoundError:
            found[library] = "missing"
    return found


@contextmanager
def loading_libraries() -> Iterator[None]:
    """For the imports of a process of our own. The collector of cycles would walk through their
    objects again and again, and once more at the exit, though none of them is ever freed."""
    if "firedrake" in sys.modules:
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def release_memory() -> None:
    """Hand what set-up has freed back to the system; glibc would keep it, in unusable pieces."""
    gc.collect()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def core_count() -> int:
    """Those that this process may use, within a container's or a scheduler's limit."""
    import loky

    return int(loky.cpu_count())


def memory_bytes() -> int:
    """The machine's memory, or as much of it as the container and this process may use."""
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    physical = min([physical, *(limit for limit in limits if limit > 0)])
    try:
        return min(physical, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return physical
