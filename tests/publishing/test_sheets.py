"""What `chemorep plot` draws from run folders."""

import pytest
from PIL import Image
from support import slow_except, small_case

import chemorep
from chemorep.cli.main import main
from chemorep.publishing import sheets

NAME = "<b>a&b_1%</b>"


@pytest.mark.parametrize("dimension", slow_except([1, 2, 3], 2))
def test_sheets_and_animations(tmp_path, dimension):
    name = NAME + r" $\nonsense$"
    chemorep.run(
        small_case(dimension=dimension, output={"name": name, "fields_every": 2}), tmp_path
    )
    for flags in ([], ["--animate"], [str(tmp_path), "--out", str(tmp_path / "both.pdf")]):
        assert main(["plot", str(tmp_path), *flags]) == 0
    with Image.open(tmp_path / "animation.gif") as animation:
        assert animation.n_frames == 3
    assert (
        sheets.summary_sheet(chemorep.open_run(tmp_path))
        .get_suptitle()
        .startswith(NAME + r" \$\nonsense\$")
    )
    assert main(["plot", str(tmp_path / "fields")]) == 2


def test_a_run_without_a_step_can_be_drawn(tmp_path):
    with pytest.raises(chemorep.ConvergenceError):
        chemorep.run(small_case(method="picard", max_iterations=1), tmp_path)
    assert main(["plot", str(tmp_path), str(tmp_path), "--out", str(tmp_path / "a.png")]) == 0
