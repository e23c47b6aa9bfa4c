"""Plots in one style. Each function takes Matplotlib axes as `ax`, and returns them."""

from qham.plot.algebra import multiplets, words

__all__ = ["multiplets", "words"]
