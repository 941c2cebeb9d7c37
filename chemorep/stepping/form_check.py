"""Whether a scheme's equations are a step of backward Euler, told from the forms themselves."""

import numpy as np

from chemorep.fem.kernels import KeptForm
from chemorep.problem.case import CaseError
from chemorep.stepping.implicit import ImplicitStep


def require_backward_euler(implicit: ImplicitStep) -> None:
    """Such an equation knows the old state and k only through (w − w_old)/k. So at an arbitrary w,
    doubling both w − w_old and k leaves its residual as it was, up to a factor."""
    state, k = implicit.state, float(implicit.k)
    start, random = state.get(), np.random.default_rng(state.comm.rank)
    lengths = [part.stop - part.start for part in state.parts]
    sizes = np.repeat([size or 1.0 for size in state.sizes(start)], lengths)
    w, change = (share * sizes * random.uniform(1, 2, state.size) for share in (1, 0.2))
    try:
        for equation in implicit.equations:
            form = equation.residual()
            residual = KeptForm(form)
            multistep = any(older in form.coefficients() for _, older in implicit.levels.older)
            # Each kind of term is the largest at one of these.
            for step in (1e-12 * k, k, 1e12 * k):
                found = []
                for factor in (1, 2):
                    state.set(w - factor * change)
                    implicit.start_from_state()
                    state.set(w)
                    implicit.k.assign(factor * step)
                    found.append(residual().copy())
                once, twice = (each / (state.norm(each) or 1.0) for each in found)
                if multistep or state.norm(once - twice) > 1e-9:
                    raise CaseError(
                        f"order 2 and adaptive steps are made of backward Euler steps, and the "
                        f"{equation.name} equation is not one: it uses the old values or k other "
                        "than in (w − w_old)/k. Use equal steps, without order and tolerance",
                        ("time", "order"),
                    )
    finally:
        state.set(start)
        implicit.k.assign(k)
