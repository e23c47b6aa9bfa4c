"""The small systems that several checks share, and the words that describe them."""

from fractions import Fraction
from typing import Any

import sympy

from qham.models.lasep import LASEP

P, Q = sympy.symbols("p q", positive=True)
RIGHT, LEFT = Fraction(7, 10), Fraction(3, 10)


def rods(
    ell: int, N: int = 4, M: int = 4, p: Any = RIGHT, q: Any = LEFT, boundary: str = "ring"
) -> LASEP:
    """N rods and M holes. The number of states hardly depends on ℓ."""
    return LASEP(ell * N + M, N, ell, p, q, boundary=boundary)


def described(model: LASEP) -> str:
    """A model as the setting of a row."""
    lattice = "ring" if model.boundary == "ring" else "segment"
    if model.p == P:
        rates = "any rates"
    else:
        rates = f"p=q={model.p}" if model.p == model.q else f"p={model.p} q={model.q}"
    return f"{lattice} L={model.L} N={model.N} ℓ={model.ell}, {rates}"
