"""Reading users' files, and writing ours whole or not at all."""

from typing import Any

__all__ = ["read_rates"]


def __getattr__(name: str) -> Any:
    # Every command imports this package, and only one of them reads rates.
    if name == "read_rates":
        from qham.io.rates import read_rates

        return read_rates
    raise AttributeError(f"module 'qham.io' has no attribute {name!r}")
