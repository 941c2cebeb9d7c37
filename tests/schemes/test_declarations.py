"""What a class declares is enforced, a slip gets a warning, and its own attributes stay its own."""

import warnings

import pytest
from support import small_case

from chemorep import InputError, Simulation
from chemorep.errors import GuaranteeWarning
from chemorep.schemes import ANY_MESH, NONNEGATIVE_WEIGHTS
from chemorep.schemes.declarations import Limits, limits_of
from chemorep.schemes.uv import UV
from chemorep.sweeps.choice import choose_scheme


def declaring(**attributes):
    return type("Mine", (UV,), {"uses_model": True} | attributes)


def warnings_of(scheme):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        choose_scheme(scheme)
    return [str(each.message) for each in caught]


@pytest.mark.parametrize(
    ("declared", "hypothesis"),
    [
        (ANY_MESH, ANY_MESH),
        (NONNEGATIVE_WEIGHTS, NONNEGATIVE_WEIGHTS),
        (True, NONNEGATIVE_WEIGHTS),
        (False, None),
    ],
)
def test_the_promise_of_a_sign_keeps_its_hypothesis(declared, hypothesis):
    scheme = Simulation(small_case(), scheme=declaring(keeps_u_nonnegative=declared)).scheme
    assert scheme.proved().get("u ≥ 0") is hypothesis


@pytest.mark.parametrize(
    ("attributes", "changes", "message"),
    [
        ({"requires": {"p": 2}}, {"p": 2.0}, "Mine requires p = 2"),
        ({"requires": {"model.decay_rate": 0}}, {"decay_rate": 0}, "model.decay_rate = 0"),
        ({"requires": {"c": 2}, "parameters": {"c": 1}}, {"parameters.c": 2}, "requires c = 2"),
    ],
)
def test_a_case_without_what_is_required_is_refused(attributes, changes, message):
    scheme = declaring(**attributes)
    with pytest.raises(InputError, match=message):
        Simulation(small_case(), scheme=scheme)
    assert Simulation(small_case(**changes), scheme=scheme).advance()["step"] == 1


def test_the_default_of_a_parameter_meets_a_requirement():
    scheme = declaring(requires={"c": 1}, parameters={"c": 1})
    assert Simulation(small_case(), scheme=scheme).advance()["step"] == 1


def test_another_dimension_is_refused():
    with pytest.raises(InputError, match="works in 1D and 3D only, and this mesh is 2D"):
        Simulation(small_case(), scheme=declaring(works_in_dimensions=(3, 1)))


def test_verify_can_tell_the_time_method_of_a_scheme_with_limits():
    assert choose_scheme(declaring(requires={"p": 2}, works_in_dimensions=(1,))).step_power() == 0


def test_a_promise_of_decay_needs_its_hypothesis():
    with pytest.raises(InputError, match="energy_decays_on must be ANY_MESH or"):
        Simulation(small_case(), scheme=declaring(energy_decays_on=True))


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"keeps_u_positive": True}, "Did you mean 'keeps_u_nonnegative'?"),
        ({"energy_stable": ANY_MESH}, "Did you mean 'energy_decays_on'?"),
        ({"order_in_times": 2}, "Did you mean 'order_in_time'?"),
        ({"use_model": True, "uses_model": False}, "Did you mean 'uses_model'?"),
        ({"require": {"p": 2}}, "Did you mean 'requires'?"),
        ({"requires": {"degree_v": 2}}, "'degree_v' is no key of a case"),
        ({"works_in_dimensions": 2}, "such as (2,)"),
        ({"largest_step": -1}, "greater than 0"),
    ],
)
def test_a_slip_gets_a_warning(attributes, message):
    (found,) = warnings_of(declaring(**attributes))
    assert found.startswith(f"Mine.{next(iter(attributes))} declares nothing")
    assert message in found
    with pytest.warns(GuaranteeWarning, match="declares nothing"):
        Simulation(small_case(), scheme=declaring(**attributes))


def test_attributes_of_the_same_names_stay_the_schemes_own():
    class Mixin:
        requires = ("numpy", "scipy")

    class Mine(UV, Mixin):
        dimensions = 2
        forcing_times = (0.5, 1)

        @property
        def works_in_dimensions(self):
            return "all"

        def largest_step(self):
            return len(self.requires) * max(self.forcing_times)

    assert (limits_of(Mine), warnings_of(Mine)) == (Limits(), [])
    simulation = Simulation(small_case(), scheme=Mine)
    assert (simulation.scheme.largest_step(), simulation.advance()["step"]) == (2, 1)
