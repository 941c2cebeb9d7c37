"""The search for counterexamples to what a scheme promises."""

import math
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from chemorep.errors import ChemorepError, InputError
from chemorep.harness.claims import Finding
from chemorep.model.coefficients import NAMES
from chemorep.progress import progress_bar
from chemorep.verification import attempts, counterexamples
from chemorep.verification.attempts import BALANCE, ENERGY, IDENTITY, MASS, STEPS, Attempt, Breach
from chemorep.verification.checked_scheme import Check, CheckedScheme
from chemorep.verification.counterexamples import PLAIN_TO_SEE, Counterexample, plainest
from chemorep.verification.small_problems import SmallProblem, drawn_problems, plain_problem

SMALLEST_STEP, LARGEST_STEP = 1e-6, 100.0


class Property(NamedTuple):
    claim: str
    expected: str
    file_name: str
    advice: str


PROPERTIES = {
    MASS: Property(
        "mass is conserved",
        "no drift",
        "mass",
        "With the test function 1, all but the time derivative must vanish from the u equation.",
    ),
    BALANCE: Property(
        "the mass changes by what the reaction adds",
        "no other drift",
        "mass",
        "With the test function 1, only the time derivative and the reaction may remain of the u "
        "equation.",
    ),
    ENERGY: Property(
        "the energy decreases",
        "every change ≤ 0",
        "energy",
        "See whether drift and production cancel in energy(), or narrow or withdraw "
        "energy_decays_on.",
    ),
    IDENTITY: Property(
        "the energy identity holds",
        "no defect",
        "identity",
        "energy() and dissipation() must have the terms and the measures of the equations.",
    ),
    "u ≥ 0": Property(
        "u stays ≥ 0",
        "min u ≥ 0",
        "negative-u",
        "See whether the linear problem for u has an M-matrix, or narrow or withdraw "
        "keeps_u_nonnegative.",
    ),
    "v ≥ 0": Property(
        "v stays ≥ 0",
        "min v ≥ 0",
        "negative-v",
        "A lumped v promises this. See whether its equation has an M-matrix and a source ≥ 0, or "
        "leave the promise out of proved().",
    ),
}
_EXCUSES = {
    attempts.REFUSED: "the scheme refused the case or raised an error",
    attempts.UNSOLVED: "the solver gave up, so larger steps were not tried",
    attempts.BLOWN_UP: "u blew up, so larger steps were not tried",
    attempts.ROUND_OFF: "a promise was missed by no more than round-off can explain",
}


def _step_sizes(declared: float) -> list[float]:
    """A factor of ten apart, and over at least four decades."""
    largest = declared if math.isfinite(declared) else LARGEST_STEP
    decades = max(4, round(math.log10(largest / SMALLEST_STEP)))
    return [float(f"{largest / 10**n:.12g}") for n in range(decades, -1, -1)]


def _span(numbers: Iterable[float]) -> str:
    low, *_, high = sorted(2 * list(numbers))
    return f"= {low:g}" if low == high else f"from {low:g} to {high:g}"


def _where(outcome: Attempt, problem: SmallProblem) -> str:
    mesh = " on a mesh with negative edge weights" if outcome.has_negative_weights else ""
    return f"in {problem.dimension}D{mesh}, with p = {outcome.case.model.p:g}"


class CounterexampleSearch:
    """It runs the problems when it is made. `dimensions` are those in which the scheme runs."""

    def __init__(self, checked: CheckedScheme, out: Path | None, progress: bool) -> None:
        self._checked, self._out = checked, out
        self._sizes = _step_sizes(checked.choice.largest_step)
        self._notes: list[str] = []
        self._found: list[tuple[SmallProblem, Attempt]] = []
        self.dimensions: list[int] = []
        for dimension in sorted(checked.choice.works_in_dimensions, key=lambda d: d != 2):
            outcome = self._attempt(problem := plain_problem(dimension), self._sizes)
            if not outcome.tried and (reason := outcome.excused.get(attempts.REFUSED)):
                self._notes.append(f"{dimension}D was not tried: {reason}")
            else:
                self.dimensions.append(dimension)
                self._found.append((problem, outcome))
        if not self.dimensions:
            raise ChemorepError(f"the scheme cannot run: {self._notes[0].partition(': ')[2]}")
        problems = list(drawn_problems(checked, self.dimensions))
        for problem in progress_bar(problems, unit="problem", disable=not progress):
            self._found.append((problem, self._attempt(problem, self._sizes)))

    def _attempt(self, problem: SmallProblem, sizes: Sequence[float]) -> Attempt:
        with tempfile.TemporaryDirectory(prefix="chemorep-") as folder:
            rest = self._checked, sizes[0], STEPS, Path(folder, "problem.mesh")
            try:
                case = problem.case(*rest)
            except InputError:  # its values do not go with those that are fixed
                case = problem._replace(settings={}).case(*rest)
            return attempts.attempt(
                case, sizes, initial=problem.data, scheme=self._checked.of_class
            )

    @cached_property
    def _folder(self) -> Path:
        return self._out or Path(tempfile.mkdtemp(prefix="chemorep-check-"))

    def _counterexample(self, name: str) -> Counterexample | None:
        def breaches_in(outcome: Attempt) -> list[Breach]:
            return [b for b in outcome.breaches if b.name == name and name in outcome.promised]

        def breaches_near(problem: SmallProblem, k: float) -> list[Breach]:
            near = [size for size in self._sizes if k / 200 < size < 200 * k]
            return breaches_in(self._attempt(problem, near))

        found = [Counterexample(t, plainest(b)) for t, o in self._found if (b := breaches_in(o))]
        found.sort(key=lambda c: (-min(c.breach.size, PLAIN_TO_SEE), c.problem.dimension))
        for first in found:
            simplest = counterexamples.shrunk(first, self.dimensions, breaches_near)
            for each in (simplest, first):
                if again := counterexamples.reproduced(self._checked, each):
                    return again
            self._notes.append(
                f"With k = {first.breach.k:g}, {first.breach.message}, but a second run did not "
                "repeat that. It counts as round-off."
            )
        return None

    @staticmethod
    def _breaks(name: str, among: Sequence[Attempt]) -> str:
        """Where a property that is not promised breaks; empty if nowhere."""
        broken = [o for o in among if any(b.name == name for b in o.breaches)]
        if not broken:
            return ""
        sizes = _span(b.k for o in broken for b in o.breaches if b.name == name)
        only = (
            ", all with negative edge weights"
            if all(o.has_negative_weights for o in broken)
            else ""
        )
        return f"broken in {len(broken)} of {len(among)} problems{only}, for k {sizes}"

    def checks(self) -> Iterator[Check]:
        """One for each property. It writes the counterexamples."""
        outcomes = [outcome for _, outcome in self._found]
        for name, (claim, expected, stem, advice) in PROPERTIES.items():
            needs = next((o.hypotheses[name] for o in outcomes if name in o.hypotheses), None)
            tried = [o for o in outcomes if name in o.tried]
            if name == IDENTITY and not tried:
                continue
            if needs is None:
                if tried and name != "v ≥ 0":
                    breaks = self._breaks(name, tried)
                    finding = Finding(breaks or f"kept in {len(tried)} problems", not breaks)
                    yield Check(claim, f"{expected}; not promised", finding, "", required=False)
            elif found := self._counterexample(name):
                path = self._folder / f"counterexample-{stem}.toml"
                counterexamples.write(self._checked, found, path)
                problem, (_, k, step, _, message) = found
                finding = Finding(
                    f"{message} in step {step} of k = {k:g}, in {problem.dimension}D", False
                )
                advice += f"\nTo see it: {counterexamples.command(self._checked, path)}"
                yield Check(claim, f"{expected} on {needs}", finding, advice, counterexample=path)
            else:
                kept = [o for o in tried if name in o.promised]
                finding = Finding("no run got far enough to judge it", None)
                if kept:
                    sizes = _span(k for o in kept for k in o.tried[name])
                    beyond = [o for o in tried if name not in o.promised and name != IDENTITY]
                    others = self._breaks(name, beyond)
                    text = f"kept in {len(kept)} problems, for k {sizes}"
                    if others:
                        text += f"; where it is not promised, {others}"
                    finding = Finding(text, True)
                yield Check(claim, f"{expected} on {needs}", finding, "The notes below say why.")

    def notes(self) -> list[str]:
        """What was tried, and what happened there that breaks no promise."""
        tried = [(problem, outcome) for problem, outcome in self._found if outcome.tried]
        notes = [self._summary(tried)] if tried else []
        for kind, words in _EXCUSES.items():
            if found := [(t, o) for t, o in self._found if kind in o.excused]:
                problem, outcome = found[0]
                notes.append(
                    f"In {len(found)} of {len(self._found)} problems {words}. The first was "
                    f"{_where(outcome, problem)}: {outcome.excused[kind].rstrip('.')}."
                )
        return notes + self._notes

    def _summary(self, tried: Sequence[tuple[SmallProblem, Attempt]]) -> str:
        models = [outcome.case.model for _, outcome in tried]
        numbers = [x for m in models for n in NAMES if isinstance(x := getattr(m, n), float)]
        dimensions = ", ".join(f"{d}D" for d in sorted({problem.dimension for problem, _ in tried}))
        dimensions = " and ".join(dimensions.rsplit(", ", 1))
        return (
            f"The search ran {len(tried)} small problems in {dimensions}, "
            f"{sum(o.has_negative_weights for _, o in tried)} of them on meshes with negative edge "
            f"weights. They had p {_span(m.p for m in models)}, coefficients {_span(numbers)}, and "
            f"data with zeros, fronts and noise. Each took {STEPS} steps with each of "
            f"{len(self._sizes)} sizes k {_span(self._sizes)}. Where it finds no counterexample, "
            "that is no proof."
        )
