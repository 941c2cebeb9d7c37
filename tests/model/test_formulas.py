"""The formulas of a model: derivatives, signs, and the split of a reaction."""

import numpy as np
import pytest
from support import small_case

from chemorep import InputError
from chemorep.model.expression import FUNCTIONS
from chemorep.model.fields import as_sink_and_source

U, V = np.random.default_rng(1).uniform(0.1, 0.6, (2, 20))
POINTS = np.column_stack([U[::-1], V[::-1]])
ARGUMENTS = {1: "u*v + u/3", 2: "u + x*v, v^2 + u/2", 3: "u > v, u^2*v, u/v"}
TEXTS = [f"{name}({ARGUMENTS[count]})" for name, count in FUNCTIONS.items()]


def reaction(text, **constants):
    return small_case(signal_reaction=text, constants=constants).model.formula("signal_reaction")


@pytest.mark.parametrize("text", [*TEXTS, "-u^v/(1 + v) - t*2^u", "r*u^p*(u < v)"])
def test_slopes_are_limits_of_difference_quotients(text):
    g, h = reaction(text, r=3), 1e-6
    for name, (du, dv) in {"u": (h, 0), "v": (0, h)}.items():
        quotient = (g(U + du, V + dv, POINTS, 2) - g(U - du, V - dv, POINTS, 2)) / (2 * h)
        np.testing.assert_allclose(g.slope(name, U, V, POINTS, 2), quotient, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(
    ("text", "keeps"),
    [("-u*v/(0.5 + v)", True), ("u^2/(1 + u) - sqrt(v)", True), ("exp(-x)*(t < 1) - r*v^r", True)]
    + [(text, False) for text in ("-u", "x", "sin(t) - v", "-r*u", "-1/(1 + v)", "min(u, y)")],
)
def test_a_sign_of_v_is_promised_only_where_the_form_shows_it(text, keeps):
    assert small_case(signal_reaction=text, constants={"r": 2}).model.keeps_v_nonnegative == keeps


@pytest.mark.parametrize("text", ["5*v*(1 - v)", "-sqrt(v)", "u - v/(0.01 + v)", "v^2 - 9*v*u"])
def test_a_reaction_is_a_source_and_a_sink_that_are_not_negative(text):
    g, w = reaction(text), np.append(10.0 ** np.linspace(-150, 3, 19), 0.0)
    r, slope, at_zero = g(U, w, POINTS, 0), g.slope("v", U, w, POINTS, 0), g(U, 0, POINTS, 0)
    sink, source = as_sink_and_source(r, slope, w, at_zero)
    assert min(sink.min(), source.min()) >= 0
    np.testing.assert_allclose(source - sink * w, r, rtol=1e-12)


def test_named_constants_reach_every_formula_and_vary():
    case = small_case(constants={"C": 2, "χ0": 1}, sensitivity="-c*χ0", decay_rate="c/4", u="c + x")
    assert (case.model.chi, case.model.beta) == (-2, 0.5)
    assert case.vary(C=3).model.chi == case.vary(**{"constants.c": 3}).model.chi == -3
    assert case.model.general_parts() == ["attraction"]
    assert case.vary(c=-1, decay_rate=1).model.energy_law == "repulsion"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"reaction": "r*u"}, r"\[model\] reaction: unknown name 'r'"),
        ({"reaction": "rand()"}, "only for the initial data"),
        ({"u": "1 + u"}, r"\[initial\] u: 'u' has no meaning here"),
        ({"decay_rate": "u"}, "must be a number"),
        ({"diffusivity": "-c", "constants": {"c": 1}}, "greater than 0"),
        ({"constants": {"x": 1}}, "has a meaning in formulas"),
        ({"elliptic_signal": True, "decay_rate": 0}, "has no solution"),
        ({"constants.typo": 1}, "no formula uses 'typo'"),
        ({"v": None}, r"\[initial\] v: is missing"),
        ({"scheme": "US0", "sensitivity": -1}, "US0 does not take .* attraction; UV, UVpos, UVany"),
        ({"periodic": "z"}, "needs a box with the axis z"),
        ({"periodic": "x", "cells": [2, 9]}, "at least 3 cells along x"),
    ],
)
def test_bad_models_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        small_case().vary(**changes)


def test_a_constant_with_the_name_of_a_key_must_be_spelt_out():
    with pytest.raises(InputError, match=r"constants\.eps or scheme\.eps"):
        small_case(constants={"eps": 1}).vary(eps=0.5)


@pytest.mark.parametrize("name", ["reaction", "signal_reaction"])
def test_the_equilibrium_of_the_paper_is_refused_for_a_model_with_reactions(name):
    model = small_case(**{name: "u"}).model
    for asked in (lambda: model.equilibrium_signal(1), lambda: model.decay_exponent(1, 1)):
        with pytest.raises(InputError, match=f"has a {name}"):
            asked()
