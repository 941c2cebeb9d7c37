"""Forms compiled once and evaluated many times, without the set-up that `assemble` repeats."""

from collections.abc import Sequence

import numpy as np
from firedrake import Cofunction, Constant, assemble, op2
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc
from firedrake.tsfc_interface import compile_form
from pyop2.parloop import ParLoop
from tsfc.ufl_utils import extract_firedrake_constants
from ufl import Form

from chemorep.fem.arrays import Indices, cell_rows, values
from chemorep.fem.derived import derived_in
from chemorep.model import Array


def constants_of(form: Form) -> list[Constant]:
    return list(extract_firedrake_constants(form))


def is_over_all_cells(form: Form) -> bool:
    places = {(i.integral_type(), i.subdomain_id()) for i in form.integrals()}
    return places == {("cell", "everywhere")}


def _cell_loops(form: Form, output: object) -> list[ParLoop]:
    """Firedrake's kernels for the form, bound once to their data and to where they add."""
    mesh, constants = form.ufl_domain(), constants_of(form)
    loops = []
    for _, info in compile_form(form, "form"):
        fields = [mesh.coordinates] * len(info.active_domain_numbers.coordinates)
        fields += [form.coefficients()[number] for number, _ in info.coefficient_numbers]
        arguments = [field.dat(op2.READ, field.cell_node_map()) for field in fields]
        arguments += [constants[number].dat(op2.READ) for number in info.constant_numbers]
        loops.append(ParLoop(info.kernel, mesh.cell_set, output, *arguments))
    return loops


class KeptForm:
    """A functional or a linear form. Calling it gives its value for the current coefficients."""

    def __init__(self, form: Form) -> None:
        self._derived = derived_in(form)
        self._assembler = get_assembler(form)
        self._result = result = self._assembler.allocate()
        self._loops = None
        if isinstance(result, Cofunction) and is_over_all_cells(form):
            self._loops = _cell_loops(form, result.dat(op2.INC, result.cell_node_map()))

    def __call__(self) -> Array:
        for coefficient in self._derived:
            coefficient.refresh()
        if self._loops is None:
            result = self._assembler.assemble(tensor=self._result)
            return values(result) if isinstance(result, Cofunction) else result
        self._result.dat.zero()
        with self._result.dat.frozen_halo(op2.INC):
            for loop in self._loops:
                loop()
        return values(self._result)


class ElementMatrices:
    """A bilinear form's matrix on each owned cell, straight from Firedrake's kernel.

    Inserting them into a PETSc matrix one cell at a time, as `assemble` does, costs several times
    as much as computing them; `CellwiseMatrix` inserts them all at once.
    """

    def __init__(self, form: Form) -> None:
        spaces = [argument.function_space() for argument in form.arguments()]
        self._shape = (-1, *(s.cell_node_map().arity * s.value_size for s in spaces))
        self._derived = derived_in(form)
        self._matrices = op2.Dat(op2.DataSet(form.ufl_domain().cell_set, self._shape[1:]))
        self._loops = _cell_loops(form, self._matrices(op2.INC))

    def __call__(self) -> Array:
        """Indexed by cell, test function and trial function; valid until the next call."""
        for coefficient in self._derived:
            coefficient.refresh()
        self._matrices.data_wo[...] = 0.0
        for loop in self._loops:
            loop()
        return self._matrices.data_ro.reshape(self._shape)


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


class AssembledMatrix:
    """A bilinear form that Firedrake assembles itself: over facets, or a part of the cells."""

    def __init__(self, form: Form) -> None:
        self._form, self._derived = form, derived_in(form)
        self._tensor = assemble(form, mat_type="aij")
        self.matrix = self._tensor.petscmat
        self.refill()

    def refill(self) -> None:
        for coefficient in self._derived:
            coefficient.refresh()
        assemble(self._form, tensor=self._tensor)


class ElementwiseMatrix:
    """The same for a square form over all cells, from its element matrices."""

    def __init__(self, form: Form) -> None:
        space = form.arguments()[0].function_space()
        size = space.dof_dset.size * space.value_size
        rows = cell_rows(space, space.comm.scan(size) - size)
        self._elements = ElementMatrices(form)
        self._cellwise = CellwiseMatrix(size, [(rows, rows)], space.comm)
        self.matrix = self._cellwise.matrix
        self.refill()

    def refill(self) -> None:
        self._cellwise.fill([self._elements()])
