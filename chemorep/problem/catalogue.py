"""The built-in schemes, and the cases that they take, known without importing Firedrake."""

import re
from collections.abc import Collection
from typing import TYPE_CHECKING, NamedTuple

from chemorep.model.coefficients import PARTS, SYSTEM_PARTS
from chemorep.problem.section import CaseError

if TYPE_CHECKING:
    from chemorep.problem.case import Case


class Takes(NamedTuple):
    """The cases that a scheme takes. Its class declares that, and `SCHEMES` repeats it for ours."""

    needs_eps: bool
    summary: str
    any_p: bool = False
    # Of the general model.
    parts: Collection[str] = ()
    any_coefficients: bool = True

    def require(self, name: str, case: "Case", advice: str = "") -> None:
        """`advice` says how to declare a missing part of the model, which stands for its {}."""
        model = case.model
        if self.needs_eps and case.scheme.eps is None:
            raise CaseError(f"{name} needs eps, a number between 0 and 1", ("scheme",))
        if not (self.any_p or 1 < model.p < 2):
            others = ", ".join(other for other, takes in SCHEMES.items() if takes.any_p)
            reason = f"must lie strictly between 1 and 2 for {name}, not {model.p:g}"
            raise CaseError(f"{reason}; {others} take any p ≥ 1", ("model", "p"))
        for part, place in case.parts().items():
            if part not in self.parts:
                others = ", ".join(other for other, takes in SCHEMES.items() if part in takes.parts)
                reason = f"{name} does not take a model with {part}; {others} do"
                reason += "" if "," in others else "es"
                raise CaseError(reason + advice.format(repr(part)), place)
        if not self.any_coefficients and (keys := model.beyond_the_paper()):
            raise CaseError(
                f"{name} takes only unit coefficients and 1 < p < 2. If its forms use "
                "self.model.diffusivity and the rest, declare uses_model = True in its class",
                ("model", keys[0]),
            )


# The class NAME lives in chemorep/schemes/name.py.
SCHEMES = {
    "UV": Takes(False, "plain backward Euler in (u, v); no energy law is known", True, PARTS),
    "UVeps": Takes(True, "the paper's regularised scheme in (u, v)"),
    "USeps": Takes(True, "the paper's regularised scheme in (u, σ = ∇v)"),
    "US0": Takes(False, "the paper's scheme in (u, σ = ∇v) without ε"),
    "UVpos": Takes(False, "not the paper's: keeps u ≥ 0 and v ≥ 0, without ε", True, PARTS),
    "UVany": Takes(False, "not the paper's: keeps u ≥ 0 on any mesh, without ε", True, PARTS),
    "UZeps": Takes(
        True, "UVpos for the regularised model z = v − εΔv of the paper's section 3.1", any_p=True
    ),
    "SG": Takes(
        False,
        "the default: any fields and walls; keeps each density ≥ 0 on any mesh",
        True,
        (*PARTS, *SYSTEM_PARTS),
    ),
}
PAPER_SCHEMES = ("UV", "UVeps", "USeps", "US0")
FIVE_SCHEMES = (*PAPER_SCHEMES, "UVpos")
SIX_SCHEMES = (*FIVE_SCHEMES, "UVany")


def canonical_name(name: str) -> str | None:
    """'UVeps' for 'uveps', 'UVε', 'UV_eps' and the like; None if no built-in scheme is meant."""
    plain = re.sub(r"epsilon|[εϵ]", "eps", re.sub(r"[\s_-]", "", name.lower()))
    return next((known for known in SCHEMES if known.lower() == plain), None)
