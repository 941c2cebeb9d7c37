"""The install scripts on a machine of stubs, where nothing can be built or installed."""

import os
import re
import shutil
import sys

import pytest
from support import ROOT, finish, start

# What macOS has too.
BASIC = ("bash", "env", "dirname", "grep", "mkdir", "cat", "tail")


@pytest.fixture
def machine(tmp_path):
    """Runs the installer with the basic tools and these stubs, and gives its output."""
    tools = tmp_path / "bin"
    tools.mkdir()
    for name in BASIC:
        (tools / name).symlink_to(shutil.which(name))
    shutil.copytree(ROOT / "install", tmp_path / "checkout/install")
    # A system Python 3.11 without Firedrake.
    python = (
        'case "$*" in -) exit 1;; *base_prefix*) echo /usr;; *python%d*) echo python3.11;;\n'
        f'*) exec {sys.executable} "$@";; esac'
    )

    def install(status, **stubs):
        for name, body in ({"python3": python} | stubs).items():
            stub = tools / name.replace("_", "-")
            stub.write_text(f"#!/bin/sh\n{body}\n")
            stub.chmod(0o755)
        env = {"PATH": str(tools), "CHEMOREP_CACHE": str(tmp_path / "cache"), "PYTHON": "python3"}
        env |= {"VIRTUAL_ENV": str(tmp_path), "FIREDRAKE_PYTHON": ""}
        return finish(start([tmp_path / "checkout/install/install.sh"], env=env), status)

    return install


def test_without_debians_tools_it_reaches_its_advice(machine):
    output = machine(1)
    assert "activate its environment" in output and "not found" not in output


def test_sudo_installs_only_what_is_missing_for_the_python_in_use(machine, tmp_path):
    output = machine(
        7,
        dpkg_query='case "$*" in *python*) ;; *) printf installed;; esac',
        id="echo 1000",
        flock="",
        sudo=f'echo "$*" >>{tmp_path}/calls; [ "$1" = apt-get ] || exit 7',
    )
    assert "sudo may ask" in output and "Run it again" in output
    update, install = (tmp_path / "calls").read_text().splitlines()
    assert update == "apt-get update"
    assert install.endswith("--no-install-recommends python3.11-dev python3.11-venv")


@pytest.fixture
def build(tmp_path):
    """Runs the build with a pip that only notes its flags and arguments, and gives those lines."""
    calls, tools = tmp_path / "calls", tmp_path / "prefix/bin"
    tools.mkdir(parents=True)
    python = (
        'case "$*" in "-m pip install"*) shift 6 ;; *) exit ;; esac\n'
        f'echo "$CFLAGS $* " >>{calls}\n'
        'case "$* " in *" "$FAILING" "*) exit 5 ;; esac'
    )
    for name, body in (("python", python), ("dpkg-query", "printf installed"), ("flock", "")):
        (tools / name).write_text(f"#!/bin/sh\n{body}\n")
        (tools / name).chmod(0o755)

    def run(failing="nothing", status=0):
        calls.write_text("")
        env = {"PATH": f"{tools}:{os.environ['PATH']}", "PYTHON": "python", "FAILING": failing}
        script = ROOT / "install/build-firedrake.sh"
        finish(start([script, tools.parent], env=env | {"CFLAGS": ""}), status)
        return calls.read_text().splitlines()

    return run


def test_a_build_installs_every_pin_and_only_once_what_is_compiled_against_petsc(build):
    calls = build()
    pins = re.findall(r"^(\S+)==", (ROOT / "install/firedrake-pins.txt").read_text(), re.M)
    asked = {name: [c for c in calls if re.search(rf" {name}(==| )", c)] for name in pins}
    assert all(asked.values())
    for name, flags in (("petsc4py", "-O1"), ("h5py", "-O1"), ("firedrake", "-O2")):
        (call,) = asked[name]
        assert call.startswith(f"{flags} -g0 --no-build-isolation")
    assert asked["firedrake"] == calls[-1:]
    assert build() == []


@pytest.mark.parametrize("failing", ["h5py", "petsc4py", "wheel==*"])
def test_a_build_that_fails_on_either_core_stops_and_carries_on(build, failing):
    assert not any(" firedrake " in call for call in build(failing, status=5))
    again = "".join(build())
    assert " petsc " not in again
    assert all(f" {name} " in again for name in ("h5py", "petsc4py", "firedrake"))
