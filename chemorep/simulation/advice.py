"""What to say of a step that failed or was held short, and what to try."""

from chemorep.problem.case import Solver
from chemorep.schemes import Scheme
from chemorep.stepping.base import Step


def explain(step: Step, scheme: Scheme) -> str:
    """The time method's own words, and the solver's if that is the cause."""
    found = step.unsolved or step.convergence
    if found.converged:
        return step.failure or step.warning
    solver = (
        f"{found.method} stopped after {found.iterations} iterations with the residual "
        f"{found.residual:.3g} (tol = {scheme.case.solver.tol:g}). Try {_remedies(scheme)}."
    )
    return f"{words}: {solver}" if (words := step.failure or step.warning) else solver


def _remedies(scheme: Scheme) -> str:
    """Only those that apply to this case, the surest first."""
    case, remedies = scheme.case, []
    if case.solver != Solver():
        remedies.append("the default solver, by removing [solver]")
    if case.scheme.name == "US0" and case.scheme.integration != "exact":
        remedies.append('[scheme] integration = "exact", which is easier where u crosses zero')
    if not case.time.tolerance:
        remedies.append("a smaller step")
    if scheme.needs_eps:
        remedies.append("a larger eps")
    if not case.scheme.is_built_in:
        remedies.append("a look at whether the scheme's forms stay finite and smooth there")
    elif case.scheme.name != "UVany":
        remedies.append("the scheme UVany")
    if case.solver == Solver():
        remedies.append("a finer mesh")
    return "; or ".join(remedies)
