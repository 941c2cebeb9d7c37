"""Initial data as Functions and arrays."""

import numpy as np
import pytest
from support import IN_PROCESS, assert_same_history, slow_except, small_case

import chemorep


@pytest.fixture(scope="module")
def noise(tmp_path_factory):
    folder = tmp_path_factory.mktemp("points")
    chemorep.run(small_case(end=1e-3), folder)
    points = chemorep.open_run(folder).snapshot().points
    return 1 + points[:, 0] + np.random.default_rng(0).random((2, len(points)))


@pytest.mark.parametrize("scheme", slow_except(["UV", "US0", "UZeps"], "UV"))
def test_arrays_keep_their_noise_and_resume(tmp_path, noise, scheme):
    case, initial = small_case(scheme), tuple(noise)
    chemorep.run(case.vary(end=2e-3), tmp_path, initial=initial)
    assert_same_history(
        chemorep.run(case, tmp_path, resume=True, initial=initial),
        chemorep.run(case, initial=initial),
        1e-12,
    )
    stored = chemorep.open_run(tmp_path)
    np.testing.assert_array_equal(stored.snapshot(t=0)[3:], noise)
    np.testing.assert_allclose(stored.snapshot(t=4e-3).points, stored.snapshot(0).points)
    with pytest.raises(chemorep.InputError, match=r"nearest are at 0.002 and 0.004"):
        stored.snapshot(t=3e-3)
    with pytest.raises(chemorep.InputError, match="content of initial differs"):
        chemorep.run(case, tmp_path, resume=True, initial=tuple(noise[::-1]))


@pytest.mark.slow
def test_one_run_starts_from_another(tmp_path):
    case = small_case(v_degree=2, u="9*x^6", v="20*(1 - x)^2")
    first = chemorep.Simulation(case.vary(end=2e-3))
    assert first.run()["min_u"].iloc[-1] < 0
    expected, initial = chemorep.run(case)[2:].reset_index(), (first.u, first.v)
    chemorep.run(case.vary(end=1e-3), tmp_path / "run", initial=initial)
    second = chemorep.run(case.vary(end=2e-3), tmp_path / "run", resume=True, initial=initial)
    (swept,) = chemorep.sweep(case, {"end": [2e-3]}, tmp_path / "sweep", initial=initial, jobs=1)
    for history in (second, swept.history):
        assert_same_history(history, expected, 1e-10)


def test_a_sweep_over_arrays(tmp_path, noise):
    pairs = [tuple(noise), tuple(2 * noise)]
    table = chemorep.sweep(small_case(), {"initial": pairs}, tmp_path, **IN_PROCESS).table()
    assert table["initial"].tolist() == [0, 1]
    assert table["mass"][1] == pytest.approx(2 * table["mass"][0])


def test_fields_that_do_not_fit(noise):
    u, v = noise
    other = chemorep.Simulation(small_case(cells=[5, 6]))
    for scheme, parts, message in (
        ("UV", {"initial": (u[1:], v)}, "each of the mesh's 42 vertices"),
        ("UV", {"initial": (u * np.nan, v)}, "not finite"),
        ("UV", {"initial": (-u, v)}, "negative"),
        ("UVany", {"initial": (u - 1.5, v)}, "negative"),
        (
            "UV",
            {"initial": (other.u, other.v), "mesh": chemorep.Simulation(small_case()).mesh},
            "another mesh",
        ),
    ):
        with pytest.raises(chemorep.InputError, match=message):
            chemorep.Simulation(small_case(scheme), **parts)
