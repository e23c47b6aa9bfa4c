from .rates import read_rates as read_rates
