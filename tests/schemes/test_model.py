"""Coefficients and any p ≥ 1."""

import numpy as np
import pytest
from support import ALL_SCHEMES, COEFFICIENTS, ROOT, assert_same_history, slow_except, small_case

import chemorep
from chemorep.schemes.loading import scheme_in
from chemorep.schemes.uv import UV
from chemorep.schemes.uveps import UVeps
from chemorep.verification import manufactured_case, observed_orders

ANY_P = ("UV", "UVpos", "UVany", "UZeps")
MODELS = [(s, 1.5) for s in ALL_SCHEMES] + [(s, p) for s in ANY_P for p in (1, 2)]


@pytest.mark.parametrize(
    ("scheme", "p"), slow_except([m for m in (*MODELS, ("UVany", 3)) if m[0] != "UV"], *MODELS[1:7])
)
def test_the_energy_identity_closes(scheme, p):
    case = small_case(scheme, p=p, v="20*(1 - x)^2 + y", energy_law=True, **COEFFICIENTS)
    history = chemorep.run(case)[1:]
    assert (history["dissipation"] > 0).all()
    assert (history["energy_defect"].abs() <= 1e-9 * history["dissipation"]).all()


@pytest.mark.slow
@pytest.mark.parametrize(("scheme", "p"), MODELS)
def test_manufactured_orders(scheme, p):
    case = manufactured_case("smooth", 1, scheme=scheme, p=p, step=0.0125, **COEFFICIENTS)
    rows = [chemorep.run(case.vary(cells=n)).iloc[-1].filter(regex="error.*l2") for n in (32, 64)]
    np.testing.assert_allclose(np.log2(rows[0] / rows[1]), 2, atol=0.15)


@pytest.mark.parametrize(
    ("scheme", "p"), slow_except([("UV", 1), ("UV", 3), ("US0", 1.5)], ("UV", 3))
)
def test_the_residual_of_the_energy_law_vanishes_with_h_and_k(scheme, p):
    case = small_case(scheme, 1, p=p, u="2 + cos(pi*x)", v="2 - cos(pi*x)", **COEFFICIENTS)
    cases = (case.vary(cells=n, step=0.1 / n**2, end=0.2 / n**2) for n in (32, 64))
    rows = [chemorep.run(each).iloc[-1].filter(like="residual").dropna() for each in cases]
    for column in rows[0].index:
        assert observed_orders([2, 1], [abs(row[column]) for row in rows]) > 1.7


@pytest.mark.slow
@pytest.mark.parametrize("p", [1, 2.5])
def test_the_equilibrium_and_its_rate(p):
    model = COEFFICIENTS | {"p": p, "signal_diffusivity": 30}
    case = small_case("UVany", 1, u="2 + cos(pi*x)", v=1, model=model, cells=100)
    history = chemorep.run(case.vary(step=0.01, end=2, order=2))
    spread, exponent = history["max_u"] - history["min_u"], case.model.decay_exponent(2, np.pi**2)
    assert np.log(spread[200] / spread[100]) == pytest.approx(exponent.real, rel=1e-3)
    final = chemorep.run(case.vary(step=10, end=200)).iloc[-1]
    assert final["min_v"] == pytest.approx(case.model.equilibrium_signal(2)) == 1.3 * 2**p / 0.6


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["UV", "USeps"])
def test_without_decay_the_projection_keeps_the_mean_and_v_grows(scheme):
    case = small_case(scheme, u=2, v="1 + x^2", decay_rate=0, sensitivity=0, eps=1e-8)
    history = chemorep.run(case)
    np.testing.assert_allclose(history["int_v"], 0.8 * (4 / 3 + 2**1.5 * history["t"]), rtol=1e-11)
    assert_same_history(history, chemorep.run(case.vary(decay_rate=1e-7)), 1e-8)


def test_a_scheme_must_say_that_it_uses_the_model():
    released = scheme_in(ROOT / "tests/stored/released_scheme.py")

    class Renamed(UV):
        pass

    class Source:
        def production(self, v_bar):
            return self.u * v_bar * self.exact

    class Mixed(Source, UV):
        pass

    class Declared(UV):
        uses_model = True

        def u_equation(self, u, u_bar):
            return super().u_equation(u, u_bar)

    class Overridden(Declared):
        def v_equation(self, v, v_bar):
            return super().v_equation(v, v_bar)

    for scheme in (released, Mixed, Overridden):
        assert len(chemorep.run(small_case(), scheme=scheme)) == 5
        for change in ({"decay_rate": 2}, {"p": 2}):
            with pytest.raises(chemorep.InputError, match=f"{min(change)}: .* uses_model = True"):
                chemorep.Simulation(small_case(**change), scheme=scheme)
    case = small_case(p=2, **COEFFICIENTS)
    for scheme in (Renamed, Declared):
        assert_same_history(chemorep.run(case, scheme=scheme), chemorep.run(case), 1e-13)
    with pytest.raises(chemorep.InputError, match="between 1 and 2 for UVeps"):
        chemorep.Simulation(case, scheme=UVeps)
