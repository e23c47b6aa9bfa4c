"""Where pickles of the first release look for the parts of a counter."""

from qham.models.model import Counter, Kind, Reduction, _pair

__all__ = ["Counter", "Kind", "Reduction", "_pair"]
