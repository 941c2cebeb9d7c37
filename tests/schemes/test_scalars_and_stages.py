"""Schemes with unknowns in the space "R", with stages, and with the size of the previous step."""

import firedrake as fd
import numpy as np
import pytest
from support import GALLERY, assert_same_history, small_case

import chemorep
from chemorep.schemes import Equation
from chemorep.schemes.loading import scheme_in
from chemorep.schemes.uv import UV
from chemorep.verification import manufactured_case, observed_orders

SAV, IMEX = (scheme_in(GALLERY[name]) for name in ("sav", "imex_runge_kutta"))
LINE = small_case(dimension=1)


class WithNumber(UV):
    def setup(self):
        super().setup()
        self.s, self.s_old = self.unknown(fd.FunctionSpace(self.mesh, "R", 0), "s")

    def equations(self):
        return [*super().equations(), Equation(self.s, self.s_equation)]

    def history_columns(self):
        return {"s": lambda: float(self.s)}


class Tank(WithNumber):
    """What leaves through one wall is kept in s, and seeps back."""

    def flow(self, u, s):
        return 50 * (u - s)

    def u_equation(self, u, u_bar):
        return super().u_equation(u, u_bar) + self.flow(u, self.s) * u_bar * fd.ds(1, degree=2)

    def s_equation(self, s, test):
        gain = self.flow(self.u, s) * test * fd.ds(1, degree=2)
        return (s - self.s_old) / self.k * test * self.exact - gain


class Multiplier(WithNumber):
    """s is the uniform source that holds ∫v at its first value."""

    def v_equation(self, v, v_bar):
        return super().v_equation(v, v_bar) - self.s * v_bar * self.exact

    def s_equation(self, s, test):
        return (self.v - self.v_old) * test * self.exact


@pytest.mark.filterwarnings("ignore:mass conservation is BROKEN")
@pytest.mark.parametrize("changes", [{}, {"method": "newton"}, {"tolerance": 1e-3}], ids=str)
def test_a_number_is_solved_with_the_fields(changes):
    history = chemorep.run(LINE.vary(**changes), scheme=Tank)
    # At the wall u is about 0.1 and hardly falls, so s gains at most about 50·0.1·4e-3 = 0.02, less
    # what diffusion cannot bring there. The bound only shows that the sum below is not trivial.
    assert history["s"].iloc[-1] > 1e-3
    np.testing.assert_allclose(history["mass"] + history["s"], history["mass"][0], rtol=1e-11)
    assert "method" not in changes or history["iterations"].max() <= 5


@pytest.mark.slow
def test_a_lagrange_multiplier_is_found_though_its_equation_lacks_it():
    history = chemorep.run(LINE.vary(u=4, v=3), scheme=Multiplier)
    np.testing.assert_allclose(history["s"][1:], 3 - 4**1.5, rtol=1e-10)


def test_a_number_that_lags_gets_no_order_2():
    class Lagging(Tank):
        def s_equation(self, s, test):
            return ((s - self.s_old) / self.k + self.s_old) * test * self.exact

    with pytest.raises(chemorep.InputError, match="the s equation is not one"):
        chemorep.Simulation(LINE.vary(order=2), scheme=Lagging)


@pytest.mark.filterwarnings("ignore:mass conservation is BROKEN")
def test_a_number_survives_a_checkpoint_between_adaptive_steps(tmp_path):
    case = LINE.vary(tolerance=1e-3, fields_at=[2e-3])
    chemorep.run(case.vary(end=2e-3), tmp_path, scheme=Tank)
    found = chemorep.run(case, tmp_path, scheme=Tank, resume=True)
    assert_same_history(found, chemorep.run(case, scheme=Tank), 1e-10, ["t", "s", "max_u"])


@pytest.mark.slow
@pytest.mark.parametrize("step", [1e-4, 1, 1e3])
def test_the_energy_of_sav_decreases_for_any_step(step):
    case = LINE.vary(step=step, end=6 * step, u="50*max(0, x - 0.5)", sensitivity=9)
    history = chemorep.run(case, scheme=SAV)
    changes = history["scheme_energy"].pct_change()
    # The scheme promises no strict decrease: steps of 1e3 reach the steady state, whose energy is
    # constant up to round-off. The shorter ones do not, and there it must fall in every step.
    assert changes[1] < 0 and changes.max() < (1e-14 if step > 1 else 0)
    assert_same_history(history, chemorep.run(case.vary(method="newton"), scheme=SAV), 1e-7)


def test_a_mixed_space_is_refused_with_advice():
    class Mixed(UV):
        def setup(self):
            self.unknown(self.U * self.V, "w")

    with pytest.raises(chemorep.InputError, match=r"w is in a mixed space.*two unknowns"):
        chemorep.Simulation(LINE, scheme=Mixed)


@pytest.mark.slow
def test_stages_take_the_forcing_at_their_own_times():
    def order(scheme):
        case = manufactured_case("unsteady", 1)
        ends = [
            chemorep.run(case.vary(step=k), scheme=scheme)["max_u"].iloc[-1]
            for k in (4e-3, 2e-3, 1e-3)
        ]
        return observed_orders([2, 1], np.abs(np.diff(ends)))[0]

    assert order(IMEX) == pytest.approx(2, abs=0.1)
    assert order(type("Unforced", (IMEX,), {"stage_forcing": {}})) < 1.2
    with pytest.raises(chemorep.InputError, match="one of the unknowns u1, v1, u, v"):
        order(type("Misspelt", (IMEX,), {"stage_forcing": {"u2": ("u", 0.5)}}))


class Remembering(UV):
    def history_columns(self):
        return {"before": lambda: float(self.previous_k)}


def test_the_previous_step_is_known_after_a_change_and_a_checkpoint():
    first, second = (chemorep.Simulation(LINE.vary(end=1), scheme=Remembering) for _ in "12")
    for k in (1e-3, 3e-3, 2e-3):
        first.scheme.k.assign(k)
        first.advance()
    assert list(first.history["before"]) == [0, 0, 1e-3, 3e-3]
    second.restore({field.name(): field for field in first.state()}, first.rows.copy())
    assert second.advance()["before"] == pytest.approx(2e-3)


def test_a_subclass_keeps_its_own_attribute_of_that_name():
    class Own(Remembering):
        def setup(self):
            self.previous_k = fd.Constant(7.0)

    assert set(chemorep.run(LINE, scheme=Own)["before"]) == {7}
