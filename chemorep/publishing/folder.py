"""A study's folder: its manifest and its page."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from chemorep.publishing.tables import as_markdown, escape_markdown
from chemorep.storage.atomic import write_atomically

FORMAT = 1
MANIFEST = "study.json"
LONG_TABLE = 60
_FIRST = ("positivity", "energy")


def in_reading_order(names: Sequence[str]) -> list[str]:
    """The paper's studies first."""
    return [name for name in _FIRST if name in names] + sorted(set(names) - set(_FIRST))


def write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    write_atomically(folder / MANIFEST, json.dumps(manifest, indent=1, ensure_ascii=False) + "\n")


def study_page(
    manifest: dict[str, Any], claims: pd.DataFrame, tables: dict[str, pd.DataFrame]
) -> str:
    text = escape_markdown
    parts = [f"# {text(manifest['title'])}", *map(text, manifest["description"].split("\n\n"))]
    if manifest["size"] != "full":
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
