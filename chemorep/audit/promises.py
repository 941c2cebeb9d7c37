"""The search for counterexamples to a code's promises."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import ClassVar

import numpy as np

from chemorep.audit.auditfile import PROMISES, AuditFile
from chemorep.audit.energy import energy_of
from chemorep.audit.runs import FailedRun, Runs
from chemorep.diagnosis.problem import BoxProblem, Solution
from chemorep.diagnosis.series import rounded_down
from chemorep.model.coefficients import NAMES
from chemorep.verification import breaches
from chemorep.verification.breaches import BLOW_UP, ENERGY, MASS, Attempt, Breach, allowance
from chemorep.verification.search import Counterexample, CounterexampleSearch, span
from chemorep.verification.small_problems import USUAL, SmallProblem, drawn_problems, plain_problem
from chemorep.verification.verdicts import Check

_NAMES = dict(zip(PROMISES, (MASS, "u ≥ 0", "v ≥ 0", ENERGY), strict=True))
# The runs of a problem: k over the time in which diffusion and drift cross a cell, and the steps.
_RUNS = ((0.02, 1), (1, 1), (10, 4), (1000, 2))


def small_problems(file: AuditFile) -> list[SmallProblem]:
    dimensions = sorted(set(file.code.dimensions))
    drawn = drawn_problems(dimensions, ("p", *NAMES), attraction=file.model.chi < 0)
    on_boxes = (each._replace(shear=0, uneven=False) for each in drawn)
    problems = [*map(plain_problem, dimensions), *on_boxes] if file.code.promises else []
    return [each for each in problems if runs_of(file, each)]


def _crossing_time(problem: BoxProblem) -> float:
    D, chi, v = (
        np.abs(problem.on_the_data(key)).max() for key in ("diffusivity", "sensitivity", "v")
    )
    return float(problem.widths.min() ** 2 / (D + chi * v or 1.0))


def runs_of(file: AuditFile, small: SmallProblem) -> list[BoxProblem]:
    """Within the code's limits; none if the model's formulas do not allow such data."""
    d, code = small.dimension, file.code
    box = file.box(d, small.length)
    length = box[0] if code.box else small.length
    problem = BoxProblem(
        file.model_with({name: USUAL[name] for name in ("p", *NAMES)} | dict(small.settings)),
        box,
        (code.periodic,) * d,
        small.u.rows(d, length),
        small.v.rows(d, length),
        tuple(max(small.cells, 3) + (0 if code.square else axis) for axis in range(d)),
    )
    if not problem.is_well_posed():
        return []
    time, largest = _crossing_time(problem), file.largest_step(problem)
    runs = {(rounded_down(min(share * time, largest)), steps) for share, steps in _RUNS}
    return [problem._replace(step=k, steps=steps) for k, steps in sorted(runs)]


def _violations(solution: Solution, tol: float) -> Iterator[tuple[str, int, float, str]]:
    """Each property at each time, with its violation beyond what round-off can explain."""
    problem, first, noise = solution.problem, solution.samples[0], 2 * solution.rounding
    mass = float(first.weights @ first.u)
    for before, now in itertools.pairwise(solution.samples):
        step = min(max(1, round(now.t / problem.step)), problem.steps)
        growth = np.abs([*first.u, *now.u]).max() * first.weights.sum() / mass if mass else 1.0
        speed = problem.on_the_data("diffusivity").max()
        speed += np.abs(problem.on_the_data("sensitivity")).max() * np.abs(now.v).max()
        stiffness = step * growth * problem.step * speed / problem.widths.min() ** 2
        if growth < BLOW_UP and mass:
            drift = abs(float(now.weights @ now.u) / mass - 1)
            size = drift - allowance(MASS, stiffness, tol) - noise * growth
            yield MASS, step, size, f"the mass changes by {drift:.2g} of itself"
        for name, values in (("u", now.u), ("v", now.v)):
            if (values := values[np.isfinite(values)]).size:
                size = -values.min() / (np.abs(values).max() or 1.0) - allowance(
                    name, stiffness, tol
                )
                yield f"{name} ≥ 0", step, size, f"min {name} = {values.min():.3g}"
        (old, old_size, old_doubt), (new, new_size, doubt) = (
            energy_of(each, problem, max(noise, tol)) for each in (before, now)
        )
        rise = (new - old) / (largest := max(old_size, new_size, 1e-300))
        size = rise - allowance(ENERGY, stiffness, tol) - (old_doubt + doubt) / largest
        yield ENERGY, step, size, f"the energy rises by {rise:.2g} of itself"


class CodeSearch(CounterexampleSearch):
    advice: ClassVar[Mapping[str, str]] = {
        MASS: "What leaves a cell must enter its neighbour, and nothing may cross a wall. Look at "
        "the boundary, at any clipping of u, at the solver's tolerance, and at the weights.",
        ENERGY: "See whether drift and production cancel in the energy, or narrow the promise with "
        "largest_step. A column 'energy' in the result replaces the audit's own sum.",
        "u ≥ 0": "See whether the linear problem for u has an M-matrix, as with upwinding, or "
        "narrow the promise with largest_step.",
        "v ≥ 0": "See whether the equation of v has an M-matrix and a source ≥ 0, or narrow the "
        "promise with largest_step.",
    }
    excuses: ClassVar[Mapping[str, str]] = {
        breaches.REFUSED: "a run gave no result, and was not judged",
        breaches.BLOWN_UP: "a run gave values that are not finite, and only its others were judged",
    }

    def __init__(self, file: AuditFile, runs: Runs) -> None:
        super().__init__()
        self._file, self._runs, self.dimensions = file, runs, sorted(set(file.code.dimensions))
        self._promised = {_NAMES[promise] for promise in file.code.promises}
        problems = small_problems(file)
        every = runs.outcomes([run for each in problems for run in runs_of(file, each)])
        self._lacking = sum(not isinstance(each, Solution) for each in every), len(every)
        self._was_cut_short = any(each is None for each in every)
        self._found = [(each, self._attempt(runs_of(file, each))) for each in problems]

    def _attempt(self, problems: Sequence[BoxProblem]) -> Attempt:
        attempt = Attempt(problems[0].model if problems else self._file.model, self._promised)
        attempt.hypotheses = dict.fromkeys(self._promised, "a box")
        for problem, found in zip(problems, self._runs.outcomes(problems), strict=True):
            if isinstance(found, FailedRun):
                log = self._runs.stem(problem).with_suffix(".log")
                attempt.excused.setdefault(breaches.REFUSED, f"the code {found.reason}; see {log}")
            elif found:
                self._judge(found, attempt)
        return attempt

    def _judge(self, solution: Solution, attempt: Attempt) -> None:
        k, broken = solution.problem.step, set[str]()
        if not solution.is_finite:
            result = self._runs.stem(solution.problem).with_suffix(".csv")
            attempt.excused.setdefault(breaches.BLOWN_UP, f"see {result}")
        with np.errstate(all="ignore"):
            for name, step, size, message in _violations(solution, self._file.code.tolerance):
                if name in self._promised - broken and not math.isnan(size):
                    attempt.tried.setdefault(name, set()).add(k)
                    if size > 0:
                        broken.add(name)
                        attempt.breaches.append(Breach(name, k, step, size, message))

    def _run_of(self, found: Counterexample) -> BoxProblem:
        """The shortest one with that step which reaches the breach."""
        (_, k, step, _, _), runs = found.breach, runs_of(self._file, found.problem)
        return next(each for each in runs if each.step == k and each.steps >= step)

    def _attempt_near(self, problem: SmallProblem, k: float) -> Attempt:
        return self._attempt(runs_of(self._file, problem) if self._runs.can_run else [])

    def _attempt_afresh(self, found: Counterexample) -> Attempt:
        self._runs.forget(problem := self._run_of(found))
        return self._attempt([problem])

    def _write(self, found: Counterexample, name: str) -> tuple[Path, str]:
        self._runs.write(self._run_of(found), stem := self._runs.out / name)
        return stem.with_suffix(".json"), self._runs.shell_line(stem)

    def _how(self, tried: Sequence[Attempt]) -> str:
        sizes = span(k for each in tried for sizes in each.tried.values() for k in sizes)
        return f"Each ran for up to 4 steps with up to {len(_RUNS)} sizes k, in all {sizes}."

    def checks(self) -> Iterator[Check]:
        """What most runs have left unjudged is not shown by the others."""
        lacking, every = self._lacking
        for check in super().checks():
            if check.finding.holds and (self._was_cut_short or 2 * lacking > every):
                text = f"{check.finding.measured}, but {lacking} of {every} runs gave no result"
                check = check._replace(finding=check.finding._replace(measured=text, holds=None))
            yield check

    def notes(self) -> list[str]:
        if not self._promised:
            return ["The code promises nothing, so no counterexample was sought."]
        notes = super().notes()
        if self._was_cut_short:
            notes.append("The search ended when a run reached the time limit.")
        if ENERGY in self._promised and not any(ENERGY in each.tried for _, each in self._found):
            notes.append("For the energy the points must form a grid, or have a column 'energy'.")
        return notes
