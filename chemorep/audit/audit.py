"""From an audit file to the verdicts on a code."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from chemorep.audit.auditfile import AuditFile, load_audit_file
from chemorep.audit.figure import draw
from chemorep.audit.orders import OrderAudit, Plan
from chemorep.audit.promises import CodeSearch, runs_of, small_problems
from chemorep.audit.runs import Runs
from chemorep.diagnosis.comparison import Comparison
from chemorep.diagnosis.spectral import NoReference
from chemorep.environment import core_count
from chemorep.errors import InputError
from chemorep.model.coefficients import NAMES
from chemorep.publishing.tables import as_csv
from chemorep.storage.atomic import storage_errors, write_atomically
from chemorep.verification.search import in_words
from chemorep.verification.verdicts import table_of

VERDICTS, DIAGNOSIS, FIGURE, COMMANDS = (
    "verdicts.csv",
    "diagnosis.csv",
    "errors.png",
    "commands.txt",
)


def _plans(file: AuditFile) -> list[Plan]:
    """The highest dimension is first, since it tells most terms apart."""
    return [Plan(file, d) for d in sorted(set(file.code.dimensions), reverse=True)]


def _clear(out: Path) -> None:
    """An audit that stops must not leave the verdicts of an earlier one."""
    earlier = [
        path
        for name in ("mass", "energy", "negative-u", "negative-v")
        for suffix in (".json", ".txt")
        if (path := out / f"counterexample-{name}{suffix}").exists()
    ]
    with storage_errors(out):
        out.mkdir(parents=True, exist_ok=True)
        for path in (out / VERDICTS, out / DIAGNOSIS, out / FIGURE, *earlier):
            path.unlink(missing_ok=True)


def _notes_on_orders(file: AuditFile, comparisons: Sequence[Comparison]) -> Iterator[str]:
    for given in comparisons:
        meshes = ["×".join(map(str, each.problem.cells)) for each in given.solutions]
        yield (
            f"The orders in {len(given.problem.box)}D come from {in_words(meshes)} cells, and one "
            f"smooth, positive solution up to t = {given.problem.end:g}."
        )
    if ones := [n for n in ("p", *NAMES) if file.is_fixed(n) and getattr(file.model, n) == 1]:
        yield f"Only the value 1 was tried for {in_words(ones)}, which hides a missing factor."
    if not file.code.order_in_time:
        yield "The code chooses its own steps, so no order in time was measured."


def write_problems(audit_file: str | Path, out: str | Path) -> Path:
    """Write every problem that an audit may need, as `chemorep audit --write`, and run none.

    Args:
        audit_file: The TOML file with the sections `[model]` and `[code]`.
        out: The folder of the audit. The problems go into its subfolder `runs`.

    Returns:
        A file with one shell command a line. Once they have run, `audit_code` with `run=False`
        judges their results.

    Raises:
        ChemorepError: The file cannot be used, or the folder cannot be written.
    """
    file = load_audit_file(audit_file)
    runs = Runs(file, Path(out), jobs=0)
    problems = [problem for plan in _plans(file) for problem in plan.problems()]
    problems += [run for small in small_problems(file) for run in runs_of(file, small)]
    stems = {runs.stem(problem): problem for problem in problems}
    for stem, problem in stems.items():
        runs.write(problem, stem)
    write_atomically(path := Path(out, COMMANDS), "".join(f"{runs.shell_line(s)}\n" for s in stems))
    return path


def audit_code(
    audit_file: str | Path,
    out: str | Path,
    *,
    jobs: int | None = None,
    run: bool = True,
    progress: bool = True,
) -> pd.DataFrame:
    """Test the orders and promises of a code in any language, as `chemorep audit`.

    Args:
        audit_file: The TOML file with the sections `[model]` and `[code]`.
        out: The folder for the verdicts, the diagnosis, the figure, counterexamples and all runs.
        jobs: How many runs of the code go at once; by default one for each core.
        run: False judges the results that are in `out` already: see `write_problems`.
        progress: Whether to show progress on a terminal.

    Returns:
        The table of `check_scheme`, with its `attrs["notes"]` and `attrs["diagnosis"]`. The code
        passes if all verdicts are "holds".

    Raises:
        ChemorepError: The file cannot be used, or a run on a smooth problem gives no result.
    """
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs must be at least 1, not {jobs}")
    file, out = load_audit_file(audit_file), Path(out)
    runs = Runs(file, out, (jobs or core_count()) if run else 0, progress)
    _clear(out)
    try:
        audits = [OrderAudit(file, plan, runs) for plan in _plans(file)]
        orders = [check for audit in audits for check in audit.checks()]
    except NoReference as error:
        raise NoReference(
            f"the spectral solver gives no reference for this model: {error}"
        ) from None
    search = CodeSearch(file, runs)
    table = table_of([*search.checks(), *orders])
    comparisons = [audit.comparison for audit in audits if audit.comparison]
    table.attrs["notes"] = [*search.notes(), *_notes_on_orders(file, comparisons)]
    if comparisons:
        draw(comparisons, out / FIGURE)
        table.attrs["notes"].append(f"{out / FIGURE} shows the errors, and where they lie.")
    write_atomically(
        out / DIAGNOSIS,
        as_csv(pd.DataFrame(table.attrs["diagnosis"].items(), columns=["term", "factor"])),
    )
    columns = ["claim", "verdict", "measured", "expected", "advice", "counterexample"]
    write_atomically(out / VERDICTS, as_csv(table[columns]))
    return table
