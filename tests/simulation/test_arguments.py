"""Initial data and arguments that a run warns of or refuses."""

import firedrake as fd
import numpy as np
import pytest
from support import small_case

import chemorep


@pytest.mark.parametrize(
    "front",
    [
        "1 + tanh(1000*(x - 0.5))",
        pytest.param("2/(1 + exp(3000*(x - 0.43)))", marks=pytest.mark.slow),
    ],
    ids=["tanh", "logistic"],
)
def test_a_front_thinner_than_a_cell_runs_with_a_warning(front):
    with pytest.warns(chemorep.ResolutionWarning, match=r"does not resolve ∇v₀ at \(0.[45]"):
        assert np.isfinite(chemorep.run(small_case(v=front))["energy"]).all()


@pytest.mark.slow
def test_a_jump_in_v_is_refused_from_python_too():
    mesh = fd.UnitSquareMesh(4, 4)
    by_cell = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(mesh.coordinates[0])
    for initial in (lambda x: (1, fd.conditional(x[0] > 0.4, 2, 1)), lambda x: (1, by_cell)):
        with pytest.raises(chemorep.InputError, match="jumps"):
            chemorep.Simulation(small_case(), mesh=mesh, initial=initial)
        chemorep.Simulation(small_case("UVpos"), mesh=mesh, initial=initial)


@pytest.mark.parametrize(
    "wrong",
    [
        {"mesh": 3},
        {"mesh": "absent.msh"},
        {"initial": "1 + x"},
        {"initial": lambda x: 1},
        {"initial": lambda x: (x, 1)},
        {"exact": lambda x: (1, 1)},
        {"scheme": "UV"},
        {"comm": 2},
        {"meshes": None},
        {"out": 7},
    ],
    ids=lambda wrong: min(wrong),
)
def test_a_wrong_argument_is_an_input_error(wrong):
    with pytest.raises(chemorep.InputError, match=min(wrong)):
        chemorep.run(small_case(), **wrong)
