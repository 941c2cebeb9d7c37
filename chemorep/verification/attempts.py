"""One problem, run with steps of several sizes: which properties it keeps, and which it breaks."""

import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from chemorep.errors import ConservationError, ConvergenceError, InputError
from chemorep.fem.arrays import values
from chemorep.problem.case import Case
from chemorep.schemes.guarantees import ANY_MESH, Guarantee
from chemorep.simulation.simulation import Simulation
from chemorep.user_code import mistake_in_file
from chemorep.verification.breaches import (
    BALANCE,
    BLOW_UP,
    BLOWN_UP,
    ENERGY,
    IDENTITY,
    LEAST_BREACH,
    MASS,
    OF_MASS,
    REFUSED,
    ROUND_OFF,
    ROUND_OFF_OF_A_TERM,
    UNSOLVED,
    Attempt,
    Breach,
    allowance,
)

STEPS = 4


def attempt(case: Case, sizes: Sequence[float], steps: int = STEPS, **parts: Any) -> Attempt:
    """Take `steps` steps from the data with each of the growing `sizes`, until a run fails."""
    outcome = Attempt(case.model)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            for k, simulation in _started(case, sizes, steps, parts):
                if not _judge_run(simulation, k, steps, outcome):
                    break
        except Exception as error:  # whatever the user's code raises on a hard case
            text = mistake_in_file(error) or f"{type(error).__name__}: {error}"
            text = str(error) if isinstance(error, InputError) else text
            outcome.excused[REFUSED] = text.split("\n")[0]
    return outcome


def _started(
    case: Case, sizes: Sequence[float], steps: int, parts: dict[str, Any]
) -> Iterator[tuple[float, Simulation]]:
    """To set a simulation up costs more than its steps, so one is taken back to its start."""

    def fresh(k: float, end: float) -> Simulation:
        timed = case.vary(step=k, end=end, energy_law=case.time.order == 1, residuals=False)
        return Simulation(timed, comm=MPI.COMM_SELF, **parts)

    simulation = fresh(sizes[-1], steps * sizes[-1])
    start, first = {f.name(): f.copy(deepcopy=True) for f in simulation.state()}, simulation.rows[0]
    for k in sizes:
        if simulation.can_change_step:
            simulation.restore(start, [first], k)
        yield k, simulation if simulation.can_change_step else fresh(k, steps * k)


def _note_promises(simulation: Simulation, outcome: Attempt) -> None:
    guarantees = {each.name: each for each in simulation.guarantees}
    # An identity may rest on what the decay or the sign rests on.
    related = [guarantees[name] for name in (ENERGY, "u ≥ 0") if name in guarantees]
    needs = next((each.needs for each in related if each.needs != ANY_MESH.text), ANY_MESH.text)
    guarantees[IDENTITY] = Guarantee(IDENTITY, all(each.holds for each in related), needs, "")
    outcome.hypotheses = {name: each.needs for name, each in guarantees.items()}
    outcome.promised = {name for name, each in guarantees.items() if each.holds}
    outcome.has_negative_weights = simulation.mesh_report.negative_weights > 0


def _judge_run(simulation: Simulation, k: float, steps: int, outcome: Attempt) -> bool:
    _note_promises(simulation, outcome)
    broken, stiffness = set[str](), 0.0
    for step in range(1, steps + 1):
        simulation.broken_promises.clear()
        try:
            simulation.advance()
        except ConservationError:
            _judge_stop(simulation, k, step, outcome)
            return False
        except ConvergenceError as error:
            outcome.excused[UNSOLVED] = f"with k = {k:g}, step {error.step} did not converge"
            return False
        growth = _growth(simulation)
        stiffness = max(stiffness, growth * _stiffness(simulation, k))
        for name, size, message in _violations(simulation, k):
            if math.isnan(size) or name in broken or (name in OF_MASS and not growth < BLOW_UP):
                continue
            outcome.tried.setdefault(name, set()).add(k)
            if size > allowance(name, stiffness, simulation.case.solver.tol):
                broken.add(name)
                outcome.breaches.append(Breach(name, k, step, size, message))
            elif name in simulation.broken_promises:
                outcome.excused.setdefault(ROUND_OFF, f"with k = {k:g}, {message}")
        if not growth < BLOW_UP:
            outcome.excused[BLOWN_UP] = f"with k = {k:g}, |u| reached {growth:.0e} times its mean"
            return False
    return True


def _judge_stop(simulation: Simulation, k: float, step: int, outcome: Attempt) -> None:
    """A run that stops for its mass takes the step back, so the size of the drift is unknown."""
    message = "the mass drifts so far that the run stops"
    if ROUND_OFF_OF_A_TERM * _growth(simulation) * _stiffness(simulation, k) > LEAST_BREACH / 100:
        outcome.excused.setdefault(ROUND_OFF, f"with k = {k:g}, {message}")
        return
    name = BALANCE if BALANCE in outcome.hypotheses else MASS
    outcome.tried.setdefault(name, set()).add(k)
    outcome.breaches.append(Breach(name, k, step, 1.0, message))


def _largest_u(row: dict[str, float]) -> float:
    return max(row["max_u"], -row["min_u"])


def _mass(simulation: Simulation) -> float:
    """The initial mass, with the most that a reaction has added."""
    return simulation.rows[0]["mass"] + max(row.get("mass_added", 0.0) for row in simulation.rows)


def _growth(simulation: Simulation) -> float:
    mean = _mass(simulation) / simulation.mesh_report.volume
    return _largest_u(simulation.rows[-1]) / mean if mean else 1.0


def _stiffness(simulation: Simulation, k: float) -> float:
    mesh, model = simulation.mesh_report, simulation.case.model
    D, chi = (1.0 if math.isnan(c) else abs(c) for c in (model.D, model.chi))
    speed = D + chi * np.abs(values(simulation.v)).max()
    return k * speed * (mesh.aspect_ratio / mesh.longest_edge) ** 2


def _violations(simulation: Simulation, k: float) -> Iterator[tuple[str, float, str]]:
    """Each property, by how much the last step violates it, and that in words; nan if unknown."""
    first, before, row = simulation.rows[0], *simulation.rows[-2:]
    change = row["mass"] - row.get("mass_added", 0.0) - first["mass"]
    drift = abs(change) / (_mass(simulation) or math.nan)
    if "mass_added" in row:
        yield BALANCE, drift, f"the mass misses what the reaction adds by {drift:.2g} of itself"
    else:
        yield MASS, drift, f"the mass changes by {drift:.2g} of itself"
    energies = before["scheme_energy"], row["scheme_energy"]
    rise = simulation.energies.last_rise if np.isfinite(energies).all() else math.nan
    yield ENERGY, rise, f"the energy rises by {rise:.2g} of itself"
    size = np.abs([*energies, k * row.get("dissipation", math.nan)]).max()
    size += abs(first["mass"]) * (simulation.case.model.p == 1)  # u ln u − u + 1 cancels at u = 1
    defect = abs(k * row.get("energy_defect", math.nan)) - simulation.energies.noise()
    yield IDENTITY, defect / size, f"k(δₜE + Φ) is {defect / size:.2g} of its largest term"
    for name in "uv":
        lowest, size = row[f"min_{name}"], np.abs(values(getattr(simulation, name))).max()
        yield f"{name} ≥ 0", -lowest / (size or 1.0), f"min {name} = {lowest:.3g}"
