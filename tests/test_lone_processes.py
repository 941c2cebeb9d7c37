"""Processes without a launcher, and processes that have inherited the variables of one."""

import os
import subprocess
import sys

import pytest
from support import finish, small_case, start, write_case

from chemorep import environment

WITHOUT_SETTINGS = {name: value for name, value in os.environ.items() if "OMPI_MCA" not in name}
# Prints how many TCP sockets listen in the process's network namespace.
LISTENING = """
rows = [row.split() for name in ("tcp", "tcp6") if os.path.exists(f"/proc/net/{name}")
        for row in open(f"/proc/net/{name}")]
print(sum(row[3] == "0A" for row in rows))
"""


def isolated(code, **settings):
    """The last word that the code prints in a network of its own, which has loopback only."""
    loopback = (
        "import fcntl, os, socket, struct\n"
        "fcntl.ioctl(socket.socket(), 0x8914, struct.pack('16sH22x', b'lo', 1))\n"  # set it up
    )
    done = subprocess.run(
        ["unshare", "-rn", sys.executable, "-c", loopback + code],
        env=WITHOUT_SETTINGS | {"OMPI_MCA_btl_tcp_if_include": "lo"} | settings,
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()[-1]


@pytest.mark.parametrize(
    "first", ["from mpi4py import MPI", pytest.param("import firedrake", marks=pytest.mark.slow)]
)
def test_a_lone_process_listens_on_no_socket(first):
    assert isolated(f"import chemorep\n{first}\n{LISTENING}") == "0"


def test_a_users_own_choice_of_transport_is_kept():
    code = f"import chemorep\nfrom mpi4py import MPI\n{LISTENING}"
    assert isolated(code, OMPI_MCA_btl="self,tcp") != "0"


@pytest.mark.slow
def test_the_workers_of_a_sweep_listen_on_no_socket(tmp_path):
    case = write_case(tmp_path / "a.toml", small_case(dimension=1))
    sweep = f"chemorep.sweep(chemorep.load_case('{case}'), {{'p': [1.5]}}, '{tmp_path}/out')"
    alive = "import multiprocessing\nassert multiprocessing.active_children()"
    code = f"import chemorep\nassert all(run.finished for run in {sweep})\n{alive}\n{LISTENING}"
    assert isolated(code) == "0"


def test_no_setting_is_left_for_a_users_mpiexec_to_inherit():
    count = "sum('OMPI_MCA' in name for name in os.environ) - 1"  # that of `isolated`
    code = f"import chemorep\nn = {count}\nfrom mpi4py import MPI\nprint(n + {count})"
    assert isolated(code) == "0"


def test_each_lone_process_has_its_own_session_folder(tmp_path):
    code = f"import chemorep\nfrom mpi4py import MPI\nprint(*os.listdir('{tmp_path}'))"
    first, second = (isolated(code, TMPDIR=str(tmp_path)) for _ in range(2))
    assert first.startswith("ompi.chemorep.") and first != second


def test_a_launchers_variables_are_not_passed_on(monkeypatch):
    monkeypatch.setenv("OMPI_MCA_users_choice", "1")
    assert "OMPI_MCA_users_choice" in environment.local_mpi_environment()
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "1")
    monkeypatch.setenv("PMIX_RANK", "0")
    assert not {"OMPI_COMM_WORLD_SIZE", "PMIX_RANK"} & environment.local_mpi_environment().keys()


@pytest.mark.slow
@pytest.mark.mpi
def test_a_users_mpiexec_connects_its_ranks():
    ranks = "from mpi4py import MPI; assert MPI.COMM_WORLD.allreduce(1) == 2"
    command = ["mpiexec", "--allow-run-as-root", "--oversubscribe", "-n", "2"]
    command += [sys.executable, "-c", ranks]
    assert isolated(f"import chemorep, subprocess\nprint(subprocess.call({command}))") == "0"


SCRIPT = """
import sys, chemorep, firedrake
from mpi4py import MPI
from mpi4py.futures import MPICommExecutor

case, out = chemorep.load_case(sys.argv[1]), sys.argv[2]
alone = chemorep.run(case, comm=MPI.COMM_SELF)["max_u"].iloc[-1]

def sweep(**options):
    (run,) = chemorep.sweep(case, {"p": [1.5]}, out, **options)
    print("difference", round(abs(run.history["max_u"].iloc[-1] - alone), 12))

if MPI.COMM_WORLD.size == 1:
    sweep()
else:
    with MPICommExecutor() as executor:
        if executor:
            sweep(executor=executor)
"""


@pytest.mark.slow
@pytest.mark.mpi
@pytest.mark.parametrize("ranks", [1, 2], ids=["workers", "MPICommExecutor"])
def test_a_script_runs_and_then_sweeps_under_mpiexec(tmp_path, ranks):
    case = write_case(tmp_path / "a.toml", small_case(dimension=1))
    command = ["mpiexec", "-n", ranks, sys.executable, "-c", SCRIPT, case, tmp_path / "out"]
    assert "difference 0.0\n" in finish(start(command))
