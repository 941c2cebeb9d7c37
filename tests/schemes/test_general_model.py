"""Attraction, reactions, varying coefficients and an elliptic signal, against mathematics."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    GALLERY,
    IN_PROCESS,
    ROOT,
    STUDY_MESHES,
    assert_same_history,
    floats,
    slow_except,
    small_case,
)

import chemorep
from chemorep.problem.meshes import build_mesh
from chemorep.schemes.uv import UV
from chemorep.schemes.uvany import UVany
from chemorep.verification import convergence

pytestmark = pytest.mark.filterwarnings("error:.*BROKEN", "ignore::chemorep.ResolutionWarning")
SCHEMES = ["UV", "UVpos", "UVany"]
EVERYTHING = {
    "diffusivity": "0.3 + 0.2*u + 0.1*sin(2*pi*x)",
    "sensitivity": "-(1 + t)/(1 + v + u/2)",
    "reaction": "r*u*(2 - u) + v*sin(t + pi*x)^2",
    "signal_reaction": "-u*v/(1 + v) + t",
    "constants": {"r": 1.5},
}
FIELDS = ["mass", "int_v", "min_u", "max_u", "min_v"]


@pytest.mark.slow
@pytest.mark.parametrize("elliptic", [False, True])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_order_2_with_every_ingredient(scheme, elliptic):
    def case(time, **changes):
        exact = {"u": f"2 + {time}*cos(2*pi*x + 1)*cos(pi*y)", "v": f"1 + {time}*sin(2*pi*x)/2"}
        sections = {"initial": None, "exact": exact, "box": [1, 1], "periodic": "x", "order": 2}
        return small_case(scheme, elliptic_signal=elliptic, **EVERYTHING, **sections, **changes)

    in_space = case("(0.5 + t)", cells=[8, 8], step=0.01, end=0.05)
    orders = convergence(in_space, "space", 3, **IN_PROCESS).iloc[-1]
    assert list(orders[["order_u_l2", "order_v_l2"]]) == pytest.approx([2, 2], abs=0.15)
    # In time, against finer steps on the same mesh.
    ends = [chemorep.run(case("cos(5*t)", step=0.2 / n, end=0.2)).iloc[-1] for n in (16, 32, 64)]
    coarse, middle, fine = (end[["mass", "max_u"]].to_numpy(float) for end in ends)
    assert np.log2((coarse - middle) / (middle - fine)) == pytest.approx([2, 2], abs=0.25)


@pytest.mark.parametrize("scheme", slow_except(SCHEMES, "UVpos"))
def test_newton_has_the_exact_jacobian(scheme):
    case = small_case(scheme, 1, step=0.02, end=0.06, **EVERYTHING)
    by_newton = chemorep.run(case.vary(method="newton"))
    assert_same_history(by_newton, chemorep.run(case), 1e-9, [*FIELDS, "mass_added"])
    assert by_newton["iterations"].max() <= 8


@pytest.mark.parametrize("scheme", slow_except(SCHEMES, "UVany"))
def test_the_added_mass_is_that_of_the_reaction(scheme):
    case = small_case(scheme, 1, reaction="3 - 2*u", step=0.05, end=0.2)
    history = chemorep.run(case)
    np.testing.assert_allclose(
        history["mass_added"].diff()[1:], 0.05 * (3 - 2 * history["mass"][1:])
    )
    loose = chemorep.run(case.vary(reaction="u*(1 - u)", method="picard", tol=0.1, order=2))
    np.testing.assert_allclose(loose["mass"] - loose["mass_added"], loose["mass"][0], rtol=1e-13)


MESHES = [{"box": [1], "cells": [9]}, {"box": [1, 1], "cells": [4, 5], "periodic": "x"}]
ZEROS = "a*max(0, x - b)^2"


@pytest.mark.parametrize("examples", slow_except([4, 60], 4))
def test_random_models_keep_the_sign_and_the_balance(examples):
    @settings(max_examples=examples)
    @given(
        scheme=st.sampled_from(SCHEMES[1:] if examples > 4 else ["UVany"]),
        mesh=st.integers(0, 2 if examples > 4 else 0),
        constants=st.fixed_dictionaries(
            {"a": floats(0.5, 20), "b": floats(0.1, 0.6), "c": floats(-3, 3), "r": floats(0.1, 4)}
        ),
        diffusivity=st.sampled_from([1, 0.01, "u", "0.1 + x^2*v"]),
        sensitivity=st.sampled_from(["c", "c/(1 + v)", "c*max(0, 1 - u)", "c*cos(9*x + t)"]),
        reaction=st.sampled_from([0, "r*u*(1 - u)", "-r*sqrt(u)", "r*(x < b) - u*v"]),
        signal_reaction=st.sampled_from([0, "-r*u*v", "-u*v/(0.1 + v)"]),
        elliptic_signal=st.booleans(),
        p=st.sampled_from([1, 1.5]),
        time=st.sampled_from([{}, {"order": 2}, {"tolerance": 0.05}]),
    )
    def test(scheme, mesh, time, **model):
        meshes = [*MESHES, {"file": STUDY_MESHES / "lshape.msh"}]
        case = small_case(
            scheme, mesh=meshes[mesh], u=ZEROS, v=0, end=0.02, step=5e-3, **model, **time
        )
        history = chemorep.run(case)
        assert min(history["min_u"].min(), history["min_v"].min()) >= 0
        kept = history["mass"] - history.get("mass_added", 0)
        assert ((kept - kept[0]).abs() <= 1e-9 * history["mass"].cummax()).all()

    test()


@pytest.mark.slow
@settings(max_examples=12)
@given(
    constants=st.fixed_dictionaries({"a": floats(5, 200), "b": floats(0.1, 0.6)}),
    mesh=st.sampled_from(MESHES),
    sensitivity=floats(-10, -0.1),
    elliptic_signal=st.booleans(),
)
def test_adaptive_steps_of_uvpos_never_raise_the_free_energy(**changes):
    case = small_case("UVpos", p=1, u=ZEROS, v=0, step=0.1, end=1, tolerance=0.3, **changes)
    energy = chemorep.run(case)["scheme_energy"]
    assert energy.diff().max() <= 1e-11 * energy.abs().max()
    assert energy.iloc[-1] < energy[0]


@pytest.mark.parametrize(
    ("changes", "promised"),
    [
        ({"sensitivity": -1}, {"mass conservation", "u ≥ 0", "v ≥ 0"}),
        ({"reaction": "u", "signal_reaction": "-u"}, {"mass balance", "u ≥ 0"}),
        ({"elliptic_signal": True}, {"mass conservation", "energy decay", "u ≥ 0", "v ≥ 0"}),
    ],
)
def test_the_guarantees_follow_the_model(changes, promised):
    simulation = chemorep.Simulation(small_case("UVany", 1, **changes))
    assert {guarantee.name for guarantee in simulation.guarantees} == promised
    assert simulation.run()["energy"].notna().all() == ("energy decay" in promised)
    assert ("attracts" if "sensitivity" in changes else "repels") in simulation.response


@pytest.mark.slow
def test_an_elliptic_signal_keeps_the_energy_identity():
    history = chemorep.run(small_case("UVany", 1, elliptic_signal=True, energy_law=True))
    assert history["energy_defect"].abs().max() <= 1e-8 * history["dissipation"].max()


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES)
def test_an_elliptic_signal_that_is_only_consumed(scheme):
    """With u = 2 everywhere, 0 = u − uv² gives v = 1."""
    model = {"p": 1, "decay_rate": 0, "signal_reaction": "-u*v^2", "elliptic_signal": True}
    history = chemorep.run(small_case(scheme, 1, u=2, v=5, **model))
    np.testing.assert_allclose(history["min_v"], 1, rtol=1e-9)


@pytest.mark.slow
def test_uv_does_not_consume_a_signal_that_is_gone():
    model = {"signal_reaction": "-u*v/(v + 1e-3)", "production_rate": 0, "decay_rate": 0}
    history = chemorep.run(small_case("UV", 1, u=1, v=1, step=0.05, end=2, **model))
    assert abs(history["min_v"].iloc[-1]) < 1e-6


@pytest.mark.slow
def test_a_source_fills_an_empty_domain_with_adaptive_steps():
    model = {"reaction": "1 - u", "tolerance": 1e-4, "p": 1, "step": 1}
    last = chemorep.run(small_case("UVany", 1, u=0, v=0, end=1, **model)).iloc[-1]
    assert [last["mass"], last["int_v"]] == pytest.approx([1 - 1 / np.e, 1 - 2 / np.e], rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES)
def test_other_units_give_the_same_history(scheme):
    def history(L, T, U, V):
        case = small_case(
            scheme,
            1,
            p=1,
            constants={"l": L, "ts": T, "us": U, "vs": V},
            diffusivity="(0.1 + u/us)*l^2/ts",
            sensitivity="-2*l^2/ts/(vs + v)",
            reaction="u*(1 - u/us)/ts",
            signal_reaction="-u*v/us/ts",
            signal_diffusivity="l^2/ts",
            decay_rate="1/ts",
            production_rate="vs/us/ts",
            box=[L],
            u="us*(1 + 3*(x/l)^2 + rand())",
            v=0,
            time={"step": 1e-3 * T, "end": 0.1 * T, "tolerance": 1e-2},
        )
        return chemorep.run(case)[["t", *FIELDS]] / [T, U * L, V * L, U, U, V]

    assert_same_history(history(1e-5, 1e3, 1e9, 1e-7), history(1, 1, 1, 1), 1e-8, ["t", *FIELDS])


def test_a_new_value_of_a_constant_gives_the_same_forms():
    def signatures(r):
        case = small_case("UV", 1, **EVERYTHING).vary(r=r)
        scheme = UV(build_mesh(case), case)
        return [equation.residual().signature() for equation in scheme.equations()]

    assert signatures(1) == signatures(2)


def test_a_subclass_is_refused_what_it_has_not_declared():
    class Released(UVany):
        uses_model = True

        def setup(self):
            super().setup()

    class Partial(Released):
        takes_model_with = ("attraction",)

    attracting = small_case("UVany", 1, sensitivity=-1)
    with pytest.raises(chemorep.InputError, match="Released does not take a model with attraction"):
        chemorep.run(attracting, scheme=Released)
    with pytest.raises(chemorep.InputError, match="with a reaction"):
        chemorep.run(attracting.vary(reaction="u"), scheme=Partial)
    found = chemorep.run(attracting, scheme=Partial)
    assert_same_history(found, chemorep.run(attracting), 1e-12, FIELDS)


@pytest.mark.slow
def test_the_keller_segel_scheme_of_the_gallery_tends_to_ours():
    case = small_case("UVpos", 1, p=1, sensitivity=-1, reaction="u*(1 - u)", cells=[400], step=1e-4)
    own = case.vary(**{"scheme.file": GALLERY["keller_segel"], "scheme.name": "KellerSegel"})
    assert_same_history(chemorep.run(own), chemorep.run(case), 5e-3, FIELDS)


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/models/*.toml")), ids=lambda p: p.stem)
def test_the_examples_start(path):
    case = chemorep.load_case(path)
    case = case.vary(cells=[8] * len(case.mesh.cells), end=0.05)
    assert chemorep.run(case)["min_u"].min() >= 0
