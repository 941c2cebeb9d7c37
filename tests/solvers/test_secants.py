import numpy as np
from firedrake import Function, FunctionSpace, UnitIntervalMesh

from chemorep.solvers.secants import Secants
from chemorep.solvers.state import State


def test_the_secants_of_an_affine_map_solve_another_with_the_same_matrix_and_other_weights():
    random = np.random.default_rng(1)
    matrix, offset = 0.2 * random.normal(size=(4, 4)), random.normal(size=4)
    secants = Secants(State([Function(FunctionSpace(UnitIntervalMesh(3), "CG", 1))]))
    for step in random.normal(size=(4, 4)):
        secants.add(matrix @ step, matrix @ step - step)
    secants.weigh(weights := np.array([1.0, 3.0, 0.5, 2.0]))
    # From x = 0 the image and the defect are both the offset.
    found = secants.improve(offset, weights * offset)
    assert np.allclose(found, np.linalg.solve(np.eye(4) - matrix, offset), rtol=1e-9)
    secants.forget()
    assert secants.improve(offset, weights * offset) is offset
