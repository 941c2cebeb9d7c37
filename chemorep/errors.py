"""The errors and warnings that chemorep addresses to its users."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


class ChemorepError(Exception):
    """The base of the errors that are addressed to the user. Under MPI every rank raises it.

    Attributes:
        exit_status: The status with which a command then ends.
    """

    exit_status = 2


class InputError(ChemorepError, ValueError):
    """A case, formula, mesh, folder or argument that cannot be used."""


class StorageError(ChemorepError):
    """Output could not be written, or stored data is damaged."""


class ConvergenceError(ChemorepError):
    """A time step was not solved.

    Args:
        message: What happened, and what to try.
        step: The number of that step.
        residual: How far the solver was from convergence when it gave up.
        history: The rows of the steps before it. Like `step` and `residual`, it is an attribute.
    """

    exit_status = 1

    def __init__(
        self,
        message: str,
        step: int = 0,
        residual: float = float("nan"),
        history: pd.DataFrame | None = None,
    ) -> None:
        super().__init__(message)
        self.step = step
        self.residual = residual
        self.history = history


class ConservationError(ConvergenceError):
    """A step has lost mass though the scheme rules that out, so its numbers cannot be trusted."""


class ModelError(ConvergenceError):
    """A formula of the model cannot be used in a step, or not in so long a step."""


class ResolutionError(ConvergenceError):
    """An adaptive mesh has reached `max_vertices`, or the limit of double precision."""


class RunInterrupted(ChemorepError):
    """A signal stopped a run after it had written a checkpoint.

    Args:
        message: Where the run stopped.
        signal_number: The signal. A command exits with 128 plus this number.
    """

    def __init__(self, message: str, signal_number: int = 2) -> None:
        super().__init__(message)
        self.exit_status = 128 + signal_number


class GuaranteeWarning(UserWarning):
    """A property of the scheme lacks its hypothesis on this mesh, or the run has broken it."""


class ResolutionWarning(UserWarning):
    """The mesh, or double precision, cannot resolve a part of the case."""


class MeshWarning(UserWarning):
    """A mesh file gives another domain than its author is likely to have meant."""


class PollutionWarning(UserWarning):
    """A refinement study also measures an error other than the one that it refines."""


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the closest of `choices`, or lists them all."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    if close:
        return f"Did you mean '{by_lower_case[close[0]]}'?"
    return f"Choose from: {', '.join(by_lower_case.values())}."
