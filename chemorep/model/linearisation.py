"""The equations of a model, linearised about constant fields."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from chemorep.model import Array
from chemorep.model.fields import Field


def growth_rates(fields: Sequence[Field], at: Sequence[Any], eigenvalues: Array) -> np.ndarray:
    """The complex rates of a mode of −Δ, indexed by its eigenvalue, the point and the rate.

    `at` is what a `Formula` takes. An elliptic field adjusts at once, and has no rate of its own.
    """
    names, size = [field.name for field in fields], len(at[-2])
    reaction, transport = np.zeros((2, size, len(names), len(names)))
    for i, field in enumerate(fields):
        transport[:, i, i] = field.diffusivity(*at)
        for sensed, chi in field.sensitivity.items():
            transport[:, i, names.index(sensed)] += chi(*at) * at[i]
        for name in field.reaction.variables.intersection(names):
            reaction[:, i, names.index(name)] = field.reaction.slope(name, *at)
    A = np.nan_to_num(reaction - eigenvalues[:, None, None, None] * transport, posinf=0, neginf=0)
    fast = np.array([field.is_elliptic for field in fields])
    of_slow, of_fast = A[..., ~fast, :], A[..., fast, :]
    follow = np.linalg.pinv(of_fast[..., fast]) @ of_fast[..., ~fast]
    return np.linalg.eigvals(of_slow[..., ~fast] - of_slow[..., fast] @ follow)
