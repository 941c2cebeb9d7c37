"""The commands for studies: study, regression, report, check, list."""

import contextlib
import importlib
import sys
import time
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from chemorep.environment import launched_by_mpi
from chemorep.errors import InputError
from chemorep.harness import publish
from chemorep.harness.claims import HOLDS
from chemorep.harness.library import built_in_studies, load_study
from chemorep.harness.regression import baseline_folder, regress
from chemorep.harness.study import Size
from chemorep.problem.catalogue import SCHEMES
from chemorep.publishing.kinds import HEADINGS, by_kind
from chemorep.storage.folder import NOT_CONVERGED
from chemorep.sweeps.choice import choose_scheme


@contextlib.contextmanager
def _workers(jobs: int | None) -> Iterator[dict[str, Any] | None]:
    """The options of `run_all`. Under mpiexec rank 0 gets them; the others work, then get None."""
    if not launched_by_mpi():
        yield {"jobs": jobs}
        return
    from mpi4py.futures import MPICommExecutor

    # Starting PETSc is collective, so it cannot wait until a rank gets its first run.
    importlib.import_module("firedrake")
    with MPICommExecutor() as executor:
        yield {"executor": executor} if executor else None


def _complain(problems: list[str]) -> int:
    for problem in problems:
        print(f"  {problem}", file=sys.stderr)
    return int(bool(problems))


def study(arguments: Namespace) -> int:
    with _workers(arguments.jobs) as options:
        if options is None:
            return 0
        if arguments.study != "all":
            return _run_study(arguments.study, arguments.out, arguments, options)
        parent = arguments.out
        return max(
            [_run_study(n, parent and parent / n, arguments, options) for n in built_in_studies()]
        )


def _run_study(
    name_or_file: str, out: Path | None, arguments: Namespace, options: dict[str, Any]
) -> int:
    name, definition = load_study(name_or_file)
    guest = choose_scheme(arguments.scheme) if arguments.scheme else None
    size = Size.QUICK if arguments.quick else Size.FULL
    folder = out or Path("results", f"{name}-{guest.name}" if guest else name)
    if (publish.stored_size(folder, definition) == Size.FULL or out is None) and arguments.quick:
        folder /= "quick"
    command = f"chemorep study {name_or_file}" + " --quick" * arguments.quick
    command += f" --scheme {arguments.scheme}" if guest else ""

    print(f"{definition.title} ({size})", flush=True)
    started = time.monotonic()
    outcome = publish.evaluate(definition, size, folder / "runs", guest, **options)
    publish.publish(definition, outcome, size, folder, command, guest is not None)
    comparable = size is Size.FULL and guest is None
    kinds = publish.kinds(definition, outcome.claims, comparable)
    for kind, claims in by_kind(outcome.claims, kinds).items():
        print(HEADINGS[kind])
        for claim in claims.itertuples():
            print(f"  {claim.verdict:9} {claim.claim}")
    if size is Size.QUICK:
        print("A quick run is too small for these verdicts to count.")
    if stalled := sum(run.status == NOT_CONVERGED for run in outcome.results):
        print(f"{stalled} of {len(outcome.results)} runs did not converge; the tables mark them.")
    if guest:
        print(f"{guest.name} is in the tables and figures; its own verdicts come from 'check'.")
    print(f"Wrote {folder / 'README.md'} in {time.monotonic() - started:.0f} s", flush=True)
    return _complain(
        outcome.crashes()
        + (publish.changed_verdicts(definition, outcome.claims) if comparable else [])
    )


def regression(arguments: Namespace) -> int:
    status = 0
    for name_or_file in arguments.studies or built_in_studies():
        name, definition = load_study(name_or_file)
        folder, size, started = arguments.results / name, definition.guarded_at, time.monotonic()
        print(f"{name} ({size})", flush=True)
        if arguments.record:
            baseline = baseline_folder(definition, folder)
            publish.stored_size(baseline, definition)
            outcome = publish.evaluate(definition, size, folder / "runs", jobs=arguments.jobs)
            command = f"study {name}" if size is Size.FULL else f"regression {name} --record"
            publish.publish(definition, outcome, size, baseline, f"chemorep {command}")
            problems, verdict = outcome.crashes(), "recorded"
        else:
            problems = regress(definition, folder, jobs=arguments.jobs)
            verdict = f"{len(problems)} difference(s)" if problems else "unchanged"
        print(f"{name}: {verdict}, {time.monotonic() - started:.0f} s", flush=True)
        status |= _complain(problems)
    return status


def report(arguments: Namespace) -> int:
    from chemorep.publishing.report import write_report

    page = arguments.out or arguments.results / "report.html"
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{page} must end in .html")
    write_report(arguments.results, page)
    print(f"Wrote {page}")
    return 0


def check(arguments: Namespace) -> int:
    from chemorep.verification.check import check_scheme

    table = check_scheme(arguments.scheme, jobs=arguments.jobs)
    for row in table.itertuples():
        note = "" if row.required else "; not promised"
        print(f"{row.verdict:9} {row.claim}: {row.measured} (expected {row.expected}{note})")
        if row.advice:
            print(f"{'':9} {row.advice}")
    return int((table["required"] & (table["verdict"] != HOLDS)).any())


def list_(arguments: Namespace) -> int:
    print("Schemes")
    for name, entry in SCHEMES.items():
        print(f"  {name:12} {entry.summary}")
    print("Studies")
    for name in built_in_studies():
        print(f"  {name:12} {load_study(name)[1].title}")
    return 0
