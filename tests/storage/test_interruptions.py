"""Runs that are killed or get a signal, and then carry on."""

import random
import signal
import time
import xml.etree.ElementTree as ElementTree
from functools import cache

import pytest
from support import (
    ALL_SCHEMES,
    CHEMOREP,
    assert_carried_on,
    assert_same_history,
    finish,
    small_case,
    start,
    write_case,
)

import chemorep


def wait_for_rows(folder, rows, process):
    history = folder / "history.csv"
    while process.poll() is None and not (
        history.exists() and history.read_text().count("\n") > rows
    ):
        time.sleep(0.002)


@cache
def case_and_history(scheme):
    case = small_case(scheme, end=0.03, checkpoint_every=4, fields_every=7)
    return case, chemorep.run(case)


@pytest.mark.parametrize("seed", range(20))
def test_a_run_killed_at_a_random_moment_resumes(tmp_path, seed):
    case, undisturbed = case_and_history(ALL_SCHEMES[seed % 5])
    process = start(
        [*CHEMOREP, "run", write_case(tmp_path / "case.toml", case), "--out", tmp_path / "run"]
    )
    chance = random.Random(seed)
    wait_for_rows(tmp_path / "run", chance.randrange(20), process)
    time.sleep(chance.uniform(0, 0.05))
    process.kill()
    finish(process, -signal.SIGKILL)
    chemorep.run(case, tmp_path / "run", resume=True)
    assert_carried_on(tmp_path / "run", undisturbed)
    frames = ElementTree.parse(tmp_path / "run/fields/fields.pvd").findall(".//DataSet")
    assert [round(float(frame.get("timestep")) * 1e3) for frame in frames] == [0, 7, 14, 21, 28, 30]
    assert all((tmp_path / "run/fields" / frame.get("file")).exists() for frame in frames)


@pytest.mark.parametrize("seed", range(3))
def test_an_adaptive_run_killed_and_resumed_takes_the_same_steps(tmp_path, seed):
    scheme = ("UVany", "USeps", "UV")[seed]
    case = small_case(scheme, tolerance=1e-4, end=0.5, checkpoint_every=5, fields_interval=0.1)
    process = start(
        [*CHEMOREP, "run", write_case(tmp_path / "case.toml", case), "--out", tmp_path / "run"]
    )
    wait_for_rows(tmp_path / "run", 9 + 11 * seed, process)
    process.kill()
    finish(process, -signal.SIGKILL)
    found, expected = chemorep.run(case, tmp_path / "run", resume=True), chemorep.run(case)
    assert_carried_on(tmp_path / "run", expected)
    assert_same_history(found, expected, 0, ["k", "rejected"])


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_a_checkpoint(tmp_path, number):
    case, folder = small_case(end=1000), tmp_path / "run"
    process = start([*CHEMOREP, "run", write_case(tmp_path / "case.toml", case), "--out", folder])
    wait_for_rows(folder, 3, process)
    process.send_signal(number)
    output = finish(process, 128 + number)
    assert "--resume" in output
    assert "Traceback" not in output
    stored = chemorep.open_run(folder)
    assert stored.status == "interrupted"
    assert list((folder / "checkpoints").glob(f"step-{len(stored.history) - 1:010d}-*.h5"))
    case = case.vary(end=(len(stored.history) + 1) * 1e-3)
    chemorep.run(case, folder, resume=True)
    assert_carried_on(folder, chemorep.run(case))
