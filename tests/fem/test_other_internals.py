"""A Firedrake that lacks one of the inner parts that chemorep uses."""

from types import SimpleNamespace

import firedrake as fd
import pytest
from firedrake import tsfc_interface
from support import small_case

import chemorep
from chemorep.fem import internals
from chemorep.fem.assembly.kernels import KeptForm


class Without:
    def __init__(self, whole, name):
        self._whole, self._name = whole, name

    def __getattr__(self, name):
        if name == self._name:
            raise AttributeError(f"no {name}")
        found = getattr(self._whole, name)
        return Without(found, self._name) if name == "kernel" else found


@pytest.fixture(autouse=True)
def looked_at_afresh():
    def forget():
        internals.compiler.cache_clear()
        internals.missing_essential.cache_clear()

    forget()
    yield
    forget()


@pytest.mark.parametrize("name", ["active_domain_numbers", "flop_count"])
def test_without_a_part_of_the_compiler_the_public_assemble_serves(name, monkeypatch):
    real = tsfc_interface.compile_form

    def compile_form(*arguments):
        return [SimpleNamespace(kinfo=Without(split.kinfo, name)) for split in real(*arguments)]

    with monkeypatch.context() as patch:
        patch.setattr(tsfc_interface, "compile_form", compile_form)
        assert internals.compiler()
    test = fd.TestFunction(fd.FunctionSpace(fd.IntervalMesh(2, 4.0), "CG", 1))
    with pytest.warns(UserWarning, match=f"no {name}.*public assemble") as told:
        found = [sorted(KeptForm(test * fd.dx(degree=2))()) for _ in range(2)]
    assert len(told) == 1
    assert found[0] == found[1] == pytest.approx([1, 1, 2])


@pytest.mark.parametrize("name", ["op2", "dof_dset"])
def test_without_an_essential_part_a_run_is_refused_at_its_start(name, monkeypatch):
    if name == "op2":
        monkeypatch.delattr(fd, name)
    else:
        real = internals.node_counts
        monkeypatch.setattr(internals, "node_counts", lambda space: real(Without(space, name)))
    with pytest.raises(chemorep.ChemorepError, match=f"cannot do without .*{name}"):
        chemorep.Simulation(small_case(dimension=1))
