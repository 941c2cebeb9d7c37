"""The smooth problem on which orders are measured, and the meshes and steps that refine it."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from chemorep.diagnosis.problem import BoxProblem, Rows
from chemorep.diagnosis.spectral import Spectral
from chemorep.errors import InputError
from chemorep.problem.model import Model

# The sides, the numbers of cells and their widths all differ, so that a mistaken axis shows.
BOX = (1.4, 0.9, 0.8)
_CELLS = {1: (16,), 2: (8, 6), 3: (4, 3, 2)}
# The meshes have these multiples of those cells. The last is for cases of doubt.
_MULTIPLES = {1: (2, 3, 5, 8, 13), 2: (2, 3, 5, 8, 13), 3: (2, 3, 4, 6, 8)}
USUAL_LEVELS = 4
MOST_STEPS = 10**7
# Each height with its numbers of half waves along x, y and z.
_U0 = {(0, 0, 0): 2.0, (1, 0, 0): 0.6, (0, 1, 0): -0.45, (2, 1, 1): 0.3, (0, 0, 1): 0.25}
_V0 = {(0, 0, 0): 1.5, (1, 1, 0): 0.35, (1, 0, 1): 0.25, (0, 1, 0): 0.3, (2, 0, 0): -0.15}

LargestStep = Callable[[BoxProblem], float]


def rounded_down(number: float) -> float:
    """To two digits, so that a code can print it exactly."""
    unit = 10.0 ** (math.floor(math.log10(number)) - 1)
    return float(f"{math.floor(number / unit + 1e-9) * unit:.2g}")


def _rows(
    heights: dict[tuple[int, int, int], float],
    scale: float,
    box: Sequence[float],
    periodic: Sequence[bool],
) -> Rows:
    """Along a periodic axis the waves are whole, and shifted so that no wall would fit them."""
    rows = []
    for number, (halves, height) in enumerate(heights.items()):
        row = [height * scale]
        for n, side, is_periodic in zip(halves, box, periodic, strict=False):
            if is_periodic and n:
                row += [2 * math.pi / side * (n if len(box) == 1 else 1), 0.75 * number]
            else:
                row += [n * math.pi / side, 0.0]
        if number == 0 or any(row[1:]):
            rows.append(tuple(row))
    return tuple(rows)


def smooth_problem(
    model: Model, box: Sequence[float], periodic: Sequence[bool], square: bool = False
) -> BoxProblem:
    """In one step, up to a time at which the data have changed by about half their variation."""
    cells = _CELLS[len(box)]
    cells = (cells[1 if len(box) > 1 else 0],) * len(box) if square else cells
    for scale in (1, 0.25):  # a model of volume filling needs u < 1
        u0, v0 = (_rows(heights, scale, box, periodic) for heights in (_U0, _V0))
        problem = BoxProblem(model, tuple(box), tuple(periodic), u0, v0, cells)
        if problem.is_well_posed():
            break
    else:
        raise InputError(
            "[model]: the formulas must be finite, with a diffusivity ≥ 0, for u and v either "
            "between 0.4 and 3.6 or between 0.1 and 0.9"
        )
    spectral = Spectral(problem, 8)
    rates = [
        np.linalg.norm(rate) / (np.linalg.norm(field.ravel()[1:]) or 1.0)
        for field, rate in zip(spectral.start, spectral.rates(0.0, spectral.start), strict=True)
    ]
    fastest = problem.on_the_data("diffusivity").max()
    fastest = fastest if model.elliptic_signal else max(fastest, model.delta)
    rates.append(fastest * sum((math.pi / side) ** 2 for side in box))
    return problem._replace(step=rounded_down(0.6 / float(max(rates) or 1.0)), steps=1)


def _in_steps(problem: BoxProblem, steps: int) -> BoxProblem:
    if steps > MOST_STEPS:
        raise InputError(f"largest_step is so small that a run would need {steps:.1e} steps")
    return problem._replace(step=problem.end / steps, steps=steps)


def in_space(problem: BoxProblem, tied: float, largest: LargestStep) -> list[BoxProblem]:
    """k is one power of h on all meshes, at least `tied`, so the errors have one expansion in h."""
    multiples = _MULTIPLES[len(problem.box)]
    meshes = [problem._replace(cells=tuple(m * n for n in problem.cells)) for m in multiples]
    needed = [max(1.0, problem.end / largest(mesh)) for mesh in meshes]
    demanded = math.log(needed[-1] / needed[-2], multiples[-1] / multiples[-2])
    power = max(math.ceil(tied), round(demanded))
    least = 64 / multiples[USUAL_LEVELS - 1] ** power
    base = math.ceil(max(least, *(n / m**power for n, m in zip(needed, multiples, strict=True))))
    return [_in_steps(mesh, base * m**power) for mesh, m in zip(meshes, multiples, strict=True)]


def _coarse(problem: BoxProblem) -> BoxProblem:
    return problem._replace(cells=tuple(max(n, 4) for n in problem.cells))


def in_time(problem: BoxProblem, largest: LargestStep) -> list[BoxProblem]:
    """On one coarse mesh, on which even an explicit code can take steps long enough to err."""
    first = max(8, math.ceil(problem.end / largest(mesh := _coarse(problem))))
    return [_in_steps(mesh, first * 2**n) for n in range(5)]


def for_counting_steps(problem: BoxProblem, largest: LargestStep) -> list[BoxProblem]:
    """So short that the change of u is proportional to the time that the code has covered."""
    end = rounded_down(min(problem.end / 100, largest(mesh := _coarse(problem))))
    return [mesh._replace(step=end / steps, steps=steps) for steps in (2, 8)]
