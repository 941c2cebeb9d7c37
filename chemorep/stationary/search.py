"""From a case to its stationary state and its diagram: the function behind `chemorep steady`."""

import os
import sys
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

from chemorep.errors import ChemorepError, InputError, ResolutionWarning
from chemorep.problem.case import Case
from chemorep.progress import progress_bar
from chemorep.simulation.arguments import checked_parts
from chemorep.stationary.continuation import Continuation
from chemorep.stationary.diagram import Diagram, Entry, Explorer
from chemorep.stationary.dispersion import Dispersion, dispersion_of
from chemorep.stationary.folder import Folder
from chemorep.stationary.newton import Solution
from chemorep.stationary.parameter import Parameter
from chemorep.stationary.problem import Problem
from chemorep.stationary.states import State


class Stationary(NamedTuple):
    """What `steady` has found.

    Attributes:
        case: The case, with the value of a followed parameter at which `state` was found.
        state: The stationary state near the data.
        remarks: Sentences on how it was found, and on what its rates leave out.
        dispersion: The dispersion relation, if that state is uniform.
        diagram: The branches, if a parameter was followed.
    """

    case: Case
    state: State
    remarks: list[str]
    dispersion: Dispersion | None = None
    diagram: Diagram | None = None


def steady(
    case: Case,
    out: str | Path | None = None,
    *,
    follow: Mapping[str, tuple[float, float]] | None = None,
    progress: bool | None = None,
    **parts: Any,
) -> Stationary:
    """Find the stationary state near the data of a case, stable or not, and its growth rates.

    Args:
        case: What to solve. Its data set the conserved masses, and its `time` is ignored.
        out: A folder for the tables, the figures and the states. Without it nothing is stored.
        follow: A constant or coefficient with its range, as in `{"c": (10, 30)}`, over which to
            follow the state and the branches that leave it.
        progress: Whether to show how far that has got; by default in a notebook only.
        **parts: The keywords of `Simulation`. `initial` may be a stored run, or a stored state.

    Returns:
        The state, and with `follow` the diagram.

    Raises:
        InputError: If the model depends on t, the scheme is not of the form of backward Euler,
            there are several ranks, or `out` holds results already.
        ConvergenceError: If no stationary state is found.
    """
    if parts.get("comm", MPI.COMM_WORLD).size > 1:
        raise InputError("stationary states are found on one rank; leave out mpiexec")
    if not isinstance(out, str | os.PathLike | None):
        raise InputError(f"out must be the path of a folder, not {out!r:.60}")
    case, parts = checked_parts(case, parts)
    parameter = None if follow is None else Parameter(case, follow)
    is_shown = "ipykernel" in sys.modules if progress is None else progress
    with Folder(out, parts) as folder, progress_bar(unit="state", disable=not is_shown) as bar:
        problem, solution, remarks = _first(case, parts, parameter)
        spectrum = problem.spectrum(solution.point)
        # At a degenerate state Newton's method ends early, and the rates have that error.
        error = 10 * solution.error * abs(spectrum.rates).max(initial=0.0)
        state = problem.state(solution.point, spectrum._replace(noise=spectrum.noise + error), True)
        for text in state.cautions.values():
            warnings.warn(text, ResolutionWarning, stacklevel=2)
        dispersion = dispersion_of(problem.equations, solution.point, bool(problem.masses.count))
        found = Stationary(problem.case, state, remarks, dispersion)
        folder.write_state(problem, state, dispersion)
        if parameter is None:
            return found

        def report(branch: int, entry: Entry) -> None:
            bar.set_postfix_str(f"branch {branch}, {parameter.name} = {entry.value:.4g}", False)
            bar.update()

        explorer = Explorer(Continuation(problem), report)
        try:
            explorer.explore(solution.point)
        except BaseException:
            explorer.diagram.notes.append("the search was interrupted")
            raise
        finally:
            folder.write_diagram(explorer.diagram, parameter)
    for text in explorer.diagram.notes:
        warnings.warn(text, stacklevel=2)
    return found._replace(diagram=explorer.diagram)


def _first(
    case: Case, parts: Mapping[str, Any], parameter: Parameter | None
) -> tuple[Problem, Solution, list[str]]:
    starts = parameter.starts if parameter else [0.0]
    for value in starts:
        try:
            problem = Problem(case, parts, parameter, value)
            solution, is_direct = problem.first()
            break
        except ChemorepError:
            if value == starts[-1]:
                raise
    remarks = [f"It is the state at {parameter.name} = {value:g}."] if parameter else []
    if not is_direct:
        remarks.append("Newton's method failed from the data, which were first advanced in time.")
    if count := problem.masses.count:
        what = "One conserved mass is that" if count == 1 else f"{count} conserved masses are those"
        remarks.append(f"{what} of the data, and no mode changes {'it' if count == 1 else 'them'}.")
    if len(problem.shifts.at(solution.point)):
        remarks.append("A shift of the pattern along a periodic axis does not count as a mode.")
    return problem, solution, remarks
