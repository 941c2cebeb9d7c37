"""What a scheme of a user's may declare and contain, and that nothing of it goes stale."""

import firedrake as fd
import numpy as np
import pandas as pd
import pytest
from support import GALLERY, ROOT, assert_same_history, slow_except, small_case

import chemorep
from chemorep.cli.main import main
from chemorep.schemes import EdgeFunction, NodalFunction
from chemorep.schemes.loading import scheme_in
from chemorep.schemes.us0 import US0
from chemorep.schemes.uv import UV
from chemorep.verification import manufactured_case

BDF2, Penalty, DG, Exponential = (
    scheme_in(GALLERY[name]) for name in ("bdf2", "interior_penalty", "upwind_dg", "exponential")
)


class Quadratic(UV):
    u_element = ("CG", 2)

    def u_equation(self, u, u_bar):
        flux = fd.grad(u) + u * fd.grad(self.v)
        return ((u - self.u_old) / self.k * u_bar + fd.inner(flux, fd.grad(u_bar))) * self.exact


class FiniteVolumes(DG):
    """In 1D, where the penalty with the factor 1 is the two-point flux."""

    u_element = ("DG", 0)


class Outflow(UV):
    def u_equation(self, u, u_bar):
        squared = NodalFunction(self.u, np.square, lambda s: 2 * s)
        return super().u_equation(u, u_bar) + squared * u_bar * fd.ds(1)


def test_a_released_scheme_gives_its_released_history():
    """A regression guard: the first release wrote this history."""
    history = chemorep.run(small_case(), scheme=scheme_in(ROOT / "tests/stored/released_scheme.py"))
    expected = pd.read_csv(ROOT / "tests/stored/released_scheme.csv")
    assert list(history) == [*expected, "max_v"]
    assert_same_history(history, expected, 1e-10, expected.columns.drop("residual_sigma"))


@pytest.mark.parametrize(
    "scheme", slow_except([Penalty, DG, Outflow, Exponential, Quadratic], Penalty)
)
@pytest.mark.filterwarnings("ignore:mass conservation is BROKEN")
def test_newton_has_the_exact_jacobian(scheme):
    simulation = chemorep.Simulation(small_case(method="newton"), scheme=scheme)
    history = simulation.run()
    assert history["iterations"].max() <= 5
    assert_same_history(history, chemorep.run(small_case(), scheme=scheme), 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "order", "changes"),
    [(Quadratic, 3, {"v_degree": 2}), (FiniteVolumes, 1, {"parameters": {"penalty": 1}})],
)
def test_other_elements_have_their_orders(scheme, order, changes):
    case = manufactured_case("smooth", 1, **changes)
    rows = [chemorep.run(case.vary(cells=n), scheme=scheme).iloc[-1] for n in (16, 32)]
    assert np.log2(rows[0]["error_u_l2"] / rows[1]["error_u_l2"]) == pytest.approx(order, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [1, 2])
def test_a_discontinuous_u_keeps_its_jumps_in_diagnostics_and_pictures(tmp_path, dimension):
    case = small_case(dimension=dimension, u="1 + 2*(x > 0.5)")
    first = chemorep.run(case, tmp_path, scheme=DG).iloc[0]
    volume = (1, 0.8)[dimension - 1]
    assert list(first[["min_u", "max_u", "mass"]]) == pytest.approx([1, 3, 2 * volume])
    snapshot = chemorep.open_run(tmp_path).snapshot(t=0)
    at_jump = np.isclose(snapshot.points[:, 0], 0.5)
    assert set(snapshot.u[at_jump].round(9)) == {1, 3}
    assert main(["plot", str(tmp_path)]) == 0


@pytest.mark.parametrize("scheme", slow_except([BDF2, Penalty, DG, Exponential], BDF2, Penalty))
def test_levels_parameters_and_columns_survive_a_checkpoint(tmp_path, scheme):
    case = small_case(parameters={"gamma": 0.5} if scheme is Penalty else None)
    chemorep.run(case.vary(end=2e-3), tmp_path, scheme=scheme)
    found, expected = (
        chemorep.run(case, *out, scheme=scheme, resume=bool(out)) for out in ([tmp_path], [])
    )
    assert_same_history(found, expected, 1e-11, expected.dropna(axis=1).columns)
    assert chemorep.open_run(tmp_path).case.scheme.name == scheme.__name__


def test_a_multistep_method_gets_no_other_order():
    with pytest.raises(chemorep.InputError, match="equation is not one"):
        chemorep.Simulation(small_case(order=2), scheme=BDF2)


def test_what_is_unsupported_is_refused_by_name():
    class OnFacets(UV):
        def u_equation(self, u, u_bar):
            weight = EdgeFunction(self.edges, [self.u], np.add)
            return super().u_equation(u, u_bar) + weight[0] * u * u_bar * fd.ds

    class Walled(US0):
        def sigma_equation(self, sigma, tau):
            return super().sigma_equation(sigma, tau) + fd.inner(sigma, tau) * fd.ds

    class Forgetful(Exponential):
        def recovered(self):
            return []

    class Shadowing(UV):
        def history_columns(self):
            return {"mass": self.v * self.exact}

    for scheme, message in (
        (OnFacets, "EdgeFunction is not supported"),
        (Walled, "σ·n = 0"),
        (Forgetful, "no equation for u"),
        (Shadowing, "cannot be called 'mass'"),
    ):
        with pytest.raises(chemorep.InputError, match=message):
            chemorep.Simulation(small_case(), scheme=scheme)
    with pytest.raises(chemorep.InputError, match="Did you mean 'gamma'"):
        chemorep.Simulation(small_case(parameters={"gama": 1}), scheme=Penalty)


@pytest.mark.parametrize("scheme", ["UV", "USeps", "UVpos", "UVany"])
def test_an_assigned_constant_takes_effect(scheme):
    changes = {"diffusivity": 3, "signal_diffusivity": 0.2, "sensitivity": 2, "decay_rate": 9}
    simulation = chemorep.Simulation(small_case(scheme))
    for name, value in changes.items():
        getattr(simulation.scheme.model, name).assign(value)
    # The projection of v₀ depends on β/δ, so both start from one v.
    expected = chemorep.Simulation(small_case(scheme, **changes))
    expected.restore({field.name(): field for field in simulation.state()}, simulation.rows.copy())
    assert_same_history(simulation.run(), expected.run(), 1e-9, ["max_u", "energy", "residual"])


def test_a_coefficient_may_depend_on_time():
    class Pulsed(UV):
        def v_equation(self, v, v_bar):
            return super().v_equation(v, v_bar) + 1e5 * self.t * v * v_bar * self.exact

    history = chemorep.run(small_case(u=0, v=1), scheme=Pulsed)
    decay = np.cumprod(1 + 1e-3 * (1 + 1e5 * history["t"][1:]))
    np.testing.assert_allclose(history["int_v"][1:], 0.8 / decay, rtol=1e-12)
