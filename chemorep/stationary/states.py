"""A stationary state with its growth rates, and what is said of it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from chemorep.stationary.rates import LEADING, Spectrum
from chemorep.storage.snapshot import Snapshot


@dataclass(eq=False)
class State:
    """A stationary state. Its `snapshot.fields.values()` can be the `initial` data of a run.

    Attributes:
        snapshot: Its fields at the vertices.
        row: The columns of a history that apply to it, and `stable`, which is 1 or 0.
        modes: For each of its `rates`, the complex values of each field at the vertices. The
            largest is 1, relative to the size of its field.
        cautions: Why it may be inaccurate, by topic.
        spectrum: What `rates` and `verdict` are made from.
    """

    snapshot: Snapshot
    row: dict[str, float]
    modes: list[dict[str, np.ndarray]]
    cautions: dict[str, str]
    spectrum: Spectrum = field(repr=False)

    @property
    def rates(self) -> pd.DataFrame:
        """The `growth` and `frequency` of the leading modes, the largest growth first."""
        rates = self.spectrum.rates[:LEADING]
        return pd.DataFrame({"growth": rates.real, "frequency": abs(rates.imag)})

    @property
    def is_stable(self) -> bool:
        """Whether its rates are settled, and each growth is negative by more than its error."""
        return self.spectrum.is_stable

    @property
    def verdict(self) -> str:
        """A sentence that says whether it is stable."""
        spectrum, undecided = self.spectrum, "Whether the state is stable is undecided:"
        if not len(spectrum.rates) and spectrum.is_settled:
            return f"{undecided} nothing in it can change in time, so it has no growth rates."
        if not (spectrum.unstable or spectrum.is_settled):
            why = "could not be settled, as happens under a strong flow"
            return f"{undecided} its growth rates {why}. Try a run from it."
        growth, frequency = self.rates.iloc[0]
        swing = (
            f", and oscillates with the period {2 * math.pi / frequency:.4g}" if frequency else ""
        )
        if spectrum.unstable:
            which = (
                "its fastest mode" if spectrum.is_settled else "a mode, perhaps not its fastest,"
            )
            return f"The state is unstable: {which} grows at the rate {growth:.5g}{swing}."
        if self.is_stable:
            return f"The state is stable: its slowest mode decays at the rate {-growth:.5g}{swing}."
        return f"{undecided} the growth of its leading mode is 0 to within its error{swing}."
