"""Builds of Firedrake and PETSc that do not serve."""

import numpy as np
import pytest
from firedrake.petsc import PETSc
from support import small_case

import chemorep
from chemorep import environment
from chemorep.fem import installation

CASE = small_case(dimension=1)


def test_an_old_firedrake_is_refused(monkeypatch):
    monkeypatch.setitem(environment.versions(), "firedrake", "2025.10.2")
    with pytest.raises(chemorep.ChemorepError, match=r"2025\.10\.2 is too old"):
        chemorep.Simulation(CASE)


def test_complex_scalars_are_refused(monkeypatch):
    monkeypatch.setattr(PETSc, "ScalarType", np.complex128)
    with pytest.raises(chemorep.ChemorepError, match="complex128"):
        chemorep.Simulation(CASE)


def test_without_mumps_one_rank_is_warned_and_two_are_refused(monkeypatch):
    class Sys(PETSc.Sys):
        hasExternalPackage = staticmethod(lambda name: False)

    monkeypatch.setattr(PETSc, "Sys", Sys)
    with pytest.warns(UserWarning, match="no MUMPS"):
        assert len(chemorep.run(CASE)) == 5
    with pytest.raises(chemorep.ChemorepError, match=r"no MUMPS.*several ranks"):
        installation.check_installation(ranks=2)
