"""Periodic boxes, and rand() in the initial data."""

import firedrake as fd
import numpy as np
import pytest
from support import ALL_SCHEMES, STATE, assert_same_history, slow_except, small_case

import chemorep
from chemorep.fem.arrays import node_points, values
from chemorep.fem.geometry.probes import Probe
from chemorep.meshes.simplices import volumes
from chemorep.problem.meshes import build_mesh
from chemorep.simulation.data.noise import random_fields


def shifted(scheme, dimension, by):
    """Data without symmetry, moved by a number of cells along x."""
    n, others = [12, 6, 3][dimension - 1], ["0", "y", "y + z"][dimension - 1]
    data = {"u": f"2 + sin(2*pi*(x + s) + {others})", "v": "3 + 2*cos(2*pi*(x + s))"}
    return small_case(scheme, dimension, constants={"s": by / n}, periodic="x", **data)


CASES = [*((scheme, 2) for scheme in ALL_SCHEMES), ("UVany", 1), ("UVany", 3)]


@pytest.mark.parametrize(("scheme", "dimension"), slow_except(CASES, ("UVany", 1)))
def test_a_periodic_box_has_no_place_that_is_special(scheme, dimension):
    first, second = (chemorep.run(shifted(scheme, dimension, by)) for by in (0, 2))
    assert_same_history(first, second, 1e-8, STATE)


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_snapshots_probes_and_checkpoints_of_a_periodic_box(dimension, tmp_path):
    rest = [0.4, 0.3][: dimension - 1]
    case = shifted("UVany", dimension, 1).vary(probes=[[0, *rest], [1, *rest]], fields_every=2)
    case = case.vary(cells=[6, 4, 3][:dimension], periodic="xyz"[:dimension])
    straight = chemorep.run(case)
    np.testing.assert_allclose(straight["u_probe1"], straight["u_probe2"])
    chemorep.run(case.vary(end=2e-3), tmp_path)
    assert_same_history(chemorep.run(case, tmp_path, resume=True), straight, 1e-11)
    shot = chemorep.open_run(tmp_path).snapshot(t=2e-3)
    assert len(shot.points) == np.prod(np.add(case.mesh.cells, 1))
    mass = volumes(shot.points[shot.cells]) @ shot.u[shot.cells].mean(axis=1)
    assert mass == pytest.approx(straight["mass"][2])
    carried_on = chemorep.run(case.vary(end=2e-3), initial=(shot.u, shot.v))
    assert_same_history(carried_on, straight[2:], 1e-10)


@pytest.mark.slow
def test_data_that_do_not_fit_the_seam_are_refused():
    with pytest.raises(chemorep.InputError, match="at a periodic seam"):
        chemorep.Simulation(small_case("UV", 1, periodic="x"))
    exact = {"initial": None, "exact": {"u": "2 + cos(pi*x)", "v": 1}}
    with pytest.raises(chemorep.InputError, match="is not periodic"):
        chemorep.Simulation(small_case("UV", 1, periodic="x", **exact))


@pytest.mark.slow
def test_a_periodic_mesh_of_firedrake_is_the_same():
    case = shifted("UVany", 1, 1)
    found = chemorep.run(case, mesh=fd.PeriodicUnitIntervalMesh(12))
    assert_same_history(found, chemorep.run(case), 1e-11)


def test_a_formula_sees_the_lower_side_of_the_seam():
    simulation = chemorep.Simulation(shifted("UVany", 1, 0))
    np.testing.assert_allclose(np.sort(node_points(simulation.scheme.U)[:, 0]), np.arange(12) / 12)


def noise(case, field="u"):
    return random_fields(case, build_mesh(case), field, ["rand 0", "rand 1"])


def test_each_call_field_and_seed_has_its_own_uniform_noise():
    case = small_case(cells=[40, 40])
    fields = [*noise(case).values(), noise(case, "v")["rand 0"], noise(case.vary(seed=1))["rand 0"]]
    samples = np.array([values(field) for field in fields])
    assert 0 <= samples.min() < samples.max() < 1
    np.testing.assert_allclose(np.cov(samples), np.eye(4) / 12, atol=0.008)
    np.testing.assert_array_equal(values(noise(case.vary(seed=0))["rand 0"]), samples[0])


@pytest.mark.parametrize("periodic", slow_except([None, "xy"], None))
def test_a_refined_mesh_can_keep_the_noise(periodic):
    case = small_case(periodic=periodic)
    coarse, fine = (noise(c)["rand 0"] for c in (case, case.vary(refine=2, rand_refine=0)))
    for point in np.random.default_rng(0).uniform(0, 0.8, (9, 2)):
        assert Probe(fine, point)() == pytest.approx(Probe(coarse, point)())
