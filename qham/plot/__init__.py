"""Plots in one style. Each function takes Matplotlib axes as `ax`, and returns them."""

from qham.plot.algebra import multiplets, words
from qham.plot.ribosomes import open_profile

__all__ = ["multiplets", "open_profile", "words"]
