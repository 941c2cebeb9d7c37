"""Running a study and writing its folder: tables, claims, figures and a page."""

import inspect
import json
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from chemorep.environment import versions
from chemorep.errors import InputError
from chemorep.harness.library import SchemeChoice, with_guest
from chemorep.harness.results import Results, Run
from chemorep.harness.study import Size, Study
from chemorep.harness.sweep import run_all
from chemorep.harness.tables import as_markdown, escape_markdown, write_table
from chemorep.storage.atomic import write_atomically
from chemorep.storage.folder import FAILED, read_versioned

FORMAT = 1
MANIFEST = "study.json"
LONG_TABLE = 60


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
    return Outcome(results, summary, study.judge(summary))


def changed_verdicts(study: Study, claims: pd.DataFrame) -> list[str]:
    return [
        f"'{claim.statement}' is recorded as '{claim.recorded}' "
        f"but is now '{row.verdict}': {row.measured}"
        for claim, row in zip(study.claims, claims.itertuples(), strict=True)
        if claim.recorded not in (None, row.verdict)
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


def publish(study: Study, outcome: Outcome, size: Size, folder: Path, command: str) -> None:
    """Write the folder. The reduced size, a baseline for the regression, has no figures."""
    manifest: dict[str, Any] = {
        "format": FORMAT,
        "title": study.title,
        "description": study.description,
        "size": size,
        "command": command,
        "versions": versions(),
        "figures": {},
        "tables": {},
    }
    _write_manifest(folder, manifest)
    write_table(outcome.summary, folder, "summary")
    write_table(outcome.claims, folder, "claims")
    if size is Size.REDUCED:
        return
    from chemorep.harness import figures

    tables = {"summary": outcome.summary}
    try:
        for make in study.tables:
            tables[make.__name__] = make(outcome.summary)
            manifest["tables"][make.__name__] = " ".join((inspect.getdoc(make) or "").split())
            write_table(tables[make.__name__], folder, make.__name__)
        with figures.journal_style():
            for plotter in study.plotters:
                for plot in plotter(outcome.results.with_history(), outcome.summary):
                    for suffix in ("png", "pdf"):
                        figures.save(plot.figure, folder / f"{plot.name}.{suffix}")
                    manifest["figures"][plot.name] = plot.caption
    except Exception:
        # With runs missing a figure may not be drawable; the failed runs are the error to report.
        if not outcome.crashes():
            raise
    manifest["tables"]["summary"] = "All measured values."
    _write_manifest(folder, manifest)
    write_atomically(folder / "README.md", _page(manifest, outcome.claims, tables))


def _write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    write_atomically(folder / MANIFEST, json.dumps(manifest, indent=1, ensure_ascii=False) + "\n")


def _page(manifest: dict[str, Any], claims: pd.DataFrame, tables: dict[str, pd.DataFrame]) -> str:
    text = escape_markdown
    parts = [f"# {text(manifest['title'])}", *map(text, manifest["description"].split("\n\n"))]
    if manifest["size"] != Size.FULL:
        parts.append(
            "**A quick run: its meshes and times are too small for the verdicts to count.**"
        )
    parts += ["## Claims", as_markdown(claims), "## Figures"]
    for name, caption in manifest["figures"].items():
        parts += [f"![{text(name)}]({name}.png)", f"{text(caption)} ([PDF]({name}.pdf))"]
    parts.append("## Tables")
    for name, caption in manifest["tables"].items():
        links = f"[CSV]({name}.csv), [Markdown]({name}.md), [LaTeX]({name}.tex)"
        parts.append(f"{text(caption)} ({links})")
        if 0 < len(tables[name]) <= LONG_TABLE:
            parts.append(as_markdown(tables[name]))
    software = ", ".join(f"{name} {version}" for name, version in manifest["versions"].items())
    parts.append(f"Written by `{manifest['command']}` with {software}.")
    return "\n\n".join(part.strip() for part in parts) + "\n"
