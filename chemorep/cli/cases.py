"""The commands for a user's own case: new, run, sweep, converge, verify."""

import math
import shlex
from argparse import Namespace
from pathlib import Path
from typing import Any

from chemorep.cli.settings import lists_of_values, one_value_each
from chemorep.cli.workers import with_workers
from chemorep.environment import loading_libraries, require_firedrake
from chemorep.errors import ConvergenceError, InputError
from chemorep.problem.case import Case
from chemorep.problem.casefile import load_case
from chemorep.storage.atomic import write_atomically
from chemorep.storage.folder import StoredRun, open_run
from chemorep.sweeps.choice import choose_scheme


def new(arguments: Namespace) -> int:
    kind, command = ("audit", "audit") if arguments.audit else ("template", "run")
    arguments.case = arguments.case or Path("audit.toml" if arguments.audit else "case.toml")
    if arguments.case.exists():
        raise InputError(f"{arguments.case} exists already; choose another name")
    write_atomically(arguments.case, Path(__file__).with_name(f"{kind}.toml").read_bytes())
    words = ["chemorep", command, str(arguments.case), "--out", f"runs/{arguments.case.stem}"]
    print(f"Wrote {arguments.case}. Next: {shlex.join(words)}")
    return 0


def _case_of(arguments: Namespace, mend: dict[str, Any] | None = None) -> Case:
    changes = one_value_each(arguments.set)
    # Until the scheme is loaded, SG stands in for it, since that takes every case.
    named = arguments.scheme or changes.get("scheme")
    case = load_case(arguments.case, (mend or {}) | changes | ({"scheme": "SG"} if named else {}))
    require_firedrake()
    if arguments.scheme is not None and "scheme" in changes:
        raise InputError("give the scheme once, with --scheme or with --set")
    scheme = arguments.scheme or changes.pop("scheme", None)
    if scheme is not None and (choice := choose_scheme(scheme)).file:
        case = choice.named_in(case)
    elif scheme is not None:
        changes["scheme"] = choice.name  # together with an eps or a p that it may need
    return case.vary(**changes)


@with_workers
def sweep(arguments: Namespace, options: dict[str, Any]) -> int:
    from chemorep.publishing.tables import as_csv
    from chemorep.sweeps.sweep import sweep

    summary, store = arguments.out / "summary.csv", arguments.out / "runs"
    if (summary.exists() and not store.exists()) or (arguments.out / "study.json").exists():
        raise InputError(
            f"{arguments.out} holds a summary.csv of something else; choose another folder"
        )
    results = sweep(_case_of(arguments), lists_of_values(arguments.vary), store, **options)
    table = results.table().rename(columns={"folder": "case_folder"})
    table["folder"] = [f"runs/{run.folder.name}" for run in results]
    write_atomically(summary, as_csv(table))
    finished = sum(run.finished for run in results)
    print(f"{finished} of {len(results)} runs finished. Their last rows: {summary}")
    return int(finished < len(results))


def run(arguments: Namespace) -> int:
    case, start = _case_of(arguments), arguments.start
    with loading_libraries():
        from mpi4py import MPI

        from chemorep.simulation.recording import runner

    try:
        runner.run(case, arguments.out, resume=arguments.resume, progress=True, initial=start)
    except ConvergenceError as error:
        error.args = (
            f"{error}\nThe run up to step {error.step - 1} is in {arguments.out}. --resume carries "
            "it on, also with another tolerance, max_vertices or [solver]; a change to the "
            "problem needs a new --out.",
        )
        raise
    if MPI.COMM_WORLD.rank == 0:
        print(_summary(open_run(arguments.out)))
    return 0


def _summary(run: StoredRun) -> str:
    history = run.history
    first, last, lines = history.iloc[0], history.iloc[-1], []
    for name, field in run.case.pde().items():
        lines.append(
            (f"{name} now", f"from {last[f'min_{name}']:.4g} to {last[f'max_{name}']:.4g}")
        )
        if not field.balance:
            continue
        if not field.is_signed:
            lines.append((f"lowest {name} ever", f"{history[f'min_{name}'].min():.3g}"))
        total = f"{last[field.total]:.6g}"
        if field.added:
            total += f", of which the reaction has added {last[field.added]:.6g}"
        if field.inflow:
            total += f", with an inflow of {last[field.inflow]:.6g} through the walls"
        if history[field.total].any() and not run.case.exact:
            total += f" (relative drift {run.balance_errors(field).abs().max():.1e})"
        lines.append(("mass" if field.total == "mass" else f"∫{name}", total))
    lines += [(name, f"{last[name]:.6g}") for name in run.case.output.integrals or ()]
    if run.case.energy_law:
        lines.append(("energy", f"{first['energy']:.6g} at the start, {last['energy']:.6g} now"))
    if "vertices" in history:
        lines.append(
            ("vertices", f"{first['vertices']:.0f} at the start, {last['vertices']:.0f} now")
        )
    if "rejected" in history:
        lines.append(("rejected tries", f"{history['rejected'].sum():.0f}"))
    if "order" in history and (fallbacks := (history["order"] == 1).sum()):
        lines.append(("order 1", f"{fallbacks} step(s) fell back to backward Euler"))
    for promise, when in run.record["broken_promises"].items():
        lines.append(("warning", f"{promise} was BROKEN at step {when['step']}: {when['message']}"))
    lines += [("warning", text) for text in run.cautions]
    if source := run.record.get("started_from"):
        lines.append(("started from", source))
    lines.append(("history", str(run.folder / "history.csv")))
    reached = f"Reached t = {last['t']:g} in {len(history) - 1} steps."
    if last[run.case.peak_column] >= (largest := run.case.time.largest_u or math.inf):
        peak = run.case.peak_column.replace("_", " ", 1)
        reached += f" The run ends here, since {peak} has reached largest_u = {largest:g}."
    elif run.record.get("at_rest"):
        reached += " The fields are at rest, which does not prove that they are stable."
    elif run.case.time.rest:
        reached += " The fields have not come to rest."
    return "\n".join([reached, *(f"  {label + ':':15} {text}" for label, text in lines)])


@with_workers
def converge(arguments: Namespace, options: dict[str, Any]) -> int:
    from chemorep.verification.accuracy import FIGURE, TABLE, converge

    print(f"\n{converge(_case_of(arguments), arguments.out, arguments.levels, **options)}")
    print(f"Wrote {arguments.out / TABLE} and {arguments.out / FIGURE}")
    return 0


@with_workers
def verify(arguments: Namespace, options: dict[str, Any]) -> int:
    from chemorep.publishing.tables import write_table
    from chemorep.verification.orders import convergence

    store = arguments.out and arguments.out / "runs"
    table = convergence(
        case := _case_of(arguments), arguments.over, arguments.levels, store, **options
    )
    if arguments.over == "space" and table["k"].iloc[-1] < table["k"].iloc[0] / 1.9:
        print(
            "This scheme is not backward Euler, so k shrinks with h as its declared orders require."
        )
    shown = ["h", "k"]
    first, *others = case.field_names
    for norm in (f"{first}_l2", f"{first}_h1", *(f"{name}_l2" for name in (*others, "sigma"))):
        shown += [name for name in (f"error_{norm}", f"order_{norm}") if name in table]
    print(table[shown].to_string(index=False, na_rep="", float_format="{:.3g}".format))
    if arguments.out:
        write_table(table, arguments.out, f"orders_{arguments.over}")
    return 0
