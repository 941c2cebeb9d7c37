"""The manufactured solutions that ship with chemorep, on the unit interval, square and cube."""

from typing import Any

from chemorep.errors import InputError, did_you_mean
from chemorep.problem.case import Case

# C is the product of cos(πx_i). All but the last are linear in t, so that backward Euler
# differentiates them exactly and leaves the error of the mesh.
SOLUTIONS = {
    "smooth": ("2 + (1 + t)*{C}/2", "2 + (1 - t)*({C} + cos(pi*x))/4", 1e-3),
    "near-zero": ("1e-4 + (1 + t)*(1 + {C})", "2 + (1 - t)*({C} + cos(pi*x))/4", 1e-6),
    "crossing": ("1.6 + (1.3 + t)*{C}", "2 + (1 - t)*({C} + cos(pi*x))/4", 0.5),
    "unsteady": ("2 + cos(6*t)*{C}", "2 + exp(-4*t)*({C} + cos(pi*x))/2", 1e-3),
}


def manufactured_case(solution: str = "smooth", dimension: int = 2, **changes: Any) -> Case:
    """A case on the unit box with a known exact solution, and the ε that suits it.

    Args:
        solution: "smooth" has 1.4 ≤ u ≤ 2.6, "near-zero" has min u = 1e-4, and in "crossing" u
            passes ε = ½ and 1/ε. These are linear in t; "unsteady" is for orders in time.
        dimension: 1, 2 or 3.
        **changes: Passed to `Case.vary`.

    Returns:
        The case: unless changed, `UV` with p = 1.5, 8 cells a side and four steps of 0.05.

    Raises:
        InputError: The solution is unknown, or a change is not valid.
    """
    if solution not in SOLUTIONS:
        raise InputError(f"unknown solution {solution!r}. {did_you_mean(solution, SOLUTIONS)}")
    u, v, eps = SOLUTIONS[solution]
    cosines = "*".join(f"cos(pi*{axis})" for axis in "xyz"[:dimension])
    return Case(
        model={"p": 1.5},
        mesh={"box": [1] * dimension, "cells": [8] * dimension},
        exact={"u": u.format(C=cosines), "v": v.format(C=cosines)},
        scheme={"name": "UV", "eps": eps},
        time={"step": 0.05, "end": 0.2},
    ).vary(**changes)
