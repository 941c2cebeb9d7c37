"""Continuation in the time step, the last resort of Newton's method."""

from chemorep.model import Array
from chemorep.solvers.newton import Newton
from chemorep.solvers.state import Convergence

MAX_ATTEMPTS = 60


def continue_in_k(newton: Newton, previous_step: Array) -> Convergence:
    """Solve the same step for growing values of k, each answer being the next first guess.

    Only the answer for the full k counts, so this solves the scheme as it is stated.
    """
    full = float(newton.k)
    reached, guess, trial, iterations = 0.0, previous_step, full / 10, 0
    try:
        for _ in range(MAX_ATTEMPTS):
            newton.k.assign(trial)
            newton.state.set(guess)
            found = newton.iterate()
            iterations += found.iterations
            if found.converged and trial == full:
                return Convergence(True, iterations, found.residual, "continuation")
            if found.converged:
                growth = min((trial / reached) ** 1.5, 10.0) if reached else 3.0
                reached, guess = trial, newton.state.get()
                trial = min(full, trial * growth)
            else:
                trial = (reached * trial) ** 0.5 if reached else trial / 10
                if trial < 1.002 * reached or trial < 1e-12 * full:
                    break
    finally:
        newton.k.assign(full)
    return Convergence(False, iterations, found.residual, "continuation")
