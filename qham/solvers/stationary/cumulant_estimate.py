"""An estimate of the cumulants' errors, for where `cumulant_bound` asks for over 32 digits.

It is the greater of two. One is what a further round of refinement changed. The other, which also
sees corrections that have stalled, is the effect of the residuals r to first order: c_n is off by
the rounding of r_n and by Σ C(n,k)·⟨P_k, r_{n−k}⟩, with P_k the derivatives of the other
eigenvector. Each P_k is taken to be the stationary state times h_k, plus the means of h_j·h_{k−j}
from normalizing, which remain if a symmetry makes h_k small. Each r_m is at least its rounding, and
lies where h_m does, maybe on rare states.
"""

import math
from functools import cache

import numpy as np

from qham.arrays import Floats
from qham.solvers.stationary.cumulant_bound import Order
from qham.solvers.stationary.weights import Weights

# A round's change is taken this many times, since the next may change more.
_SAFETY = 100


def excess(
    weights: Weights, vectors: Floats, orders: list[Order], changes: list[float], rtol: float
) -> float:
    """The greatest ratio of an estimated error to what `rtol` allows."""
    effects = _effects(weights, vectors, orders)
    return max(
        max(_ratio(change, order.allowed(rtol, _SAFETY)), _ratio(effect, order.allowed(rtol)))
        for order, change, effect in zip(orders, changes, effects, strict=True)
    )


def _effects(weights: Weights, vectors: Floats, orders: list[Order]) -> list[float]:
    sizes = [weights.mean(np.abs(vector)) for vector in vectors]

    @cache
    def overlap(j: int, k: int) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            return weights.mean(np.abs(vectors[j - 1] * vectors[k - 1]))

    def effect(k: int, m: int) -> float:
        direct = max(sizes[k - 1], overlap(k, m) / sizes[m - 1] if sizes[m - 1] else 0.0)
        norm = sum(math.comb(k, j) * overlap(j, k - j) for j in range(1, k))
        return (direct + norm) * max(orders[m - 1].size, orders[m - 1].noise)

    return [
        order.noise + sum(math.comb(n, k) * effect(k, n - k) for k in range(1, n))
        for n, order in enumerate(orders, 1)
    ]


def _ratio(error: float, allowed: float) -> float:
    """An overflow may have left a NaN, which `max` would pass over."""
    return error / allowed if allowed and math.isfinite(error) else math.inf if error else 0.0
