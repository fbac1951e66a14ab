"""Draws from a Hawkes process: whole paths, or only their counts."""

from tickhawk.engine.simulation.draw import simulate, simulate_counts
from tickhawk.engine.simulation.result import Simulation

__all__ = ["Simulation", "simulate", "simulate_counts"]
