"""Kinetic Monte Carlo, for systems beyond exact reach.

`run` takes the first method that applies: `open_chain`, `zero_range`, or the transition `table`.
Each samples the dynamics without a time step. The evidence is an estimate: the standard error over
independent runs, and for `time_averages` a t-test that they have forgotten their start.
"""

from qham.analysis.simulation.results import Snapshots, TimeAverages
from qham.analysis.simulation.run import simulate

__all__ = ["Snapshots", "TimeAverages", "simulate"]
