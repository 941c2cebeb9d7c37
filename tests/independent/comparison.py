"""How far a computed table is from the committed one."""

from pathlib import Path

import numpy as np

from .summaries import KEYS

REFERENCE = Path(__file__).parent.parent / "reference"
HISTORY_TOLERANCE = 1e-6
# The summaries have six or seven digits.
SUMMARY_TOLERANCE = 1e-5


def _largest_ratio(found, committed, sizes):
    """Infinite if the tables differ in shape, or if a cell is empty in only one of them."""
    if len(found) != len(committed) or not set(committed) <= set(found):
        return np.inf
    a, b = found[committed.columns].to_numpy(float), committed.to_numpy(float)
    equal = (a == b) | (np.isnan(a) & np.isnan(b))
    with np.errstate(all="ignore"):
        ratios = np.where(equal, 0, abs(a - b) / sizes.to_numpy(float))
    return np.where(np.isnan(ratios), np.inf, ratios).max()


def history_difference(found, committed):
    """The largest difference, relative to the largest magnitude in its column."""
    from_first_step = found[found["step"] >= committed["step"].min()]
    return _largest_ratio(from_first_step, committed, committed.abs().max())


def summary_difference(found, committed):
    """The largest difference, relative to the value itself."""
    measured = committed.drop(columns=KEYS, errors="ignore").astype(float)
    return _largest_ratio(found, measured, measured.abs())
