"""Closed forms, thermodynamics and hydrodynamics. Nothing here solves a master equation.

>>> from qham import theory
>>> theory.velocity("1/3", ell=2, p="7/10", q="3/10")
Fraction(1, 5)
"""

import importlib
from typing import Any

# Each name is imported on first use, because some need SymPy or Numba.
_HOMES = {
    "thermodynamics": (
        "compressibility",
        "coverage_density",
        "density_from_fugacity",
        "effective_density",
        "fugacity",
        "hole_density",
    ),
    "transport": (
        "current",
        "density_at_maximal_current",
        "maximal_current",
        "single_file_diffusion",
        "single_file_variance",
        "velocity",
        "wave_speed",
    ),
    "partition": (
        "grand_partition_function",
        "partition_function",
        "rod_number_mean",
        "rod_number_variance",
    ),
    "equation": ("hydrodynamic_equation",),
    "profiles": ("convert_density", "convert_profile"),
    "waves": ("shock_speed", "step_solution", "travelling_wave"),
    "finite_volume": ("solve_hydrodynamics",),
    "open_chain": ("critical_rate", "open_phase", "open_tasep_current", "open_tasep_diffusion"),
    "tracer": ("tracer_diffusion", "tracer_velocity"),
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name in _HOME_OF:
        return getattr(importlib.import_module(f"qham.theory.{_HOME_OF[name]}"), name)
    raise AttributeError(f"module 'qham.theory' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
