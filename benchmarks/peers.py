"""One step of the positivity problem in FreeFem++, in plain Firedrake, and at the floor."""

import subprocess
import time
from pathlib import Path

import firedrake as fd
import pandas as pd
import ufl

import chemorep
from chemorep.fem.derived import derived_in, refresh
from chemorep.fem.equation import Equation
from chemorep.solvers.block import BlockSolver
from chemorep.solvers.linear import KeptKSP
from chemorep.solvers.methods import direct

COMPARED = ["iterations", "min_u", "max_u", "mass", "energy"]


def freefem(case: chemorep.Case) -> tuple[pd.DataFrame, float]:
    """The history, and the seconds for a step after the first."""
    assert case.mesh is not None and case.mesh.cells is not None
    settings = (
        case.time.step,
        case.scheme.name,
        case.mesh.cells[0],
        case.time.steps,
        case.model.p,
        case.scheme.eps,
    )
    command = [
        "FreeFem++-nw",
        "-v",
        "0",
        str(Path(__file__).with_name("schemes.edp")),
        *map(str, settings),
    ]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    rows = [line.split()[2:] for line in lines if line.startswith("row")]
    history = pd.DataFrame(rows, columns=[*COMPARED, "clock"]).astype(float)
    return history, history["clock"][1:].diff().mean()


def ours(case: chemorep.Case) -> tuple[pd.DataFrame, float]:
    simulation = chemorep.Simulation(case)
    simulation.advance()
    started = time.perf_counter()
    history = simulation.run()
    return history, (time.perf_counter() - started) / (case.time.steps - 1)


def plain_firedrake(case: chemorep.Case, steps: int = 4) -> float:
    """The same forms in LinearVariationalSolvers with Firedrake's defaults, and `assemble`."""
    scheme = chemorep.Simulation(case).scheme

    def solver(equation: Equation) -> tuple[fd.LinearVariationalSolver, ufl.Form]:
        space, form = equation.unknown.function_space(), equation.linearised()
        walls = [
            fd.DirichletBC(space.sub(a), 0, (2 * a + 1, 2 * a + 2))
            for a in (0, 1)
            if equation.tangency
        ]
        left, right = ufl.system(form)
        problem = fd.LinearVariationalProblem(
            left, right, equation.unknown, walls, constant_jacobian=not left.coefficients()
        )
        return fd.LinearVariationalSolver(problem), form

    def solve(solvers: list[tuple[fd.LinearVariationalSolver, ufl.Form]]) -> None:
        for each, form in solvers:
            refresh(derived_in(form))
            each.solve()

    coupled, recovered = (
        [solver(e) for e in es] for es in (scheme.equations(), scheme.recovered())
    )
    iterates = [(e.unknown, e.unknown.copy(deepcopy=True)) for e in scheme.equations()]
    energy = (
        fd.max_value(scheme.u, 0) ** scheme.p / (scheme.p - 1) * scheme.nonpolynomial
        + scheme.signal_energy()
    )
    clock = []
    for _ in range(steps + 1):
        for field, old in scheme.time_levels:
            old.assign(field)
        change = 1.0
        while change > case.solver.tol:
            for field, last in iterates:
                last.assign(field)
            solve(coupled)
            change = max(fd.errornorm(field, last) / fd.norm(last) for field, last in iterates)
        solve(recovered)
        fd.assemble(scheme.u * fd.dx)
        fd.assemble(energy)
        clock.append(time.perf_counter())
    return (clock[-1] - clock[0]) / steps


def floor(case: chemorep.Case, sweeps: float) -> float:
    """The back-substitutions of a step alone, as if every matrix were constant."""
    scheme = chemorep.Simulation(case).scheme
    seconds = 0.0
    for equations, count in ((scheme.equations(), sweeps), (scheme.recovered(), 1)):
        for equation in equations:
            linear = BlockSolver(equation).linear
            ksp, (x, b) = KeptKSP(linear.matrix, direct(linear.traits)), linear.matrix.createVecs()
            b.set(1.0)
            ksp.solve(b, x)
            started = time.perf_counter()
            for _ in range(50):
                ksp.solve(b, x)
            seconds += count * (time.perf_counter() - started) / 50
    return seconds
