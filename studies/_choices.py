"""The choices that a reading of the paper makes, and the runs and the RE_e that they give."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from chemorep import Case, paper

PROJECTED, INTERPOLATED = "projected", "interpolated"
SIGMA_SCHEMES = ("USeps", "US0")
CELLS = {
    "positivity": {"leg": 80, "diameter": 113, "1/n": 40},
    "energy": {"leg": 50, "diameter": 71, "1/n": 25},
}


class Choice(NamedTuple):
    """The first of the `values` is the default. `changed` describes each of the others."""

    topic: str
    values: tuple[str, ...]
    changed: tuple[str, ...]


MESH, START, FORMULA, LESS = "mesh", "initial values", "evaluation of RE_e", "meaning of “less”"
STARTS = (PROJECTED, INTERPOLATED)
CHOICES = {
    "h_is": Choice(MESH, ("leg", "diameter", "1/n"), ("h the diameter", "h = 1/n")),
    "UV_u0": Choice(START, STARTS, ("u⁰ of UV interpolated",)),
    "UV_v0": Choice(START, STARTS, ("v⁰ of UV interpolated",)),
    "US_v0": Choice(START, STARTS, ("v⁰ of USeps and US0 interpolated",)),
    "defined_starts": Choice(START, STARTS, ("all initial values interpolated",)),
    "energy_integral": Choice(FORMULA, ("quadrature", "lumped"), ("lumped energy",)),
    "u_term": Choice(FORMULA, ("interpolant", "exact"), ("exact u term",)),
    "laplacian": Choice(FORMULA, ("consistent", "lumped"), ("lumped Laplacian",)),
    "gradient": Choice(FORMULA, ("v", "sigma"), ("σ for ∇v",)),
    "less": Choice(LESS, ("peak", "total"), ("totals compared",)),
}
OPEN_STARTS = ("UV_u0", "UV_v0", "US_v0")
TERMS = [name for name, choice in CHOICES.items() if choice.topic == FORMULA]
# A value for each of the choices.
Reading = dict[str, str]
DEFAULT = {name: choice.values[0] for name, choice in CHOICES.items()}


def reading(**changes: str) -> Reading:
    """The values that the paper defines as projections are interpolated only with all others."""
    if changes.get("defined_starts") == INTERPOLATED:
        changes |= dict.fromkeys(OPEN_STARTS, INTERPOLATED)
    return DEFAULT | changes


def every_reading() -> list[Reading]:
    values = product(*(choice.values for choice in CHOICES.values()))
    combinations = (dict(zip(CHOICES, each, strict=True)) for each in values)
    return [each for each in combinations if reading(**each) == each]


def changes_in(chosen: Reading) -> list[str]:
    """How it differs from the default reading, in words."""
    implied = OPEN_STARTS if chosen["defined_starts"] == INTERPOLATED else ()
    return [
        choice.changed[choice.values.index(chosen[name]) - 1]
        for name, choice in CHOICES.items()
        if chosen[name] != DEFAULT[name] and name not in implied
    ]


def departs_from_text(chosen: Reading) -> bool:
    return chosen["defined_starts"] == INTERPOLATED or chosen["gradient"] == "sigma"


def interpolated_fields(chosen: Reading, experiment: str, scheme: str) -> str:
    """ "none", "u", "v" or "all". The v of a scheme in σ does not act on u, and so not on min u."""
    if scheme == "UV":
        fields = "".join(name for name in "uv" if chosen[f"UV_{name}0"] == INTERPOLATED)
        return {"": "none", "uv": "all"}.get(fields, fields)
    if chosen["defined_starts"] == INTERPOLATED:
        return "all"
    shows_v = scheme in SIGMA_SCHEMES and experiment == "energy"
    return "v" if shows_v and chosen["US_v0"] == INTERPOLATED else "none"


def case_of(experiment: str, scheme: str, interpolated: str, **changes: Any) -> Case:
    if experiment == "energy":
        case = paper.energy_case(scheme, readings=True, **changes)
    else:
        case = paper.positivity_case(scheme, residuals=False, **changes)
    if interpolated in ("u", "v"):
        file = Path(__file__).with_name("_starts.py")
        return case.vary(**{"scheme": f"{scheme}From{interpolated.upper()}", "scheme.file": file})
    return case.vary(start=INTERPOLATED if interpolated == "all" else PROJECTED)


def terms_in(chosen: Reading, scheme: str) -> dict[str, str]:
    """Those that can act on the scheme's RE_e: only two have σ, and with σ there is no Δ_h."""
    with_sigma = chosen["gradient"] == "sigma" and scheme in SIGMA_SCHEMES
    idle = "laplacian" if with_sigma else "gradient"
    return {name: (DEFAULT if name == idle else chosen)[name] for name in TERMS}


def every_evaluation(scheme: str) -> Iterator[dict[str, str]]:
    for values in product(*(CHOICES[name].values for name in TERMS)):
        terms = dict(zip(TERMS, values, strict=True))
        if terms_in(terms, scheme) == terms:
            yield terms


def evaluated(history: pd.DataFrame, terms: dict[str, str]) -> pd.DataFrame:
    """For each step, the change of E_e and the residual RE_e. The other terms add their shifts."""
    shifts = {
        "energy_integral": history["shift_lumped_energy"],
        "u_term": history["shift_literal_u"],
        "laplacian": history["shift_lumped_laplacian"],
    }
    added = {name: shift * (terms[name] != DEFAULT[name]) for name, shift in shifts.items()}
    plain = history["residual_sigma" if terms["gradient"] == "sigma" else "residual"]
    change = history["energy"].diff() + history["t"].diff() * added["energy_integral"]
    return pd.DataFrame({"change": change, "residual": plain + sum(added.values())})[1:]


def title_of(chosen: Reading) -> str:
    return ", ".join(changes_in(chosen)) or "the default reading"


def single_changes() -> list[Reading]:
    others = ((name, value) for name, choice in CHOICES.items() for value in choice.values[1:])
    return [DEFAULT, *(reading(**{name: value}) for name, value in others)]
