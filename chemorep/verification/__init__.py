"""Manufactured solutions, observed orders and the grid convergence index."""

from chemorep.verification.accuracy import Accuracy
from chemorep.verification.check import check_scheme
from chemorep.verification.gci import GridConvergence, grid_convergence
from chemorep.verification.orders import convergence, observed_orders
from chemorep.verification.solutions import manufactured_case

__all__ = [
    "Accuracy",
    "GridConvergence",
    "check_scheme",
    "convergence",
    "grid_convergence",
    "manufactured_case",
    "observed_orders",
]
