"""Manufactured solutions, observed orders and the grid convergence index."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from chemorep.verification.check import check_scheme
    from chemorep.verification.gci import GridConvergence, grid_convergence
    from chemorep.verification.orders import convergence, observed_orders
    from chemorep.verification.solutions import manufactured_case

__all__ = [
    "GridConvergence",
    "check_scheme",
    "convergence",
    "grid_convergence",
    "manufactured_case",
    "observed_orders",
]
_HOMES = {
    "GridConvergence": "gci",
    "grid_convergence": "gci",
    "check_scheme": "check",
    "convergence": "orders",
    "observed_orders": "orders",
    "manufactured_case": "solutions",
}


def __getattr__(name: str) -> Any:
    """On first use: a single simulation needs `manufactured` but not the harness."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
