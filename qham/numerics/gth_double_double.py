"""The stationary vector by the elimination of Grassmann, Taksar and Heyman, in double-double.

It is for barriers so high that no residual can vouch for the result in floats.
"""

from __future__ import annotations

import numpy as np

from qham.arrays import DoubleDoubles, Integers
from qham.messages import format_count
from qham.numerics.double_double import dd_product, dd_quotient, dd_sum
from qham.runtime.kernels import inlined, kernel
from qham.runtime.memory import require_memory
from qham.runtime.progress import Progress
from qham.runtime.threads import spans

#: The relative error of a sum, a product or a quotient of positive pairs is at most this.
ROUNDOFF = 2.0**-101

_WORK_BETWEEN_CHECKS = 2**25


def stationary(
    sources: Integers, targets: Integers, rates: DoubleDoubles, size: int, width: int, pinned: int
) -> DoubleDoubles:
    """The weights relative to the pinned state's, for moves that span at most `width` states."""
    require_memory(16 * size * (2 * width + 3), f"eliminating {format_count(size)} states")
    band, (losses, weights) = np.zeros((size, 2 * width + 1, 2)), np.zeros((2, size, 2))
    _fill(sources, targets, rates, pinned, band, losses, weights)
    losses[pinned, 0] = 1
    with Progress("eliminating", size, "states") as progress:
        for start, stop in spans(0, size, max(1, _WORK_BETWEEN_CHECKS // width**2)):
            _eliminate(band, losses, weights, start, stop)
            progress.advance(stop - start)
    _substitute(band, weights)
    weights[pinned, 0] = 1
    return weights


@inlined
def _add(sums: DoubleDoubles, i: int, term: tuple[float, float]) -> None:
    high, low = dd_sum(sums[i, 0], sums[i, 1], term[0], term[1])
    sums[i, 0], sums[i, 1] = dd_sum(high, 0.0, low, 0.0)


@kernel
def _fill(
    sources: Integers,
    targets: Integers,
    rates: DoubleDoubles,
    pinned: int,
    band: DoubleDoubles,
    losses: DoubleDoubles,
    inflows: DoubleDoubles,
) -> None:
    for k in range(len(sources)):
        i, j, rate = sources[k], targets[k], (rates[k, 0], rates[k, 1])
        if i == pinned:
            _add(inflows, j, rate)
        elif j == pinned:
            _add(losses, i, rate)
        else:
            _add(band[i], band.shape[1] // 2 + j - i, rate)


@kernel
def _eliminate(
    band: DoubleDoubles, losses: DoubleDoubles, inflows: DoubleDoubles, start: int, stop: int
) -> None:
    """As `elimination.eliminate_band`, with the inflows from the pinned state as one more row."""
    size, width = band.shape[0], band.shape[1] // 2
    for k in range(start, stop):
        reach, own = min(width, size - 1 - k), band[k]
        onward = own[width + 1 : width + 1 + reach]
        own[width, 0], own[width, 1] = losses[k, 0], losses[k, 1]
        for j in range(reach):
            _add(own, width, (onward[j, 0], onward[j, 1]))
        for below in range(reach + 1):
            row = band[k + below, width - below :] if below else inflows[k:]
            if row[0, 0]:
                share, low = dd_quotient(row[0, 0], row[0, 1], own[width, 0], own[width, 1])
                if below:
                    _add(losses, k + below, dd_product(share, low, losses[k, 0], losses[k, 1]))
                for j in range(reach):
                    _add(row, j + 1, dd_product(share, low, onward[j, 0], onward[j, 1]))


@kernel
def _substitute(band: DoubleDoubles, weights: DoubleDoubles) -> None:
    size, width = band.shape[0], band.shape[1] // 2
    for k in range(size - 1, -1, -1):
        for d in range(1, min(width, size - 1 - k) + 1):
            rate, low = band[k + d, width - d, 0], band[k + d, width - d, 1]
            _add(weights, k, dd_product(rate, low, weights[k + d, 0], weights[k + d, 1]))
        pivot, low = band[k, width, 0], band[k, width, 1]
        weights[k, 0], weights[k, 1] = dd_quotient(weights[k, 0], weights[k, 1], pivot, low)
