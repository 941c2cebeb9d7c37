"""The audit file: the PDE that a code claims to solve, how to run it, and what it promises."""

import itertools
import math
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, ValidationError

from chemorep.diagnosis.problem import BoxProblem
from chemorep.diagnosis.series import BOX
from chemorep.errors import InputError, did_you_mean
from chemorep.model.coefficients import NAMES, REACTIONS
from chemorep.model.expression import on_points
from chemorep.problem.case import Case, CaseError, Model
from chemorep.problem.casefile import sections_in
from chemorep.problem.formula import parse
from chemorep.problem.section import Section
from chemorep.problem.values import FormulaText, Positive, Real, Whole, from_to, one_of

PROMISES = ("mass", "u >= 0", "v >= 0", "energy")
PROBLEM_KEYS = ("box", "cells", "step", "steps", "u0", "v0")
# All differ and none is 1, so that a coefficient in the wrong place, or in none, shows.
_SIZES = dict(zip(("p", *NAMES, *REACTIONS), (1.5, 0.7, 1.3, 0.4, 2.6, 1.7, 2.1, 1.9), strict=True))
_FACTORS_OF_CONSTANTS = (1.2, 1.1, 1.3, 1.15, 1.25)


def _promise(text: Any) -> str:
    return " >= ".join(part.strip() for part in str(text).replace("≥", ">=").split(">="))


_LISTED = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])


class Code(Section):
    command: Annotated[
        tuple[Annotated[str, BeforeValidator(str)], ...],
        BeforeValidator(lambda words: shlex.split(words) if isinstance(words, str) else words),
    ]
    dimensions: Annotated[tuple[Annotated[Whole, from_to(1, 3)], ...], _LISTED] = (2,)
    order_in_space: Annotated[Real, from_to(1, 6)] = 2
    # 0 is for a code that chooses its own steps.
    order_in_time: Annotated[Whole, from_to(0, 6)] = 1
    promises: Annotated[
        tuple[Annotated[str, one_of(*PROMISES), BeforeValidator(_promise)], ...], _LISTED
    ] = ()
    fixed: Annotated[tuple[str, ...], _LISTED] = ()
    box: Annotated[tuple[Positive, ...], _LISTED] | None = None
    largest_step: FormulaText | None = None
    square: bool = False
    periodic: bool = False
    values: Annotated[str, one_of("points", "averages")] = "points"
    time_limit: Positive = 120
    tolerance: Annotated[Real, from_to(0, 1)] = 1e-10


class AuditFile(NamedTuple):
    path: Path
    model: Model
    code: Code

    def box(self, dimension: int, length: float = 1.0) -> tuple[float, ...]:
        return (self.code.box or tuple(round(length * side, 9) for side in BOX))[:dimension]

    def is_fixed(self, name: str) -> bool:
        fixed = {each.lower() for each in self.code.fixed}
        return name.lower() in fixed or (
            name in (self.model.constants or ()) and "constants" in fixed
        )

    def model_with(self, sizes: Mapping[str, float]) -> Model:
        """These sizes for the numbers that the code can vary. Signs and zeros stay."""
        changes = {
            name: math.copysign(size, value)
            for name, size in sizes.items()
            if isinstance(value := getattr(self.model, name), float)
            if value and not self.is_fixed(name)
        }
        if self.model.elliptic_signal and not changes.get("decay_rate"):
            changes.pop("decay_rate", None)
        return self.model.model_copy(update=changes)

    @property
    def model_for_orders(self) -> Model:
        constants = dict(self.model.constants or {})
        for name, factor in zip(constants, itertools.cycle(_FACTORS_OF_CONSTANTS)):
            if isinstance(value := constants[name], float) and not self.is_fixed(name):
                constants[name] = float(f"{value * factor:.12g}")
        return self.model_with(_SIZES).model_copy(update={"constants": constants or None})

    def largest_step(self, problem: BoxProblem) -> float:
        """A coefficient that varies counts with its largest magnitude for the data."""
        if self.code.largest_step is None:
            return math.inf
        values = {"h": problem.widths.min(), **problem.model.named_numbers}
        values |= {f"max_{name}": problem.on_the_data(name).max() for name in "uv"}
        values |= {key: max(problem.on_the_data(key), key=abs) for key in NAMES}
        try:
            tree = parse(self.code.largest_step, tuple(values))
            step = float(on_points(tree, np.zeros((1, 0)), values=values)[0])
            if not step > 0:
                raise InputError(f"must be greater than 0, and is {step:g}; abs() drops a sign")
        except InputError as error:
            raise InputError(f"{self.path}: [code] largest_step: {error}") from None
        return step


def _code(keys: Any) -> Code:
    try:
        return Code.model_validate(keys)
    except ValidationError as error:
        fault = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        place = ("code", *map(str, fault["loc"][:1]))
        reason = {
            "extra_forbidden": f"is no key of it. {did_you_mean(place[-1], Code.model_fields)}",
            "missing": "is missing",
        }.get(fault["type"], fault["msg"].removeprefix("Value error, "))
        raise CaseError(reason, place) from None


def _require_fitting(model: Model, code: Code) -> None:
    def require(is_met: Any, key: str, reason: str) -> None:
        if not is_met:
            raise CaseError(reason, ("code", key))

    words = " ".join(code.command)
    has_files = "{result}" in words and ("{problem}" in words or "{problem_text}" in words)
    require(has_files, "command", "must contain {result}, and {problem} or {problem_text}")
    require(code.dimensions, "dimensions", "needs at least one of 1, 2 and 3")
    for key in (*NAMES, *REACTIONS):
        model.formula(key, min(code.dimensions))
    known = [*Model.model_fields, *(model.constants or {}), "box"]
    for name in code.fixed:
        is_known = name.lower() in map(str.lower, known)
        require(is_known, "fixed", f"{name!r} is not in the model. {did_you_mean(name, known)}")
    require(code.box or "box" not in code.fixed, "fixed", "needs the box too, as in box = [1, 1]")
    require(len(code.box or BOX) >= max(code.dimensions), "box", "needs a side for each dimension")
    reason = "a model with a reaction does not keep its mass"
    require("mass" not in code.promises or not model.reaction, "promises", reason)
    reason = "only repulsion, and attraction at p = 1, have an energy, with constant coefficients"
    require("energy" not in code.promises or model.energy_law, "promises", reason)
    for name in set(model.constants or {}) & {*PROBLEM_KEYS, *Model.model_fields, "time"}:
        raise CaseError(f"the audit uses the name '{name}'; choose another", ("model", "constants"))


def load_audit_file(path: str | Path) -> AuditFile:
    with sections_in(path := Path(path), "audit file") as sections:
        for name in sorted(sections.keys() ^ {"model", "code"}, key=lambda n: n not in sections):
            state = "is not known" if name in sections else "is missing"
            raise CaseError(f"{state}; an audit file has [model] and [code]", (name,))
        any_run = {"scheme": {"name": "UV"}, "time": {"step": 1, "end": 1}}
        model, code = Case(model=sections["model"], **any_run).model, _code(sections["code"])
        _require_fitting(model, code)
    return AuditFile(path, model, code)
