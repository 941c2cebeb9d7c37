"""Stationary states and their rates against linear theory and exact solutions."""

import numpy as np
import pytest
from scipy import sparse
from small_models import kappa, keller_segel, system
from support import GALLERY, slow_except

from chemorep import ConvergenceError, InputError, steady
from chemorep.stationary import rates
from chemorep.sweeps.choice import choose_scheme


def linear_rates(c, k):
    return np.linalg.eigvals([[-k, c * k], [1, -k - 1]])


@pytest.mark.parametrize(("c", "n"), [(10, 20), (12, 60), (2000, 200)])
def test_the_rates_of_a_uniform_state_leave_out_its_mass(c, n):
    found = steady(keller_segel(c, n, u="1 + 1e-4*cos(pi*x)"))
    expected = sorted([-1, *(r for j in range(1, n) for r in linear_rates(c, kappa(j, n)))])[::-1]
    np.testing.assert_allclose(found.state.rates["growth"], expected[:6], rtol=1e-8)
    assert found.state.row["stable"] == (c == 10)
    assert found.state.row["mass"] == pytest.approx(1, abs=1e-12)
    assert found.dispersion.of_domain["growth"].max() == pytest.approx(expected[0], rel=1e-7)


def test_the_spike_of_a_boundary_value_solver():
    state = steady(keller_segel(12, 200, "1 + cos(pi*x)", "1 + 0.1*cos(pi*x)")).state
    assert state.row["max_u"] == pytest.approx(2.60310, rel=5e-4)
    assert state.is_stable


def test_two_fields_that_exchange_conserve_a_weighted_sum():
    fields = {
        "a": {"diffusivity": 1, "reaction": "2*(b - 3*a)"},
        "b": {"diffusivity": 1, "reaction": "3*a - b"},
    }
    state = steady(system(fields, {"a": "2*x", "b": 3})).state
    assert (state.row["max_a"], state.row["min_b"]) == pytest.approx((1, 3))
    expected = [-7, -kappa(1, 60), -7 - kappa(1, 60)]
    np.testing.assert_allclose(state.rates["growth"][:3], expected, rtol=1e-8)


@pytest.mark.slow
def test_a_slow_loss_beside_a_fast_exchange_is_no_conservation():
    fields = {
        "a": {"diffusivity": 1, "reaction": "1e3*(b - a) + 1e-5*(2 - a)"},
        "b": {"diffusivity": 1, "reaction": "1e3*(a - b)"},
    }
    state = steady(system(fields, {"a": 1, "b": 1})).state
    assert state.row["max_b"] == pytest.approx(2, rel=1e-5)
    assert state.rates["growth"][0] == pytest.approx(-5e-6, rel=1e-4)


@pytest.mark.slow
def test_fields_that_do_not_move_conserve_their_sum_at_each_vertex():
    fields = {
        "free": {"diffusivity": 0, "reaction": "bound - c*free"},
        "bound": {"diffusivity": 0, "reaction": "c*free - bound"},
        "c": {"diffusivity": 1, "reaction": "3 - c"},
    }
    state = steady(system(fields, {"free": "4 + 4*x", "bound": 0, "c": 1})).state
    x = state.snapshot.points[:, 0]
    np.testing.assert_allclose(state.snapshot.free, 1 + x, atol=0.006)
    np.testing.assert_allclose(state.rates["growth"], [-1, -4, -4, -4, -4, -4], rtol=1e-7)


@pytest.mark.parametrize(("offset", "n"), slow_except([(0.0, 120), (0.313, 30)], (0.313, 30)))
def test_a_periodic_spike_is_stable_though_it_can_shift(offset, n):
    """It is the spike at a wall with its mirror image, whose even modes it shares."""
    wave = f"cos(pi*(x - {offset}))"
    ring = keller_segel(12, n, f"1 + {wave}", f"1 + 0.1*{wave}").vary(box=[2], periodic=["x"])
    state, half = steady(ring).state, steady(ring.vary(
        box=[1], periodic=None, cells=[n // 2], u="1 + cos(pi*x)", v="1 + 0.1*cos(pi*x)"
    )).state  # fmt: skip
    assert state.is_stable
    assert state.row["max_u"] == pytest.approx(half.row["max_u"], rel=0.02)
    assert state.rates["growth"][0] == pytest.approx(half.rates["growth"][0], rel=1e-3)


@pytest.mark.slow
def test_a_travelling_pattern_is_no_stationary_state():
    fields = {
        "u": {"diffusivity": 1, "sensitivity": {"v": -12}, "velocity": [0.01]},
        "v": {"diffusivity": 1, "reaction": "u - v", "velocity": [0.01]},
    }
    initial = {"u": "1 + cos(pi*x)", "v": "1 + 0.1*cos(pi*x)"}
    with pytest.raises(ConvergenceError, match="travels"):
        steady(system(fields, initial, mesh={"box": [2], "cells": [60], "periodic": ["x"]}))


@pytest.mark.parametrize("kind", ["elliptic", "zero_mean"])
def test_an_elliptic_signal_has_no_rates_of_its_own(kind):
    decay = int(kind == "elliptic")
    fields = {
        "u": {"diffusivity": 1, "sensitivity": {"v": -15}},
        "v": {"diffusivity": 1, "reaction": "u - v" if decay else "u", kind: True},
    }
    found, k = steady(system(fields, {"u": "1 + 0.01*x"}, 120)), kappa(np.arange(1, 7), 120)
    expected = -k + 15 * 1.005 * k / (k + decay)
    np.testing.assert_allclose(found.state.rates["growth"], expected, rtol=1e-7)
    assert found.dispersion.of_domain["growth"][0] == pytest.approx(expected[0])


def test_a_held_wall_has_no_rate_and_conserves_no_mass():
    walls = {"left": {"w": {"value": 2}}, "right": {"w": {"value": 1}}}
    found = steady(system({"w": {"diffusivity": 1}}, {"w": 5}, 150, walls=walls))
    np.testing.assert_allclose(found.state.snapshot.w, 2 - found.state.snapshot.points[:, 0])
    np.testing.assert_allclose(found.state.rates["growth"], -kappa(np.arange(1, 7), 150))
    assert found.dispersion is None


@pytest.mark.slow
def test_an_elliptic_field_can_be_held_at_a_wall():
    fields = {
        "u": {"diffusivity": 1, "sensitivity": {"psi": 1}},
        "psi": {"diffusivity": 1, "elliptic": True},
    }
    walls = {"left": {"psi": {"value": 0}}, "right": {"psi": {"value": 2}}}
    state = steady(system(fields, {"u": 1}, walls=walls)).state
    boltzmann = 2 * np.exp(-2 * state.snapshot.points[:, 0]) / (1 - np.exp(-2))
    np.testing.assert_allclose(state.snapshot.u, boltzmann, rtol=2e-4)
    assert state.rates["growth"][0] == pytest.approx(-1 - np.pi**2, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("b", "r"), [(20, 50), (60, 1000), (100, 2400), (100, 2700), (300, 10)])
def test_under_a_strong_flow_a_rate_is_right_or_withheld(b, r):
    """The modes are exp(bx/2) sin(jπx), which are parallel to round-off from about b = 70."""
    fields = {"w": {"diffusivity": 1, "velocity": ["b"], "reaction": "r*w", "signed": True}}
    more = {"walls": {"all": {"w": {"value": 0}}}, "model": {"constants": {"b": b, "r": r}}}
    state, s = steady(system(fields, {"w": 0}, 400, **more)).state, b / 800
    exact = r - 400 * b * (np.cosh(s) - np.cos(np.pi * np.arange(1, 7) / 400)) / np.sinh(s)
    np.testing.assert_allclose(state.rates["growth"], exact[: len(state.rates)], rtol=2e-4)
    assert len(state.rates) or (b > 70 and "undecided" in state.verdict and not state.is_stable)


@pytest.mark.slow
def test_walls_whose_fluxes_balance_conserve_the_mass():
    walls = {"left": {"w": {"outflux": -1}}, "right": {"w": {"outflux": 1}}}
    state = steady(system({"w": {"diffusivity": 1}}, {"w": 5}, walls=walls)).state
    np.testing.assert_allclose(state.snapshot.w, 5.5 - state.snapshot.points[:, 0])
    assert state.is_stable


@pytest.mark.parametrize(("growth", "n"), slow_except([(0.01, 1500), (-1e-4, 1500)], (0.01, 1500)))
def test_a_fast_oscillation_among_many_slow_modes(growth, n):
    """Over a thousand real rates lie nearer to 0, and there are too many to compute them all."""
    fields = {
        "a": {"diffusivity": 1e-3, "reaction": f"{growth}*a - 300*b", "signed": True},
        "b": {"diffusivity": 1e-3, "reaction": f"{growth}*b + 300*a", "signed": True},
        "s": {"diffusivity": 1e-5, "reaction": "1e-3*(1 - s) + a"},
    }
    state = steady(system(fields, {"a": 0.01, "b": 0, "s": 1}, n)).state
    assert state.rates.iloc[0].tolist() == pytest.approx([growth, 300], rel=1e-6)
    assert state.is_stable == (growth < 0)


@pytest.mark.parametrize("seed", range(4))
def test_the_discs_find_the_leading_rates_of_a_random_model(seed, monkeypatch):
    """Three fields on a line, whose coupling varies over decades and from place to place."""
    random, n = np.random.default_rng(seed), 70
    laplacian = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n)) * n**2
    coupling = random.normal(size=(3, 3)) * 10 ** random.uniform(-2, 2, (3, 3))
    A = sparse.kron(np.diag(10 ** random.uniform(-4, 0, 3)), laplacian)
    A = sparse.csr_array(A + sparse.kron(coupling, sparse.diags(np.linspace(1, 2, n))))
    monkeypatch.setattr(rates, "AFFORDABLE", 0)
    ones = np.ones(3 * n)
    found = rates.Pencil(A, sparse.csr_array(sparse.eye(3 * n)), [], [], ones, ones).leading()
    expected = np.linalg.eigvals(-A.toarray())
    assert found.is_settled
    expected = np.sort(expected[expected.imag >= 0].real)[::-1]
    np.testing.assert_allclose(found.rates[:6].real, expected[:6], rtol=1e-6)


def test_rates_that_are_not_settled_make_no_state_stable(monkeypatch):
    monkeypatch.setattr(rates, "AFFORDABLE", 0)
    monkeypatch.setattr(rates, "DISCS", 0)
    state = steady(keller_segel(10)).state
    assert state.row["stable"] == 0
    assert "could not be settled" in state.verdict


@pytest.mark.parametrize("reaction", slow_except(["-(w - 1)^2", "(w - 1)^2"], "-(w - 1)^2"))
def test_a_degenerate_state_is_not_called_stable(reaction):
    state = steady(system({"w": {"diffusivity": 1, "reaction": reaction}}, {"w": 1.5})).state
    assert state.row["max_w"] == pytest.approx(1, abs=1e-4)
    assert "undecided" in state.verdict


@pytest.mark.slow
def test_an_absent_species_invades_also_on_a_mesh_with_negative_weights():
    """Its rates are those of diffusion, which a signed field has whatever the weights."""
    mesh = {"box": [1, 0.4], "cells": [4, 4], "diagonal": "crossed"}
    density, signed = (
        steady(
            system(
                {"w": {"diffusivity": 1, "reaction": "w*(1 - w)", "signed": s}},
                {"w": 0.1},
                mesh=mesh,
            )
        ).state
        for s in (False, True)
    )
    assert (density.row["max_w"], density.rates["growth"][0]) == pytest.approx((0, 1))
    np.testing.assert_allclose(density.rates, signed.rates, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["UV", "UVany", "US0", "UZeps"])
def test_other_schemes_have_the_rates_of_the_model(scheme):
    case = keller_segel(-3, 100).vary(p=1.5, sensitivity=1, constants=None)
    state = steady(case.vary(scheme=scheme, eps=1e-6)).state
    rate = case.model.decay_exponent(1.0, np.pi**2)
    assert state.rates["growth"][0] == pytest.approx(-1)
    assert state.rates.iloc[1].tolist() == pytest.approx([rate.real, rate.imag], rel=1e-3)


def test_a_source_without_a_sink_has_no_stationary_state():
    with pytest.raises(ConvergenceError, match="no stationary state"):
        steady(system({"w": {"diffusivity": 1, "reaction": 1}}, {"w": 1}, 10))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"reaction": "u*(1 + sin(t) - u)"}, "depends on t"),
        ({"adapt": 0.01}, "fixed mesh"),
    ],
)
def test_cases_without_a_stationary_problem_are_refused(changes, words):
    with pytest.raises(InputError, match=words):
        steady(keller_segel(10, 10).vary(**changes))


@pytest.mark.slow
def test_a_scheme_that_is_not_backward_euler_is_refused():
    case = keller_segel(1, 10).vary(p=1.5, sensitivity=1, constants=None)
    with pytest.raises(InputError, match="form of backward Euler"):
        steady(choose_scheme(str(GALLERY["crank_nicolson"])).applied_to(case))
