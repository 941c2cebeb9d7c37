"""The figures of a sweep and of a run's fields show the right numbers, and can be read."""

import itertools
import math

import numpy as np
import pytest
from PIL import Image
from support import IN_PROCESS, slow_except, small_case

import chemorep
from chemorep.cli.main import main
from chemorep.publishing import curves, figures

# Its solution is n = 2 + exp(−Dπ²t) cos(πx).
HEAT = """
model.constants.D = 1
fields.n.diffusivity = "D"
mesh = { box = [1], cells = [40] }
initial.n = "2 + cos(pi*x)"
time = { step = 0.01, end = 0.12, order = 2 }
output = { fields_every = 1, integrals = { mode = "2*n*cos(pi*x)" } }
"""


def assert_legible(figure):
    """Each text that is drawn lies within the figure, and clear of all others."""
    boxes = []
    with pytest.MonkeyPatch.context() as patch:

        def note(text, renderer):
            if text.get_visible() and text.get_text():
                boxes.append((text.get_text(), text.get_window_extent(renderer).padded(-1)))

        figure.draw_without_rendering()
        figure.set_layout_engine("none")
        patch.setattr("matplotlib.text.Text.draw", note)
        figure.draw_without_rendering()
    assert len(boxes) > 5
    assert [t for t, box in boxes if figure.bbox.count_contains(box.corners()) < 4] == []
    assert [(a, b) for (a, A), (b, B) in itertools.combinations(boxes, 2) if A.overlaps(B)] == []


@pytest.fixture
def plot(monkeypatch):
    """Runs the command, and gives its figures by the names of their files."""
    save, drawn = figures.save, {}

    def keep(figure, path):
        save(figure, path)
        assert_legible(figure)
        drawn[path.name] = figure

    def command(*words):
        drawn.clear()
        assert main(["plot", *map(str, words)]) == 0
        return dict(drawn)

    monkeypatch.setattr(figures, "save", keep)
    return command


@pytest.fixture
def heat(tmp_path):
    (path := tmp_path / "heat.toml").write_text(HEAT)
    return path


def sweep(case, *varied, status=0):
    flags = [word for each in varied for word in ("--vary", each)]
    assert main(["sweep", str(case), "--out", str(case.parent / "sweep"), *flags]) == status
    return case.parent / "sweep"


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


@pytest.mark.parametrize("count", slow_except([2, 12], 2))
def test_a_sweep_is_drawn_by_its_values(heat, plot, in_process, count):
    values = np.arange(1, count + 1) / 8
    folder = sweep(heat, "D=" + ",".join(map(str, values[::-1])))
    drawn = plot(folder, "--columns", "mode", "--format", "pdf")
    assert (folder / "results.pdf").read_bytes().startswith(b"%PDF")
    (axes,) = drawn["results.pdf"].axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("$D$", "mode")
    exact = np.column_stack([values, np.exp(-values * np.pi**2 * 0.12)])
    np.testing.assert_allclose(axes.lines[0].get_xydata(), exact, rtol=5e-3)

    figure = drawn["histories.pdf"]
    assert legend_of(figure) == [f"$D$ = ${value:g}$" for value in values]
    lines = {line.get_color(): line for line in figure.axes[0].lines}
    for value, key in zip(values, figure.legends[0].get_lines(), strict=True):
        t, mode = lines.pop(key.get_color()).get_data()
        np.testing.assert_allclose(mode, np.exp(-value * np.pi**2 * t), rtol=5e-3)


@pytest.mark.slow
def test_two_swept_names_and_a_run_that_fails(heat, plot, in_process):
    folder = sweep(heat, "fields.n.reaction=0,1/(t < 0.05)", "D=0.01,0.1,1", status=1)
    drawn = plot(folder)
    axes = drawn["results.png"].axes[-1]
    assert (axes.get_xlabel(), axes.get_xscale()) == ("$D$", "log")
    finished, stopped = (line.get_ydata() for line in axes.lines[:2])
    np.testing.assert_allclose(finished, np.exp(-0.12 * np.pi**2 * np.logspace(-2, 0, 3)), 5e-3)
    assert np.isnan(stopped).all()
    for figure in drawn.values():
        assert legend_of(figure)[-1] == "did not finish"
    by_folders = plot(*folder.glob("runs/*-*"), "--out", folder / "all.png")["all.png"]
    assert legend_of(by_folders)[:3] == legend_of(drawn["histories.png"])[:3]


@pytest.mark.slow
def test_two_sweeps_are_told_apart(heat, plot, in_process, tmp_path):
    first = sweep(heat, "D=1,2").rename(tmp_path / "first")
    heat.write_text(HEAT.replace("[40]", "[20]"))
    (figure,) = plot(
        first, sweep(heat, "D=3"), "--columns", "mode", "--out", tmp_path / "a.png"
    ).values()
    assert legend_of(figure)[2:] == ["$D$ = $3$", "cells = $40$", "cells = $20$"]


def test_a_space_time_picture_has_the_solution_in_its_place(heat, plot, tmp_path):
    chemorep.run(chemorep.load_case(heat), tmp_path / "run")
    (axes,) = plot(tmp_path / "run", "--figure", "fields")["fields.png"].axes
    assert (axes.get_xlim(), axes.get_ylim()) == ((0, 1), pytest.approx((0, 0.12)))
    (image,) = axes.images
    t, x = np.ogrid[0:0.12:1000j, 0:1:1000j]
    exact = 2 + np.exp(-(np.pi**2) * t) * np.cos(np.pi * x)
    assert image.origin == "lower" and abs(image.get_array() - exact).max() < 5e-3

    figure = plot(tmp_path / "run", "--times", "0.1,0")["fields.png"]
    assert legend_of(figure) == ["$t$ = $0$", "$t$ = $0.1$"]
    assert figure.axes[0].lines[0].get_ydata().max() == pytest.approx(2.373, abs=2e-3)


@pytest.mark.slow
def test_a_stationary_state_gets_only_its_fields(heat, plot, tmp_path):
    assert main(["steady", str(heat), "--out", str(tmp_path / "state")]) == 0
    ((name, figure),) = plot(tmp_path / "state").items()
    assert name == "fields.png"
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), 2)


@pytest.mark.parametrize("box", slow_except([[1, 0.8], [1e-3, 2e-5], [2e5, 9e5]], [1, 0.8]))
def test_a_row_of_snapshots(plot, tmp_path, box):
    case = small_case(box=box, end=6e-3, fields_every=1)
    slow = {"sensitivity": 0, "diffusivity": 1e-9, "signal_diffusivity": 1e-9}
    chemorep.run(case if box[0] == 1 else case.vary(u="1e9 + x", v="1e-9", **slow), tmp_path)
    figure = plot(tmp_path, *["--figure", "fields"] * (box[0] == 1))["fields.png"]
    titles = [f"${name}$ at $t={t}$" for name in "uv" for t in (0, 0.002, 0.004, 0.006)]
    panels = {axes.get_title(): axes for axes in figure.axes}
    assert sorted(panels) == sorted(titles)
    shown = panels[titles[1]].collections[0].get_array()
    np.testing.assert_array_equal(shown, chemorep.open_run(tmp_path).snapshot(2).u)


@pytest.mark.parametrize(
    ("law", "scale"),
    [(lambda t: 2 + np.sin(t / 200), "linear"), (lambda t: 1 + (1 + t) ** -0.5, "log")],
)
def test_time_is_logarithmic_only_where_that_shows_more(stored, law, scale):
    t = np.append(0, np.geomspace(1e-2, 1e3, 200))
    # Beside it are two runs in which only a little noise dies out, at once.
    runs = [stored({"t": t, "mass": 1.0, "max_u": w}) for w in (law(t), *[1 + 0.01 / (1 + t)] * 2)]
    assert curves.comparison(runs, curves.View(["max_u"])).axes[0].get_xscale() == scale


def test_flags_choose_the_axes_or_are_refused(plot, tmp_path, capsys):
    history = chemorep.run(small_case(), tmp_path)
    drawn = plot(tmp_path, "--x", "min_u", "--columns", "max_u", "--yscale", "log")
    (axes,) = drawn["histories.png"].axes
    assert axes.get_yscale() == "log"
    np.testing.assert_array_equal(axes.lines[0].get_xydata(), history[["min_u", "max_u"]])
    for flags, message in (
        ("--columns maxu", "max_u"),
        ("--columns residual_sigma", "is empty"),
        ("--columns residual --yscale log", "logarithmic"),
        ("--fields w", "no field 'w'"),
        ("--times 0.003", "the nearest are at 0 and 0.004"),
        ("--times soon", "takes numbers"),
        ("--figure results", "one sweep"),
        (f"--format pdf --out {tmp_path}/a.png", "must end in .pdf"),
    ):
        assert main(["plot", str(tmp_path), *flags.split()]) == 2
        assert message in capsys.readouterr().err


@pytest.mark.slow
def test_only_the_fields_and_the_clock_move_in_a_film(tmp_path):
    (run,) = chemorep.sweep(small_case(fields_every=1), {"p": [1.5]}, tmp_path, **IN_PROCESS)
    assert main(["plot", str(run.folder), "--animate"]) == 0
    with Image.open(run.folder / "animation.gif") as film:
        first = np.array(film.convert("RGB"))
        film.seek(4)
        moved = (first != np.array(film.convert("RGB"))).any(axis=2)
    assert moved.shape[1] >= 1000 and moved.mean() > 0.1
    # The labels at the left and below.
    assert not moved[:, :40].any() and not moved[-math.ceil(0.1 * len(moved)) :].any()
