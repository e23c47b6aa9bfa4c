"""Exact results on stochastic lattice gases in the quantum-Hamiltonian formalism.

>>> import qham
>>> ring = qham.LASEP(L=12, N=4, ell=2, p=0.7, q=0.3)
>>> qham.transport(ring.tracer(), exact=True).v
8/35
"""

import lazy_loader

__version__ = "0.1.0"

# The names in __init__.pyi are imported on first use, so that `import qham` is instant.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
