"""The runs of an audit in its folder: each problem's files, its command and its result."""

import hashlib
import os
import re
import shlex
import textwrap
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from chemorep.audit.auditfile import AuditFile
from chemorep.audit.exchange import problem_files, read_result
from chemorep.audit.processes import TIMED_OUT, Command, run_commands
from chemorep.diagnosis.problem import BoxProblem, Solution
from chemorep.errors import ChemorepError, InputError
from chemorep.progress import progress_bar
from chemorep.storage.atomic import storage_errors, write_atomically
from chemorep.text import decode


class FailedRun(ChemorepError):
    """A run without a usable result. `reason` completes "the code …"."""

    def __init__(self, reason: str, details: str) -> None:
        super().__init__(f"the code {reason}.\n{details}")
        self.reason = reason


def _last_output(log: Path) -> str:
    if not log.exists():
        return ""
    with log.open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - 1500))
        lines = decode(file.read()).strip().splitlines()[-12:]
    text = "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines)
    return (
        f"Its last output:\n{textwrap.indent(text, '    ')}\n" if text else "It printed nothing.\n"
    )


class Runs:
    """With `jobs` = 0 it runs nothing, and reads the results that are there."""

    def __init__(self, file: AuditFile, out: Path, jobs: int, progress: bool = False) -> None:
        self._file, self.out, self._jobs, self._progress = file, out.absolute(), jobs, progress
        self._folder = file.path.absolute().parent
        self._known: dict[Path, Solution | FailedRun] = {}
        self._hang: FailedRun | None = None

    @property
    def can_run(self) -> bool:
        return self._jobs > 0 and self._hang is None

    def stem(self, problem: BoxProblem) -> Path:
        """Its name has a digest, so the result of another problem is never taken for its own."""
        text = problem_files(problem)[".json"]
        cells, digest = "x".join(map(str, problem.cells)), hashlib.sha256(text.encode()).hexdigest()
        return self.out / "runs" / f"{cells}-{problem.steps}-{digest[:10]}"

    def write(self, problem: BoxProblem, stem: Path) -> None:
        for suffix, text in problem_files(problem).items():
            write_atomically(stem.with_suffix(suffix), text)

    def _words(self, stem: Path) -> list[str]:
        suffixes = {"{problem}": ".json", "{problem_text}": ".txt", "{result}": ".csv"}
        return [
            re.sub("|".join(suffixes), lambda m: str(stem.with_suffix(suffixes[m[0]])), word)
            for word in self._file.code.command
        ]

    def shell_line(self, stem: Path) -> str:
        return f"cd {shlex.quote(str(self._folder))} && {shlex.join(self._words(stem))}"

    def _outcome(self, problem: BoxProblem, stem: Path, fault: str) -> Solution | FailedRun:
        result = stem.with_suffix(".csv")
        if not fault and not result.exists():
            fault = f"has not written its result {result}"
        if not fault:
            try:
                return read_result(result, problem, self._file.code.values == "averages")
            except InputError as error:
                fault = f"wrote a result that cannot be used: {error}"
        if fault == TIMED_OUT:
            fault += f" of {self._file.code.time_limit:g} s, which [code] time_limit sets"
        output = _last_output(stem.with_suffix(".log"))
        return FailedRun(fault, f"{output}To repeat the run: {self.shell_line(stem)}")

    def _compute(self, problems: dict[Path, BoxProblem], all_needed: bool) -> None:
        stems, commands = list(problems), []
        for stem in stems:
            self.write(problems[stem], stem)
            with storage_errors(stem):
                stem.with_suffix(".csv").unlink(missing_ok=True)
            commands.append(Command(self._words(stem), self._folder, stem.with_suffix(".log")))
        shown = self._progress and len(stems) > 4
        with closing(run_commands(commands, self._jobs, self._file.code.time_limit)) as ended:
            for n, fault in progress_bar(ended, total=len(stems), unit="run", disable=not shown):
                found = self._known[stems[n]] = self._outcome(problems[stems[n]], stems[n], fault)
                if isinstance(found, FailedRun) and fault == TIMED_OUT:
                    self._hang = found
                if isinstance(found, FailedRun) and all_needed:
                    raise found
                if self._hang:
                    break

    def outcomes(
        self, problems: Sequence[BoxProblem], all_needed: bool = False
    ) -> list[Solution | FailedRun | None]:
        """None is for a run that was not made, as none is once one has reached the time limit."""
        stems = [self.stem(problem) for problem in problems]
        new = {s: each for s, each in zip(stems, problems, strict=True) if s not in self._known}
        if self.can_run:
            self._compute(new, all_needed)
        elif not self._jobs:
            self._known |= {stem: self._outcome(each, stem, "") for stem, each in new.items()}
        return [self._known.get(stem) for stem in stems]

    def solutions(self, problems: Sequence[BoxProblem]) -> list[Solution]:
        """Raises the first failure."""
        found = self.outcomes(problems, all_needed=True)
        for each in [*found, self._hang if any(each is None for each in found) else None]:
            if isinstance(each, FailedRun):
                raise each
        return [each for each in found if isinstance(each, Solution)]

    def forget(self, problem: BoxProblem) -> None:
        """So that it is run afresh, if it can be."""
        if self.can_run:
            self._known.pop(self.stem(problem), None)
