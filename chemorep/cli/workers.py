"""Who computes a command's runs: local processes, or the ranks under mpiexec."""

import importlib
from argparse import Namespace
from collections.abc import Callable
from functools import wraps
from typing import Any

from chemorep.environment import launched_by_mpi


def with_workers(command: Callable[[Namespace, dict[str, Any]], int]) -> Callable[[Namespace], int]:
    """The command gets the options of `run_all`. Under mpiexec it runs on rank 0 alone."""

    @wraps(command)
    def started(arguments: Namespace) -> int:
        if not launched_by_mpi():
            return command(arguments, {"jobs": arguments.jobs})
        from mpi4py.futures import MPICommExecutor

        # Starting PETSc is collective, so it cannot wait until a rank gets its first run.
        importlib.import_module("firedrake")
        with MPICommExecutor() as executor:
            return command(arguments, {"executor": executor}) if executor else 0

    return started
