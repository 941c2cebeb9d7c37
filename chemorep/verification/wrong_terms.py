"""The diagnosis of a scheme: it solves a problem without forcing, as an audited code does."""

import contextlib
from collections.abc import Callable, Iterable

import numpy as np

from chemorep.diagnosis import series
from chemorep.diagnosis.comparison import Comparison
from chemorep.diagnosis.problem import BoxProblem, Rows, Sample, Solution
from chemorep.diagnosis.spectral import NoReference
from chemorep.diagnosis.suspects import Diagnosis, wrong_term
from chemorep.errors import InputError
from chemorep.meshes.simplices import volumes
from chemorep.problem.case import Case
from chemorep.sweeps.choice import SchemeChoice
from chemorep.sweeps.results import Result, Results
from chemorep.sweeps.runs import Run

Compute = Callable[[Iterable[Run]], Results]


def _formula(rows: Rows) -> str:
    return " + ".join(
        "*".join([repr(a), *(f"cos({k!r}*{x})" for k, x in zip(pairs[::2], "xyz", strict=False))])
        for a, *pairs in rows
    )


def _solution(problem: BoxProblem, result: Result) -> Solution:
    end = result.snapshot()
    shares = np.repeat(volumes(end.points[end.cells]) / end.cells.shape[1], end.cells.shape[1])
    weights = np.bincount(end.cells.ravel(), shares).astype(float)
    return Solution(problem, [Sample(end.t, end.points, weights, end.u, end.v)])


def diagnose(case: Case, scheme: SchemeChoice, compute: Compute) -> Diagnosis | None:
    """For the model, the options and the dimension of a case on a box."""
    assert case.mesh and case.mesh.box
    dimension, order = len(case.mesh.box), min(scheme.order_in_space, case.scheme.v_degree + 1)
    with contextlib.suppress(NoReference, InputError):
        smooth = series.smooth_problem(case.model, series.BOX[:dimension], [False] * dimension)
        problems = series.in_space(
            smooth, order / scheme.order_in_time, lambda _: scheme.largest_step
        )
        problems = problems[: series.USUAL_LEVELS]
        data = {"u": _formula(smooth.u0), "v": _formula(smooth.v0)}
        cases = (
            case.vary(
                exact=None,
                initial=data,
                mesh={"box": each.box, "cells": each.cells},
                time={"step": each.step, "end": each.end},
            )
            for each in problems
        )
        results = compute(Run(each, series="diagnosis", scheme=scheme) for each in cases)
        if all(result.finished for result in results):
            return wrong_term(Comparison(list(map(_solution, problems, results)), order))
    return None
