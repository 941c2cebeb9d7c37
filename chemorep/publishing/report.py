"""One self-contained HTML page from the folders of all studies."""

import base64
from collections import Counter
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from chemorep.errors import InputError, StorageError
from chemorep.publishing.folder import FORMAT, LONG_TABLE, MANIFEST, in_reading_order
from chemorep.publishing.tables import text_rows
from chemorep.storage.atomic import write_atomically
from chemorep.storage.folder import read_versioned


def _read_study(folder: Path) -> dict[str, Any]:
    study = read_versioned(folder / MANIFEST, FORMAT)
    try:
        study["claims"] = pd.read_csv(folder / "claims.csv", keep_default_na=False).to_dict(
            "records"
        )
        study["tables"] = [
            (caption, text_rows(pd.read_csv(folder / f"{name}.csv")))
            for name, caption in study["tables"].items()
        ]
        study["figures"] = [
            (caption, base64.b64encode((folder / f"{name}.png").read_bytes()).decode())
            for name, caption in study["figures"].items()
        ]
    except (OSError, ValueError) as error:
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
    verdicts = Counter(claim["verdict"] for study in studies for claim in study["claims"])
    write_atomically(
        page, template.render(studies=studies, verdicts=verdicts, long_table=LONG_TABLE)
    )
