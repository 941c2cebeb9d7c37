"""The columns shift_*, against their formulas on an interval."""

import numpy as np
import pytest
from support import COEFFICIENTS, small_case

from chemorep import InputError, Simulation

CASE = small_case(dimension=1, readings=True, **COEFFICIENTS)


def nodal(simulation):
    order = np.argsort(simulation.mesh.coordinates.dat.data_ro)
    return simulation.u.dat.data_ro[order], simulation.v.dat.data_ro[order]


@pytest.mark.parametrize("p", [1.5, 2, 3])
def test_the_shifts_carry_the_coefficients_of_their_terms(p):
    simulation, m, h = Simulation(CASE.vary(p=p)), CASE.model, 1 / 12
    before = nodal(simulation)[0]
    row = simulation.advance()
    u, v = nodal(simulation)
    differences = np.diff(np.eye(13), axis=0)
    stiffness, weights = differences.T @ differences / h, h / 2 * np.abs(differences).sum(axis=0)
    mass = np.diag(weights) - h**2 / 6 * stiffness

    def mean_power(u, a):
        return np.diff(u ** (a + 1)) / ((a + 1) * np.diff(u))

    def lumping(u):
        return (weights @ u**p - h * mean_power(u, p).sum()) / (p - 1)

    load = stiffness @ v
    laplacian = load @ (load / weights - np.linalg.solve(mass, load))
    literal = (
        p * mean_power(u, p - 2) @ np.diff(u) ** 2 - 4 / p * (np.diff(u ** (p / 2)) ** 2).sum()
    )
    assert row["shift_lumped_laplacian"] == pytest.approx(m.chi * m.delta / m.alpha * laplacian)
    assert row["shift_literal_u"] == pytest.approx(m.D * literal / h, abs=1e-10)
    # The run takes the integral of the entropy by quadrature.
    assert row["shift_lumped_energy"] == pytest.approx((lumping(u) - lumping(before)) / 1e-3, 1e-3)


def test_readings_are_refused_for_linear_production():
    with pytest.raises(InputError, match="readings: needs p > 1"):
        Simulation(CASE.vary(p=1))
