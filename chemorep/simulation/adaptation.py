"""`[mesh] adapt`: whether a mesh resolves the fields on it, and the next mesh if it does not."""

import numpy as np
from firedrake import Function
from mpi4py import MPI

from chemorep.errors import InputError, ResolutionError
from chemorep.fem.arrays import is_periodic, store
from chemorep.fem.geometry.refinement import InterpolationErrors, Refinement
from chemorep.model import Array
from chemorep.model.expression import on_points
from chemorep.problem.case import CaseError
from chemorep.simulation.discretisation import Discretisation

MAX_VERTICES = 10**6
# By dimension, how many of the finest cells go across the domain while max u has not grown. No
# depth would resolve a jump, or a drift where D = 0.
ACROSS = {2: 4096, 3: 128}
# A cell that is a smaller share of its own coordinates has too few digits.
SMALLEST = 1e-10


class Adaptation:
    """All ranks call each method. Its bound on the depth comes from the `first` discretisation."""

    def __init__(self, first: Discretisation) -> None:
        spec, report = first.given.case.mesh, first.mesh_report
        assert spec and spec.adapt
        if report.dimension == 1 or is_periodic(first.mesh):
            kind = "a mesh in 1D" if report.dimension == 1 else "a periodic mesh"
            raise CaseError(f"does not take {kind}; use more cells", ("mesh", "adapt"))
        if not hasattr(first.mesh, "_adaptive_fine_to_coarse_points"):
            reason = "needs a newer Firedrake, of October 2026 or later, as make install builds it"
            raise CaseError(reason, ("mesh", "adapt"))
        self._bound, self._most = spec.adapt, spec.max_vertices or MAX_VERTICES
        self._of, self._mesh = InterpolationErrors(first.scheme.U), first.mesh
        smallest = first.mesh.comm.allreduce(self._sizes().min(initial=np.inf), op=MPI.MIN)
        side = report.volume ** (1 / report.dimension)
        self._finest = min(side / ACROSS[report.dimension], smallest / 4)
        # The height of u₀, once the mesh resolves it.
        self.first_height = np.inf

    def _sizes(self) -> Array:
        return self._of.volumes ** (1 / self._of.corners.shape[2])

    def _errors(self, on: Discretisation) -> tuple[Array, float]:
        """On each cell and relative to max u, which comes second. v counts on the scale D/|χ|."""
        scheme = on.scheme
        if self._mesh is not on.mesh:
            self._of, self._mesh = InterpolationErrors(scheme.U), on.mesh
        arguments, (D, chi) = on.validity.arguments(), on.validity.diffusivity_and_sensitivity()
        top, pull = on.validity.extremes(np.abs(arguments[0]))[1], Function(scheme.U)
        store(pull, np.abs(arguments[0] * chi) / np.maximum(D, 1e-100))
        of_v = pull.dat.data_ro_with_halos[self._of.nodes].max(axis=1) * self._of(scheme.v)
        errors = (self._of(scheme.u) + of_v) / (top or 1.0)
        return np.max([errors, *map(np.abs, on.validity.missed().values())], axis=0), top

    def _errors_of_u0(self, on: Discretisation) -> Array | float:
        """What lies between the vertices, and so leaves no trace in the computed u."""
        case, inside = on.given.case, on.validity.interior
        if on.given.initial or on.given.exact or not case.initial or case.has_noise:
            return 0.0
        tree = case.data_formula("initial", "u")
        u0 = np.nan_to_num(on_points(tree, inside.points(), values=case.model.named_numbers))
        gaps = inside.by_cell(np.abs(u0 - inside.values(on.scheme.u))).max(axis=1)
        return gaps / (on.validity.extremes(u0)[1] or np.inf)

    def judge(
        self, on: Discretisation, at_least: Array | float = 0.0
    ) -> tuple[np.ndarray | None, str]:
        """The cells to split for the fields as they are, or else None and any caution."""
        errors, top = self._errors(on)
        errors = np.maximum(errors, at_least)
        # A peak narrows as it grows, so the bound follows it.
        can_split = self._sizes() * max(1.0, top / self.first_height) > 1.01 * self._finest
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
        while not isinstance(on.given.initial, tuple):
            # Only a gross miss counts, since the projection has an error of its own.
            if (marked := self.judge(on, self._errors_of_u0(on) / 4)[0]) is None:
                break
            try:
                on = Discretisation(on.given, self.refine(on, marked).mesh, only_fields=True)
            except ResolutionError as error:
                raise InputError(f"the initial data cannot be resolved: {error}") from None
        self.first_height = self._errors(on)[1] or np.inf
        return on
