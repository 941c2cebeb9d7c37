"""`converge`, against answers that are known."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from support import GALLERY, IN_PROCESS, STUDY_MESHES, small_case, stamps, write_case

import chemorep
from chemorep.cli.main import main

LINE = small_case(dimension=1)


@pytest.mark.usefixtures("in_process")
def test_the_command_finds_the_limit_and_reuses_its_runs(tmp_path, capsys):
    """Without decay, and at p = 1, ∫v grows by the mass 1.1 in each unit of time."""
    case = LINE.vary(p=1, decay_rate=0, probes=[[0.5]])
    command = ["converge", str(write_case(tmp_path / "case.toml", case)), "--out", str(tmp_path)]
    assert main(command) == 0
    assert capsys.readouterr().out.startswith("This takes 5 runs, with up to 4 times the cells")
    table = pd.read_csv(tmp_path / "convergence.csv", index_col="quantity")
    last = chemorep.run(case).iloc[-1]
    assert {"max_u", "energy", "v_probe1"} < set(table.index) < set(last.index) - {"residual", "t"}
    np.testing.assert_allclose(table["value"], last[table.index], rtol=1e-13)
    exact = pd.Series({"mass": 1.1, "int_v": 4 + np.sin(3) + 1.1 * 4e-3})
    known = table.loc[exact.index]
    assert (abs(known["value"] - exact) <= known["uncertainty"]).all()
    assert table.loc["energy", "order_time"] == pytest.approx(1, abs=0.2)
    assert (tmp_path / "convergence.png").exists()
    stored = stamps(tmp_path / "runs")
    assert main(command) == 0
    assert "All of them are stored" in capsys.readouterr().out
    assert stamps(tmp_path / "runs") == stored


def test_adaptive_steps_are_halved_whatever_limits_them(tmp_path):
    chemorep.converge(LINE.vary(tolerance=0.5, max_step=1e-3), tmp_path, **IN_PROCESS)
    runs = map(chemorep.open_run, (tmp_path / "runs").iterdir())
    assert sorted(len(run.history) - 1 for run in runs) == [4, 4, 4, 8, 16]


def test_what_cannot_be_refined_is_refused(tmp_path):
    for case, options, message in (
        (LINE, {"levels": 2}, "levels must be from 3"),
        (LINE.vary(mesh=None), {}, "no mesh to refine"),
        (LINE, {"initial": (np.ones(13), np.ones(13))}, "serves every mesh"),
    ):
        with pytest.raises(chemorep.InputError, match=message):
            chemorep.converge(case, tmp_path, **options, **IN_PROCESS)
    with pytest.raises(chemorep.ConvergenceError, match="the run as given did not finish"):
        chemorep.converge(LINE.vary(method="picard", max_iterations=1), **IN_PROCESS)


@pytest.mark.slow
def test_a_layer_that_no_level_resolves_gets_no_number():
    """The cells pile up at a wall, in a layer far thinner than a cell: max u doubles with 1/h."""
    case = LINE.vary(scheme="UVpos", diffusivity=1e-4, signal_diffusivity=1e-4, step=0.02, end=1)
    found = chemorep.converge(case.vary(u=1, v="9*x", production_rate=1e-6), **IN_PROCESS)
    assert found.table.loc["max_u", ["limit", "uncertainty"]].isna().all()
    assert "not yet converging" in str(found)


DATA = {
    "wave": ("2 + cos(pi*x)", "3 + 2*cos(2*pi*x)"),
    "heap": ("0.2 + exp(2*cos(pi*x))", "1 + cos(pi*x)*cos(pi*x)*cos(pi*x)"),
}
PROBE = 0.37


def spectral_answers(case):
    """The quantities at the end and the function u, by a cosine series on the unit interval."""
    m, count = case.model, 48
    waves, nodes = np.pi * np.arange(count), (np.arange(count) + 0.5) / count
    cosines, sines = np.cos(np.outer(nodes, waves)), np.sin(np.outer(nodes, waves))
    series = np.linalg.inv(cosines)
    slope = -(sines * waves) @ series  # and the divergence of a flux is minus its transpose

    def rates(t, y):
        u, v = y[:count], y[count:]
        flux = m.D * slope @ u + m.chi * u * (slope @ v)
        source = m.alpha * u**m.p - m.beta * v
        return np.concatenate([-slope.T @ flux, source - m.delta * slope.T @ (slope @ v)])

    names = {"x": nodes, "pi": np.pi, "cos": np.cos, "exp": np.exp}
    start = np.concatenate([eval(text, names) for text in (case.initial.u, case.initial.v)])
    end = solve_ivp(rates, (0, case.time.end), start, "LSODA", rtol=1e-11, atol=1e-12).y[:, -1]
    u, v = end[:count], end[count:]

    def at(field, x):
        return np.cos(np.multiply.outer(x, waves)) @ (series @ field)

    dense, entropy = np.linspace(0, 1, 4001), u**m.p / (m.p - 1)
    answers = {"int_v": v.mean(), "min_u": at(u, dense).min(), "max_u": at(u, dense).max()}
    answers |= {"min_v": at(v, dense).min(), "u_probe1": at(u, PROBE), "v_probe1": at(v, PROBE)}
    answers["energy"] = (entropy + m.signal_weight / 2 * (slope @ v) ** 2).mean()
    return pd.Series(answers), lambda x: at(u, x)


def problems(seed):
    """Coefficients, meshes and steps at random. The last two are in 2D, and depend on x alone."""
    random = np.random.default_rng(seed)
    meshes = [{"box": [1], "cells": [int(n)]} for n in random.integers(8, 40, 22)]
    meshes += [{"box": [1, 1], "cells": [8, 4]}, {"file": STUDY_MESHES / "square.msh"}]
    for number, mesh in enumerate(meshes):
        u, v = list(DATA.values())[number % 2 if number < 22 else 0]
        end, steps = 10 ** random.uniform(-2, -0.7), int(random.integers(5, 20))
        method = [{}, {"order": 2}, {"tolerance": 10 ** random.uniform(-3, -1.5)}][number % 3]
        yield chemorep.Case(
            model={"p": random.uniform(1.1, 2.2)}
            | {name: 3 ** random.uniform(-1, 1) for name in chemorep.model.coefficients.NAMES},
            mesh=mesh,
            initial={"u": u, "v": v},
            scheme={"name": "UVpos" if 10 < number < 22 else "UV"},
            time={"step": end / steps, "end": end} | method,
            output={"probes": [[PROBE, 0.5][: 1 + (number >= 22)]], "residuals": False},
        )


def true_error_of_u(snapshot, exact):
    """Relative, in L², by the same seeded points in each cell."""
    weights = np.random.default_rng(0).dirichlet(np.ones(snapshot.cells.shape[1]), 500)
    corners = snapshot.points[snapshot.cells]
    sizes = abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    u, computed = exact(corners[..., 0] @ weights.T), snapshot.u[snapshot.cells] @ weights.T
    return np.sqrt((sizes @ (computed - u) ** 2).sum() / (sizes @ u**2).sum())


def uncertainties_over_errors(seed, folder):
    rows = []
    for case in problems(seed):
        answers, u = spectral_answers(case)
        found = chemorep.converge(case, folder, **IN_PROCESS)
        table = found.table.loc[answers.index]
        (given,) = chemorep.sweep(case, {}, folder / "runs", **IN_PROCESS)
        of_u = found.u["uncertainty"] / true_error_of_u(given.snapshot(), u)
        rows.append(dict(table["uncertainty"] / abs(table["value"] - answers)) | {"u": of_u})
    return pd.DataFrame(rows)


@pytest.mark.slow
def test_the_uncertainty_covers_the_true_error_and_is_not_far_above_it(tmp_path):
    """A quantity that is not yet converging counts as not covered."""
    ratios = uncertainties_over_errors(0, tmp_path)
    assert len(ratios) >= 20
    assert (ratios >= 1).mean(axis=None) >= 0.9, ratios
    assert ratios.median().max() <= 3, ratios


@pytest.mark.slow
def test_a_loose_solver_counts_in_the_uncertainty():
    case = next(problems(0)).vary(cells=[200], step=1e-3, end=0.02, order=2, sensitivity=3)
    found = chemorep.converge(case.vary(method="picard", tol=0.5), **IN_PROCESS).table
    error = abs(found["value"] - spectral_answers(case)[0])["int_v"]
    assert found.loc["int_v", "refine"] == "solver"
    assert error <= found.loc["int_v", "uncertainty"] <= 3 * error


@pytest.mark.slow
def test_a_users_scheme_is_the_one_that_is_refined():
    found = chemorep.converge(LINE.vary(step=2.5e-4), scheme=GALLERY["bdf2"], **IN_PROCESS)
    assert found.table.loc["energy", "order_time"] == pytest.approx(2, abs=0.25)


@pytest.mark.slow
def test_all_levels_start_from_the_same_noise():
    case = LINE.vary(u="1 + rand()", periodic="x", v=1)
    found = chemorep.converge(case, **IN_PROCESS)
    assert found.table.loc["mass", "value"] == pytest.approx(chemorep.run(case)["mass"].iloc[-1])
    assert found.table.loc["mass", "uncertainty"] < 1e-9
    assert found.u["converging"]


@pytest.mark.slow
def test_the_time_at_which_u_reaches_its_bound_has_a_limit():
    """A uniform u′ = u² from 1 reaches 99.9 at t = 1 − 1/99.9. That model has no energy."""
    case = LINE.vary(u=1, v=1, reaction="u^2", largest_u=99.9, end=2, tolerance=1e-3)
    table = chemorep.converge(case, **IN_PROCESS).table
    assert "energy" not in table.index
    assert abs(table.loc["t", "value"] - (1 - 1 / 99.9)) < table.loc["t", "uncertainty"] < 0.01
