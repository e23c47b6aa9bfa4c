"""Exact results on stochastic lattice gases in the quantum-Hamiltonian formalism.

>>> import qham
>>> ring = qham.LASEP(L=12, N=4, ell=2, p=0.7, q=0.3)
>>> qham.transport(ring.tracer(), exact=True).v
8/35
"""

import importlib
from typing import Any

__version__ = "0.1.0"

_SUBPACKAGES = ("algebra", "io", "plot", "testing", "theory", "verify")
# Each name is imported on first use, so that `import qham` and `qham --help` are instant.
_HOMES = {
    "errors": (
        "ArgumentError",
        "ConvergenceError",
        "QhamError",
        "ReducibleError",
        "TooLargeError",
    ),
    "models.lasep": ("LASEP", "LSEP"),
    "models.zrp": ("ZRP",),
    "models.maps": ("to_asep", "to_rods", "to_zrp"),
    "models.counter": ("Counter",),
    "models.open_lasep": ("OpenLASEP",),
    "models.lattice_gas": ("LatticeGas",),
    "models.markov_chain": ("MarkovChain",),
    "analysis.stationary": ("stationary", "density"),
    "analysis.cumulants": ("cumulants", "transport"),
    "analysis.structure": ("closed_classes", "configuration_graph", "has_detailed_balance"),
    "analysis.spectrum": ("spectrum", "gap"),
    "analysis.evolution": ("evolve", "correlation"),
    "analysis.dyson": ("dyson_terms", "dyson_transport", "moments"),
    "analysis.distribution": ("distribution", "generating_function"),
    "analysis.large_deviations": ("scgf", "perron", "rate_function", "doob_transform"),
    "analysis.entry_series": ("entry_series",),
    "analysis.open_chain.methods": ("open_profile",),
    "analysis.open_chain.inverse": ("fit_entry",),
    "analysis.simulation": ("simulate",),
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

__all__ = sorted([*_HOME_OF, *_SUBPACKAGES])


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return importlib.import_module(f"qham.{name}")
    if name in _HOME_OF:
        return getattr(importlib.import_module(f"qham.{_HOME_OF[name]}"), name)
    raise AttributeError(f"module 'qham' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
