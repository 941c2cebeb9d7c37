"""A study's folder: its manifest and its page."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from chemorep.publishing.kinds import HEADINGS, by_kind
from chemorep.publishing.tables import as_markdown, escape_markdown
from chemorep.storage.atomic import write_atomically

FORMAT = 2
MANIFEST = "study.json"
LONG_TABLE = 60
_FIRST = ("readings", "positivity", "energy", "theorems")


def in_reading_order(names: Sequence[str]) -> list[str]:
    """The paper's studies first."""
    return [name for name in _FIRST if name in names] + sorted(set(names) - set(_FIRST))


def write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    write_atomically(folder / MANIFEST, json.dumps(manifest, indent=1, ensure_ascii=False) + "\n")


def paragraphs(description: str) -> list[str]:
    """Each item of a list is one too."""
    return re.split(r"\n\n|\n(?=- )", description)


def study_page(
    manifest: dict[str, Any], claims: pd.DataFrame, tables: dict[str, pd.DataFrame]
) -> str:
    text = escape_markdown
    parts = [f"# {text(manifest['title'])}", *map(text, paragraphs(manifest["description"]))]
    if manifest["size"] != "full":
        parts.append(
            "**A quick run: its meshes and times are too small for the verdicts to count.**"
        )
    if manifest["unfinished"]:
        parts.append(f"Runs that stopped early: {text(manifest['unfinished'])}.")
    shown = {}
    for name, caption in manifest["figures"].items():
        shown["Figures", name] = (
            f"![{text(name)}]({name}.png)\n\n{text(caption)} ([PDF]({name}.pdf))"
        )
    for name, caption in manifest["tables"].items():
        links = f"[CSV]({name}.csv), [Markdown]({name}.md), [LaTeX]({name}.tex)"
        body = as_markdown(tables[name]) if 0 < len(tables[name]) <= LONG_TABLE else ""
        shown["Tables", name] = f"{text(caption)} ({links})\n\n{body}"
    for name in manifest["headline"]:
        parts += [shown.pop(key) for key in list(shown) if key[1] == name]
    for kind, rows in by_kind(claims, manifest["kinds"]).items():
        parts += [f"## {HEADINGS[kind]}", as_markdown(rows)]
    for heading in dict.fromkeys(section for section, _ in shown):
        parts += [f"## {heading}", *(part for key, part in shown.items() if key[0] == heading)]
    software = ", ".join(f"{name} {version}" for name, version in manifest["versions"].items())
    parts.append(f"Written by `{manifest['command']}` with {software}.")
    return "\n\n".join(part.strip() for part in parts) + "\n"
