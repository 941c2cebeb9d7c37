"""The two experiments of Guillén-González, Rodríguez-Bellido and Rueda-Gómez, arXiv:1807.05078.

Its text leaves the end times, the meshes and more open; the study `readings` tries other choices.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from chemorep.problem.case import Case
from chemorep.problem.catalogue import FIVE_SCHEMES, SCHEMES

if TYPE_CHECKING:
    import pandas as pd

LOOSE_PICARD = {"method": "picard", "tol": 1e-3}


def variants(
    epsilons: Sequence[float], schemes: Sequence[str] = FIVE_SCHEMES
) -> Iterator[tuple[str, float | None]]:
    """The schemes, those that take ε once for each of `epsilons`, the others with None."""
    for scheme in schemes:
        for eps in epsilons if SCHEMES[scheme].needs_eps else (None,):
            yield scheme, eps


def exactly_integrated(case: Case) -> Case:
    """For a run that stands for the scheme's true solution: US0 without its quadrature."""
    return case.vary(integration="exact") if case.scheme.name == "US0" else case


def negative_part_bound(energy: float, p: float, eps: float) -> float:
    """The bound on ‖Πʰu₋‖ that F_ε(s) ≥ ε^(p−2)s²/4 gives while p(F_ε(u), 1)ʰ ≤ `energy`."""
    return 2 * math.sqrt(energy / p * eps ** (2 - p))


def against_uveps(runs: pd.DataFrame) -> pd.DataFrame:
    """Each run of UVeps beside each other run with its p and, if that has an ε, with its ε.

    The columns of the other run end in `_rival`.
    """
    is_uveps = runs["scheme"] == "UVeps"
    pairs = runs[is_uveps].merge(runs[~is_uveps], on="p", suffixes=("", "_rival"))
    return pairs[pairs["eps_rival"].isna() | (pairs["eps"] == pairs["eps_rival"])]


def _case(base: Case, scheme: str, changes: dict[str, Any]) -> Case:
    only_p1 = {"v_degree": 1} if scheme in ("UVpos", "UVany", "UZeps") else {}
    return base.vary(scheme=scheme, **(only_p1 | changes))


def positivity_case(scheme: str = "UV", **changes: Any) -> Case:
    """The experiment of the paper's section 5.1: a peak of v empties a hole in u.

    Args:
        scheme: The name of a built-in scheme.
        **changes: Passed to `Case.vary`, such as `eps` for a scheme that needs it.

    Returns:
        The case, with the paper's solver: p = 1.5, 80×80 squares and 300 steps of 1e-5. v is P2,
        or P1 if the scheme needs that.

    Raises:
        InputError: The scheme is unknown, or a change is not valid.
    """
    base = Case(
        model={"p": 1.5},
        mesh={"box": [2, 2], "cells": [80, 80]},
        initial={
            "u": "10.0001 - 10*x*y*(2-x)*(2-y)*exp(-10*((x-1)^2 + (y-1)^2))",
            "v": "0.0001 + 100*x*y*(2-x)*(2-y)*exp(-30*((x-1)^2 + (y-1)^2))",
        },
        scheme={"name": "UV", "v_degree": 2},
        time={"step": 1e-5, "end": 3e-3},
        solver=LOOSE_PICARD,
    )
    return _case(base, scheme, changes)


def energy_case(scheme: str = "UV", **changes: Any) -> Case:
    """The experiment of the paper's section 5.2: the energy law, from oscillating data.

    Args:
        scheme: The name of a built-in scheme.
        **changes: Passed to `Case.vary`, such as `eps` for a scheme that needs it.

    Returns:
        The case, with the paper's solver: p = 1.4, 50×50 squares and 1000 steps of 1e-5.

    Raises:
        InputError: The scheme is unknown, or a change is not valid.
    """
    base = Case(
        model={"p": 1.4},
        mesh={"box": [2, 2], "cells": [50, 50]},
        initial={
            "u": "14.0001 + 14*cos(2*pi*x)*cos(2*pi*y)",
            "v": "14.0001 - 14*cos(2*pi*x)*cos(2*pi*y)",
        },
        scheme={"name": "UV"},
        time={"step": 1e-5, "end": 1e-2},
        solver=LOOSE_PICARD,
    )
    return _case(base, scheme, changes)
