"""The reference solver, against linear theory and closed forms."""

import numpy as np
import pytest
from scipy.linalg import expm

from chemorep.diagnosis.problem import BoxProblem
from chemorep.diagnosis.spectral import Spectral
from chemorep.problem.model import Model

D, CHI, DELTA, BETA, ALPHA, P = 0.7, -1.3, 0.4, 2.6, 1.7, 1.5
NUMBERS = {
    "diffusivity": D,
    "sensitivity": CHI,
    "signal_diffusivity": DELTA,
    "decay_rate": BETA,
    "production_rate": ALPHA,
}


@pytest.mark.parametrize("elliptic", [False, True])
@pytest.mark.parametrize(("periodic", "phase"), [(False, 0.0), (True, 0.6)])
def test_a_small_wave_follows_linear_theory(periodic, phase, elliptic):
    box, size, end = (1.4, 0.9), 1e-5, 0.02
    kx, ky = 2 * np.pi / box[0], 2 * np.pi / box[1]
    square, production = kx**2 + ky**2, ALPHA * P * 2 ** (P - 1)
    u0, v0 = ((2, 0, 0, 0, 0), (size, kx, phase, ky, 0)), ((ALPHA * 2**P / BETA, 0, 0, 0, 0),)
    model = Model(p=P, elliptic_signal=elliptic, **NUMBERS)
    spectral = Spectral(BoxProblem(model, box, (periodic,) * 2, u0, v0, (1, 1)), 7)
    matrix = np.array([[-D * square, -2 * CHI * square], [production, -DELTA * square - BETA]])
    heights = expm(end * matrix)[:, 0]
    if elliptic:
        mode = np.array([1, -matrix[1, 0] / matrix[1, 1]])
        heights = np.exp(end * matrix[0] @ mode) * mode
    points = np.random.default_rng(0).random((9, 2)) * box
    wave = np.cos(kx * points[:, 0] + phase) * np.cos(ky * points[:, 1])
    found = spectral.at(spectral.solve(end), points, np.zeros(2)) - [[2], [v0[0][0]]]
    np.testing.assert_allclose(found / size, np.outer(heights, wave), atol=1e-4)


def test_a_source_that_is_not_even_about_the_walls():
    """u = t/2 + x²/4 − x³/6 + c solves ∂t u = u″ + x between walls, and the rest decays."""
    model = Model(p=1, sensitivity=0, reaction="x")
    spectral = Spectral(BoxProblem(model, (1,), (False,), ((1, 0, 0),), ((1, 0, 0),), (1,)), 16)
    x = np.linspace(0, 1, 11)
    u = spectral.at(spectral.solve(1.0), x[:, None], np.zeros(1))[0]
    np.testing.assert_allclose(u, 1.5 + x**2 / 4 - x**3 / 6 - 1 / 24, atol=1e-5)
