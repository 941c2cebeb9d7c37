"""The runs of one figure: finding them, and the name, colour and dash that tell each apart."""

import csv
import io
import math
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from chemorep.errors import InputError, StorageError
from chemorep.publishing import figures
from chemorep.storage.folder import RECORD, StoredRun
from chemorep.text import decode, read_bytes

SUMMARY = "summary.csv"
# Okabe and Ito's, for values that have no order.
_COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7B3294")
_DASHES = ("solid", (0, (5, 1.5)), (0, (1, 1.1)), (0, (5, 1.3, 1, 1.3)), (0, (9, 2)), (0, (2, 3)))

Style = dict[str, Any]
HOLLOW: Style = {"markerfacecolor": "white"}


class _Swept(StoredRun):
    """With labels, as a sweep's `Result` has, whose module would bring in the solvers."""

    labels: dict[str, str]


def runs_in(folder: Path) -> list[StoredRun]:
    """That of a run folder, or those of a sweep: those in its table, or else all of its store."""
    if (folder / RECORD).is_file():
        return [StoredRun(folder)]
    if (folder / SUMMARY).is_file() and not (folder / "study.json").exists():
        return [*_tabulated(folder)]
    if stored := sorted(folder.glob(f"[!.]*/{RECORD}")):
        return [StoredRun(record.parent) for record in stored]
    raise InputError(f"{folder} is the folder of neither a run nor a sweep: it has no {RECORD}")


def _tabulated(folder: Path) -> Iterator[StoredRun]:
    text = decode(read_bytes(folder / SUMMARY, "table", 10**9))
    table = csv.DictReader(io.StringIO(text, newline=""))
    columns, rows = list(table.fieldnames or ()), list(table)
    is_in_order = [name for name in columns if name in ("status", "folder")] == ["status", "folder"]
    if not (rows and is_in_order and all(row["folder"] for row in rows)):
        raise StorageError(f"{folder / SUMMARY} is not as the sweep wrote it; repeat the sweep")
    for row in rows:
        run = _Swept(folder / row["folder"])
        run.labels = {name: row[name] for name in columns[: columns.index("status")]}
        yield run


def _settings(table: Mapping[str, Any], path: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _settings(value, f"{path}{key}.")
        else:
            yield path + key, value


def _differences(runs: Sequence[StoredRun]) -> list[dict[str, Any]]:
    """The settings in which their cases differ, by the shortest names that `--vary` takes."""
    cases = [dict(_settings(run.case.as_dict())) for run in runs]
    every = dict.fromkeys(key for case in cases for key in case)
    keys = [key for key in every if len({str(case.get(key)) for case in cases}) > 1]
    short = [key if key.startswith(("fields", "walls")) else key.split(".")[-1] for key in keys]
    names = [
        "scheme" if key == "scheme.name" else name if short.count(name) == 1 else key
        for key, name in zip(keys, short, strict=True)
    ]
    return [{n: case.get(key, "") for n, key in zip(names, keys, strict=True)} for case in cases]


def _value(value: Any) -> float | str:
    """A number if it is one. So are equal counts of cells, as in [8, 8]."""
    parts = {part.strip() for part in str(value).strip("[]()").split(",")}
    try:
        return number if len(parts) == 1 and math.isfinite(number := float(*parts)) else str(value)
    except ValueError:
        return str(value)


def swept_values(runs: Sequence[StoredRun]) -> dict[str, list[Any]]:
    """For each swept name, its value in each run. Runs that have names of their own have none."""
    labels = [getattr(run, "labels", {}) for run in runs]
    if not all(labels):
        if not all(re.fullmatch(r"\w*-[0-9a-f]{16}", run.folder.name) for run in runs):
            return {}
        labels = _differences(runs)
    if len({str(each) for each in labels}) < len(runs):
        return {}
    swept = {}
    for name in dict.fromkeys(name for each in labels for name in each):
        given = [each.get(name, "") for each in labels]
        values = [*map(_value, given)]
        swept[name] = values if are_numbers(values) else [*map(str, given)]
    return {name: values for name, values in swept.items() if len(set(values)) > 1} or swept


def are_numbers(values: Sequence[Any]) -> bool:
    return all(isinstance(value, float) for value in values)


def distinct(values: Sequence[Any]) -> list[Any]:
    return sorted(set(values)) if are_numbers(values) else list(dict.fromkeys(values))


def main_name(swept: Mapping[str, Sequence[Any]]) -> str:
    """The one that a figure is about: a number, and of those the one with the most values."""
    return max(swept, key=lambda name: (are_numbers(swept[name]), len(set(swept[name]))))


def name_text(name: str) -> str:
    is_symbol = name in figures.GREEK or re.fullmatch("[A-Za-z]", name)
    return f"${figures.symbol(name)}$" if is_symbol else figures.plain(name)


def value_text(name: str, value: Any) -> str:
    if isinstance(value, float):
        return f"${figures.number(value, 10)}$"
    return figures.scheme_name(value) if name == "scheme" else figures.plain(value or "not set")


def _label(name: str, value: Any) -> str:
    return ("" if name == "scheme" else f"{name_text(name)} = ") + value_text(name, value)


class Series(NamedTuple):
    """The style of each run, and the entries of the legend that explains them."""

    styles: list[Style]
    legend: list[Style]


def _colours(name: str, values: list[Any]) -> list[Any]:
    if name == "scheme":
        own = [figures.scheme_style(scheme)["color"] for scheme in values]
        if len(set(own)) == len(own):
            return own
    if len(values) <= (2 if are_numbers(values) else len(_COLOURS)):
        return [*_COLOURS[are_numbers(values) :]][: len(values)]
    return [*map(tuple, colormaps["viridis"](np.linspace(0, 0.9, len(values))))]


def _dashed(number: int) -> Style:
    """Markers take over where the dashes run out."""
    turn, dash = divmod(number, len(_DASHES))
    marker = {"marker": figures.MARKERS[(turn - 1) % len(figures.MARKERS)], "markevery": 0.2}
    return {"linestyle": _DASHES[dash]} | (marker if turn else {})


def by_values(swept: Mapping[str, Sequence[Any]]) -> Series:
    """The colour tells the value of the main name, and the dash those of all others."""
    main = main_name(swept)
    values = distinct(swept[main])
    colours = dict(zip(values, _colours(main, values), strict=True))
    others = [
        ", ".join(_label(name, each[run]) for name, each in swept.items() if name != main)
        for run in range(len(swept[main]))
    ]
    dashes = {label: _dashed(number) for number, label in enumerate(dict.fromkeys(others))}
    legend = [{"color": colour, "label": _label(main, value)} for value, colour in colours.items()]
    legend += [dash | {"color": "0.3", "label": label} for label, dash in dashes.items() if label]
    pairs = zip(swept[main], others, strict=True)
    return Series([{"color": colours[value]} | dashes[label] for value, label in pairs], legend)


def by_names(runs: Sequence[StoredRun]) -> Series:
    names, schemes = [run.name for run in runs], [run.case.scheme.name for run in runs]
    if len(set(names)) < len(names):
        names = [run.case.output.name or str(run.folder) for run in runs]
    colours, styles = _colours("", schemes), []
    own = [figures.scheme_style(scheme) for scheme in schemes]
    by_scheme = len({style["color"] for style in own}) == len(own)
    for number, (name, scheme) in enumerate(zip(names, schemes, strict=True)):
        label = figures.plain(name)
        label += f" ({figures.scheme_name(scheme)})" if len(set(schemes)) > 1 else ""
        style = own[number] if by_scheme else _dashed(number) | {"color": colours[number]}
        styles.append(style | {"label": label})
    return Series(styles, styles if len(runs) > 1 else [])


def add_legend(figure: Figure, entries: Sequence[Style]) -> None:
    """Below the panels, in as many columns as fit. The figure grows by its height."""
    lines = [Line2D([], [], **HOLLOW | entry) for entry in entries]
    labels = [
        label if "$" in label else textwrap.fill(label, 60)
        for label in (entry["label"] for entry in entries)
    ]
    width, height = figure.get_size_inches()
    for rows in range(1, len(lines) + 1):
        columns = math.ceil(len(lines) / rows)
        legend = figure.legend(
            lines, labels, loc="outside lower center", ncols=columns, handlelength=2.4
        )
        box = legend.get_window_extent().transformed(figure.dpi_scale_trans.inverted())
        if box.width < width - 0.1 or columns == 1:
            figure.set_size_inches(max(width, box.width + 0.1), height + box.height + 0.1)
            return
        legend.remove()
