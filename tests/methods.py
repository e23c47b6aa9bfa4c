"""Narrow the lists of methods, so that a small chain reaches the one under test."""

from qham.analysis import backends
from qham.solvers.perron import newton
from qham.solvers.stationary import linear


def only(patch, *names):
    """Keep the linear solvers whose names begin so, and fall back on no exact solution."""
    patch.setattr(backends, "_EXACT_FALLBACK_STATES", 0)
    for module in linear, newton:
        kept = [method for method in module.METHODS if method.name.startswith(names)]
        # A small plane is hardly flat.
        kept = [m._replace(applies=None) if "multigrid" in m.name else m for m in kept]
        patch.setattr(module, "METHODS", kept)


def iterating_first(patch):
    """Leave out the eliminations that come before BiCGStab."""
    patch.setattr(backends, "_EXACT_FALLBACK_STATES", 0)
    for module in linear, newton:
        first = [method.name.startswith("BiCGStab") for method in module.METHODS].index(True)
        patch.setattr(module, "METHODS", module.METHODS[first:])
