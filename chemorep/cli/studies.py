"""The commands for studies: study, regression, report, check, list."""

import shutil
import sys
import textwrap
import time
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from chemorep.cli.settings import one_value_each
from chemorep.cli.workers import with_workers
from chemorep.environment import has_firedrake
from chemorep.errors import InputError
from chemorep.harness import publish
from chemorep.harness.library import built_in_studies, load_study
from chemorep.harness.regression import baseline_folder, regress
from chemorep.harness.study import Size
from chemorep.problem.catalogue import SCHEMES
from chemorep.publishing.folder import LONG_TABLE
from chemorep.publishing.kinds import HEADINGS, by_kind
from chemorep.publishing.tables import as_text
from chemorep.storage.folder import NOT_CONVERGED
from chemorep.sweeps.choice import choose_scheme


def _complain(problems: list[str]) -> int:
    for problem in problems:
        print(f"  {problem}", file=sys.stderr)
    return int(bool(problems))


@with_workers
def study(arguments: Namespace, options: dict[str, Any]) -> int:
    if arguments.redraw or not has_firedrake():
        options |= {"stored_only": True}
    if arguments.study != "all":
        return _run_study(arguments.study, arguments.out, arguments, options)
    parent = arguments.out
    return max(
        [_run_study(n, parent and parent / n, arguments, options) for n in built_in_studies()]
    )


def _print_table(caption: str, table: pd.DataFrame) -> None:
    width = shutil.get_terminal_size((120, 24)).columns
    print(f"\n{textwrap.fill(caption, width)}\n\n{as_text(table.head(LONG_TABLE), width)}", end="")
    print(f"… and {len(table) - LONG_TABLE} more rows.\n" if len(table) > LONG_TABLE else "")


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
    for caption, table in publish.main_tables(definition, outcome):
        _print_table(caption, table)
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
    if options.get("stored_only"):
        used = (f"{name} {found}" for name, found in outcome.results.versions().items())
        print(f"Redrawn from the stored runs of {', '.join(used)}.")
    if guest:
        print(f"{guest.name} is in the tables and figures; its own verdicts come from 'check'.")
    print(f"Wrote {folder / 'README.md'} in {time.monotonic() - started:.0f} s", flush=True)
    return _complain(
        outcome.crashes()
        + (publish.changed_verdicts(definition, outcome.claims) if comparable else [])
    )


@with_workers
def regression(arguments: Namespace, options: dict[str, Any]) -> int:
    status = 0
    for name_or_file in arguments.studies or built_in_studies():
        name, definition = load_study(name_or_file)
        folder, size, started = arguments.results / name, definition.guarded_at, time.monotonic()
        print(f"{name} ({size})", flush=True)
        if arguments.record:
            baseline = baseline_folder(definition, folder)
            publish.stored_size(baseline, definition)
            outcome = publish.evaluate(definition, size, folder / "runs", **options)
            command = f"study {name}" if size is Size.FULL else f"regression {name} --record"
            publish.publish(definition, outcome, size, baseline, f"chemorep {command}")
            problems, verdict = outcome.crashes(), "recorded"
        else:
            problems = regress(definition, folder, **options)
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


@with_workers
def check(arguments: Namespace, options: dict[str, Any]) -> int:
    from chemorep.verification.check import check_scheme
    from chemorep.verification.verdicts import as_report, passes

    settings = one_value_each(arguments.set)
    table = check_scheme(arguments.scheme, settings=settings, out=arguments.out, **options)
    print(as_report(table, "scheme"))
    return int(not passes(table))


def list_(arguments: Namespace) -> int:
    print("Schemes")
    for name, entry in SCHEMES.items():
        print(f"  {name:12} {entry.summary}")
    print("Studies")
    for name in built_in_studies():
        print(f"  {name:12} {load_study(name)[1].title}")
    return 0
