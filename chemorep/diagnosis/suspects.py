"""Which change to the PDE, if any, lets a code converge at its order."""

import contextlib
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from chemorep.diagnosis import spectral
from chemorep.diagnosis.comparison import Comparison
from chemorep.diagnosis.problem import BoxProblem, Solution, sum_of_rows
from chemorep.diagnosis.spectral import NoReference
from chemorep.model import Array
from chemorep.model.coefficients import NAMES, REACTIONS

SWAPPED = "swapped axes"
# The suspects whose factors are refined, after a linear fit has ranked all.
REFINED = 3
# A change must leave less than these shares of the error in the limit, and of what a rival leaves.
LEFT_OVER, OF_A_RIVAL = 0.1, 0.25
_PROBE = 0.02
_FLUXES = ("diffusivity", "sensitivity", "signal_diffusivity")


class Diagnosis(NamedTuple):
    """A proved fault. `factor` is the code's term over the model's; nan for another kind."""

    term: str
    factor: float
    text: str


def _terms(problem: BoxProblem) -> list[str]:
    """The keys come first: of two terms that are one and the same, the first is named."""
    model, axes = problem.model, "xyz"[: len(problem.box)]
    keys = [key for key in (*NAMES, *REACTIONS) if getattr(model, key)]
    terms = [*keys, "p", *(model.constants or {}), spectral.TIME]
    terms += [spectral.GRADIENTS, spectral.LAPLACIAN, spectral.U_RATE, spectral.V_RATE]
    fluxes = [*(key for key in keys if key in _FLUXES), spectral.EVERY_FLUX]
    return terms + [f"{flux} along {axis}" for flux in fluxes for axis in axes if len(axes) > 1]


def _left_by(given: Comparison, factors: Mapping[str, float]) -> Array:
    return given.extrapolated(given.rough_differences(factors)).ravel()


def _ranked(given: Comparison, error: Array) -> list[tuple[str, float]]:
    """The terms with their factors, by how much of the error a linear fit leaves."""
    fits: list[tuple[float, str, float]] = []
    directions: list[Array] = []
    for term in _terms(given.problem):
        with contextlib.suppress(NoReference):
            slope = (_left_by(given, {term: 1 + _PROBE}) - error) / _PROBE
            size = np.linalg.norm(slope)
            if size > 1e-6 and all(abs(slope @ other) < (1 - 1e-6) * size for other in directions):
                directions.append(slope / size)
                shift = float(-(slope @ error) / size**2)
                fits.append((float(np.linalg.norm(error + shift * slope)), term, 1 + shift))
    return [(term, factor) for _, term, factor in sorted(fits)]


def _refined(given: Comparison, error: Array, term: str, factor: float) -> float:
    """Gauss and Newton's method, with secants. Only the drift and the reactions may turn round."""
    is_positive = any(word in term for word in ("diffusivity", "time", spectral.EVERY_FLUX))
    least = 0.0 if is_positive else -20.0
    before, left_before = 1.0, error
    for _ in range(12):
        factor = min(max(factor, least), 4 * max(before, 1.0))
        if abs(factor - before) < 1e-5:
            break
        try:
            left = _left_by(given, {term: factor})
        except NoReference:
            factor = (factor + before) / 2
            continue
        slope = (left - left_before) / (factor - before)
        before, left_before = factor, left
        factor -= float(slope @ left / (slope @ slope))
    return before


def _in_words(problem: BoxProblem, term: str, factor: float) -> str:
    model = problem.model
    if abs(factor) < 0.005:
        return f"The code lacks a term: {term} has the factor 0."
    if term == "sensitivity" and abs(factor + 1) < 0.01:
        return (
            "The sensitivity has the opposite sign (factor −1). In ∂t u = ∇·(D∇u + χu∇v) a "
            "negative χ attracts; many papers write −χ there."
        )
    text = f"The wrong term is {term}: it is {factor:.4g} times what the model says"
    value = model.named_numbers.get(term, getattr(model, term) if term in NAMES else None)
    if isinstance(value, float):
        text += f", as if it were {factor * value:.3g} and not {value:g}"
    return text + "."


def _hypotheses(given: Comparison, error: Array) -> Iterator[tuple[Diagnosis, dict[str, float]]]:
    problem = given.problem
    for term, guess in _ranked(given, error)[:REFINED]:
        factor = _refined(given, error, term, guess)
        yield (
            Diagnosis(term, round(float(factor), 4) + 0.0, _in_words(problem, term, factor)),
            {term: factor},
        )
    for (a, h_a), (b, h_b) in itertools.combinations(zip("xyz", problem.widths, strict=False), 2):
        text = f"The axes are swapped: differences along {a} take the cells' width along {b}."
        factors = {a: (h_a / h_b) ** 2, b: (h_b / h_a) ** 2}
        along = {f"{spectral.EVERY_FLUX} along {axis}": f for axis, f in factors.items()}
        yield Diagnosis(SWAPPED, math.nan, text), along


def wrong_term(given: Comparison) -> Diagnosis | None:
    """The one change with which the order returns and the error in the limit goes."""
    if not given.has_other_limit:
        return None
    proved, error = [], _left_by(given, {})
    for diagnosis, factors in _hypotheses(given, error):
        changed = Comparison(given.solutions, given.order, factors, given.extra_steps)
        with contextlib.suppress(NoReference):
            left = np.linalg.norm(_left_by(given, factors)) / np.linalg.norm(error)
            if left < LEFT_OVER and changed.converges:
                proved.append((float(left), diagnosis, changed))
    proved.sort(key=lambda each: each[0])
    if not proved or (len(proved) > 1 and proved[0][0] > OF_A_RIVAL * proved[1][0]):
        return None
    _, diagnosis, changed = proved[0]
    return diagnosis._replace(text=f"{diagnosis.text} {restored(changed)}")


def restored(changed: Comparison) -> str:
    orders = " and ".join(f"{changed.observed_order(field):.2f}" for field in (0, 1))
    return f"Against the PDE with that change, u and v have the orders {orders}."


def start_errors(solutions: Sequence[Solution], axes: Sequence[int] = ()) -> Array:
    """On each mesh, relative to the variation of the data, with the coordinates in this order."""

    def error(solution: Solution, name: str) -> float:
        first, problem = solution.samples[0], solution.problem
        order = list(axes or range(len(problem.box)))
        rows, widths = problem.u0 if name == "u" else problem.v0, solution.averaged_over[order]
        data = sum_of_rows(rows, first.points[:, order], widths)
        return first.root_mean_square(getattr(first, name) - data) / float(data.std() or 1.0)

    names = "u" if solutions[0].problem.model.elliptic_signal else "uv"
    return np.array([max(error(each, name) for name in names) for each in solutions])


def is_right_start(errors: Array) -> bool:
    """A projection or a cell's mean is as good a start as the data, if it converges to them."""
    return bool(errors[-1] < max(1e-3, 0.6 * errors[0]))


def swapped_data(solutions: Sequence[Solution]) -> Diagnosis | None:
    dimension = len(solutions[0].problem.box)
    for a, b in itertools.combinations(range(dimension), 2):
        errors = start_errors(solutions, [{a: b, b: a}.get(n, n) for n in range(dimension)])
        if is_right_start(errors) and errors[-1] < 0.05:
            text = (
                f"The axes are swapped: at t = 0 the code has the data with {'xyz'[a]} and "
                f"{'xyz'[b]} exchanged. Look at the order of the indices and of the columns."
            )
            return Diagnosis(SWAPPED, math.nan, text)
    return None
