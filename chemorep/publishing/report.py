"""One self-contained HTML page from the folders of all studies."""

import base64
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from chemorep.errors import InputError, StorageError
from chemorep.publishing.folder import FORMAT, LONG_TABLE, MANIFEST, in_reading_order, paragraphs
from chemorep.publishing.kinds import HEADINGS, by_kind, kind_of
from chemorep.publishing.tables import from_markdown
from chemorep.storage.atomic import write_atomically
from chemorep.storage.folder import read_versioned


def _read_study(folder: Path) -> dict[str, Any]:
    study = read_versioned(folder / MANIFEST, FORMAT)
    try:
        claims = pd.read_csv(folder / "claims.csv", keep_default_na=False, dtype=str)
        if study["format"] == 1:
            study |= {"kinds": list(map(kind_of, claims["source"])), "headline": []}
        study["paragraphs"] = paragraphs(study["description"])
        groups = by_kind(claims, study["kinds"])
        study["claims"] = {kind: rows.to_dict("records") for kind, rows in groups.items()}
        study["tables"] = {
            name: (caption, from_markdown((folder / f"{name}.md").read_text(encoding="utf-8")))
            for name, caption in study["tables"].items()
        }
        study["figures"] = {
            name: (caption, base64.b64encode((folder / f"{name}.png").read_bytes()).decode())
            for name, caption in study["figures"].items()
        }
    except (OSError, ValueError, KeyError) as error:
        raise StorageError(f"{folder} is incomplete; run its study again: {error}") from None
    return study


def write_report(results: Path, page: Path) -> None:
    """A study that has only been run quickly is shown too, and marked."""
    names = in_reading_order([path.name for path in results.glob("*") if path.is_dir()])
    choices = (
        [f for f in (results / n, results / n / "quick") if (f / MANIFEST).exists()] for n in names
    )
    found = [results] if (results / MANIFEST).exists() else [c[0] for c in choices if c]
    studies = [_read_study(folder) for folder in found]
    if not studies:
        raise InputError(f"{results} holds no study; run 'chemorep study positivity' first")
    template = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True
    ).get_template("report.html")
    write_atomically(page, template.render(studies=studies, kinds=HEADINGS, long_table=LONG_TABLE))
