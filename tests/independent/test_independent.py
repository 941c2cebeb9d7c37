"""The independent solvers stay independent, and give the committed tables."""

import ast
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest

from .__main__ import main
from .comparison import REFERENCE, SUMMARY_TOLERANCE, summary_difference
from .summaries import SUMMARIES, summary

LIBRARIES = {"meshio", "numpy", "pandas", "scipy"}
QUICK = "order2-UV"


def test_they_import_only_general_libraries():
    imported = set()
    for path in set(Path(__file__).parent.rglob("*.py")) - {Path(__file__)}:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.level != 1:
                imported.add(node.module or "..")
    assert {name.partition(".")[0] for name in imported} - sys.stdlib_module_names == LIBRARIES


def test_every_history_has_its_case_file():
    tables, cases = ({path.stem for path in REFERENCE.glob(end)} for end in ("*.csv", "*.toml"))
    assert tables == cases | set(SUMMARIES)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda table: table.assign(min_u=table["min_u"] * (1 + 2e-6)),
        lambda table: table.assign(residual=table["residual"].fillna(0)),
        lambda table: table.iloc[:-1],
    ],
    ids=["a value", "an empty cell", "a row"],
)
def test_a_difference_fails_and_only_a_flag_overwrites(spoil, tmp_path):
    shutil.copy(REFERENCE / f"{QUICK}.toml", tmp_path)
    path = tmp_path / f"{QUICK}.csv"
    spoil(pd.read_csv(REFERENCE / path.name)).to_csv(path, index=False)
    spoilt = path.read_text()
    assert main([], tmp_path) == 1
    assert path.read_text() == spoilt
    assert main(["--write"], tmp_path) == 0
    pd.testing.assert_frame_equal(pd.read_csv(path), pd.read_csv(REFERENCE / path.name), rtol=1e-8)


def test_a_key_that_they_lack_is_refused(tmp_path, capsys):
    text = (REFERENCE / f"{QUICK}.toml").read_text()
    (tmp_path / "lumped.toml").write_text(text.replace("[scheme]", "[scheme]\nv_lumped = true"))
    with pytest.raises(SystemExit):
        main([], tmp_path)
    assert "lack [scheme] v_lumped" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "coefficients-USeps",
        "exact-US0",
        "loose-UVeps",
        "longstep-UVeps",
        "order2-guarded-UVpos",
        "ball-UVany",
        "taxis-consumption",
    ],
)
def test_a_committed_history_is_computed_again(name):
    assert main([name]) == 0


@pytest.mark.slow
def test_a_row_of_a_summary_is_computed_again():
    committed = pd.read_csv(REFERENCE / "readings-energy.csv")
    row = committed.query("cells == 25 and scheme == 'UVeps' and eps == 1e-4")
    assert summary_difference(summary("readings-energy", row), row) <= SUMMARY_TOLERANCE
