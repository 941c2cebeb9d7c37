"""Adaptive steps follow what is small, slow or in other units, in any field and any scheme."""

import math

import firedrake as fd
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from support import assert_same_history, slow_except, small_case

import chemorep
from chemorep.schemes import GENERAL_MODEL, Equation, NodalFunction, Scheme
from chemorep.schemes.uv import UV

# Without transport each vertex follows the reactions, which an ODE solver can check.
MIXED = small_case("UVany", 1, p=1, sensitivity=0, production_rate=0, decay_rate=0, tolerance=1e-3)


class Galerkin(Scheme):
    takes_model_with = GENERAL_MODEL

    def u_equation(self, u, w):
        m = self.model
        flux = m.D * fd.grad(u) + m.chi * u * fd.grad(self.v)
        rate = (u - self.u_old) / self.k * w
        return (rate + fd.inner(flux, fd.grad(w))) * self.exact - m.reaction_term(u, w)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [None, Galerkin])
def test_a_uniform_state_beyond_its_hopf_point_reaches_the_limit_cycle(scheme):
    def rates(t, y):
        eaten = y[0] * y[1] / (1 + y[1])
        return [2 * eaten - y[0], y[1] * (1 - y[1] / 4) - eaten]

    times = np.linspace(230, 260, 3000)
    cycle = solve_ivp(rates, (0, 260), [1.50005, 1], t_eval=times, rtol=1e-9, atol=1e-12).y[0]
    reactions = {"reaction": "2*u*v/(1 + v) - u", "signal_reaction": "v*(1 - v/4) - u*v/(1 + v)"}
    case = MIXED.vary(u="1.5 + 1e-4*rand()", v=1, sensitivity=-1, end=260, **reactions)
    history = chemorep.run(case.vary(diffusivity=0.1, signal_diffusivity=0.1), scheme=scheme)
    assert np.ptp(history.query("t > 230")["max_u"]) == pytest.approx(np.ptp(cycle), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [None, Galerkin])
def test_a_ripple_on_an_unstable_pattern_grows_as_with_short_equal_steps(scheme):
    """A peak in the middle of an interval is stationary, and drifts off to a wall."""
    case = small_case("UVany", 1, p=1, sensitivity=-50, cells=[40], v=1, end=3, tolerance=1e-3)
    peak = chemorep.Simulation(case.vary(u="1 - 0.5*cos(2*pi*x)", end=0.6), scheme=scheme)
    peak.run()
    x = peak.mesh.coordinates.dat.data_ro
    start = peak.u.dat.data_ro * (1 + 1e-7 * (x - 0.5)), peak.v.dat.data_ro

    def drift(**time):
        moved = chemorep.Simulation(case.vary(end=0.6, **time), initial=start, scheme=scheme)
        moved.run()
        return moved.u.dat.data_ro @ (x - 0.5)

    expected = drift(tolerance=None, order=2, step=2e-3)
    assert expected > 10 * start[0] @ (x - 0.5)
    assert drift() == pytest.approx(expected, rel=0.03)


def test_attraction_that_only_a_scheme_s_forms_know_of():
    class Attracting(Scheme):
        def u_equation(self, u, w):
            flux = fd.grad(u) - 20 * u * fd.grad(self.v)
            return ((u - self.u_old) / self.k * w + fd.inner(flux, fd.grad(w))) * self.exact

    case = small_case("UV", 1, u="1 + 1e-8*cos(pi*x)", v=1, cells=[200], end=2, tolerance=1e-3)
    mu = np.pi**2
    rates, modes = np.linalg.eig([[-mu, 20 * mu], [1.5, -mu - 1]])
    expected = 1e-8 * (modes @ np.diag(np.exp(2 * rates)) @ np.linalg.inv(modes))[0, 0]
    found = chemorep.run(case, scheme=Attracting)["max_u"].iloc[-1] - 1
    # The rule allows λk = 0.3, and each of the 13 e-folds then has the error 0.04(λk)².
    assert found == pytest.approx(expected, rel=0.05)


def test_a_scheme_s_own_unknown_in_a_small_unit():
    class Third(UV):
        def setup(self):
            self.w, self.w_old = self.unknown(self.U, "w")

        def w_equation(self, w, g):
            return ((w - self.w_old) / self.k - 5 * w) * g * self.exact

        def equations(self):
            return [*super().equations(), Equation(self.w, self.w_equation)]

        def projections(self, u0, v0):
            start = Equation(self.w, lambda w, g: (w - 1e-9) * g * self.exact)
            return [*super().projections(u0, v0), start]

    simulation = chemorep.Simulation(
        small_case("UV", 1, u=1, v=1, end=1, tolerance=1e-3), scheme=Third
    )
    simulation.run()
    np.testing.assert_allclose(simulation.scheme.w.dat.data_ro, 1e-9 * math.exp(5), rtol=2e-3)


def test_a_function_on_arrays_follows_the_time_though_its_input_is_fixed():
    class Source(UV):
        def setup(self):
            x = fd.Function(self.U).interpolate(fd.SpatialCoordinate(self.mesh)[0])
            self.g = NodalFunction(x, lambda x: x * float(self.t), np.zeros_like)

        def production(self, w):
            return (self.g + self.v) * w * self.exact

    history = chemorep.run(small_case("UV", 1, v=0, step=0.1, end=0.4), scheme=Source)
    assert history["int_v"].iloc[-1] == pytest.approx(0.1 * (0.1 + 0.2 + 0.3 + 0.4) / 2)


@pytest.mark.slow
def test_a_nanomolar_signal_that_sets_in_late():
    def rate(t, v):
        return max(0, t - 1) ** 2 * math.exp(-1 - t) + 0.5 * v * math.cos(1 + t)

    expected = solve_ivp(rate, (0, 30), [0.0], rtol=1e-10, atol=1e-14, max_step=0.1).y[0, -1]
    made = "1e-9*max(0, u - 2)^2*exp(-u) + 0.5*v*cos(u)"
    history = chemorep.run(MIXED.vary(u=1, v=0, reaction=1, signal_reaction=made, end=30))
    assert history["int_v"].iloc[-1] / 1e-9 == pytest.approx(expected, rel=5e-3)


@pytest.mark.slow
def test_a_decay_is_followed_to_its_floor_and_a_deeper_dip_gets_a_warning():
    history = chemorep.run(MIXED.vary(u=1, v=1, reaction="-u", end=30))
    assert history["mass"].iloc[-1] / math.exp(-30) == pytest.approx(1, rel=5e-3)
    with pytest.warns(chemorep.ResolutionWarning, match="v has fallen below 1e-20"):
        chemorep.run(MIXED.vary(u=0, v=1, reaction=1, signal_reaction="v*(u - 60)/30", end=40))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::chemorep.ResolutionWarning")
def test_a_field_may_pass_through_zero_or_die_out():
    last = chemorep.run(MIXED.vary(u=1, v=1, signal_reaction="-u*t", end=2)).iloc[-1]
    assert last["int_v"] == pytest.approx(-1, rel=1e-3)
    assert chemorep.run(MIXED.vary(u=1, v=1, reaction="-sqrt(u)", end=3))["mass"].iloc[-1] < 1e-15


def test_a_ripple_just_beyond_its_threshold_where_picard_s_iteration_is_slow():
    """On 16 cells the mode cos πx of the lumped Laplacian has this eigenvalue."""
    mu, rate = (32 * math.sin(math.pi / 32)) ** 2, 1e-4
    model = {"p": 1, "sensitivity": -(1 + mu) * (1 + rate / mu), "elliptic_signal": True}
    case = small_case("UVany", 1, u="1 + 1e-4*cos(pi*x)", cells=[16], **model)
    ripple = chemorep.run(case.vary(end=2 / rate, tolerance=1e-2)).eval("max_u - min_u")
    assert ripple.iloc[-1] / ripple[0] == pytest.approx(math.exp(2), rel=0.02)


@pytest.mark.parametrize(
    ("c", "time"),
    slow_except([(1e4, {}), (1e8, {}), (1e8, {"tolerance": None, "order": 2})], (1e8, {})),
)
def test_a_fast_exchange_between_two_fields(c, time):
    """u = v at once, and their sum decays at half the rate of v."""
    reactions = {"reaction": "c*(v - u)", "signal_reaction": "c*(u - v)", "constants": {"c": c}}
    case = MIXED.vary(u="1 + x", v="1 + x", decay_rate=1, step=0.02, end=2, **reactions, **time)
    assert chemorep.run(case)["mass"].iloc[-1] == pytest.approx(1.5 / math.e, rel=1e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("examples", slow_except([1, 14], 1))
def test_each_field_may_have_its_own_unit(examples):
    def history(U, V, start, consumed, **changes):
        case = small_case(
            "UVany", 1, p=1, constants={"a": U, "b": V}, end=0.1, step=0.01,
            sensitivity="-2/(b + abs(v))", production_rate="b/a", reaction="a*x + u*(1 - u/a)",
            signal_reaction=consumed, u=f"a*{start[0]}*(1 + x^2)", v=f"b*{start[1]}*(2 - x)",
        )  # fmt: skip
        found = chemorep.run(case.vary(**changes))[["t", "mass", "max_u", "int_v", "min_v"]]
        return found / [1, U, U, V, V]

    @settings(max_examples=examples)
    @example((12, -12), (0, 0), "-v^2/b", "auto", 1e-2)
    @given(
        st.tuples(*[st.integers(-12, 12)] * 2),
        st.tuples(*[st.integers(0, 1)] * 2),
        st.sampled_from(["-v^2/b", "b*(sin(9*x) - u/a)"]),
        st.sampled_from(["auto", "newton", "picard"]),
        st.sampled_from([None, 1e-2]),
    )
    def test(powers, start, consumed, method, tolerance):
        found, expected = (
            history(*10.0 ** np.array(each), start, consumed, method=method, tolerance=tolerance)
            for each in (powers, (0, 0))
        )
        assert_same_history(found, expected, 1e-7, expected.columns)

    test()


def test_a_step_does_not_look_at_the_whole_history():
    class Counted(list):
        def __iter__(self):
            raise AssertionError("a step has scanned the history")

    simulation = chemorep.Simulation(MIXED.vary(u=1e-12, v=1, reaction="300*u", end=0.1))
    simulation.rows = Counted(simulation.rows)
    while not simulation.finished:
        simulation.advance()
    assert simulation.rows[-1]["mass"] == pytest.approx(1e-12 * math.exp(30), rel=0.01)
