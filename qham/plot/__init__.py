"""Plots in one style. Each function takes Matplotlib axes as `ax`, or makes them, and returns them."""
