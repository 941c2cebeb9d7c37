"""Running a study and writing its folder: tables, claims, figures and a page."""

import inspect
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from chemorep.errors import InputError
from chemorep.harness.library import with_guest
from chemorep.harness.study import Size, Study, TableMaker
from chemorep.harness.tolerances import without_noise
from chemorep.publishing.folder import FORMAT, MANIFEST, study_page, write_manifest
from chemorep.publishing.kinds import kind_of
from chemorep.publishing.tables import ROUND_OFF, unfinished, write_table
from chemorep.storage.atomic import write_atomically
from chemorep.storage.folder import FAILED, read_versioned
from chemorep.sweeps.choice import SchemeChoice
from chemorep.sweeps.results import Results, Run
from chemorep.sweeps.sweep import run_all


class Outcome(NamedTuple):
    results: Results
    summary: pd.DataFrame
    claims: pd.DataFrame

    def crashes(self) -> list[str]:
        failed = (r for r in self.results if r.status == FAILED)
        return [f"the run {r.labels} failed: {r.record['message']}" for r in failed]


def evaluate(
    study: Study, size: Size, store: Path, guest: SchemeChoice | None = None, **options: Any
) -> Outcome:
    """Compute what `store` lacks, then the summary and the verdicts. `options` go to `run_all`."""
    runs = list(study.make_runs(size))
    if not runs or not all(isinstance(run, Run) for run in runs):
        raise InputError("a study must yield Run(case, **labels) from a function under @study.runs")
    results = run_all(with_guest(runs, guest) if guest else runs, store, **options)
    summary = study.make_summary(results)
    # The claims are about the study's own schemes, and a guest has its own orders and promises.
    own = summary[summary["scheme"] != guest.name] if guest and "scheme" in summary else summary
    return Outcome(results, summary, study.judge(own))


def changed_verdicts(study: Study, claims: pd.DataFrame) -> list[str]:
    return [
        f"'{claim.statement}' is recorded as '{claim.recorded}' "
        f"but is now '{row.verdict}': {row.measured}"
        for claim, row in zip(study.claims, claims.itertuples(), strict=True)
        if claim.recorded not in (None, row.verdict)
    ]


def kinds(study: Study, claims: pd.DataFrame, comparable: bool) -> list[str]:
    """The kind of each verdict. Only a run that is `comparable` with the record shows a defect."""
    return [
        kind_of(claim.source, claim.recorded, comparable and claim.recorded not in (None, verdict))
        for claim, verdict in zip(study.claims, claims["verdict"], strict=True)
    ]


def stored_size(folder: Path, study: Study) -> str | None:
    """The size of the study that the folder holds. Refuses a folder with someone else's files."""
    if (folder / MANIFEST).exists():
        manifest = read_versioned(folder / MANIFEST, FORMAT)
        if manifest["title"] != study.title:
            raise InputError(
                f"{folder} holds the study '{manifest['title']}'; remove it or use --out"
            )
        return manifest["size"]
    for name in ("README.md", "summary.csv", "claims.csv"):
        if (folder / name).exists():
            raise InputError(f"{folder} holds a {name} that no study wrote; choose another folder")
    return None


def _caption(make: TableMaker) -> str:
    return " ".join((inspect.getdoc(make) or "").split())


def _for_reading(study: Study, outcome: Outcome, table: pd.DataFrame) -> pd.DataFrame:
    # The first tolerance is the default, which knows nothing of this study's scales.
    return without_noise(study.tolerances[1:], table, outcome.results.labels())


def main_tables(study: Study, outcome: Outcome) -> list[tuple[str, pd.DataFrame]]:
    """The first table and those of the headline, with their captions; or else the summary."""
    if not study.tables or outcome.crashes():
        return [("All measured values.", _for_reading(study, outcome, outcome.summary))]
    first, *others = study.tables
    shown = [first, *(make for make in others if make.__name__ in study.headline)]
    return [(_caption(make), _for_reading(study, outcome, make(outcome.summary))) for make in shown]


def publish(
    study: Study, outcome: Outcome, size: Size, folder: Path, command: str, guest: bool = False
) -> None:
    """Write the folder. The reduced size, a baseline for the regression, has no figures."""
    manifest: dict[str, Any] = {
        "format": FORMAT,
        "title": study.title,
        "description": study.description,
        "size": size,
        "command": command,
        "versions": outcome.results.versions(),
        "kinds": kinds(study, outcome.claims, size is Size.FULL and not guest),
        "unfinished": unfinished(outcome.results.table(lambda run: {})),
        "headline": study.headline,
        "figures": {},
        "tables": {},
    }
    tables = {}

    def write(name: str, table: pd.DataFrame) -> None:
        tables[name] = _for_reading(study, outcome, table)
        write_table(table, folder, name, tables[name])

    write_manifest(folder, manifest)
    write("summary", outcome.summary)
    write_table(outcome.claims, folder, "claims")
    if size is Size.REDUCED:
        return
    from chemorep.publishing import figures

    crashed = len(outcome.crashes())
    left_out = f" {crashed} run(s) of this study crashed and are not drawn." * bool(crashed)
    try:
        for make in study.tables:
            write(make.__name__, make(outcome.summary))
            manifest["tables"][make.__name__] = _caption(make)
        with figures.journal_style():
            for plotter in study.plotters:
                for plot in plotter(outcome.results.with_history(), outcome.summary):
                    for suffix in ("png", "pdf"):
                        figures.save(plot.figure, folder / f"{plot.name}.{suffix}")
                    manifest["figures"][plot.name] = plot.caption + left_out
    except Exception:
        # With runs missing a figure may not be drawable; the failed runs are the error to report.
        if not crashed:
            raise
    manifest["tables"]["summary"] = (
        f"All measured values. {ROUND_OFF} is below the tolerance; the CSV has the digits."
    )
    write_manifest(folder, manifest)
    write_atomically(folder / "README.md", study_page(manifest, outcome.claims, tables))
