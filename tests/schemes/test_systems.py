"""Systems with walls, a flow and symmetry, against an independent solver and mathematics."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    IN_PROCESS,
    MESHES,
    STUDY_MESHES,
    SYSTEMS,
    assert_same_history,
    floats,
    mesh_of,
    slow_except,
    small_case,
)

import chemorep
from chemorep import Case, ResolutionWarning
from chemorep.fem import compiled
from chemorep.problem.meshes import build_mesh
from chemorep.schemes import ANY_SYSTEM, SystemScheme
from chemorep.verification import convergence, observed_orders

pytestmark = pytest.mark.filterwarnings("error:.*BROKEN", "ignore::chemorep.ResolutionWarning")
SHEARED = {"file": STUDY_MESHES / "sheared.msh"}
AT_REST = {"step": 1e6, "end": 3e6}


def system(fields, initial=None, mesh=None, time=None, **sections):
    initial = None if "exact" in sections else initial or dict.fromkeys(fields, 1)
    mesh, time = mesh or {"box": [1], "cells": [20]}, time or {"step": 0.01, "end": 0.03}
    return Case(fields=fields, initial=initial, mesh=mesh, time=time, **sections)


def final(case, name, **parts):
    simulation = chemorep.Simulation(case, **parts)
    simulation.run()
    return simulation.mesh.coordinates.dat.data_ro, simulation.fields[name].dat.data_ro


def assert_matches(name, history):
    expected = pd.read_csv(SYSTEMS[name].with_suffix(".csv"))
    assert_same_history(history, expected, 1e-6, expected.columns)


@pytest.mark.parametrize("method", slow_except(["auto", "newton"], "auto"))
@pytest.mark.parametrize("name", slow_except(SYSTEMS, "channel", "invasion", "ions"))
def test_a_history_matches_the_independent_solver(name, method):
    history = chemorep.run(chemorep.load_case(SYSTEMS[name]).vary(method=method))
    assert_matches(name, history)
    assert method == "auto" or history["iterations"].max() <= 10  # the Jacobian is exact


@pytest.mark.slow
def test_the_flux_is_the_same_in_numpy(monkeypatch):
    monkeypatch.setattr(compiled, "trace", lambda *arguments: None)
    assert_matches("channel", chemorep.run(chemorep.load_case(SYSTEMS["channel"])))


def test_the_short_form_is_the_system_of_u_and_v():
    walls = {"left": {"u": {"value": 0}}, "right": {"v": {"outflux": "v - 1"}}}
    model = {"sensitivity": "-1/(1 + v)", "reaction": "u*(1 - u)", "decay_rate": 2}
    short = small_case("SG", 1, walls=walls, **model)
    fields = {
        "u": {"diffusivity": 1, "sensitivity": {"v": "-1/(1 + v)"}, "reaction": "u*(1 - u)"},
        "v": {"diffusivity": 1, "reaction": "u^1.5 - 2*v"},
    }
    found = chemorep.run(short).rename(columns={"mass": "int_u", "mass_added": "added_u"})
    expected = chemorep.run(short.vary(model=None, fields=fields))
    assert_same_history(found, expected, 1e-10, expected.columns.drop("iterations"))
    assert list(found)[-4:] == ["max_v", "inflow_u", "added_v", "inflow_v"]


@pytest.mark.slow
def test_order_2_in_space_with_an_empty_wall_on_negative_weights():
    fields = {
        "n": {"diffusivity": "0.5 + 0.1*c", "sensitivity": {"c": -0.7}, "velocity": ["0.3*y", 0.1]},
        "c": {"diffusivity": 1, "reaction": "n - c"},
    }
    exact = {"n": "(1 + t)*y*(2 + cos(x))", "c": "2 + (1 + t)*sin(x + y)/2"}
    walls = {"floor": {"where": "y < 1e-9", "n": {"value": 0}}, "all": {"c": {"outflux": "c^2"}}}
    case = system(fields, mesh=SHEARED, exact=exact, walls=walls, time={"step": 0.1, "end": 0.2})
    assert chemorep.Simulation(case).mesh_report.negative_weights > 100
    last = convergence(case, "space", 3, **IN_PROCESS).iloc[-1]
    assert list(last[["order_n_l2", "order_c_l2"]]) == pytest.approx([2, 2], abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("symmetry", "box"), [("polar", [1]), ("spherical", [1]), ("axial", [1, 0.7])]
)
def test_order_2_with_symmetry_and_a_zero_mean(symmetry, box):
    fields = {
        "n": {"diffusivity": 1, "sensitivity": {"c": -1}},
        "c": {"diffusivity": 1, "reaction": "n^2", "zero_mean": True},
    }
    y = "y" if len(box) == 2 else "0"
    exact = {"n": f"(1 + t)*(2 + cos(2*x + 0) + {y})", "c": f"(1 + t)*cos(3*x)*cos({y})"}
    mesh = {"box": box, "cells": [10] * len(box), "symmetry": symmetry}
    rows = [
        chemorep.run(system(fields, mesh=mesh | {"refine": n}, exact=exact)).iloc[-1]
        for n in (1, 2)
    ]
    orders = np.log2(rows[0] / rows[1])[["error_n_l2", "error_c_l2"]]
    np.testing.assert_allclose(orders, 2, atol=0.1)


def test_order_2_in_time_with_walls_that_depend_on_t():
    walls = {"left": {"n": {"value": "1 + sin(3*t)^2"}}, "right": {"n": {"outflux": "n*sin(2*t)"}}}
    case = system({"n": {"diffusivity": 1}}, walls=walls, mesh={"box": [1], "cells": [6]})
    ends = [chemorep.run(case.vary(end=0.4, step=0.4 / n, order=2)).iloc[-1] for n in (40, 80, 160)]
    changes = np.abs(np.diff([end[["int_n", "inflow_n"]].to_numpy(float) for end in ends], axis=0))
    np.testing.assert_allclose(np.log2(changes[0] / changes[1]), 2, atol=0.1)


def crooked(seed, cells=4):
    """A square whose inner vertices are moved, and then sheared."""
    mesh = build_mesh(small_case(box=[1, 1], cells=[cells, cells]))
    points = mesh.coordinates.dat.data
    points += np.random.default_rng(seed).uniform(-0.2, 0.2, points.shape) / cells
    points[:, 0] += points[:, 1] * (1 + seed % 3)
    return mesh


def a_field(others):
    sensitivity = st.dictionaries(
        st.sampled_from(others), floats(-4, 4) | st.just(f"2/(1 + {others[0]}^2)")
    )
    return st.fixed_dictionaries(
        {
            "diffusivity": st.sampled_from([0, 0.01, 1, f"0.1 + {others[0]}^2"]),
            "sensitivity": sensitivity,
            "velocity": st.sampled_from([None, ["3*y", "-2 + t"]]),
            "reaction": st.sampled_from([0, "W*(1 - W)", f"{others[0]}^2 - 5*W*{others[1]}^2"]),
        }
    )


CONDITIONS = st.sampled_from(
    [
        None,
        {"value": 0},
        {"value": "1 + sin(9*x + t)"},
        {"outflux": "3*W"},
        {"outflux": "W^2 - y^2"},
    ]
)


@pytest.mark.parametrize("examples", slow_except([1, 30], 1))
def test_random_systems_keep_every_sign_and_balance(examples):
    @settings(max_examples=examples)
    @given(
        fields=st.fixed_dictionaries({w: a_field("abc".replace(w, "")) for w in "abc"}),
        conditions=st.lists(CONDITIONS, min_size=6, max_size=6),
        seed=st.integers(0, 99),
        time=st.sampled_from([{}, {"order": 2}, {"tolerance": 0.1}]),
        solver=st.sampled_from([{}, {"method": "picard", "tol": 0.3}, {"tol": 1e-2}]),
    )
    def test(fields, conditions, seed, time, solver):
        def own(table, w):
            return {key: v.replace("W", w) if isinstance(v, str) else v for key, v in table.items()}

        walls = {
            name: {"where": where} | {w: own(c, w) for w, c in zip("abc", each, strict=True) if c}
            for name, where, each in (
                ("one", "y < 0.6", conditions[:3]),
                ("two", "x > 0.7", conditions[3:]),
            )
            if any(each)
        }
        case = system(
            {w: own(table, w) for w, table in fields.items()},
            {"a": "max(0, x - 0.9)", "b": "rand()^4", "c": "5*max(0, 0.4 - y)"},
            time={"step": 4e-3, "end": 0.012} | time,
            walls=walls or None,
            solver=solver,
        )
        simulation = chemorep.Simulation(case, mesh=crooked(seed))
        assert simulation.mesh_report.negative_weights
        history = simulation.run()
        for w in "abc":
            assert history[f"min_{w}"].min() >= 0
            terms = history.filter([f"int_{w}", f"added_{w}", f"inflow_{w}"])
            kept = 2 * terms[f"int_{w}"] - terms.sum(axis=1)
            assert np.ptp(kept) <= 1e-12 * terms.abs().max(axis=None)

    test()


@pytest.mark.slow
def test_a_pure_flow_over_negative_weights_converges():
    flow = {"n": {"diffusivity": 0, "velocity": [1, 0.5]}}
    case = system(
        flow,
        mesh=SHEARED,
        exact={"n": "2 + sin(x - t)*cos(y - t/2)"},
        time={"step": 0.01, "end": 0.1, "order": 2},
    )
    errors = [chemorep.run(case.vary(refine=n))["error_n_l2"].iloc[-1] for n in range(3)]
    assert observed_orders([4, 2, 1], errors).min() > 0.5


def test_a_river_with_an_inlet_and_an_outflow():
    river = {"C": {"diffusivity": 0, "velocity": [0.6], "reaction": "-0.6*C"}}
    walls = {"left": {"C": {"value": 0.77}}, "right": {"C": {"outflux": "0.6*C"}}}
    case = system(river, walls=walls, time=AT_REST, mesh={"box": [1], "cells": [200]})
    with pytest.warns(ResolutionWarning, match="drift of C .* order 1"):
        x, C = final(case, "C")
    np.testing.assert_allclose(C, 0.77 * np.exp(-x), rtol=5e-3)
    with pytest.warns(ResolutionWarning, match=r"runs into a closed wall at .*1"):
        chemorep.run(case.vary(**{"walls.right": None}))


def test_the_later_wall_counts_on_a_facet_and_a_value_at_a_vertex():
    walls = {
        "all": {"n": {"value": 5}},
        "bottom": {"n": {"value": 1}},
        "top": {"n": {"outflux": 0}},
        "right": {"n": {"value": 2}},
    }
    case = system(
        {"n": {"diffusivity": 1}}, {"n": 0}, {"box": [1, 1], "cells": [2, 2]}, walls=walls
    )
    simulation = chemorep.Simulation(case)
    found = dict(
        zip(
            map(tuple, simulation.mesh.coordinates.dat.data_ro),
            simulation.fields["n"].dat.data_ro,
            strict=True,
        )
    )
    assert [found[at] for at in ((0, 0), (0, 1), (0.5, 1), (1, 0), (1, 1))] == [1, 5, 0, 2, 2]
    assert simulation.walls[1] == "the wall bottom has 2 facets, between (0, 0) and (1, 0)"


@pytest.mark.parametrize("name", ["square-groups", "square-two-groups-22", "square-groups-all"])
def test_a_physical_group_is_a_wall_also_after_a_refinement(name):
    """It has two sides of the unit square."""
    mesh = {"file": MESHES / f"{name}.msh", "refine": 1}
    case = system({"n": {"diffusivity": 1}}, mesh=mesh, walls={"wall": {"n": {"outflux": -1}}})
    assert chemorep.run(case)["inflow_n"].iloc[-1] == pytest.approx(2 * 0.03)
    with pytest.raises(chemorep.InputError, match=r"unknown wall 'wal'. Did you mean 'wall'"):
        chemorep.Simulation(case.vary(walls={"wal": {"n": {"outflux": 1}}}))


@pytest.mark.slow
def test_a_zero_mean_holds_on_each_piece():
    wells = mesh_of([[0.0], [0.5], [1.0], [2.0], [2.5], [3.0]], [(0, 1), (1, 2), (3, 4), (4, 5)])
    fields = {"n": {"diffusivity": 0}, "c": {"diffusivity": 2, "reaction": "n", "zero_mean": True}}
    case = system(fields, {"n": "x^2"}, scheme={"start": "interpolated"})
    for method in ("auto", "newton"):
        x, c = final(case.vary(method=method), "c", mesh=wells)
        for left in (0, 2):
            w, n = (each[np.argsort(x)][left * 3 // 2 :][:3] for each in (c, x**2))
            f = n - n @ [0.25, 0.5, 0.25]
            np.testing.assert_allclose(
                [w @ [1, 2, 1], 4 * (w[0] - w[1])], [0, f[0] / 4], atol=1e-10
            )


@pytest.mark.slow
def test_an_elliptic_field_whose_first_matrix_is_singular_and_one_that_is_only_round_off():
    fields = {
        "a": {"diffusivity": 1, "sensitivity": {"q": 1}},
        "b": {"diffusivity": 0.7, "sensitivity": {"q": -1}},
        "q": {"diffusivity": 0.1, "reaction": "a - b", "zero_mean": True},
        "w": {"diffusivity": 1, "reaction": "4*a - w^2", "elliptic": True},
    }
    case = system(
        fields, {"a": 1, "b": 1, "w": 0}, time={"step": 0.01, "end": 10, "tolerance": 1e-3}
    )
    history = chemorep.run(case)
    np.testing.assert_allclose(history[["min_w", "max_w"]], 2, rtol=1e-9)
    assert len(history) < 15 and history["max_q"].abs().max() < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize(
    "mesh",
    [
        {"box": [1], "cells": [8]},
        {"box": [1], "cells": [8], "periodic": "x"},
        {"box": [1], "cells": [8], "symmetry": "spherical"},
        {"box": [1, 0.5], "cells": [6, 3], "periodic": "xy"},
    ],
    ids=["interval", "ring", "ball", "torus"],
)
def test_adapt_follows_a_peak_and_resumes(mesh, tmp_path):
    fields = {
        "ρ": {"diffusivity": 1, "sensitivity": {"c": -1}},
        "c": {"diffusivity": 0, "reaction": "30*exp(-60*sin(pi*x)^2)"},
    }
    case = system(fields, mesh=mesh | {"adapt": 0.01}, time={"step": 0.02, "end": 0.1})
    history = chemorep.run(case)
    assert history["vertices"].iloc[-1] > history["vertices"][0]
    np.testing.assert_allclose(history["int_ρ"], history["int_ρ"][0], rtol=1e-12)
    fine = case.vary(adapt=None, cells=[400, 3][: len(mesh["box"])])
    assert history["max_ρ"].iloc[-1] == pytest.approx(
        chemorep.run(fine)["max_ρ"].iloc[-1], rel=0.03
    )
    chemorep.run(case.vary(end=0.06), tmp_path)
    assert_same_history(
        chemorep.run(case, tmp_path, resume=True), history, 1e-9, ["vertices", "max_ρ"]
    )


@pytest.mark.slow
def test_a_user_s_scheme_for_systems():
    class Upwind(SystemScheme):
        takes_model_with = ANY_SYSTEM

        def rates(self, field, edge):
            forth = np.maximum(edge.s, 0.0)
            return edge.weight * (edge.D + forth), edge.weight * (edge.D + forth - edge.s), 0.0

    case = chemorep.load_case(SYSTEMS["ball"]).vary(cells=[2000])
    assert_same_history(
        chemorep.run(case, scheme=Upwind), chemorep.run(case), 5e-3, ["max_n", "inflow_c"]
    )


@pytest.mark.slow
def test_the_free_energy_of_attraction_decreases():
    case = small_case("SG", 1, p=1, sensitivity=-5, step=0.1, end=1, tolerance=0.3)
    simulation = chemorep.Simulation(case)
    assert "energy decay" in [guarantee.name for guarantee in simulation.guarantees]
    assert simulation.run()["scheme_energy"].diff().max() < 1e-10


@pytest.mark.parametrize(
    ("wall", "message"),
    [
        ({"outflux": 30}, r'\[walls.left\] n = "30.0" takes n from an empty place at \(0\)'),
        ({"value": "0.015 - t"}, r"\[walls.left\] n = .* is negative at \(0\) and t = 0.02"),
    ],
)
def test_a_wall_that_would_make_a_density_negative_stops_the_run(wall, message):
    with pytest.raises(chemorep.ModelError, match=message):
        chemorep.run(system({"n": {"diffusivity": 1}}, walls={"left": {"n": wall}}))
