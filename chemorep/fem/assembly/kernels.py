"""Forms compiled once and evaluated many times, without the set-up that `assemble` repeats."""

from collections.abc import Sequence

import numpy as np
import ufl
from firedrake import Cofunction, assemble
from firedrake.petsc import PETSc
from ufl import Form

from chemorep.fem.arrays import Indices, cell_rows, cell_size, global_numbers, values
from chemorep.fem.assembly.cell_loop import CellLoop
from chemorep.fem.assembly.cell_loop import constants_of as constants_of
from chemorep.fem.assembly.cell_loop import is_over_all_cells as is_over_all_cells
from chemorep.fem.assembly.pattern import pattern_of
from chemorep.fem.derived import derived_in, epoch, refresh, watch
from chemorep.fem.internals import combine_halos, kept_assembly, node_counts, to_overwrite
from chemorep.fem.scalars import is_scalar, spread_out, tested_with_one
from chemorep.model import Array
from chemorep.parallel import summed


class KeptForm:
    """A functional or a linear form. Calling it gives its value for the current coefficients:
    one number on all ranks, for a functional and for a linear form on "R"."""

    def __init__(self, form: Form) -> None:
        if any(is_scalar(test.function_space()) for test in form.arguments()):
            form = tested_with_one(form)
        self._derived, self._loop = derived_in(form), CellLoop.of(form)
        refresh(self._derived)  # a mistake in one shows before the run starts
        self._comm, self._vector = form.ufl_domains()[0].comm, None
        if tests := form.arguments():
            self._vector = Cofunction(tests[0].function_space().dual())
        if self._loop is None:
            self._assemble = kept_assembly(form, self._vector)
            self()  # compile now, not in the first step

    def __call__(self) -> Array:
        refresh(self._derived)
        return self.as_it_stands()

    def as_it_stands(self) -> Array:
        """With its derived functions as they were last computed."""
        if self._loop is None:
            result = self._assemble()
            return result if self._vector is None else values(result)
        if self._vector is None:
            self._loop(by_cell := np.empty(self._loop.cells))
            return summed(self._comm, by_cell.sum())
        is_shared = self._comm.size > 1
        total = self._vector.dat.data_wo_with_halos if is_shared else to_overwrite(self._vector)
        total.fill(0.0)
        self._loop(total)
        if is_shared:
            combine_halos(self._vector)
        return values(self._vector)


class ElementMatrices:
    """A bilinear form's matrix on each owned cell, straight from Firedrake's kernel.

    Inserting them into a PETSc matrix one cell at a time, as `assemble` does, costs several times
    as much as computing them; `CellwiseMatrix` inserts them all at once.
    """

    def __init__(self, form: Form) -> None:
        form = spread_out(form, "DG", 0)
        self._form, self._derived, self._loop = form, derived_in(form), CellLoop.of(form)
        self._spaces = [argument.function_space() for argument in form.arguments()]

    def __call__(self) -> Array:
        """Indexed by cell, test function and trial function."""
        refresh(self._derived)
        if self._loop is None:
            return self._assembled()
        self._loop(matrices := np.empty((self._loop.cells, *map(cell_size, self._spaces))))
        return matrices

    def _assembled(self) -> Array:
        """In spaces whose cells share no node, they are the blocks of the assembled matrix."""
        spaces = [space.broken_space() for space in self._spaces]
        broken = {
            argument: argument.reconstruct(function_space=space)
            for argument, space in zip(self._form.arguments(), spaces, strict=True)
        }
        matrix = assemble(ufl.replace(self._form, broken), mat_type="aij").petscmat
        rows, columns = (cell_rows(space, 0) for space in spaces)
        entries = matrix.getValuesCSR()[2].reshape(-1, columns.shape[1])
        return entries[rows[:, :, None], columns[:, None, :] % columns.shape[1]]


class CellwiseMatrix:
    """A square PETSc matrix that is refilled from blocks of element matrices."""

    def __init__(
        self, size: int, blocks: Sequence[tuple[Indices, Indices]], comm: PETSc.Comm
    ) -> None:
        """Each block gives the global rows and the global columns of its element matrices."""
        rows = np.concatenate([np.repeat(r, c.shape[1], axis=1).ravel() for r, c in blocks])
        columns = np.concatenate([np.tile(c, r.shape[1]).ravel() for r, c in blocks])
        self.matrix = PETSc.Mat().create(comm)
        self.matrix.setSizes(((size, None), (size, None)))
        self.matrix.setType("aij")
        self.matrix.setPreallocationCOO(rows, columns)

    def fill(self, blocks: Sequence[Array]) -> None:
        entries = np.concatenate(blocks, axis=None) if len(blocks) > 1 else blocks[0].reshape(-1)
        self.matrix.setValuesCOO(entries, PETSc.InsertMode.INSERT)


class ChangingMatrix:
    """The matrix of a form with functions in it. A kernel adds a square one over all cells straight
    to its entries. Firedrake assembles any other itself, such as one over facets."""

    def __init__(self, form: Form) -> None:
        space, other = (argument.function_space() for argument in form.arguments())
        self._derived, self._loop = derived_in(form), None
        self._seen: object = None
        fields, read = form.coefficients(), [*map(values, constants_of(form))]
        if len(fields) > len(self._derived):  # a user may write to one through a kept array
            read.append(epoch(space.mesh()))
        self._state = watch(fields, read)
        if space == other and is_over_all_cells(form):
            self._loop = CellLoop.of(form, (pattern := pattern_of(space)).slots)
        if self._loop:
            size = node_counts(space)[0] * space.block_size
            numbers = global_numbers(space, space.comm.scan(size) - size).reshape(-1, 1)
            layout = numbers[pattern.rows], numbers[pattern.columns]
            self._cellwise = CellwiseMatrix(size, [layout], space.comm)
            self.matrix, self._entries = self._cellwise.matrix, np.empty(len(pattern.columns))
        else:
            tensor = assemble(form, mat_type="aij")
            self.matrix, self._assemble = tensor.petscmat, kept_assembly(form, tensor)
        self.refill()

    def follow(self) -> bool:
        """Refill it if anything in its form has changed, and say whether that was so."""
        refresh(self._derived)
        if is_stale := self._seen != (now := self._state()):
            self._fill()
            self._seen = now
        return is_stale

    def refill(self) -> None:
        refresh(self._derived)
        self._fill()
        self._seen = None

    def _fill(self) -> None:
        if self._loop:
            self._entries.fill(0.0)
            self._loop(self._entries)
            self._cellwise.fill([self._entries])
        else:
            self._assemble()
