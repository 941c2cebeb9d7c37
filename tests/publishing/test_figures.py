"""Colours, colour bars and axes, from made-up data."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import colormaps
from PIL import Image

from chemorep.publishing import figures, pictures
from chemorep.storage.snapshot import Snapshot


def test_a_png_keeps_the_colours_of_a_colour_map(tmp_path):
    figure, axes = figures.panels(1, 3)
    names = ("viridis", "magma", "RdBu_r")
    for ax, name in zip(axes[0], names, strict=True):
        ax.imshow(np.arange(256).reshape(16, 16), cmap=name, interpolation="nearest")
    figures.save(figure, tmp_path / "a.png")
    with Image.open(tmp_path / "a.png") as image:
        found = {colour for _, colour in image.convert("RGB").getcolors(10**6)}
    for name in names:
        assert set(map(tuple, colormaps[name](range(256), bytes=True)[:, :3].tolist())) <= found


@pytest.mark.parametrize("level", [0.0, 3.0, 1e-20])
def test_the_round_off_of_a_constant_is_no_pattern(level):
    points, cells = np.array([[0, 0], [1, 0], [0, 1.0]]), np.array([[0, 1, 2]])
    for change, spread in ((1e-14, 0), (1e-6, float(level > 0))):
        u = level * (1 + change * np.array([-1, 0, 1]))
        figure, axes = figures.panels()
        pictures.draw_with_bar(axes[0, 0], Snapshot(0.0, points, cells, u, u), "u")
        figure.draw_without_rendering()
        (image,) = axes[0, 0].collections
        assert np.ptp(image.norm(u)) == pytest.approx(spread, abs=1e-6)
        assert len({label.get_text() for label in image.colorbar.ax.get_yticklabels()}) >= 3


@pytest.mark.parametrize("ratio", [1.05, 2, 5, 30, 1e9])
def test_a_log_axis_has_several_ticks_and_says_what_is_missing(ratio):
    table = pd.DataFrame({"scheme": "UV", "h": [1, 2, 4], "e": [0.011, 0.011 * ratio, np.nan]})
    _, ((axes,),) = figures.panels()
    table["status"] = ["finished", "finished", "not converged"]
    figures.plot_convergence(axes, table, "h", "e")
    low, high = axes.get_ylim()
    assert 3 <= sum(low <= tick <= high for tick in axes.get_yticks()) <= 8
    assert [text.get_text() for text in axes.texts] == ["1 run(s) did not finish"]
