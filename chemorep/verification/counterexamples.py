"""From a problem that breaks a promise to the simplest case file that still does."""

import json
import shlex
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from chemorep.problem.case import Case
from chemorep.problem.casefile import load_case
from chemorep.storage.atomic import write_atomically
from chemorep.verification.attempts import STEPS, Breach, attempt
from chemorep.verification.checked_scheme import CheckedScheme
from chemorep.verification.small_problems import SmallProblem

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


def write(checked: CheckedScheme, found: Counterexample, path: Path) -> None:
    """The case ends with the step that breaks the promise. Its mesh lies beside it."""
    problem, breach = found
    case = problem.case(checked, breach.k, breach.step, path.with_suffix(".mesh"))
    write_atomically(path, _case_text(case, breach))


def reproduced(checked: CheckedScheme, found: Counterexample) -> Counterexample | None:
    """As a run of its file finds it. That run rounds differently, so round-off would not repeat."""
    with tempfile.TemporaryDirectory(prefix="chemorep-") as folder:
        write(checked, found, path := Path(folder, "case.toml"))
        outcome = attempt(load_case(path), [found.breach.k], STEPS, scheme=checked.of_class)
    for again in outcome.breaches:
        if again.name == found.breach.name and 0.5 < again.size / found.breach.size < 2:
            return Counterexample(found.problem, again)
    return None


def command(checked: CheckedScheme, path: Path) -> str:
    """How to run the case file."""
    choice = checked.choice
    if choice.parts:
        return f"chemorep.run(chemorep.load_case({str(path)!r}), scheme={choice.name})"
    scheme = ["--scheme", str(choice.file)] if choice.file else []
    return shlex.join(["chemorep", "run", str(path), *scheme, "--out", str(path.with_suffix(""))])
