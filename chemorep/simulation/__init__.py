"""One run: its initial data, forcing and diagnostics, and its way into a folder."""

from chemorep.simulation.simulation import Simulation

__all__ = ["Simulation"]
