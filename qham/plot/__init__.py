"""Plots in one style. Each function takes Matplotlib axes as `ax`, and returns them."""

from qham.plot.algebra import multiplets, words
from qham.plot.hydrodynamics import current_density, density_profile, phase_diagram, space_time
from qham.plot.ribosomes import open_profile

__all__ = [
    "current_density",
    "density_profile",
    "multiplets",
    "open_profile",
    "phase_diagram",
    "space_time",
    "words",
]
