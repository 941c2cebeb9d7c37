"""Runs that are killed or get a signal, and then carry on."""

import signal
import time
import xml.etree.ElementTree as ElementTree
from pathlib import Path
from pkgutil import resolve_name

import pytest
from support import (
    ALL_SCHEMES,
    CHEMOREP,
    assert_carried_on,
    assert_same_history,
    files_of,
    finish,
    slow_except,
    small_case,
    start,
    write_case,
)

import chemorep
from chemorep.cli.main import main


def wait_for_rows(folder, rows, process):
    history = folder / "history.csv"
    while process.poll() is None and not (
        history.exists() and history.read_text().count("\n") > rows
    ):
        time.sleep(0.002)


def states_on_disk(case, folder):
    """Runs the case, and gives what a kill could have left of its folder: the files before and
    after each is opened, renamed or deleted, and with one that was being written cut short."""
    states, looking = [{}], False

    def look(renamed=False):
        nonlocal looking
        if looking:
            return
        looking = True
        now = {path.relative_to(folder): data for path, data in files_of(folder).items()}
        before, looking = states[-1], False
        for name, data in now.items():
            if data != before.get(name) and not renamed:
                states.append(before | {name: data[:-9]})
        states.append(now)

    def watched(operation, renames):
        def call(path, *arguments, **options):
            if not str(path).startswith(str(folder)):
                return operation(path, *arguments, **options)
            look()
            result = operation(path, *arguments, **options)
            look(renames)
            return result

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name in ("builtins.open", "io.open", "os.unlink", "os.replace", "os.rename"):
            patch.setattr(name, watched(resolve_name(name), renames=name.startswith("os.re")))
        chemorep.run(case, folder)

    def visible(state):
        return frozenset(item for item in state.items() if not item[0].name.startswith("."))

    # Of those that differ only in hidden files, the last has the most left lying about.
    return list({visible(state): state for state in states}.values())


def resumed_after_each_write(case, tmp_path, count=None):
    """The folders, resumed from all these states or from `count` that lie evenly among them."""
    states = states_on_disk(case, tmp_path / "whole")
    histories = [state.get(Path("history.csv"), b"\n") for state in states]
    assert any(not history.endswith(b"\n") for history in histories)
    assert any(name.parent.name == "checkpoints" for state in states for name in state)
    if count:
        states = [states[n * len(states) // (count + 1)] for n in range(1, count + 1)]
    for number, state in enumerate(states):
        folder = tmp_path / str(number)
        for name, data in state.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(data)
        chemorep.run(case, folder, resume=True)
        yield folder


def assert_frames_at(folder, steps):
    frames = ElementTree.parse(folder / "fields/fields.pvd").findall(".//DataSet")
    assert [round(float(frame.get("timestep")) * 1e3) for frame in frames] == steps
    assert all((folder / "fields" / frame.get("file")).exists() for frame in frames)


@pytest.mark.parametrize(
    ("scheme", "count"),
    slow_except([("UV", 9), ("UV", None), *((name, 7) for name in ALL_SCHEMES[1:5])], ("UV", 9)),
)
def test_a_run_killed_at_any_write_resumes(tmp_path, scheme, count):
    case = small_case(scheme, checkpoint_every=2, fields_every=3)
    undisturbed = chemorep.run(case)
    for folder in resumed_after_each_write(case, tmp_path, count):
        assert_carried_on(folder, undisturbed)
        assert_frames_at(folder, [0, 3, 4])


@pytest.mark.slow
def test_a_process_that_is_really_killed_resumes(tmp_path):
    case, folder = small_case(end=0.03, checkpoint_every=4, fields_every=7), tmp_path / "run"
    file = write_case(tmp_path / "case.toml", case.vary(end=1000))
    process = start([*CHEMOREP, "run", file, "--out", folder])
    wait_for_rows(folder, 10, process)
    process.kill()
    finish(process, -signal.SIGKILL)
    last = max(30, len(chemorep.open_run(folder).history))
    case = case.vary(end=last * 1e-3)
    chemorep.run(case, folder, resume=True)
    assert_carried_on(folder, chemorep.run(case))
    assert_frames_at(folder, [*range(0, last, 7), last])


@pytest.mark.parametrize("scheme", slow_except(["UVany", "USeps", "UV"], "UV"))
def test_an_adaptive_run_killed_and_resumed_takes_the_same_steps(tmp_path, scheme):
    case = small_case(scheme, tolerance=1e-4, end=0.05, checkpoint_every=5, fields_interval=0.02)
    expected = chemorep.run(case)
    for folder in resumed_after_each_write(case, tmp_path, count=2):
        assert_carried_on(folder, expected)
        assert_same_history(chemorep.open_run(folder).history, expected, 0, ["k", "rejected"])


def assert_interrupted_and_carries_on(case, folder):
    stored = chemorep.open_run(folder)
    assert stored.status == "interrupted"
    assert list((folder / "checkpoints").glob(f"step-{len(stored.history) - 1:010d}-*.h5"))
    case = case.vary(end=(len(stored.history) + 1) * 1e-3)
    chemorep.run(case, folder, resume=True)
    assert_carried_on(folder, chemorep.run(case))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_within_a_step_leaves_a_checkpoint(tmp_path, capsys, monkeypatch, number):
    def signalled(simulation, advance=chemorep.Simulation.advance):
        if simulation.step == 1:
            signal.raise_signal(number)
        return advance(simulation)

    case, folder = small_case(), tmp_path / "run"
    command = ["run", str(write_case(tmp_path / "case.toml", case)), "--out", str(folder)]
    with monkeypatch.context() as patch:
        patch.setattr(chemorep.Simulation, "advance", signalled)
        assert main(command) == 128 + number
    assert "checkpoint at step 2; carry on with --resume" in capsys.readouterr().err
    assert_interrupted_and_carries_on(case, folder)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_from_another_process_leaves_a_checkpoint(tmp_path, number):
    case, folder = small_case(end=1000), tmp_path / "run"
    process = start([*CHEMOREP, "run", write_case(tmp_path / "case.toml", case), "--out", folder])
    wait_for_rows(folder, 3, process)
    process.send_signal(number)
    output = finish(process, 128 + number)
    assert "--resume" in output
    assert "Traceback" not in output
    assert_interrupted_and_carries_on(case, folder)
