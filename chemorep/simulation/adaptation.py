"""`[mesh] adapt`: whether a mesh resolves the fields on it, and the next mesh if it does not."""

import numpy as np
from firedrake import Function
from mpi4py import MPI

from chemorep.errors import InputError, ResolutionError
from chemorep.fem.arrays import store, values
from chemorep.fem.assembly.pattern import is_p1
from chemorep.fem.geometry.refinement import InterpolationErrors, Refinement
from chemorep.fem.scalars import is_scalar
from chemorep.model import Array
from chemorep.model.expression import names_in, on_points
from chemorep.problem.case import CaseError
from chemorep.simulation.data.noise import mean_of
from chemorep.simulation.discretisation import Discretisation

MAX_VERTICES = 10**6
# By dimension, how many of the finest cells go across the domain while no peak has grown. No
# depth would resolve a jump, or a drift where D = 0.
ACROSS = {1: 2**16, 2: 4096, 3: 128}
# A cell that is a smaller share of its own coordinates has too few digits.
SMALLEST = 1e-10


class Adaptation:
    """All ranks call each method. Its bound on the depth comes from the `first` discretisation."""

    def __init__(self, first: Discretisation) -> None:
        spec, report = first.problem.case.mesh, first.mesh_report
        assert spec and spec.adapt
        for field, _ in first.scheme.time_levels:
            if not (is_p1(space := field.function_space()) or is_scalar(space)):
                reason = (
                    f"needs scalar fields in P1, and {first.scheme.options.name} has {field.name()}"
                )
                raise CaseError(
                    f"{reason}, which is not; SG, UV, UVpos and UVany take it", ("mesh", "adapt")
                )
        if not hasattr(first.mesh, "_adaptive_fine_to_coarse_points"):
            reason = "needs a newer Firedrake, of October 2026 or later, as make install builds it"
            raise CaseError(reason, ("mesh", "adapt"))
        self._bound, self._most = spec.adapt, spec.max_vertices or MAX_VERTICES
        self._of, self._mesh = InterpolationErrors(first.scheme.U), first.mesh
        smallest = first.mesh.comm.allreduce(self._sizes().min(initial=np.inf), op=MPI.MIN)
        side = report.volume ** (1 / report.dimension)
        self._finest = min(side / ACROSS[report.dimension], smallest / 4)
        sensed = [name for field in first.nodes.fields.values() for name in field.sensitivity]
        # The fields whose errors count in themselves, and not only through those that sense them.
        self._moving = [
            name
            for name, field in first.nodes.fields.items()
            if field.balance or name not in sensed
        ]
        # Their heights, once the mesh resolves the data.
        self._first_heights: Array | float = np.inf

    def _sizes(self) -> Array:
        return self._of.volumes ** (1 / self._of.corners.shape[2])

    def _errors(self, on: Discretisation) -> tuple[Array, Array]:
        """On each cell, and the height of each field that moves, relative to which they are.

        A field that it senses counts on the scale D/|χ|.
        """
        nodes, pull = on.nodes, Function(on.scheme.U)
        if self._mesh is not on.mesh:
            self._of, self._mesh = InterpolationErrors(nodes.space), on.mesh
        errors, tops = [*map(np.abs, nodes.missed().values())], []
        for name in self._moving:
            field, w = nodes.fields[name], np.abs(values(nodes.functions[name]))
            error, D = self._of(nodes.functions[name]), np.maximum(nodes(field.diffusivity), 1e-100)
            for sensed, chi in field.sensitivity.items():
                store(pull, w * np.abs(nodes(chi)) / D)
                strongest = pull.dat.data_ro_with_halos[self._of.nodes].max(axis=1)
                error += strongest * self._of(nodes.functions[sensed])
            tops.append(nodes.largest(w))
            errors.append(error / (tops[-1] or 1.0))
        return np.max(errors, axis=0), np.array(tops)

    def _errors_of_data(self, on: Discretisation) -> Array | float:
        """What lies between the vertices, and so leaves no trace in the computed fields."""
        case, nodes, errors = on.problem.case, on.nodes, []
        if on.problem.initial or on.problem.exact or not case.initial:
            return 0.0
        for name, function in nodes.functions.items():
            tree = case.data_formula("initial", name)
            means = {each: mean_of(each) for each in names_in(tree) if mean_of(each) is not None}
            known = case.model.named_numbers | means
            data, seen, _ = nodes.sampled(lambda *at: on_points(tree, at[-2], values=known))  # noqa: B023
            if name in self._moving and not means:
                seen = nodes.interior.by_cell(nodes.interior.values(function))
            size = np.inf if nodes.fields[name].is_elliptic else nodes.largest(abs(data)) or np.inf
            errors.append(abs(data - seen).max(axis=1) / size)
        return np.max(errors, axis=0)

    def judge(
        self, on: Discretisation, at_least: Array | float = 0.0
    ) -> tuple[np.ndarray | None, str]:
        """The cells to split for the fields as they are, or else None and any caution."""
        errors, tops = self._errors(on)
        errors = np.maximum(errors, at_least)
        # A peak narrows as it grows, so the bound follows it.
        can_split = self._sizes() * max(1.0, *tops / self._first_heights) > 1.01 * self._finest
        worst, worst_free = (
            on.mesh.comm.allreduce(each.max(initial=0.0), op=MPI.MAX)
            for each in (errors, errors[can_split])
        )
        if worst_free > self._bound:
            return can_split & (errors > self._bound / 2), ""
        if worst <= self._bound:
            return None, ""
        return None, (
            f"the mesh is refined as deep as it goes, and a cell still has the error {worst:.2g}, "
            f"above adapt = {self._bound:g}. No mesh resolves a jump, or a drift where D = 0; for "
            "a narrow but smooth feature, start from a mesh that is finer there"
        )

    def refine(self, on: Discretisation, marked: np.ndarray) -> Refinement:
        """For the cells that `judge` has just given."""
        too_small = self._sizes() < SMALLEST * np.abs(self._of.corners).max(axis=(1, 2))
        if on.mesh.comm.allreduce(int((marked & too_small).sum())):
            raise ResolutionError(
                "it needs cells that are too small for double precision, as at a blow-up. Set "
                "[time] largest_u to end the run before that"
            )
        refinement = Refinement(on.mesh, marked)
        if (count := refinement.space.dim()) > self._most:
            raise ResolutionError(
                f"it needs {count} vertices or more, and [mesh] max_vertices is {self._most}. "
                "Set a larger max_vertices and resume, or start again with a larger adapt"
            )
        return refinement

    def for_data(self, on: Discretisation) -> Discretisation:
        """Refine until the initial data are resolved, which each mesh evaluates afresh."""
        while not isinstance(on.problem.initial, tuple):
            # Only a gross miss counts, since the projection has an error of its own.
            if (marked := self.judge(on, self._errors_of_data(on) / 4)[0]) is None:
                break
            try:
                on = Discretisation(on.problem, self.refine(on, marked).mesh, only_fields=True)
            except ResolutionError as error:
                raise InputError(f"the initial data cannot be resolved: {error}") from None
        tops = self._errors(on)[1]
        self._first_heights = np.where(tops > 0, tops, np.inf)
        return on
