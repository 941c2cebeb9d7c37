"""A run watches its own promises, and says what it could not resolve."""

import numpy as np
import pytest
from support import small_case, write_case

import chemorep
from chemorep.cli.main import main
from chemorep.schemes import ANY_MESH
from chemorep.schemes.uv import UV

LEAKING = """
from chemorep.schemes.uv import UV
class Leaking(UV):
    def u_equation(self, u, u_bar):
        return super().u_equation(u, u_bar) + 1e-3 * u * u_bar * self.exact
"""


def command(tmp_path, case, *flags):
    return main(["run", str(write_case(tmp_path / "a.toml", case)), "--out", str(tmp_path), *flags])


def test_thin_cells_stop_the_run_and_are_named(tmp_path, capsys):
    case = small_case(box=[1, 1e-8], cells=[16, 4], u="2 + cos(pi*x)", v="1 + cos(pi*x)")
    assert command(tmp_path, case) == 1
    assert "because of the shape of the cells" in capsys.readouterr().err
    assert len(chemorep.open_run(tmp_path).history) == 1
    with pytest.warns(chemorep.ResolutionWarning, match="shape of the cells"):
        thin = chemorep.run(case.vary(box=[1, 1e-5]))
    np.testing.assert_allclose(thin["min_u"], chemorep.run(case.vary(box=[1, 1e-3]))["min_u"], 1e-5)


def test_a_built_in_scheme_that_loses_mass_stops(tmp_path, capsys, monkeypatch):
    def leaking(self, u, u_bar, right=UV.u_equation):
        return right(self, u, u_bar) + 4e-7 * u * u_bar * self.exact

    monkeypatch.setattr(UV, "u_equation", leaking)
    assert command(tmp_path, small_case()) == 1
    assert "changed by 1.2e-09 of itself, which the scheme rules out" in capsys.readouterr().err
    stored = chemorep.open_run(tmp_path)
    assert (stored.status, stored.record["failed_step"], len(stored.history)) == ("failed", 3, 3)


@pytest.mark.parametrize("k", [1e-3, 1e2])
def test_a_users_scheme_that_loses_mass_is_reported_and_not_corrected(tmp_path, capsys, k):
    (tmp_path / "leaking.py").write_text(LEAKING)
    flags = "--scheme", str(tmp_path / "leaking.py")
    assert command(tmp_path, small_case(step=k, end=2 * k), *flags) == 0
    assert capsys.readouterr().err.count("warning: mass conservation is BROKEN at step 1") == 1
    assert command(tmp_path, small_case(step=k, end=4 * k), *flags, "--resume") == 0
    assert "mass conservation was BROKEN at step 1" in capsys.readouterr().out
    stored = chemorep.open_run(tmp_path)
    assert list(stored.record["broken_promises"]) == ["mass conservation"]
    mass = stored.history["mass"]
    np.testing.assert_allclose(mass, mass[0] / (1 + 1e-3 * k) ** np.arange(5), rtol=1e-12)


def test_a_lost_sign_and_a_rising_energy_are_warnings():
    class Boastful(UV):
        energy_decays_on, keeps_u_nonnegative = ANY_MESH, True

        def energy(self):
            return self.v * self.exact

    simulation = chemorep.Simulation(small_case(u="9*x^6", v="20*(1 - x)^2"), scheme=UV)
    simulation.run()
    assert simulation.broken_promises == {}
    simulation = chemorep.Simulation(small_case(u="90*x^6", v="20*(1 - x)^2"), scheme=Boastful)
    with pytest.warns(chemorep.GuaranteeWarning, match="BROKEN"):
        simulation.run()
    assert set(simulation.broken_promises) == {"u ≥ 0", "energy decay"}


def test_with_the_users_own_solver_options_lost_mass_is_a_warning():
    loose = {"u_ksp_type": "preonly", "u_pc_type": "jacobi"}
    with pytest.warns(chemorep.GuaranteeWarning, match="mass conservation is BROKEN"):
        assert len(chemorep.run(small_case(method="picard", tol=0.1, petsc=loose))) == 5


def test_the_last_line_tells_now_from_ever(tmp_path, capsys):
    assert command(tmp_path, small_case(dimension=1, u="2 + cos(pi*x)", step=1, end=20)) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "t = 20 in 20 steps. u now: from 2 to 2 lowest u ever: 1.01 mass: 2 (relative" in text
