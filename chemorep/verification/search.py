"""The search for counterexamples to what a scheme or a code promises."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import ClassVar, NamedTuple

from chemorep.harness.claims import Finding
from chemorep.model.coefficients import NAMES
from chemorep.verification.breaches import BALANCE, ENERGY, IDENTITY, MASS, Attempt, Breach
from chemorep.verification.small_problems import SmallProblem
from chemorep.verification.verdicts import Check

# For each property: the claim, what it expects, and the name of a counterexample's file.
PROPERTIES = {
    MASS: ("mass is conserved", "no drift", "mass"),
    BALANCE: ("the mass changes by what the reaction adds", "no other drift", "mass"),
    ENERGY: ("the energy decreases", "every change ≤ 0", "energy"),
    IDENTITY: ("the energy identity holds", "no defect", "identity"),
    "u ≥ 0": ("u stays ≥ 0", "min u ≥ 0", "negative-u"),
    "v ≥ 0": ("v stays ≥ 0", "min v ≥ 0", "negative-v"),
}
MOST_TRIES = 30
# A simpler problem must leave this much of a violation, if there was as much.
PLAIN_TO_SEE = 1e-3


class Counterexample(NamedTuple):
    problem: SmallProblem
    breach: Breach


def plainest(breaches: Sequence[Breach]) -> Breach:
    """One that is plain to see, at the earliest step and then with the smallest k."""
    return min(breaches, key=lambda b: (-min(b.size, PLAIN_TO_SEE), b.step, b.k))


def shrunk(
    found: Counterexample,
    dimensions: Sequence[int],
    breaches_of: Callable[[SmallProblem, float], list[Breach]],
) -> Counterexample:
    """Simplify it until nothing simpler breaks the promise. `breaches_of` tries steps near k."""
    seen, start = [found.problem], 0
    while len(seen) <= MOST_TRIES:
        simpler = list(enumerate(found.problem.simpler(dimensions)))
        # What has just been tried in vain comes last.
        untried = [
            (n, problem) for n, problem in simpler[start:] + simpler[:start] if problem not in seen
        ]
        if not untried:
            break
        start, problem = untried[0]
        seen.append(problem)
        least = min(found.breach.size / 2, PLAIN_TO_SEE)
        if breaches := [b for b in breaches_of(problem, found.breach.k) if b.size >= least]:
            found = Counterexample(problem, plainest(breaches))
    return found


def span(numbers: Iterable[float]) -> str:
    low, *_, high = sorted(2 * list(numbers))
    return f"= {low:g}" if low == high else f"from {low:g} to {high:g}"


def _where(outcome: Attempt, problem: SmallProblem) -> str:
    mesh = " on a mesh with negative edge weights" if outcome.has_negative_weights else ""
    return f"in {problem.dimension}D{mesh}, with p = {outcome.model.p:g}"


def in_words(items: Iterable[str]) -> str:
    return " and ".join(", ".join(items).rsplit(", ", 1))


class CounterexampleSearch(ABC):
    """A subclass runs its problems when it is made, and keeps them in `_found`."""

    # What to look at if a promise is broken, and the words for each thing that breaks none.
    advice: ClassVar[Mapping[str, str]]
    excuses: ClassVar[Mapping[str, str]]

    def __init__(self) -> None:
        self.dimensions: list[int] = []
        self._found: list[tuple[SmallProblem, Attempt]] = []
        self._notes: list[str] = []

    @abstractmethod
    def _attempt_near(self, problem: SmallProblem, k: float) -> Attempt:
        """With steps of about this size."""

    @abstractmethod
    def _attempt_afresh(self, found: Counterexample) -> Attempt:
        """As a user would repeat it."""

    @abstractmethod
    def _write(self, found: Counterexample, name: str) -> tuple[Path, str]:
        """Its file, and the command that runs it."""

    @abstractmethod
    def _how(self, tried: Sequence[Attempt]) -> str:
        """A sentence on the meshes and the steps."""

    def _reproduced(self, found: Counterexample) -> Counterexample | None:
        for again in self._attempt_afresh(found).breaches:
            if again.name == found.breach.name and 0.5 < again.size / found.breach.size < 2:
                return Counterexample(found.problem, again)
        return None

    def _counterexample(self, name: str) -> Counterexample | None:
        def breaches_in(outcome: Attempt) -> list[Breach]:
            return [b for b in outcome.breaches if b.name == name and name in outcome.promised]

        def breaches_near(problem: SmallProblem, k: float) -> list[Breach]:
            return breaches_in(self._attempt_near(problem, k))

        found = [Counterexample(t, plainest(b)) for t, o in self._found if (b := breaches_in(o))]
        found.sort(key=lambda c: (-min(c.breach.size, PLAIN_TO_SEE), c.problem.dimension))
        for first in found:
            simplest = shrunk(first, self.dimensions, breaches_near)
            for each in (simplest, first):
                if again := self._reproduced(each):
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
        sizes = span(b.k for o in broken for b in o.breaches if b.name == name)
        only = (
            ", all with negative edge weights"
            if all(o.has_negative_weights for o in broken)
            else ""
        )
        return f"broken in {len(broken)} of {len(among)} problems{only}, for k {sizes}"

    def checks(self) -> Iterator[Check]:
        """One for each property. It writes the counterexamples."""
        outcomes = [outcome for _, outcome in self._found]
        for name, (claim, expected, stem) in PROPERTIES.items():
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
                path, command = self._write(found, f"counterexample-{stem}")
                problem, (_, k, step, _, message) = found
                finding = Finding(
                    f"{message} in step {step} of k = {k:g}, in {problem.dimension}D", False
                )
                advice = f"{self.advice[name]}\nTo see it: {command}"
                yield Check(claim, f"{expected} on {needs}", finding, advice, counterexample=path)
            else:
                kept = [o for o in tried if name in o.promised]
                finding = Finding("no run got far enough to judge it", None)
                if kept:
                    sizes = span(k for o in kept for k in o.tried[name])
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
        for kind, words in self.excuses.items():
            if found := [(t, o) for t, o in self._found if kind in o.excused]:
                problem, outcome = found[0]
                notes.append(
                    f"In {len(found)} of {len(self._found)} problems {words}. The first was "
                    f"{_where(outcome, problem)}: {outcome.excused[kind].rstrip('.')}."
                )
        return notes + self._notes

    def _summary(self, tried: Sequence[tuple[SmallProblem, Attempt]]) -> str:
        models = [outcome.model for _, outcome in tried]
        numbers = [x for m in models for n in NAMES if isinstance(x := getattr(m, n), float)]
        dimensions = in_words(f"{d}D" for d in sorted({each.dimension for each, _ in tried}))
        return (
            f"The search ran {len(tried)} small problems in {dimensions}. They had p "
            f"{span(m.p for m in models)}, coefficients {span(numbers)}, and data with zeros, "
            f"fronts and noise. {self._how([outcome for _, outcome in tried])} Where it finds no "
            "counterexample, that is no proof."
        )
