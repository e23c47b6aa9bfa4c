"""Reading users' files, and writing ours whole or not at all."""

import lazy_loader

# Every command imports this package, and only one of them reads rates.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
