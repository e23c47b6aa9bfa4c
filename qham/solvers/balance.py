"""Detailed balance: the test for it, and the stationary weights that it gives by products alone."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from qham.arguments import EPSILON
from qham.bases.paths import Integers
from qham.generator.pattern import Floats
from qham.generator.rows import Words
from qham.generator.table import TransitionTable
from qham.runtime.kernels import inlined, kernel

#: What one step along a path may add: two sums of rates, their ratio, and a product.
ROUNDING_PER_STEP = 2 * EPSILON


class Balance(NamedTuple):
    """Weights mantissas·2^exponents, which may lie beyond floats, and their relative error."""

    mantissas: Floats
    exponents: Integers
    error: float

    def weights(self) -> Floats:
        """The weights relative to the largest. The smallest may underflow to zero."""
        return np.ldexp(self.mantissas, self.exponents - self.exponents.max())


def detailed_balance(table: TransitionTable) -> Balance | None:
    """The weights of an irreducible table, or None if some cycle is likelier one way round."""
    table.require_memory(per_state=32)
    mantissas = np.zeros(table.size)
    exponents, queue, depths = np.empty((3, table.size), dtype=np.int64)
    depth = _walk(*table.outgoing, table.weights, mantissas, exponents, queue, depths)
    return None if depth < 0 else Balance(mantissas, exponents, ROUNDING_PER_STEP * (depth + 2))


@inlined
def _rate(starts: Words, entries: Words, shift: int, rates: Floats, old: Any, new: Any) -> float:
    """The sum over the channels from one state to another."""
    low, high = np.int64(starts[old]), np.int64(starts[old + 1])
    last = high
    while low < high:
        middle = (low + high) // 2
        if np.int64(entries[middle]) >> shift < new:
            low = middle + 1
        else:
            high = middle
    total = 0.0
    while low < last and np.int64(entries[low]) >> shift == new:
        total += rates[np.int64(entries[low]) & ((1 << shift) - 1)]
        low += 1
    return total


@kernel
def _walk(
    starts: Words,
    entries: Words,
    shift: int,
    rates: Floats,
    mantissas: Floats,
    exponents: Integers,
    queue: Integers,
    depths: Integers,
) -> int:
    """Spread weights breadth first. Return the greatest depth, or −1 at the first clash."""
    mantissas[0], exponents[0], queue[0], depths[0] = 0.5, 0, 0, 0
    found = 1
    for visited in range(len(queue)):
        i = queue[visited]
        for k in range(starts[i], starts[i + 1]):
            j = np.int64(entries[k]) >> shift
            out, out_exponent = math.frexp(_rate(starts, entries, shift, rates, i, j))
            back, back_exponent = math.frexp(_rate(starts, entries, shift, rates, j, i))
            if back == 0:
                return -1
            mantissa, exponent = math.frexp(mantissas[i] * out / back)
            exponent += exponents[i] + out_exponent - back_exponent
            if mantissas[j] == 0:
                mantissas[j], exponents[j], depths[j] = mantissa, exponent, depths[i] + 1
                queue[found] = j
                found += 1
            else:
                ratio = mantissa / mantissas[j] * 2.0 ** max(-2, min(2, exponent - exponents[j]))
                if abs(ratio - 1) > ROUNDING_PER_STEP * (depths[i] + 2):
                    return -1
    return depths[queue[-1]]
