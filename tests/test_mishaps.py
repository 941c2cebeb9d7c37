"""What the machine, a library or a store can do to a run."""

import os
import sys
from types import MappingProxyType

import firedrake as fd
import numpy as np
import pytest
from firedrake.petsc import PETSc
from scipy.sparse import block_diag
from support import CHEMOREP, ROOT, finish, small_case, start, write_case

import chemorep
from chemorep.fem.geometry.cells import cell_vertices, edge_weights, hat_gradients
from chemorep.fem.geometry.refinement import Refinement
from chemorep.fingerprint import fingerprint
from chemorep.meshes.reading import read_mesh
from chemorep.solvers.linear import LinearSolver
from chemorep.solvers.methods import Traits

CASE = small_case(dimension=1)


def test_a_fingerprint_sees_attributes_and_proxies_and_never_trusts_what_it_cannot_see():
    def data(x):
        return data.height, table["v"]

    found = []
    for data.height, v in ((1, 1), (2, 1), (1, 2), (1, 1)):
        table = MappingProxyType({"v": v})
        found.append(fingerprint(data))
    assert len(set(found)) == 3 and found[0] == found[3]
    opaque = (n for n in range(3))
    assert fingerprint(opaque) != fingerprint(opaque)


def test_another_python_is_not_blamed_on_the_code(tmp_path):
    chemorep.run(CASE, tmp_path, initial=lambda x: (1, 1))
    record = tmp_path / "run.json"
    record.write_text(record.read_text().replace('"python": "3.', '"python": "2.'))
    with pytest.raises(chemorep.InputError, match="it was run with Python 2"):
        chemorep.run(CASE, tmp_path, resume=True, initial=lambda x: (1, 2))


def test_a_resume_at_its_end_time_stores_the_last_fields(tmp_path):
    chemorep.run(CASE, tmp_path)
    chemorep.open_run(tmp_path).snapshot_files()[-1].unlink()  # as if it had been killed
    chemorep.run(CASE, tmp_path, resume=True)
    assert chemorep.open_run(tmp_path).snapshot().t == CASE.time.end


def blocks(block, count=2500):
    whole = block_diag([np.array(block, float)] * count, format="csr")
    return PETSc.Mat().createAIJ(whole.shape, csr=(whole.indptr, whole.indices, whole.data))


def test_a_zero_pivot_falls_back_and_a_new_matrix_keeps_the_method():
    traits = Traits(5000, 2, 1, stiffness=10.0, symmetric=True, reused=True)
    solver = LinearSolver(blocks([[1e-300, 1], [1, 1e-300]]), traits)
    solver.matrix.setDiagonal(0 * solver.matrix.getDiagonal())
    x, b = solver.matrix.createVecs()
    b.set(2.0)
    assert solver.solve(b, x) and np.allclose(x.array, 2)

    solver = LinearSolver(blocks([[2, 1], [1, 2]]), traits)
    kinds = set()
    for entry in (3, 5):
        assert solver.solve(b, x)
        kinds.add(solver._solvers[0].ksp.getPC().getFactorSolverType())
        solver.retune(traits, blocks([[entry, 1], [1, entry]]))
    assert len(kinds) == 1


@pytest.mark.slow
def test_a_moved_mesh_is_bisected_by_its_present_coordinates():
    mesh = fd.RectangleMesh(2, 16, 1, 1)
    mesh.coordinates.dat.data[:, 1] *= 64
    for _ in range(3):
        mesh = Refinement(mesh, cell_vertices(mesh)[:, :, 1].min(axis=1) < 1).mesh
    # Bisection of the longest edge at most halves the least angle, which is atan(1/8).
    cosines = edge_weights(hat_gradients(cell_vertices(mesh)))[1]
    assert np.arccos(cosines.max()) >= np.arctan(1 / 8) / 2


@pytest.mark.parametrize(
    ("start", "is_read"),
    [
        ("*Instance, name=A\n*Node", True),
        ("*Instance, name=A\n 0., 2., 0.\n*Node", False),
        ("*Node, system=C", False),
    ],
)
def test_an_abaqus_file_that_places_its_nodes_is_refused(tmp_path, start, is_read):
    (tmp_path / "a.inp").write_text(
        f"{start}\n1, 0, 0\n2, 1, 0\n3, 0, 1\n*Element, type=CPS3\n1, 1, 2, 3\n"
    )
    if is_read:
        assert len(read_mesh(tmp_path / "a.inp")[1]) == 1
    else:
        with pytest.raises(chemorep.InputError, match="global Cartesian"):
            read_mesh(tmp_path / "a.inp")


def command(tmp_path, case):
    return [*CHEMOREP, "run", write_case(tmp_path / "c.toml", case), "--out", tmp_path / "run"]


@pytest.mark.slow
def test_a_process_s_own_limit_of_memory_counts(tmp_path):
    limited = ["sh", "-c", 'ulimit -v 8000000; exec "$@"', "sh"]
    assert "GB of memory" in finish(
        start(limited + command(tmp_path, small_case(cells=[2500, 2500]))), 2
    )


COMPILES = """
import os, sys
import chemorep.cli.cases, chemorep.cli.main, firedrake as fd
os.environ["PATH"] = sys.argv[1]
chemorep.cli.cases.new = lambda _: int(fd.assemble(1 * fd.dx(fd.UnitIntervalMesh(1)))) - 1
sys.exit(chemorep.cli.main.main(["new"]))
"""


@pytest.mark.slow
def test_no_compiler_and_an_empty_kernel_get_one_line(tmp_path):
    def said(path, status):
        cache = {"PYOP2_CACHE_DIR": str(tmp_path)}
        return finish(start([sys.executable, "-c", COMPILES, path], env=cache), status)

    assert "C compiler" in said("/nowhere", 2)
    said(os.environ["PATH"], 0)
    for file in tmp_path.rglob("*.so"):
        file.write_bytes(b"")
    assert "in the kernel cache is empty" in said(os.environ["PATH"], 2)


ON_RANKS = """
import gc, os, sys
if os.environ["OMPI_COMM_WORLD_RANK"] == "1":
    os.environ["PYOP2_CACHE_DIR"] = sys.argv[1]
del sys.argv[1:]
from support import GALLERY, chemorep, small_case
gc.set_threshold(700, 10, 10**9)
chemorep.run(small_case(method="newton").vary(**{"scheme.file": GALLERY["upwind_dg"]}))
if os.environ["OMPI_COMM_WORLD_RANK"] == "0":
    gc.collect()
chemorep.run(small_case())
"""


@pytest.mark.slow
@pytest.mark.mpi
def test_ranks_end_though_one_has_a_cold_cache_and_one_collects_its_garbage(tmp_path):
    finish(
        start([sys.executable, "-c", ON_RANKS, tmp_path], 2, {"PYTHONPATH": str(ROOT / "tests")})
    )
