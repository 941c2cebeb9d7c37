"""Results that do not depend on units, on a constant in v, or on the size of k/h²."""

import firedrake as fd
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import COEFFICIENTS, STUDY_MESHES, assert_same_history, slow_except, small_case

import chemorep
from chemorep.problem.meshes import build_mesh

pytestmark = pytest.mark.filterwarnings("error:.*BROKEN")
PLAIN = {
    "mesh": {"box": [2, 1], "cells": [16, 8]},
    "initial": {"u": "2 + cos(pi*x/2)", "v": "1 + cos(pi*y)"},
    "end": 5e-3,
}


def rescaled_history(case, L, T, U, V):
    """The case solved in other units, and its history taken back to the case's own."""
    m, mesh = case.model, build_mesh(case)
    mesh.coordinates.dat.data[:] *= L
    scaled = case.vary(
        diffusivity=m.D * L**2 / T,
        sensitivity=m.chi * L**2 / (V * T),
        signal_diffusivity=m.delta * L**2 / T,
        decay_rate=m.beta / T,
        production_rate=m.alpha * V / (U**m.p * T),
        step=case.time.step * T,
        end=case.time.end * T,
    )

    def initial(point):
        x, y = point / fd.Constant(L)
        return fd.Constant(U) * (0.1 + 3 * x**2 + y**2), fd.Constant(V) * (
            4 + 3 * fd.cos(3 * x + y)
        )

    history = chemorep.run(scaled, mesh=mesh, initial=initial).drop(columns="iterations")
    energy = U**m.p * L**2
    units = {"t": T, "k": T, "mass": U * L**2, "int_v": V * L**2, "min_u": U, "max_u": U}
    units |= {"min_v": V, "negative_l2": U * L, "energy": energy, "scheme_energy": energy}
    units |= {"max_v": V, "residual": energy / T, "residual_sigma": energy / T}
    history /= [units.get(column, 1) for column in history]
    return history.drop(columns=["energy", "scheme_energy"] if m.p == 1 else [])


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["UV", "US0", "UVpos", "UVany"])
@settings(max_examples=12)
@given(
    powers=st.tuples(*[st.integers(-9, 9)] * 4),
    p=st.sampled_from([1, 1.5, 3]),
    method=st.sampled_from(["auto", "newton", "picard"]),
    time=st.sampled_from([{}, {"step": 1.0, "end": 3.0}, {"tolerance": 1e-2}]),
)
def test_other_units_give_the_same_history(scheme, powers, p, method, time):
    method = "auto" if "step" in time and method == "picard" else method
    p = 1.5 if scheme == "US0" else p
    case = small_case(scheme, p=p, method=method, **time, **COEFFICIENTS)
    if scheme == "US0":  # whose σ·n = 0 mixes rows only off the axes
        case = case.vary(mesh={"file": STUDY_MESHES / "rotated.msh"})
    expected = rescaled_history(case, 1, 1, 1, 1).dropna(axis=1, how="all")
    found = rescaled_history(case, *(10.0**power for power in powers))
    assert_same_history(found, expected, 1e-8, expected.columns)


@pytest.mark.parametrize("method", ["auto", "newton"])
@pytest.mark.parametrize("scheme", slow_except(["UVeps", "USeps", "UVpos"], "UVpos"))
def test_a_large_constant_in_v_changes_nothing(scheme, method):
    case = small_case(scheme, eps=1e-5, method=method, **PLAIN)
    found, expected = chemorep.run(case.vary(v="1e8 + cos(pi*y)")), chemorep.run(case)
    assert_same_history(found, expected, 1e-7, ["min_u", "max_u", "energy", "scheme_energy"])
    if scheme == "UVeps":
        assert found["energy"][0] == pytest.approx(16.727526, abs=1e-6)
    if scheme == "UVpos":
        assert list(found.iloc[-1][["min_u", "max_u"]]) == pytest.approx([0.96682, 3.135517], 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["UVpos", "UVany"])
def test_a_dense_population_keeps_the_guarantees(scheme):
    history = chemorep.run(small_case(scheme, **PLAIN).vary(u="2e6 + 1e6*cos(pi*x/2)"))
    assert history["min_u"].min() > 0
    # The last steps are at rest, where the energy may change in its last digit.
    energy = history["scheme_energy"]
    assert energy.diff().max() <= 2 * np.spacing(energy.iloc[-1])
    np.testing.assert_allclose(history["mass"], 4e6, rtol=1e-12)


@pytest.mark.slow
def test_a_domain_of_microns_keeps_the_mean_of_v():
    case = small_case(**PLAIN).vary(
        box=[2e-6, 1e-6], u="2 + cos(pi*x/2e-6)", v="1 + cos(pi*y/1e-6)"
    )
    history = chemorep.run(case)
    assert history["int_v"][0] == pytest.approx(2e-12, rel=1e-12, abs=0)
    np.testing.assert_allclose(history["mass"], 4e-12, rtol=1e-13)


def two_tanks():
    mesh = fd.RectangleMesh(4, 4, 1, 1)
    points, cells = mesh.coordinates.dat.data_ro, mesh.coordinates.cell_node_map().values
    both = np.vstack([cells, cells + len(points)]), np.vstack([points, points + np.array([2, 0])])
    return fd.Mesh(fd.mesh.plex_from_cell_list(2, *both, fd.COMM_WORLD))


@pytest.mark.parametrize("k", slow_except([1e3, 1e9, 1e20], 1e20))
@pytest.mark.parametrize("method", ["auto", "newton"])
@pytest.mark.parametrize("scheme", ["UV", "UVeps", "US0", "UVany"])
def test_a_huge_step_leads_each_piece_to_its_own_equilibrium(scheme, method, k):
    case = small_case(scheme, eps=1e-9, u="1 + x", v=1, step=k, end=5 * k, method=method)
    simulation = chemorep.Simulation(case, mesh=two_tanks())
    assert "2 pieces" in str(simulation.mesh_report)
    np.testing.assert_allclose(simulation.run()["mass"], 5, rtol=1e-12)
    mean = np.where(simulation.mesh.coordinates.dat.data_ro[:, 0] < 1.5, 1.5, 3.5)
    np.testing.assert_allclose(simulation.u.dat.data_ro, mean, rtol=1e-10)
    np.testing.assert_allclose(simulation.v.dat.data_ro, mean**1.5, rtol=1e-10)
