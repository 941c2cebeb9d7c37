"""Work that one rank does for all, and what the ranks find together."""

from collections.abc import Callable
from typing import Any, TypeVar

from mpi4py import MPI

from chemorep.errors import ChemorepError

T = TypeVar("T")


def summed(comm: MPI.Comm, local: T) -> T:
    """Over all ranks. A lone one skips MPI, which would pickle the value only to send it home."""
    return local if comm.size == 1 else comm.allreduce(local)


def gathered(comm: MPI.Comm, local: T) -> list[T]:
    """That of each rank."""
    return [local] if comm.size == 1 else comm.allgather(local)


def on_root(comm: MPI.Comm, action: Callable[[], T], share: bool = True) -> T:
    """Run `action` on rank 0. All raise its error, or get its result (None if not `share`)."""
    if comm.size == 1:
        return action()
    result: Any = None
    error = None
    if comm.rank == 0:
        try:
            result = action()
        except ChemorepError as caught:
            error = caught
    shared, error = comm.bcast((result if share else None, error))
    if error is not None:
        raise error
    return result if comm.rank == 0 else shared
