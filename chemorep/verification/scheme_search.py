"""The search for counterexamples to a scheme's promises, and their case files."""

import json
import math
import shlex
import tempfile
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

from chemorep.errors import ChemorepError, InputError
from chemorep.model.coefficients import NAMES
from chemorep.problem.case import Case
from chemorep.problem.casefile import load_case
from chemorep.progress import progress_bar
from chemorep.storage.atomic import write_atomically
from chemorep.verification import breaches
from chemorep.verification.attempts import STEPS, attempt
from chemorep.verification.breaches import Attempt, Breach
from chemorep.verification.checked_scheme import CheckedScheme
from chemorep.verification.search import Counterexample, CounterexampleSearch, span
from chemorep.verification.small_problems import SmallProblem, drawn_problems, plain_problem

SMALLEST_STEP, LARGEST_STEP = 1e-6, 100.0


def _step_sizes(declared: float) -> list[float]:
    """A factor of ten apart, and over at least four decades."""
    largest = declared if math.isfinite(declared) else LARGEST_STEP
    decades = max(4, round(math.log10(largest / SMALLEST_STEP)))
    return [float(f"{largest / 10**n:.12g}") for n in range(decades, -1, -1)]


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(k)} = {_toml(v)}" for k, v in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False)


def _case_text(case: Case, breach: Breach) -> str:
    sections = case.without_defaults()
    lines = [f"# {case.scheme.name} breaks {breach.name} in step {breach.step}: {breach.message}."]
    if case.mesh and case.mesh.file:
        sections["mesh"]["file"] = case.mesh.file.name
    if case.scheme.file or case.scheme.from_python:
        lines.append("# A case file cannot name that scheme: give it to the run, as with --scheme.")
        stand_in = "USeps" if case.scheme.diffusion == "entropic" else "UV"
        options = {k: v for k, v in sections["scheme"].items() if k not in ("file", "from_python")}
        sections["scheme"] = options | {"name": stand_in}
    if breach.name == "energy identity":
        sections["output"] = {"energy_law": True}
    for name, keys in sections.items():
        lines += ["", f"[{name}]", *(f"{key} = {_toml(value)}" for key, value in keys.items())]
    return "\n".join([*lines, ""])


class SchemeSearch(CounterexampleSearch):
    """`dimensions` are those in which the scheme runs."""

    advice: ClassVar[Mapping[str, str]] = {
        breaches.MASS: "With the test function 1, all but the time derivative must vanish from the "
        "u equation.",
        breaches.BALANCE: "With the test function 1, only the time derivative and the reaction may "
        "remain of the u equation.",
        breaches.ENERGY: "See whether drift and production cancel in energy(), or narrow or "
        "withdraw energy_decays_on.",
        breaches.IDENTITY: "energy() and dissipation() must have the terms and the measures of the "
        "equations.",
        "u ≥ 0": "See whether the linear problem for u has an M-matrix, or narrow or withdraw "
        "keeps_u_nonnegative.",
        "v ≥ 0": "A lumped v promises this. See whether its equation has an M-matrix and a source "
        "≥ 0, or leave the promise out of proved().",
    }
    excuses: ClassVar[Mapping[str, str]] = {
        breaches.REFUSED: "the scheme refused the case or raised an error",
        breaches.UNSOLVED: "the solver gave up, so larger steps were not tried",
        breaches.BLOWN_UP: "u blew up, so larger steps were not tried",
        breaches.ROUND_OFF: "a promise was missed by no more than round-off can explain",
    }

    def __init__(self, checked: CheckedScheme, out: Path | None, progress: bool) -> None:
        super().__init__()
        self._checked, self._out, choice = checked, out, checked.choice
        self._sizes = _step_sizes(choice.largest_step)
        for dimension in sorted(choice.works_in_dimensions, key=lambda d: d != 2):
            outcome = self._attempt(problem := plain_problem(dimension), self._sizes)
            if not outcome.tried and (reason := outcome.excused.get(breaches.REFUSED)):
                self._notes.append(f"{dimension}D was not tried: {reason}")
            else:
                self.dimensions.append(dimension)
                self._found.append((problem, outcome))
        if not self.dimensions:
            raise ChemorepError(f"the scheme cannot run: {self._notes[0].partition(': ')[2]}")
        varied = ["p", "eps"] if choice.needs_eps else ["p"]
        varied += NAMES if choice.uses_model else ()
        attraction = "attraction" in checked.of_class.takes_model_with
        problems = list(drawn_problems(self.dimensions, varied, checked.takes_any_p, attraction))
        for problem in progress_bar(problems, unit="problem", disable=not progress):
            self._found.append((problem, self._attempt(problem, self._sizes)))

    def _attempt(self, problem: SmallProblem, sizes: Sequence[float]) -> Attempt:
        with tempfile.TemporaryDirectory(prefix="chemorep-") as folder:
            rest = self._checked, sizes[0], STEPS, Path(folder, "problem.mesh")
            try:
                case = problem.case(*rest)
            except InputError:  # its values do not go with those that are fixed
                case = problem._replace(settings={}).case(*rest)
            return attempt(case, sizes, initial=problem.data, scheme=self._checked.of_class)

    def _attempt_near(self, problem: SmallProblem, k: float) -> Attempt:
        return self._attempt(problem, [size for size in self._sizes if k / 200 < size < 200 * k])

    def _attempt_afresh(self, found: Counterexample) -> Attempt:
        """A run of its file rounds differently, so round-off would not repeat."""
        with tempfile.TemporaryDirectory(prefix="chemorep-") as folder:
            self._write_case(found, path := Path(folder, "case.toml"))
            return attempt(load_case(path), [found.breach.k], scheme=self._checked.of_class)

    def _write_case(self, found: Counterexample, path: Path) -> None:
        """The case ends with the step that breaks the promise. Its mesh lies beside it."""
        problem, breach = found
        case = problem.case(self._checked, breach.k, breach.step, path.with_suffix(".mesh"))
        write_atomically(path, _case_text(case, breach))

    @cached_property
    def _folder(self) -> Path:
        return self._out or Path(tempfile.mkdtemp(prefix="chemorep-check-"))

    def _write(self, found: Counterexample, name: str) -> tuple[Path, str]:
        self._write_case(found, path := self._folder / f"{name}.toml")
        choice = self._checked.choice
        if choice.parts:
            return path, f"chemorep.run(chemorep.load_case({str(path)!r}), scheme={choice.name})"
        scheme = ["--scheme", str(choice.file)] if choice.file else []
        words = ["chemorep", "run", str(path), *scheme, "--out", str(path.with_suffix(""))]
        return path, shlex.join(words)

    def _how(self, tried: Sequence[Attempt]) -> str:
        return (
            f"{sum(each.has_negative_weights for each in tried)} of them had meshes with negative "
            f"edge weights. Each took {STEPS} steps with each of {len(self._sizes)} sizes k "
            f"{span(self._sizes)}."
        )
