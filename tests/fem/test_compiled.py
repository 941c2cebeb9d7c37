"""A function on arrays gives in C what it gives in NumPy, or else is left to NumPy."""

from decimal import Decimal, localcontext

import firedrake as fd
import numpy as np
import pytest
from support import COEFFICIENTS, STATE, assert_same_history, slow_except, small_case

import chemorep
from chemorep.fem import compiled
from chemorep.fem.compiled import Compiled
from chemorep.model.potential import mean_skew
from chemorep.schemes.uvpos import UVpos

RANDOM = np.random.default_rng(0)
FIELD = np.append(RANDOM.normal(size=40), [0.0, 0.0, np.nan, np.inf, -np.inf])
NODES, DATA = RANDOM.integers(len(FIELD), size=(203, 3)), RANDOM.normal(size=(2, 203))


@pytest.fixture(autouse=True)
def _on_any_mesh(monkeypatch):
    monkeypatch.setattr(compiled, "FEWEST", 1)


def in_numpy(g):
    with np.errstate(all="ignore"):
        return np.vstack(g(FIELD[NODES.T], DATA)).T


def in_c(g):
    out = np.full(in_numpy(g).shape, 7.0)
    return out if Compiled(g, NODES, [DATA])([FIELD], out) else None


def arithmetic(u, data):
    a, b, c = u
    return [
        (2 - u[[0, 2]]) / data + data[1] * 0.1 - (-u[1:]) ** 2 + abs(a) ** 0.5,
        np.maximum(u, b) * np.minimum(0.5, u) + u.max(0) - u.min(0) + np.sum(u, 0) + sum(u),
        np.where((a > b) & ~(b <= c) | (a == c), np.sign(a), np.clip(c, -0.3, 0.4))[None],
        3 * (a >= 0) - (a != b) + np.isnan(c) * c**-1,
        a * b - a * b,  # which a fused multiplication and subtraction would not make 0
    ]


def test_arithmetic_is_the_same_to_the_last_digit():
    np.testing.assert_array_equal(in_c(arithmetic), in_numpy(arithmetic))


def test_functions_are_the_same_to_round_off():
    def g(u, data):
        functions = (getattr(np, name) for name in compiled._FUNCTIONS.split())
        return [*(function(u[0]) for function in functions), abs(u[0]) ** data[0], 2 ** u[1]]

    np.testing.assert_allclose(in_c(g), in_numpy(g), rtol=2e-15)


def changed_in_place(u, data):
    same = twice = 2 * u
    twice += 1
    return [same]


def masked(u, data):
    twice = 2 * u
    twice[twice > 1] = 0
    return [twice]


KEPT = []


def keeps_an_array(u, data):
    KEPT[:] = [2 * u]
    return [u]


@pytest.mark.parametrize(
    "g",
    [
        changed_in_place,
        masked,
        keeps_an_array,
        lambda u, data: [u / data.max()],
        lambda u, data: [u[0] - np.max(data[0], 0)],
        lambda u, data: [u * len(data[0])],
        lambda u, data: [u if (data > 9).any() else -u],
        lambda u, data: [u + DATA[0]],
        lambda u, data: [u[:, ::-1]],
        lambda u, data: [np.roll(u, 1)],
        lambda u, data: [np.asarray(u)],
        lambda u, data: [np.floor(u)],
        lambda u, data: [1.0 * ((u > 0) + (u > 1))],
        lambda u, data: [1.0 * (np.where(u > 0, u > 1, u < -1) + (u > 1))],
    ],
)
def test_what_needs_whole_arrays_is_left_to_numpy(g):
    assert in_c(g) is None


@pytest.mark.parametrize("read", [float, fd.Constant.values, lambda c: c.dat.data_ro[0]])
def test_an_assigned_constant_takes_effect_and_compiles_nothing(read):
    constant, out, x = fd.Constant(3.0), np.empty(5), np.arange(5.0)
    scaled = Compiled(lambda s: [read(constant) * s])
    assert scaled([x], out)
    loops = compiled._loop.cache_info().misses
    constant.assign(-2.0)
    assert scaled([x], out)
    assert list(out) == [0, -2, -4, -6, -8]
    assert compiled._loop.cache_info().misses == loops


def test_a_branch_on_a_number_is_followed_when_the_number_changes():
    switch, out, x = [True], np.empty(3), np.arange(3.0)
    function = Compiled(lambda s: [3 * s if switch[0] else s - 1])
    assert function([x], out) and list(out) == [0, 3, 6]
    switch[0] = False
    assert function([x], out) and list(out) == [-1, 0, 1]


@pytest.mark.parametrize("p", [1, 1.3, 2])
def test_the_mean_on_an_edge_keeps_its_digits_next_to_a_vacuum(p):
    ratios = np.append(1 + np.logspace(-12, 0, 60), np.logspace(0.4, 250, 40))
    field = np.concatenate([[1e-280], 1e-280 * ratios])
    edges = np.column_stack([np.arange(1, len(field)), np.zeros(len(ratios))])
    found = np.empty(len(edges))
    assert Compiled(lambda u: [mean_skew(*u, p)], edges)([field], found)
    with localcontext(prec=80):
        b, q = Decimal(field[0]), Decimal(p) - 1
        means = {
            a: q / (q + 1) * (a * a**q - b * b**q) / (a**q - b**q) if q else (a - b) / (a / b).ln()
            for a in map(Decimal, field[1:])
        }
        expected = [float((mean - b) / (a - b) - Decimal("0.5")) for a, mean in means.items()]
    np.testing.assert_allclose(found, expected, rtol=0, atol=2e-15)


@pytest.mark.parametrize(
    ("scheme", "dimension", "model"),
    slow_except(
        [
            ("UVany", 2, COEFFICIENTS),
            ("UVany", 3, {"p": 1, "diffusivity": "1 + u", "sensitivity": "-1/(1 + v)"}),
            ("UVpos", 2, {"p": 2, "sensitivity": "1 + x"}),
            ("USeps", 2, {}),
        ],
        ("UVany", 2, COEFFICIENTS),
    ),
)
def test_a_run_is_the_same_compiled(scheme, dimension, model, monkeypatch):
    case = small_case(scheme, dimension, u="max(0, 9*(x - 0.5))", **model)
    simulation = chemorep.Simulation(case)
    found = simulation.run()
    function = getattr(simulation.scheme, {"UVany": "AB", "UVpos": "E", "USeps": "dF"}[scheme])
    assert function._compiled._is_traceable
    monkeypatch.setattr(compiled, "FEWEST", np.inf)
    # In the vacuum u is below the solver's tolerance, so only its sign can be compared.
    assert_same_history(found, chemorep.run(case), 1e-11, [c for c in STATE if c != "min_u"])
    assert scheme == "USeps" or found["min_u"].min() >= 0


@pytest.mark.parametrize("scheme", ["UVany", "UVpos"])
def test_a_kept_trace_follows_an_assigned_coefficient(scheme, monkeypatch):
    def history():
        simulation = chemorep.Simulation(small_case(scheme, 2))
        simulation.advance()
        simulation.scheme.model.sensitivity.assign(3.0)
        return simulation.run()

    found = history()
    monkeypatch.setattr(compiled, "FEWEST", np.inf)
    assert_same_history(found, history(), 1e-11, STATE)


def test_a_subclass_may_read_other_constants():
    extra = fd.Constant(0.0)

    class Smeared(UVpos):
        def diffusivity(self, *ends):
            return super().diffusivity(*ends) + float(extra)

    E = chemorep.Simulation(small_case("UVpos", 2), scheme=Smeared).scheme.E
    before = E.dat.data_ro.copy()
    extra.assign(1.0)
    E.recompute()
    assert (E.dat.data_ro - before).max() == pytest.approx(1)


def test_a_table_of_rows_is_left_to_numpy():
    def differences(u, data):
        starts, ends = u[np.array([[0, 0, 1], [1, 2, 2]])]
        return [starts - ends]

    assert in_numpy(differences).shape == (203, 3)
    assert not Compiled(differences, NODES, [DATA])([FIELD], np.zeros((203, 3)))
