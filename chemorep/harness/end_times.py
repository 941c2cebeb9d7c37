"""A verdict for each end time that a run could have had, from one history.

Entry n − 1 of an array is about the run that ends with step n. A run that stopped early bounds its
later values from one side only, so a verdict can be open. "And" is the minimum of verdicts.
"""

import re
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from chemorep.harness.claims import FAILS, HOLDS, UNDECIDED
from chemorep.model import Array

NO, OPEN, YES = -1, 0, 1
WORDS = {NO: FAILS, OPEN: UNDECIDED, YES: HOLDS}


class SoFar(NamedTuple):
    """Bounds on a quantity that cannot fall as the run gets longer."""

    low: Array | float
    high: Array | float


def _so_far(known: Array, steps: int) -> SoFar:
    missing = (0, steps - len(known))
    low = np.pad(known, missing, constant_values=known.max(initial=0.0))
    return SoFar(low, np.pad(known, missing, constant_values=np.inf))


def peak(values: ArrayLike, steps: int) -> SoFar:
    """The largest positive part of the values of steps 1, 2, …, which may stop before `steps`."""
    return _so_far(np.maximum.accumulate(np.maximum(np.asarray(values), 0.0)), steps)


def total(values: ArrayLike, steps: int) -> SoFar:
    """The sum of their positive parts."""
    return _so_far(np.cumsum(np.maximum(np.asarray(values), 0.0)), steps)


def below(a: SoFar | float, b: SoFar | float) -> np.ndarray:
    """The verdicts on a < b."""
    left, right = (x if isinstance(x, SoFar) else SoFar(x, x) for x in (a, b))
    return np.select([left.high < right.low, left.low >= right.high], [YES, NO], OPEN)


def stretches(verdicts: np.ndarray) -> list[tuple[int, int, int]]:
    """Each verdict with the first and the last step at which it stands."""
    groups = groupby(enumerate(verdicts.tolist(), 1), key=lambda pair: pair[1])
    steps = ((verdict, [step for step, _ in pairs]) for verdict, pairs in groups)
    return [(verdict, numbers[0], numbers[-1]) for verdict, numbers in steps]


def as_text(verdicts: np.ndarray) -> str:
    """For a cell of a summary: "fails 1-559, holds 560-1000"."""
    return ", ".join(f"{WORDS[verdict]} {a}-{b}" for verdict, a, b in stretches(verdicts))


def from_text(text: object, steps: int) -> np.ndarray:
    """The inverse of `as_text`. An empty cell leaves every end time open."""
    verdicts, codes = np.full(steps, OPEN), {word: code for code, word in WORDS.items()}
    for word, first, last in re.findall(r"(\w+) (\d+)-(\d+)", str(text)):
        verdicts[int(first) - 1 : int(last)] = codes[word]
    return verdicts
