"""Constants that change in a run: numbers frozen into forms, and assigned values."""

import math

import firedrake as fd
import numpy as np
import pytest
from support import small_case

import chemorep
from chemorep.schemes import NodalFunction, Scheme

CASE = small_case(dimension=1)


def diffusing(rate):
    """The heat equation for u, with a diffusivity that `rate` makes of the scheme."""

    class Diffusing(Scheme):
        def u_equation(self, u, u_bar):
            diffusion = rate(self) * fd.inner(fd.grad(u), fd.grad(u_bar))
            return (u - self.u_old) / self.k * u_bar * self.lumped + diffusion * self.exact

    return Diffusing


class FrozenInSetup(diffusing(lambda scheme: scheme.rate)):
    def setup(self):
        self.rate = fd.Constant(1 + float(self.t))


@pytest.mark.parametrize(
    "scheme",
    [
        diffusing(lambda scheme: 1 + math.sin(20 * scheme.t)),
        diffusing(lambda scheme: 2 if float(scheme.t) > 2e-3 else 1),
        diffusing(lambda scheme: 1 + scheme.t.values()[0]),
        FrozenInSetup,
    ],
)
def test_a_time_that_is_frozen_into_a_form_is_refused(scheme):
    with pytest.raises(chemorep.InputError, match=r"number of self\.t.*from firedrake import sin"):
        chemorep.Simulation(CASE, scheme=scheme)


def test_a_time_that_is_read_afresh_or_not_for_a_form_is_allowed():
    class Afresh(diffusing(lambda scheme: scheme.rate)):
        def setup(self):
            self.began = float(self.t)
            self.rate = NodalFunction(
                self.u, lambda u: 0 * u + 1 + 1e3 * float(self.t), np.zeros_like
            )

    case = CASE.vary(tolerance=1e-2)
    found = chemorep.run(case, scheme=Afresh)
    expected = chemorep.run(case, scheme=diffusing(lambda scheme: 1 + 1e3 * scheme.t))
    np.testing.assert_allclose(found["max_u"], expected["max_u"], rtol=1e-10)
    assert found["k"].max() == pytest.approx(case.time.end / 100)


@pytest.mark.parametrize("name", ["k", "model.diffusivity"])
def test_another_frozen_number_is_refused_once_it_changes(name):
    def constant(scheme):
        return scheme.k if name == "k" else scheme.model.diffusivity

    scheme = diffusing(lambda scheme: float(constant(scheme)))
    simulation = chemorep.Simulation(CASE, scheme=scheme)
    simulation.advance()
    constant(simulation.scheme).assign(5e-4)
    with pytest.raises(chemorep.InputError, match=f"number of self.{name}"):
        simulation.advance()
    if name == "k":
        with pytest.raises(chemorep.InputError, match=r"number of self\.k"):
            chemorep.Simulation(CASE.vary(order=2), scheme=scheme)


def test_an_assigned_value_is_checked_as_that_of_a_case():
    simulation = chemorep.Simulation(CASE)
    model, k = simulation.scheme.model, simulation.scheme.k
    for constant, wrong, message in (
        (model.production_rate, 0, "makes another kind of model"),
        (model.diffusivity, -1, "diffusivity: must be greater than 0"),
        (model.decay_rate, math.nan, "decay_rate: must be a finite number"),
        (model.p, 1.2, "cannot change"),
        (k, 0, "greater than 0"),
        (k, math.inf, "finite"),
    ):
        right = float(constant)
        constant.assign(wrong)
        with pytest.raises(chemorep.InputError, match=message):
            simulation.advance()
        constant.assign(right)
    assert simulation.run().equals(chemorep.run(CASE))


def test_a_coefficient_that_the_scheme_ignores_cannot_be_assigned():
    simulation = chemorep.Simulation(CASE, scheme=diffusing(lambda scheme: 1))
    simulation.scheme.model.decay_rate.assign(2)
    simulation.advance()
    simulation.scheme.model.sensitivity.assign(2)
    with pytest.raises(chemorep.InputError, match=r"does not use self\.model\.sensitivity"):
        simulation.advance()
