"""The power series of an open chain's current and densities in its entry rate.

`series` runs the `expansion` in floats, and in balls if those lose too many digits. Coefficients
are accepted on an estimate of their rounding, and sums on `truncation`'s estimate of the rest.
"""

from qham.analysis.entry_series.series import EntrySeries, entry_series

__all__ = ["EntrySeries", "entry_series"]
