"""The command plot: which figures some folders give, and where they go."""

from argparse import Namespace
from pathlib import Path

import matplotlib

from chemorep.errors import InputError
from chemorep.publishing import curves, evolution, figures, series, sheets
from chemorep.storage.folder import StoredRun

FORMATS = (".png", ".pdf", ".svg")
# What journals ask of a picture.
DPI = 300


def _words(texts: list[str]) -> list[str]:
    return [word for text in texts for word in text.replace(",", " ").split()]


def _view(arguments: Namespace) -> curves.View:
    try:
        times = [*map(float, _words(arguments.times))]
    except ValueError:
        raise InputError("--times takes numbers, as in --times 0,0.5,2") from None
    columns, fields = _words(arguments.columns), _words(arguments.fields)
    return curves.View(columns, arguments.x, arguments.xscale, arguments.yscale, fields, times)


def _kinds(arguments: Namespace, runs: list[StoredRun]) -> list[str]:
    """All that apply, the most telling first."""
    if len(runs) > 1:
        if arguments.animate or arguments.figure in ("summary", "fields"):
            raise InputError(f"{'--animate' if arguments.animate else 'that figure'} takes one run")
        is_sweep = series.swept_values(runs) and any(run.finished for run in runs)
        kinds = ["results", "histories"] if is_sweep and len(arguments.runs) == 1 else ["histories"]
    elif arguments.times:
        kinds = ["fields"]
    elif arguments.columns or arguments.x:
        kinds = ["histories"]
    elif runs[0].finished and len(runs[0].history) == 1 and not arguments.mesh:
        kinds = ["fields"]  # a stationary state has no history to show
    else:
        kinds = ["summary", *(["fields"] if len(runs[0].snapshot_files()) > 1 else [])]
    kinds = [arguments.figure] if arguments.figure else kinds
    return ["animation"] if arguments.animate else kinds[: 1 if arguments.out else None]


def _path(arguments: Namespace, kind: str) -> Path:
    suffixes = (".gif",) if kind == "animation" else FORMATS
    suffixes = (f".{arguments.format}",) if arguments.format and kind != "animation" else suffixes
    folder, *others = arguments.runs
    path = arguments.out or (Path("comparison") if others else folder / kind).with_suffix(
        suffixes[0]
    )
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path} must end in {' or '.join(suffixes)}")
    return path


def plot(arguments: Namespace) -> int:
    runs = [run for folder in arguments.runs for run in series.runs_in(folder)]
    if len(arguments.runs) > 1:  # two sweeps may differ in more than their labels say
        runs = [StoredRun(run.folder) for run in runs]
    view, kinds = _view(arguments), _kinds(arguments, runs)
    if arguments.mesh and "summary" not in kinds:
        raise InputError("--mesh is for the summary sheet of one run")
    if (view.times and "fields" not in kinds) or (
        view.fields and {*kinds} <= {"results", "histories"}
    ):
        raise InputError("--fields and --times are for the pictures of one run's fields")
    draw = {
        "summary": lambda: sheets.summary_sheet(runs[0], arguments.mesh, view),
        "fields": lambda: evolution.evolution(runs[0], view),
        "histories": lambda: curves.comparison(runs, view),
        "results": lambda: curves.sweep_results(runs, view),
    }
    with figures.journal_style(), matplotlib.rc_context({"savefig.dpi": DPI}):
        for kind in kinds:
            path = _path(arguments, kind)
            if kind == "animation":
                evolution.write_animation(runs[0], path, view)
            else:
                figures.save(draw[kind](), path)
            print(f"Wrote {path}")
    return 0
