"""Plots in one style. Each function takes Matplotlib axes as `ax`, and returns them."""

from qham.plot.algebra import multiplets, words
from qham.plot.eigenvalues import spectrum
from qham.plot.finite_time import diffusion, distribution
from qham.plot.hydrodynamics import current_density, density_profile, phase_diagram, space_time
from qham.plot.large_deviations import rate_function, scgf
from qham.plot.ribosomes import open_profile
from qham.plot.style import curve

__all__ = [
    "current_density",
    "curve",
    "density_profile",
    "diffusion",
    "distribution",
    "multiplets",
    "open_profile",
    "phase_diagram",
    "rate_function",
    "scgf",
    "space_time",
    "spectrum",
    "words",
]
