"""The names of the built-in schemes, known without importing Firedrake."""

import re
from typing import NamedTuple


class Entry(NamedTuple):
    needs_eps: bool
    summary: str
    any_p: bool = False
    # Whether it takes attraction, reactions and the rest of the general model.
    general: bool = False


# The class NAME lives in chemorep/schemes/name.py.
SCHEMES = {
    "UV": Entry(False, "plain backward Euler in (u, v); no energy law is known", True, True),
    "UVeps": Entry(True, "the paper's regularised scheme in (u, v)"),
    "USeps": Entry(True, "the paper's regularised scheme in (u, σ = ∇v)"),
    "US0": Entry(False, "the paper's scheme in (u, σ = ∇v) without ε"),
    "UVpos": Entry(False, "not the paper's: keeps u ≥ 0 and v ≥ 0, without ε", True, True),
    "UVany": Entry(False, "not the paper's: keeps u ≥ 0 on any mesh, without ε", True, True),
    "UZeps": Entry(
        True, "UVpos for the regularised model z = v − εΔv of the paper's section 3.1", any_p=True
    ),
}
PAPER_SCHEMES = ("UV", "UVeps", "USeps", "US0")
FIVE_SCHEMES = (*PAPER_SCHEMES, "UVpos")
SIX_SCHEMES = (*FIVE_SCHEMES, "UVany")


def canonical_name(name: str) -> str | None:
    """'UVeps' for 'uveps', 'UVε', 'UV_eps' and the like; None if no built-in scheme is meant."""
    plain = re.sub(r"epsilon|[εϵ]", "eps", re.sub(r"[\s_-]", "", name.lower()))
    return next((known for known in SCHEMES if known.lower() == plain), None)


def lacks_part(name: str, part: str) -> str:
    others = ", ".join(other for other, entry in SCHEMES.items() if entry.general)
    return f"{name} does not take a model with {part}; {others} do"


def needs_other_p(name: str, p: float) -> str:
    others = ", ".join(other for other, entry in SCHEMES.items() if entry.any_p)
    return f"must lie strictly between 1 and 2 for {name}, not {p:g}; {others} take any p ≥ 1"
