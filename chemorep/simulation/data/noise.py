"""The fields of `rand()`, which depend on the seed and the vertices, but not on their order."""

import warnings
from collections.abc import Iterable

import numpy as np
from firedrake import Constant, Function, FunctionSpace, MeshGeometry
from mpi4py import MPI
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr

from chemorep.fem.arrays import cell_nodes, node_points, store
from chemorep.fem.geometry.cells import cell_vertices
from chemorep.meshes.location import barycentric, locate
from chemorep.problem.case import Case, CaseError
from chemorep.problem.formula import RAND
from chemorep.problem.meshes import build_mesh


def random_fields(
    case: Case, mesh: MeshGeometry, field: str, names: Iterable[str]
) -> dict[str, Function]:
    """A P1 function for each of the `names` in the formula of a field that is a call."""
    calls = [name for name in names if name.startswith(f"{RAND} ")]
    if not (calls and case.initial):
        return {}
    space, level = FunctionSpace(mesh, "CG", 1), case.initial.rand_refine
    points = node_points(space)
    level = case.mesh.refine if case.mesh and level is None else level
    if level is None or (case.mesh and level == case.mesh.refine and not case.adapts_mesh):
        own = mesh.comm.scan(len(points)) - len(points) + np.arange(len(points))
        vertices = np.concatenate(mesh.comm.allgather(points))
        nodes, weights = own[:, None], np.ones((len(points), 1))
    elif case.mesh is None:
        raise CaseError("needs the section [mesh]", ("initial", "rand_refine"))
    else:
        with warnings.catch_warnings(action="ignore"):  # the run's own mesh gives them
            other = FunctionSpace(build_mesh(case.vary(refine=level), MPI.COMM_SELF), "CG", 1)
        cells = locate(points, corners := cell_vertices(other.mesh()))
        weights = np.clip(barycentric(points, corners[cells]), 0.0, None)
        weights /= weights.sum(axis=1, keepdims=True)
        vertices, nodes = node_points(other), cell_nodes(other)[cells]
    # Rounded, so that neither the last digit nor the unit of length changes the order.
    keys = np.rint((vertices - vertices.min(axis=0)) / np.ptp(vertices, axis=0) * 2**30 + 0.123)
    ranks, fields = np.argsort(np.lexsort(keys.T)), {}
    for name in calls:
        seed = [case.initial.seed or 0, list(case.pde()).index(field), int(name.split()[1])]
        random = np.random.default_rng(seed)
        drawn = (random.standard_normal if "normal" in name else random.random)(len(vertices))[
            ranks
        ]
        fields[name] = Function(space, name=name)
        store(fields[name], (drawn[nodes] * weights).sum(axis=1))
    return fields


def mean_of(name: str) -> float | None:
    """That of the noise of this name; None for any other name."""
    return None if not name.startswith(f"{RAND} ") else 0.0 if "normal" in name else 0.5


def noise_means(data: Expr) -> dict[Function, Constant]:
    means = {f: mean_of(f.name()) for f in extract_coefficients(data)}
    return {f: Constant(mean) for f, mean in means.items() if mean is not None}
