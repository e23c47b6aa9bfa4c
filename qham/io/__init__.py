"""Reading users' files of rates."""

from qham.io.rates import read_rates

__all__ = ["read_rates"]
