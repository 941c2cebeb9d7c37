"""What a run that stops with an error leaves, and what a caller can do to a stored run."""

import firedrake as fd
import pytest
from support import assert_same_history, small_case

import chemorep
from chemorep.publishing import sheets
from chemorep.schemes.uv import UV

CASE = small_case(dimension=1)


def test_the_last_good_step_is_stored_and_another_solver_carries_on(tmp_path):
    class Stiffening(UV):
        def u_equation(self, u, u_bar):
            weight = fd.conditional(self.t > 2.5e-3, 300, 0)
            drift = weight * fd.inner(u * fd.grad(self.v), fd.grad(u_bar))
            return super().u_equation(u, u_bar) + drift * self.exact

    with pytest.raises(chemorep.ConvergenceError, match="step 3"):
        chemorep.run(CASE.vary(method="picard", max_iterations=9), tmp_path, scheme=Stiffening)
    failed = chemorep.open_run(tmp_path)
    assert failed.snapshot().u.max() == failed.history["max_u"][2]
    assert len(list(tmp_path.glob("checkpoints/step-0000000002-*.h5"))) == 1
    found = chemorep.run(CASE, tmp_path, resume=True, scheme=Stiffening)
    assert_same_history(found, chemorep.run(CASE, scheme=Stiffening), 1e-9)
    assert chemorep.open_run(tmp_path).record["changes"] == [
        {"step": 2, "t": 2e-3, "key": "solver.max_iterations", "was": 9, "now": None},
        {"step": 2, "t": 2e-3, "key": "solver.method", "was": "picard", "now": "auto"},
    ]


def test_a_mistake_in_a_schemes_code_stores_the_last_good_step_too(tmp_path):
    class Mistaken(UV):
        def history_columns(self):
            return {"wrong": lambda: 1 / (float(self.t) < 2.5e-3)}

    with pytest.raises(ZeroDivisionError):
        chemorep.run(CASE, tmp_path, scheme=Mistaken)
    failed = chemorep.open_run(tmp_path)
    assert (failed.status, failed.record["failed_step"], failed.snapshot().t) == ("failed", 3, 2e-3)
    assert failed.snapshot().u.max() == failed.history["max_u"][2]


def test_the_tolerance_may_change_on_resuming_but_not_come_or_go(tmp_path):
    case = CASE.vary(order=2, tolerance=1e-2)
    chemorep.run(case, tmp_path)
    for change in ({"tolerance": None}, {"max_step": 1e-3}):
        with pytest.raises(chemorep.InputError, match=f"time.{min(change)} was"):
            chemorep.run(case.vary(**change), tmp_path, resume=True)
    chemorep.run(case.vary(tolerance=1e-3, end=8e-3), tmp_path, resume=True)
    changes = chemorep.open_run(tmp_path).record["changes"]
    assert [(c["key"], c["t"], c["now"]) for c in changes] == [
        ("time.end", 4e-3, 8e-3),
        ("time.tolerance", 4e-3, 1e-3),
    ]


def test_nothing_that_is_done_to_a_table_changes_a_stored_run(tmp_path):
    expected, run = chemorep.run(CASE, tmp_path), chemorep.open_run(tmp_path)
    for meddle in (
        lambda: sheets.summary_sheet(run),
        lambda: sheets.comparison([run, run]),
        lambda: run.history.__setitem__("mass", 0.0),
        lambda: run.history.loc.__setitem__((1, "t"), 9.0),
        lambda: run.history.loc.__setitem__(9, 0.0),
        lambda: run.history.pop("energy"),
    ):
        meddle()
        assert run.history.equals(expected)
    run.history["doubled"] = 2 * run.history["mass"]
    run.history["mass"] = 0.0
    assert run.history.equals(expected.assign(doubled=2 * expected["mass"]))


def test_with_order_2_the_sheet_leaves_the_residual_off(tmp_path):
    for order in (1, 2):
        chemorep.run(CASE.vary(order=order), tmp_path / str(order))
        panels = sheets.summary_sheet(chemorep.open_run(tmp_path / str(order))).axes
        assert any("residual" in axes.get_ylabel() for axes in panels) == (order == 1)
        assert {line.get_linestyle() for axes in panels for line in axes.lines} == {"-"}
