"""Closed forms, thermodynamics and hydrodynamics. Nothing here solves a master equation.

>>> from qham import theory
>>> theory.velocity("1/3", ell=2, p="7/10", q="3/10")
Fraction(1, 5)
"""

import lazy_loader

# The names in __init__.pyi are imported on first use, because some need SymPy or Numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
