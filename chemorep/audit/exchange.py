"""The files that pass between the audit and a code: the problem, and the table of its result."""

import json
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from chemorep.diagnosis.problem import BoxProblem, Sample, Solution
from chemorep.errors import InputError
from chemorep.model import Array
from chemorep.model.coefficients import NAMES, REACTIONS
from chemorep.text import decode, read_bytes

MAX_BYTES = 1_000_000_000
_WORD = re.compile(r"""[^\s,;"'#%]+""")
# Fortran writes 1.0D-3, and leaves the letter out before an exponent of three digits.
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])(?:[dq]|(?=[-+]\d{3}$))")


def _entries(problem: BoxProblem) -> dict[str, Any]:
    model = problem.model
    entries = {name: getattr(problem, name) for name in ("box", "cells", "step", "steps")}
    entries["p"] = model.p
    for key in (*NAMES, *(key for key in REACTIONS if getattr(model, key))):
        formula = model.formula(key)
        entries[key] = getattr(model, key) if formula.variables else formula.number
    entries |= {name: model.named_numbers[name] for name in model.constants or {}}
    return entries | {"u0": problem.u0, "v0": problem.v0}


def problem_files(problem: BoxProblem) -> dict[str, str]:
    """By their suffixes. Only the JSON has the texts of formulas."""
    entries = _entries(problem)
    lines = [
        " ".join([name, *map(str, row)])
        for name, value in entries.items()
        if not isinstance(value, str)
        for row in np.atleast_2d(value).tolist()
    ]
    pairs = ",\n ".join(f"{json.dumps(name)}: {json.dumps(each)}" for name, each in entries.items())
    return {".json": f"{{{pairs}}}\n", ".txt": "\n".join([*lines, ""])}


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        if word == "na" or word.lstrip("+-").startswith(("nan", "***")):
            return math.nan
        return float(_FORTRAN_EXPONENT.sub("e", word.replace("−", "-")))


def _table(text: str, wanted: list[str]) -> tuple[dict[str, Array], float]:
    """The columns, and the relative error with which u has been written."""
    header: list[str] = []
    rows, digits = [], 4
    for number, line in enumerate(text.lower().split("\n"), start=1):
        words = _WORD.findall(line)
        if not header and set(wanted) <= set(words):
            header, has_decimal_commas = words, "," not in line and (";" in line or "\t" in line)
            used = [name for name in (*wanted, "energy") if name in header]
            index = int(line.lstrip('"').startswith((",", ";")))  # as pandas and R write it
        if not header or not words or words == header or line.lstrip()[0] in "#%":
            continue
        if has_decimal_commas and len(words) != len(header) + index:
            words = _WORD.findall(line.replace(",", "."))
        if len(words := words[index:]) != len(header):
            raise InputError(
                f"line {number} has {len(words)} values and the header {len(header)}: the table is "
                "cut off, or its numbers are not separated"
            )
        try:
            rows.append([_number(words[header.index(name)]) for name in used])
        except ValueError:
            raise InputError(f"line {number} has a value that is no number: {line:.80}") from None
        mantissa = re.split(r"[edq]", words[header.index("u")])[0]
        digits = max(digits, len(mantissa.replace(".", "").lstrip("+-0")))
    if not rows:
        lack = "rows" if header else f"header with the columns {','.join(wanted)}"
        raise InputError(f"it has no {lack}")
    columns = dict(zip(used, np.array(rows).T, strict=True))
    with np.errstate(over="ignore"):
        is_single = np.allclose(columns["u"], columns["u"].astype(np.float32), 1e-12, 0)
    return columns, max(5 * 10.0**-digits, 1e-6 if is_single else 1e-15)


def _require_in_box(points: Array, box: tuple[float, ...]) -> None:
    """Points that fit with their axes swapped are let through, for the diagnosis to say so."""
    reach = np.sort(points.max(axis=0)) / np.sort(box)
    if points.min() < -1e-4 * max(box) or reach.max() > 1 + 1e-4:
        worst = points[np.abs(points / box - 0.5).max(axis=1).argmax()]
        raise InputError(
            f"the point ({', '.join(f'{x:g}' for x in worst)}) lies outside the box "
            f"{' × '.join(f'[0, {side:g}]' for side in box)}. If the code has a box of its own, "
            'declare fixed = ["box"] and box = [...]'
        )


def _require_whole(samples: list[Sample], problem: BoxProblem) -> None:
    first, last = samples[0], samples[-1]
    if abs(first.t) > 1e-3 * problem.step:
        raise InputError(f"it has no rows for t = 0; the first are for t = {first.t:g}")
    if len(samples) == 1 or abs(last.t - problem.end) > 1.5 * problem.step + 1e-5 * problem.end:
        raise InputError(f"its last rows are for t = {last.t:g}, and the end is {problem.end:g}")
    if len(first.u) < math.prod(n - 1 for n in problem.cells) / 2:
        raise InputError(
            f"it has only {len(first.u)} points for {math.prod(problem.cells)} cells: it is cut "
            "off, or the code ignores the cells of the problem"
        )
    if not first.weights.sum() > 0:
        raise InputError("its weights must have a positive sum, the volume of the box")
    for each in samples:
        if abs(each.weights.sum() / first.weights.sum() - 1) > 1e-5:
            raise InputError(
                f"its weights sum to {first.weights.sum():g} at t = 0 and to "
                f"{each.weights.sum():g} at t = {each.t:g}: it is cut off, or rows are repeated"
            )


def read_result(path: Path, problem: BoxProblem, averages: bool) -> Solution:
    axes = list("xyz"[: len(problem.box)])
    text = decode(read_bytes(path, "result", MAX_BYTES))
    columns, rounding = _table(text, ["t", *axes, "u", "v", "weight"])
    for name in ("t", *axes, "weight"):
        if not np.isfinite(columns[name]).all():
            raise InputError(f"its column {name} has a value that is not finite")
    points = np.column_stack([columns[axis] for axis in axes])
    _require_in_box(points, problem.box)
    samples = []
    for t in np.unique(columns["t"]):
        rows = columns["t"] == t
        weights, u, v = (columns[name][rows] for name in ("weight", "u", "v"))
        energy = float(columns["energy"][rows][0]) if "energy" in columns else None
        samples.append(Sample(float(t), points[rows], weights, u, v, energy))
    _require_whole(samples, problem)
    return Solution(problem, samples, rounding, averages)
