import firedrake as fd
import numpy as np
import pytest
from support import ROOT, small_case

from chemorep import InputError
from chemorep.fem.geometry.probes import Probe
from chemorep.problem.meshes import build_mesh


def linear(**mesh):
    """1 + x + 2y + 3z."""
    mesh = build_mesh(small_case(mesh=mesh))
    field, d = fd.Function(fd.FunctionSpace(mesh, "CG", 1)), mesh.geometric_dimension
    field.dat.data[:] = 1 + mesh.coordinates.dat.data_ro.reshape(-1, d) @ np.arange(1, d + 1)
    return field


@pytest.mark.parametrize(
    ("point", "value"),
    [
        ([0.3], 1.3),
        ([1.02], 2),
        ([0.3, 0.6], 2.5),
        ([0.3, -0.02], 1.3),
        ([1.01, 1.01], 4),
        ([0.3, 0.6, 0.1], 2.8),
        ([0.3, 0.6, 1.02], 5.5),
        ([0.3, -0.01, 1.01], 4.3),
    ],
)
def test_a_point_takes_the_value_at_the_nearest_of_the_mesh(point, value):
    field = linear(box=[1] * len(point), cells=[4] * len(point))
    assert Probe(field, point)() == pytest.approx(value)


@pytest.mark.parametrize(
    ("point", "distance"), [([-0.03], 0.03), ([0.3, 1.04], 0.04), ([4, 0.3, -4], 5)]
)
def test_a_refusal_gives_the_distance(point, distance):
    with pytest.raises(InputError, match=f"outside the mesh, at a distance of {distance};"):
        Probe(linear(box=[1] * len(point), cells=[4] * len(point)), point)


def test_every_point_of_the_circle_is_one_of_the_disc():
    field = linear(file=ROOT / "examples/disc.msh")
    for angle in np.linspace(0, 2 * np.pi, 13):
        x, y = np.cos(angle), np.sin(angle)
        assert Probe(field, [x, y])() == pytest.approx(1 + x + 2 * y, abs=2e-3)
