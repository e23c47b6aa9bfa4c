"""The power series of an open chain's current and densities in its entry rate."""

from qham.analysis.entry_series.series import EntrySeries, entry_series

__all__ = ["EntrySeries", "entry_series"]
