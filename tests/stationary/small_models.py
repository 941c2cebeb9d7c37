"""Models on [0, 1] whose stationary states are known."""

import numpy as np

from chemorep import Case

TIME = {"step": 1, "end": 1}


def kappa(j, n):
    """The eigenvalue of −Δ that SG has for cos(jπx), on n equal cells."""
    return (2 * n * np.sin(j * np.pi / (2 * n))) ** 2


def keller_segel(c, n=60, u="1 + 0.01*cos(pi*x)", v=1):
    return Case(
        model={"sensitivity": "-c", "constants": {"c": c}},
        mesh={"box": [1], "cells": [n]},
        initial={"u": u, "v": v},
        time=TIME,
    )


def system(fields, initial, n=60, **more):
    sections = {"mesh": {"box": [1], "cells": [n]}, "time": TIME} | more
    return Case(fields=fields, initial=initial, **sections)
