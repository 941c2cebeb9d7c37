"""`chemorep doctor`: try each part of the installation in a process of its own."""

import shutil
import subprocess
import sys
from argparse import Namespace
from typing import NamedTuple

from chemorep.environment import HOW_TO_GET_FIREDRAKE, local_mpi_environment, versions

_REINSTALL = "Run 'make install' in the checkout, or install chemorep again with pip."


class Probe(NamedTuple):
    what: str
    code: str
    cure: str
    ranks: int = 1


PROBES = (
    Probe(
        "Python libraries",
        "import jinja2, loky, matplotlib, meshio, pandas, pydantic, tqdm",
        _REINSTALL,
    ),
    Probe("Firedrake", "import firedrake", HOW_TO_GET_FIREDRAKE),
    Probe(
        "its version, and real scalars",
        "from chemorep.fem.installation import check_installation; check_installation()",
        "docs/install.md says which builds serve.",
    ),
    Probe(
        "compiling and running a step",
        "from chemorep import paper, run; run(paper.energy_case(cells=[4, 4], end=1e-5))",
        "Check that mpicc works and that FIREDRAKE_CACHE_DIR names a folder that you can write.",
    ),
    Probe(
        "MUMPS",
        "from firedrake.petsc import PETSc; assert PETSc.Sys.hasExternalPackage('mumps')",
        "Build PETSc with --with-mumps, as 'make install' does.",
    ),
    Probe(
        "parallel HDF5, for checkpoints",
        "import firedrake, h5py; assert h5py.get_config().mpi",
        "Rebuild h5py: CC=mpicc HDF5_MPI=ON pip install --force-reinstall --no-binary h5py h5py",
    ),
    Probe("VTK, for ParaView files", "import vtkmodules.vtkCommonDataModel", "pip install vtk"),
    Probe(
        "two MPI ranks",
        "from mpi4py import MPI; assert MPI.COMM_WORLD.allreduce(1) == 2",
        "Put the mpiexec of the MPI that PETSc was built with first in PATH.",
        ranks=2,
    ),
)


def _failure(probe: Probe) -> str | None:
    command = [sys.executable, "-c", probe.code]
    if probe.ranks > 1:
        if shutil.which("mpiexec") is None:
            return "there is no mpiexec"
        command = ["mpiexec", "-n", str(probe.ranks), *command]
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, timeout=300, env=local_mpi_environment()
        )
    except subprocess.TimeoutExpired:
        return "no answer in five minutes"
    lines = [line for line in done.stderr.splitlines() if line.strip("- ")]
    return (lines or [f"exit status {done.returncode}"])[-1] if done.returncode else None


def doctor(arguments: Namespace) -> int:
    print(", ".join(f"{name} {version}" for name, version in versions().items()))
    status = 0
    for probe in PROBES:
        failure = _failure(probe)
        print(f"{'FAILED' if failure else 'ok':7}{probe.what}", flush=True)
        if failure:
            print(f"       {failure}\n       {probe.cure}")
            status = 1
            if probe.what == "Firedrake":
                break
    return status
