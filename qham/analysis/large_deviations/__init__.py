"""Large deviations of a counter: λ(s), its vectors, the rate function and the Doob transform."""

from qham.analysis.large_deviations.eigenvalue import doob_transform, perron, scgf
from qham.analysis.large_deviations.legendre import rate_function

__all__ = ["doob_transform", "perron", "rate_function", "scgf"]
