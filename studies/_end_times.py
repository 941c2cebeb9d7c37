"""The figure of the study "readings": each verdict, for each time at which a run could end."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from chemorep.harness import Plot, Results, end_times
from chemorep.harness.end_times import NO, OPEN, WORDS, YES, peak, total
from chemorep.publishing import figures
from chemorep.studies import _choices as choices
from chemorep.studies import _statements as says
from chemorep.studies._choices import DEFAULT, TERMS, single_changes, title_of
from chemorep.studies._combined import JUDGED, Stock


def by_end_time(results: Results, run: says.Measured) -> says.Measured:
    """With the bounds for a run that ends with step 1, 2, …"""
    labels = ("experiment", "h_is", "diagonal", "interpolated", "p", "scheme")
    own = {label: run.row[label] for label in labels}
    result = results.one(**own, eps=run.row["eps"] if run.row["eps"] > 0 else None)
    count = result.case.time.steps
    if run.row["experiment"] == "positivity":
        return run._replace(sizes={"undershoot": peak(-result.history["min_u"][1:], count)})
    steps = choices.evaluated(result.history, {term: run.row[term] for term in TERMS})
    sizes = {"energy_rise": peak(steps["change"], count)}
    for (what, sign), size in product((("source", 1), ("dissipation", -1)), (peak, total)):
        sizes[f"{what}_{size.__name__}"] = size(sign * steps["residual"], count)
    return run._replace(sizes=sizes)


COLOURS = {YES: "#0072B2", NO: "#F6D9BF", OPEN: "#999999"}
SHORT = {
    "negative": "all go\nnegative", "closer": "closer to\n0 with ε", "limit": "tends\nto 0",
    "UVeps_best": "UVε\nis best", "caption_1.1": "caption,\np = 1.1",
    "caption_1.5": "caption,\np = 1.5", "energy_falls": "energy\nfalls",
    "no_source": "US0, USε:\n$RE_e\\leq0$", "some_source": "UV, UVε:\n$RE_e>0$",
    "less_source": "UVε: less\nsource", "less_dissipation": "UVε: less\ndissipation",
}  # fmt: skip


def plots(results: Results, table: pd.DataFrame) -> Iterator[Plot]:
    stock = Stock(table)
    shown = {title_of(each): each for each in single_changes()}
    figure = Figure(figsize=(figures.WIDTH, 5.6), layout="constrained")
    *panels, key = figure.subfigures(3, 1, squeeze=False, height_ratios=(2.3, 3.6, 0.3))[:, 0]
    for panel, experiment, statements in zip(
        panels, JUDGED, (says.POSITIVITY, says.ENERGY), strict=True
    ):
        plain = stock.runs(DEFAULT, experiment)
        rows = {
            title: (runs, chosen["less"])
            for title, chosen in shown.items()
            if (runs := stock.runs(chosen, experiment))
            and (experiment == "energy" or chosen == DEFAULT or runs != plain)
        }
        axes = panel.subplots(1, len(statements), sharey=True)
        for place, (runs, less) in enumerate(rows.values()):
            histories = [by_end_time(results, run) for run in runs]
            count = len(next(iter(histories[0].sizes.values())).low)
            for ax, each in zip(axes, statements, strict=True):
                verdicts = np.broadcast_to(each.test(histories, less), count)
                for code, first, last in end_times.stretches(verdicts):
                    ax.barh(place, last - first + 1, 0.72, first - 1, color=COLOURS[code])
        for ax, each in zip(axes, statements, strict=True):
            ax.set(xlim=(0, count), xticks=[0, count], ylim=(len(rows) - 0.5, -0.5))
            ax.get_xticklabels()[0].set_ha("left")
            ax.get_xticklabels()[1].set_ha("right")
            ax.set_title(SHORT[each.name], size=8)
            ax.tick_params(labelsize=8, left=False)
            ax.grid(False)
            ax.spines[["left", "top", "right"]].set_visible(False)
        axes[0].set_yticks(range(len(rows)), [t.replace("⁰", "$^0$") for t in rows])
        panel.supxlabel(f"last step of the {experiment} experiment", size=9)
    key.legend(
        handles=[Patch(color=c, label=WORDS[code]) for code, c in COLOURS.items()],
        loc="center",
        ncols=3,
    )
    caption = (
        "The verdict on each statement (a column), had the run ended at an earlier step. The right "
        "end of a bar is the verdict for the whole run. The rows are the default reading, and each "
        "single change of it that can affect the experiment."
    )
    yield Plot("readings", caption, figure)
