"""A step is taken whole or not at all, whatever interrupts it."""

import sys
from contextlib import contextmanager

import numpy as np
import pytest
from support import GALLERY, STATE, assert_same_history, slow_except, small_case

import chemorep
from chemorep.schemes.loading import scheme_in

METHODS = {
    "euler": {},
    "order-2": {"order": 2},
    "adaptive": {"tolerance": 1e-2, "end": 0.01},
    "multistep": {"scheme": "UV"},
    "picard": {"method": "picard", "scheme": "USeps"},
    "newton": {"method": "newton", "order": 2, "p": 1},
}


@contextmanager
def interrupted_at(number):
    """Ctrl-C at that call of a function, in Python or C. It gives the count of the calls."""
    calls = [0]

    def count(frame, event, argument):
        if event in ("call", "c_call") and frame.f_code.co_filename != __file__:
            calls[0] += 1
            if calls[0] == number:
                raise KeyboardInterrupt

    sys.setprofile(count)
    try:
        yield calls
    finally:
        sys.setprofile(None)


def advance_interrupted(simulation, number):
    try:
        with interrupted_at(number) as calls:
            simulation.advance()
    except KeyboardInterrupt:
        return None
    return calls[0]


@pytest.mark.filterwarnings("error:.*BROKEN", "ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize(
    ("method", "trials"),
    slow_except(
        [(method, trials) for method in METHODS for trials in (4, 25)],
        *((method, 4) for method in ("euler", "order-2", "adaptive", "multistep")),
    ),
)
def test_going_on_after_an_exception_at_any_call_gives_the_straight_run(method, trials):
    case = small_case("UVany", 1).vary(**METHODS[method])
    parts = {"scheme": scheme_in(GALLERY["bdf2"])} if method == "multistep" else {}
    expected = chemorep.run(case, **parts)
    counting, calls = chemorep.Simulation(case, **parts), []
    while not counting.finished:
        calls.append(advance_interrupted(counting, 0))
    random, interruptions = np.random.default_rng(trials), 0
    for _ in range(trials):
        simulation = chemorep.Simulation(case, **parts)
        for step in np.sort(random.integers(len(calls), size=2)):
            while simulation.step < step:
                simulation.advance()
            if simulation.finished:
                break
            before = simulation.step, simulation.u.dat.data_ro.copy(), float(simulation.scheme.k)
            number = random.integers(1, calls[step])
            interruptions += advance_interrupted(simulation, number) is None
            assert len(simulation.history) == simulation.step + 1
            if simulation.step == before[0]:
                np.testing.assert_array_equal(simulation.u.dat.data_ro, before[1])
                assert float(simulation.scheme.k) == before[2]
        found = simulation.run()
        assert_same_history(found, expected, 1e-10, ["t", *STATE])
        assert_same_history(found, expected, 1e-7, ["residual"])
    assert interruptions >= trials


def test_an_interrupt_of_the_taking_back_is_harmless_too(monkeypatch):
    case = small_case("UVany", 1, order=2)
    simulation = chemorep.Simulation(case)

    def interrupt(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr("chemorep.simulation.monitors.promises.Promises.keeps_energy", interrupt)
        patched.setattr("chemorep.stepping.base.Stepper.show", interrupt)
        simulation.advance()
    assert_same_history(simulation.run(), chemorep.run(case), 1e-12, ["t", *STATE])


def test_after_a_failed_step_a_smaller_one_may_be_assigned():
    case = small_case("UVany", 1, method="picard", max_iterations=12)
    simulation = chemorep.Simulation(case.vary(step=1.0, end=1.0))
    with pytest.raises(chemorep.ConvergenceError):
        simulation.advance()
    simulation.scheme.k.assign(1e-5)
    simulation.advance()["mass"] = 0.0  # nor does a caller's change reach the history
    assert_same_history(simulation.history, chemorep.run(case.vary(step=1e-5, end=1e-5)), 1e-10)
