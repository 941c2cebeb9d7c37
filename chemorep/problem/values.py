"""The kinds of value in a case, each accepting the ways in which people write it."""

import math
import numbers
import re
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from chemorep.errors import did_you_mean
from chemorep.problem.formula import names_typed, parse
from chemorep.text import split_at_commas


def _real(value: Any) -> float:
    if isinstance(value, str):
        if re.fullmatch(r"\s*[-+−]?\d+,\d+\S*\s*", value):
            raise ValueError(f"{value!r} has a comma; write decimals with a point, as in 1.5")
        try:
            value = parse(value, variables=())
        except ValueError:
            raise ValueError(f"must be a number, not {value[:40]!r}") from None
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        raise ValueError(f"must be a number, not {value!r:.40}")
    if not -1e308 < value < 1e308:
        raise ValueError("must be a finite number")
    return float(value)


def _whole(value: Any) -> int:
    number = _real(value)
    if not number.is_integer():
        raise ValueError(f"must be a whole number, not {number:g}")
    is_exact = isinstance(value, numbers.Integral) or (isinstance(value, str) and value.isdecimal())
    return int(value if is_exact else number)


def _formula(value: Any) -> str:
    """The case parses it, since it knows the named constants."""
    return value.strip() if isinstance(value, str) else repr(_real(value))


def _number_or_formula(value: Any) -> float | str:
    if isinstance(value, str) and {"E", "Pi", "PI"} & {*names_typed(value)}:
        return value.strip()  # only the case knows whether it has a field or a constant so named
    try:
        return _real(value)
    except ValueError as error:
        if isinstance(value, str) and "comma" not in str(error):
            return value.strip()
        raise


def _axes(value: Any) -> tuple[str, ...] | None:
    """In order. "xy" is two of them."""
    if value is None or value is False:
        return None
    words = value if isinstance(value, list | tuple) else [value]
    axes = re.sub(r"""[\s,'"\[\]()]""", "", "".join(map(str, words)).lower())
    if not set(axes) <= set("xyz"):
        raise ValueError(f'must name axes, as in ["x", "y"], not {value!r:.40}')
    return tuple(sorted(set(axes))) or None


def _as_list(value: Any) -> Any:
    """One value is a list of one. A text may hold several, with or without brackets around them."""
    if not isinstance(value, str):
        return [value] if isinstance(value, numbers.Real) else value
    parts, text = split_at_commas(value), value.strip()
    if len(parts) == 1 and text[:1] + text[-1:] in ("[]", "()"):
        inner = split_at_commas(text[1:-1])
        parts = inner if text[0] == "[" or len(inner) > 1 else parts
    return parts if parts[-1].strip() else parts[:-1]


def _of_any_length(value: Any) -> Any:
    """Where no other key says how many numbers there are, 1,5 could be one or two."""
    if isinstance(value, str) and re.fullmatch(r"\d+,\d+", text := value.strip()):
        raise ValueError(f"write {text} as {text.replace(',', '.')} or as [{text}], as it is meant")
    return _as_list(value)


def between(low: float, high: float) -> AfterValidator:
    """The open interval (low, high)."""

    def check(value: float) -> float:
        if not low < value < high:
            wanted = f"lie strictly between {low:g} and {high:g}"
            wanted = f"be greater than {low:g}" if high == math.inf else wanted
            raise ValueError(f"must {wanted}, not {value:g}")
        return value

    return AfterValidator(check)


def from_to(low: int, high: float = math.inf, why: str = "") -> AfterValidator:
    """The closed interval [low, high]."""

    def check(value: float) -> float:
        if not low <= value <= high:
            wanted = f"at least {low}" if high == math.inf else f"from {low} to {high}"
            reason = f"must be {wanted}, not {value:.12g}"
            raise ValueError(f"{reason}: {why}" if why else reason)
        return value

    return AfterValidator(check)


def one_of(*choices: str) -> BeforeValidator:
    def check(value: Any) -> str:
        word = str(value).strip().lower()
        if word not in choices:
            raise ValueError(f"{value!r} is not known. {did_you_mean(word, choices)}")
        return word

    return BeforeValidator(check)


def flatten_options(options: Any, prefix: str = "") -> Any:
    """PETSc options as one level of text: {'ksp': {'type': 'cg'}} gives {'ksp_type': 'cg'}."""
    if not isinstance(options, dict):
        return options
    flat = {}
    for key, value in options.items():
        name = prefix + str(key).lstrip("-")
        if isinstance(value, dict):
            flat.update(flatten_options(value, name + "_"))
        elif isinstance(value, bool):
            flat[name] = str(value).lower()
        else:
            flat[name] = "" if value is None else str(value)
    return flat


Real = Annotated[float, BeforeValidator(_real)]
Positive = Annotated[Real, between(0, math.inf)]
Whole = Annotated[int, BeforeValidator(_whole)]
Count = Annotated[Whole, from_to(1)]
FormulaText = Annotated[str, BeforeValidator(_formula)]
Term = Annotated[float | str, BeforeValidator(_number_or_formula)]
Axes = Annotated[tuple[str, ...] | None, BeforeValidator(_axes)]
Terms = Annotated[tuple[Term, ...], BeforeValidator(_as_list)]
Counts = Annotated[tuple[Count, ...], BeforeValidator(_as_list)]
Times = Annotated[tuple[Annotated[Real, from_to(0)], ...], BeforeValidator(_of_any_length)]
Points = Annotated[
    tuple[Annotated[tuple[Real, ...], BeforeValidator(_as_list)], ...],
    BeforeValidator(_of_any_length),
]
