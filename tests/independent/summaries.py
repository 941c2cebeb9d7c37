"""The tables paper-* and readings-*: a row for each run of the paper's two experiments."""

from dataclasses import replace

import pandas as pd

from .cases import Case
from .histories import rows
from .scheme import NotConverged

PAPER = {"scheme": "UV", "box": [2.0, 2.0], "step": 1e-5, "method": "picard", "tol": 1e-3}
POSITIVITY = Case(
    p=1.5,
    u="10.0001 - 10*x*y*(2-x)*(2-y)*exp(-10*((x-1)^2 + (y-1)^2))",
    v="0.0001 + 100*x*y*(2-x)*(2-y)*exp(-30*((x-1)^2 + (y-1)^2))",
    cells=[80, 80],
    v_degree=2,
    end=3e-3,
    **PAPER,
)
ENERGY = Case(
    p=1.4,
    u="14.0001 + 14*cos(2*pi*x)*cos(2*pi*y)",
    v="14.0001 - 14*cos(2*pi*x)*cos(2*pi*y)",
    cells=[50, 50],
    end=1e-2,
    **PAPER,
)
# The columns that say which run a row is about.
KEYS = ["cells", "p", "scheme", "eps"]


def run(case):
    """The history as far as Picard's iteration converges, and the step where it does not."""
    done = []
    try:
        done.extend(rows(case))
    except NotConverged:
        return pd.DataFrame(done), len(done)
    return pd.DataFrame(done), None


def paper_positivity(case):
    history, stalled_at = run(case)
    if stalled_at:
        return {"picard_stalls_at_step": stalled_at}
    return {"min_u": history["min_u"].min(), "at_step": history["min_u"].idxmin()}


def readings_positivity(case):
    history, stalled_at = run(case)
    return {"min_u": history["min_u"].min(), "stalled": stalled_at is not None}


def energy(case):
    history = pd.DataFrame(rows(case))
    found = {
        "energy_first": history["energy"].iloc[0],
        "energy_last": history["energy"].iloc[-1],
        "min_u": history["min_u"].min(),
        "first_positive_step": history["step"][history["residual"] > 0].min(),
    }
    for name in history.columns.intersection(["residual", "residual_sigma"]):
        found[f"{name}_min"], found[f"{name}_max"] = history[name].min(), history[name].max()
        found[f"{name}_first_positive"] = history["t"][history[name] > 0].min()
    return found


SUMMARIES = {
    "paper-positivity": (POSITIVITY, paper_positivity),
    "paper-energy": (ENERGY, energy),
    "readings-positivity": (POSITIVITY, readings_positivity),
    "readings-energy": (ENERGY, energy),
}


def summary(name, runs):
    """The rows of a summary for `runs`, a table of which only the columns KEYS are read."""
    base, measure = SUMMARIES[name]
    found = []
    for keys in runs.filter(KEYS).to_dict("records"):
        changes = keys | ({"cells": [keys["cells"]] * 2} if "cells" in keys else {})
        found.append(keys | measure(replace(base, **changes)))
    return pd.DataFrame(found, runs.index).reindex(columns=runs.columns)
