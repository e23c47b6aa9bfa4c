"""Plots in one style. Each function takes Matplotlib axes as `ax`, and returns them."""
