"""The integral of initial data that the mesh does not resolve."""

import math
import re
import sys

import firedrake as fd
import pytest
from support import finish, small_case, start

from chemorep import ResolutionWarning, Simulation
from chemorep.fem.geometry.bounds import Bounds
from chemorep.model.expression import as_ufl
from chemorep.problem.formula import parse
from chemorep.problem.meshes import build_mesh
from chemorep.simulation.data.hidden_mass import check_mass, integral

R2 = "((x - 0.53)^2 + (y - 0.41)^2)"
pytestmark = pytest.mark.filterwarnings("error::chemorep.ResolutionWarning")


def on_unit_box(formula, *cells):
    mesh = build_mesh(small_case(box=[1] * len(cells), cells=cells))
    return as_ufl(parse(formula), fd.SpatialCoordinate(mesh), 0.0, 1.5), mesh


@pytest.mark.parametrize(
    ("formula", "cells", "mass"),
    [
        (f"exp(-{R2}/1e-6)/(pi*1e-6)", (10, 10), 1),
        (f"1 + 0.05*exp(-{R2}/1e-16)/(pi*1e-16)", (10, 10), 1.05),
        (f"max(0, 1 - {R2}/1e-10)", (10, 10), math.pi / 2 * 1e-10),
        (f"{R2} < 1e-8", (10, 10), math.pi * 1e-8),
        (f"{R2} < 0.09", (10, 10), math.pi * 0.09),
        (f"exp(-(sqrt({R2}) - 0.3)^2/2e-3^2)", (10, 10), 0.6 * math.pi**1.5 * 2e-3),
        ("1 + cos(2*pi*160*x)", (10, 10), 1),
        ("1/cosh((x - 0.3)*1e7)^2", (12,), 2e-7),
        ("1/sqrt(abs(x - 0.3))", (12,), 2 * (0.3**0.5 + 0.7**0.5)),
        (f"exp(-({R2} + (z - 0.2)^2)/1e-8)", (3, 3, 2), math.pi**1.5 * 1e-12),
    ],
)
def test_the_integral_of_data_that_no_quadrature_resolves(formula, cells, mass):
    data, mesh = on_unit_box(formula, *cells)
    assert integral(Bounds(data), mesh, guess=0.0) == pytest.approx(mass, rel=2e-3)
    assert integral(Bounds(data), mesh, guess=mass) == pytest.approx(mass, rel=4e-3)


def test_a_drop_is_found_though_the_first_estimate_agrees_with_the_field():
    data, mesh = on_unit_box(f"1 + 0.02*({R2} < 1e-12)/(pi*1e-12)", 6, 5)
    field = fd.Function(fd.FunctionSpace(mesh, "CG", 1), name="u")
    field.dat.data[:] = 1.02
    check_mass(field, data, fd.dx(degree=2))
    field.dat.data[:] = 1
    with pytest.warns(ResolutionWarning, match="is 1.02, but the run starts with 1, .* 2 % less"):
        check_mass(field, data, fd.dx(degree=2))


def test_a_run_says_how_much_of_a_drop_it_has_lost():
    drop = "exp(-((x - 0.53)^2 + (y - 0.53)^2)/1e-3^2)/(pi*1e-3^2)"
    with pytest.warns(ResolutionWarning) as told:
        simulation = Simulation(small_case("UVany", box=[1, 1], cells=[10, 10], u=drop, v=drop))
    row = simulation.rows[0]
    for warning, name, found in zip(told, "uv", (row["mass"], row["int_v"]), strict=True):
        numbers = re.search(
            rf"{name}₀: its integral is (.*), but.* is (.*) % less", str(warning.message)
        )
        assert float(numbers[1]) == pytest.approx(1, abs=2e-3)
        assert float(numbers[2]) == pytest.approx(100 * (1 - found), abs=0.01)


def test_resolved_data_get_no_warning():
    assert Simulation(small_case()).rows[0]["mass"] == pytest.approx(0.8 * 1.9)


ON_RANKS = """
import chemorep, firedrake as fd
from chemorep.fem.geometry.bounds import Bounds
from chemorep.simulation.data.hidden_mass import integral

mesh = fd.UnitIntervalMesh(4)
drop = fd.conditional(abs(fd.SpatialCoordinate(mesh)[0] - 0.1) < 1e-7, 1e7, 0)
(found,) = set(mesh.comm.allgather(integral(Bounds(drop), mesh, 0.0)))
assert abs(found - 2) < 1e-3, found
"""


@pytest.mark.slow
@pytest.mark.mpi
def test_all_ranks_agree_on_a_drop_that_one_of_them_holds():
    finish(start([sys.executable, "-c", ON_RANKS], ranks=2))
