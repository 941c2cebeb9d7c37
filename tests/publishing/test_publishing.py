"""Figures, tables and the report, from made-up and from stored results."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib import colormaps
from PIL import Image
from support import ROOT

from chemorep.cli.main import main
from chemorep.harness import publish
from chemorep.harness.library import load_study
from chemorep.publishing import figures, pictures
from chemorep.publishing.tables import as_latex, as_markdown, from_markdown, text_rows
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


def test_a_large_table_is_cut_and_loses_no_cell():
    numbers = np.arange(10**6, 10**6 + 60 * 30).reshape(60, 30)
    table = pd.DataFrame(numbers).rename(columns="c{}".format)
    latex = as_latex(table)
    assert latex.count(r"\begin{longtable}") > 1
    assert set(map(int, re.findall(r"\d{7}", latex))) == set(numbers.flat)
    assert "longtable" not in as_latex(table.iloc[:20, :4])


def test_any_character_becomes_ascii_in_latex():
    latex = as_latex(pd.DataFrame({"a": ["Eⁿ", "é", "β", "細", "\x07"]}))
    assert latex.isascii()
    for expected in ("E$^{n}$", r"\'{e}", r"$\beta$", "(U+7D30)", "(U+0007)"):
        assert expected in latex


def test_a_markdown_table_reads_back():
    table = pd.DataFrame({"a | b": [r"\| <i> &amp; *x* _y_", "", "\\"], "c": [1.5, np.nan, 2]})
    assert from_markdown(as_markdown(table)) == text_rows(table)


def test_the_report_opens_with_the_answer(tmp_path):
    assert (
        main(["report", "--results", str(ROOT / "results"), "--out", str(tmp_path / "a.html")]) == 0
    )
    page = (tmp_path / "a.html").read_text()
    marks = ("Holds under every reading", "Depends on the reading", "<img", 'href="#study-1"')
    places = [page.index(mark) for mark in (*marks, "<th>Claim")]
    assert places == sorted(places)
    assert set(re.findall(r'href="#(.*?)"', page)) <= set(re.findall(r' id="(.*?)"', page))
    assert 'id="limit-' in page
    assert 'id="defect-' not in page


def test_a_study_folder_of_format_1_opens(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/study-format-1", tmp_path / "energy")
    assert publish.stored_size(folder, load_study("energy")[1]) == "full"
    assert main(["report", "--results", str(tmp_path)]) == 0
    page = (tmp_path / "report.html").read_text()
    for text in (*pd.read_csv(folder / "claims.csv")["measured"], "8050.8", "data:image/png"):
        assert text.replace("'", "&#39;") in page
