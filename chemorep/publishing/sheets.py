"""A run's summary sheet: its last fields and its history."""

import math
import textwrap

from matplotlib.figure import Figure

from chemorep.publishing import figures, pictures
from chemorep.publishing.curves import USUAL, Histories, View, columns_for, grid
from chemorep.publishing.curves import comparison as comparison  # released under this name
from chemorep.publishing.evolution import MAX_FRAMES as MAX_FRAMES  # likewise
from chemorep.publishing.evolution import field_panels, fields_shown
from chemorep.publishing.evolution import write_animation as write_animation  # likewise
from chemorep.storage.folder import StoredRun


def summary_sheet(run: StoredRun, with_mesh: bool = False, view: View = USUAL) -> Figure:
    snapshot, names, histories = run.snapshot(), fields_shown(run, view), Histories([run], view)
    columns, height = field_panels(snapshot, len(names))
    count = len(histories.columns)
    heights = height, 1.75 * math.ceil(count / columns_for(count))
    figure = Figure(figsize=(figures.WIDTH, sum(heights) + 0.3), layout="constrained")
    top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=heights)[:, 0]
    for ax, name in zip(grid(top, len(names), columns), names, strict=True):
        pictures.draw_with_bar(ax, snapshot, name)
        pictures.fit(ax, snapshot)
        ax.set_title(pictures.title_of(snapshot, name))
    if with_mesh:
        pictures.draw_mesh(ax, snapshot)
    histories.draw(grid(bottom, count, columns_for(count)))
    scheme = figures.scheme_name(run.case.scheme.name, run.case.scheme.eps)
    exponent = "" if run.case.fields else f", $p={run.case.model.p:g}$"
    status = "at rest" if run.record.get("at_rest") else run.status
    status += f" at step {run.record['failed_step']}" if "failed_step" in run.record else ""
    figure.suptitle(
        f"{figures.plain(textwrap.fill(run.name, 55))}: {scheme}{exponent}, {status}"
        + (", with warnings" if run.cautions else "")
    )
    return figures.tidied(figure)
