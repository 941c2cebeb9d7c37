"""Why a step failed, and what to try."""

from chemorep.schemes import Scheme
from chemorep.stepping.base import Step

_ADVICE = {
    "picard": "Try a smaller step, or remove [solver]: the default falls back to Newton's method.",
    "other": "Try a smaller step, a finer mesh, a larger eps or max_iterations, or UVany.",
}
_FOR_US0 = ' Where u crosses zero, US0 is easier to solve with [scheme] integration = "exact".'


def why_it_failed(step: Step, scheme: Scheme) -> str:
    found, settings, options = step.convergence, scheme.case.solver, scheme.options
    if found.converged:
        return f"did not converge: {step.failure}. Try a larger tolerance, or a smaller first step."
    advice = _ADVICE.get(settings.method, _ADVICE["other"])
    if options.name == "US0" and options.integration != "exact":
        advice += _FOR_US0
    return (
        f"did not converge: {step.failure + ': ' if step.failure else ''}{found.method} stopped "
        f"after {found.iterations} iterations with the residual {found.residual:.3g} "
        f"(tol = {settings.tol:g}). {advice}"
    )
