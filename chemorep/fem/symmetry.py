"""Radial symmetry: x is the radius, and every integral gets the factor of a circle or a sphere."""

import math
from typing import Any

import ufl
from firedrake import Function, FunctionSpace, MeshGeometry, SpatialCoordinate, TestFunction, dx

from chemorep.fem.arrays import store
from chemorep.fem.assembly.kernels import KeptForm


def radial_factor(symmetry: str | None, x: Any) -> Any:
    """On arrays, or in UFL."""
    if symmetry is None:
        return 1 + 0 * x
    return 4 * math.pi * x**2 if symmetry == "spherical" else 2 * math.pi * x


class Weighted:
    """A measure with a factor: `f * Weighted(r, dx)` is `f * r * dx`."""

    def __init__(self, factor: Any, measure: ufl.Measure) -> None:
        self.factor, self.metadata, self._measure = factor, measure.metadata, measure

    def __rmul__(self, integrand: Any) -> ufl.Form:
        return integrand * self.factor * self._measure


def measure(mesh: MeshGeometry, symmetry: str | None, degree: int) -> Any:
    """One that is exact for polynomials of this degree, with the radial factor."""
    if symmetry is None:
        return dx(mesh, degree=degree)
    factor = radial_factor(symmetry, SpatialCoordinate(mesh)[0])
    return Weighted(factor, dx(mesh, degree=degree + 2))


def mean_factor(space: FunctionSpace, symmetry: str | None) -> Function:
    """∫φ with the radial factor, over ∫φ without it, for each basis function φ."""
    means, test = Function(space), TestFunction(space)
    plain = KeptForm(test * measure(space.mesh(), None, 1))().copy()
    store(means, KeptForm(test * measure(space.mesh(), symmetry, 1))() / plain)
    return means


def lumped_measure(mesh: MeshGeometry, symmetry: str | None) -> Any:
    """Each vertex has the weight ∫φ_i. The factor at the vertices would give the axis no mass."""
    plain = dx(mesh, scheme="KMV", degree=1)
    return (
        Weighted(mean_factor(FunctionSpace(mesh, "CG", 1), symmetry), plain) if symmetry else plain
    )
