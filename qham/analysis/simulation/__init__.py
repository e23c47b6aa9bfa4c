"""Kinetic Monte Carlo, for systems beyond exact reach."""

from qham.analysis.simulation.results import Snapshots, TimeAverages
from qham.analysis.simulation.run import simulate

__all__ = ["Snapshots", "TimeAverages", "simulate"]
