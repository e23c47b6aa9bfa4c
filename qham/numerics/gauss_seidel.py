"""Symmetric Gauss–Seidel sweeps with modified pivots, as a preconditioner.

Write Hᵀ = D − L − U, with L and U the rates to lower and higher states. The preconditioner is
(E − L)·E⁻¹·(E − U), where the pivots E make it nearly exact on constant vectors, as in a modified
incomplete LU factorization. By Eisenstat's trick the preconditioned product costs one sweep up and
one down, and no product with H. The transposed sweeps scatter along the same rows.

A sweep runs on one thread. Cutting it in two costs as many extra steps as the second thread saves.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qham.arrays import Floats, Vector, Words
from qham.generator.rows import Rows
from qham.runtime.kernels import inlined, kernel

#: What the sweeps hold for each state: the pivot, its excess, a work vector, and the row's middle.
VECTORS = 4

# The share of the dropped fill that goes back into the pivots. More slows most chains.
_RELAXATION = 0.7
_SAMPLED_ROWS = 2000


class Sweeps:
    """The preconditioned H (`forward`) or Hᵀ of an irreducible table, in the given precision.

    Without a `relaxation`, it is chosen from how much of the flow runs each way.
    """

    def __init__(
        self,
        rows: Rows,
        rates: Floats,
        precision: type[np.floating[Any]],
        relaxation: float | None = None,
    ) -> None:
        self._unit = rates.max()
        scaled, middles = (rates / self._unit).astype(precision), np.empty_like(rows.starts)
        self._inverse_pivots, self._excess, self._work = np.empty((3, rows.size), dtype=precision)
        self._factors = (*rows, middles, scaled, self._inverse_pivots)
        if relaxation is None:
            below, above = _weigh_triangles(*rows, scaled, max(1, rows.size // _SAMPLED_ROWS))
            # Where the flow runs one way, plain sweeps already follow it, and relaxation hurts.
            two_way = min(1.0, 2.5 * min(below, above) / (max(below, above) or 1)) ** 2
            relaxation = _RELAXATION * two_way
        _find_pivots(*self._factors, relaxation, self._excess, self._work)

    def enter(self, right_side: Floats, scale: float, forward: bool) -> Vector:
        """The preconditioned right side, divided by `scale`."""
        vector = np.divide(right_side, scale, out=np.empty_like(self._work), casting="same_kind")
        if not forward:
            vector *= self._inverse_pivots
        entered = np.zeros_like(vector)
        self._rise(vector, entered, forward)
        return entered

    def leave(self, vector: Vector, scale: float, forward: bool) -> Floats:
        """The solution of the original system. That of the preconditioned one is overwritten."""
        self._fall(vector, vector, forward)
        if forward:
            vector *= self._inverse_pivots
        return np.multiply(vector, scale / self._unit, dtype=float)

    def apply(self, vector: Vector, out: Vector, forward: bool) -> None:
        """The preconditioned product."""
        self._fall(vector, out, forward)
        self._rise(vector, out, forward)

    def _fall(self, vector: Vector, out: Vector, forward: bool) -> None:
        """out = T⁻¹·vector, where T is 1 − LᵀE⁻¹ if `forward`, else 1 − E⁻¹U."""
        if forward:
            out[:] = vector
            _scatter_down(*self._factors, out)
        else:
            _gather_down(*self._factors, vector, out)

    def _rise(self, vector: Vector, out: Vector, forward: bool) -> None:
        """out += T⁻¹·(vector + excess·out), where T is 1 − UᵀE⁻¹ if `forward`, else 1 − E⁻¹L."""
        if forward:
            self._work.fill(0)
        sweep = _scatter_up if forward else _gather_up
        sweep(*self._factors, self._excess, vector, self._work, out)


@kernel
def _weigh_triangles(
    starts: Words, entries: Words, shift: int, rates: Vector, stride: int
) -> tuple[float, float]:
    below = above = 0.0
    for i in range(0, len(starts) - 1, stride):
        for k in range(starts[i], starts[i + 1]):
            entry = np.int64(entries[k])
            rate = rates[entry & ((1 << shift) - 1)]
            below += rate * (entry >> shift < i)
            above += rate * (entry >> shift > i)
    return below, above


@kernel
def _find_pivots(
    starts: Words,
    entries: Words,
    shift: int,
    middles: Words,
    rates: Vector,
    inverse_pivots: Vector,
    relaxation: float,
    excess: Vector,
    rising_share: Vector,
) -> None:
    """Also find the middle of each row, where its entries to lower states end."""
    bits, mask = np.uint64(shift), np.uint64((1 << shift) - 1)
    for i in range(np.uint64(len(excess))):
        below = above = fill = 0.0
        middle = np.uint64(starts[i])
        for k in range(starts[i], starts[i + np.uint64(1)]):
            j, rate = entries[k] >> bits, rates[entries[k] & mask]
            if j < i:
                below += rate
                fill += rate * rising_share[j]
                middle += np.uint64(1)
            elif j > i:
                above += rate
        inverse = 1 / (below + above - relaxation * fill)
        inverse_pivots[i], excess[i] = inverse, (below + above) * inverse - 2
        middles[i], rising_share[i] = middle, above * inverse


@inlined
def _gathered(
    entries: Words, shift: int, rates: Vector, first: Any, last: Any, vector: Vector
) -> Any:
    """Σ rate·vector[state] over some entries. It is quicker two at a time."""
    one, bits, mask = np.uint64(1), np.uint64(shift), np.uint64((1 << shift) - 1)
    even = odd = vector.dtype.type(0)
    k = np.uint64(first)
    if (last - k) & one:
        even = rates[entries[k] & mask] * vector[entries[k] >> bits]
        k += one
    while k < last:
        odd += rates[entries[k] & mask] * vector[entries[k] >> bits]
        even += rates[entries[k + one] & mask] * vector[entries[k + one] >> bits]
        k += one + one
    return even + odd


@inlined
def _scatter(
    entries: Words, shift: int, rates: Vector, first: Any, last: Any, value: Any, vector: Vector
) -> None:
    """vector[state] += rate·value, for some entries."""
    one, bits, mask = np.uint64(1), np.uint64(shift), np.uint64((1 << shift) - 1)
    k = np.uint64(first)
    if (last - k) & one:
        vector[entries[k] >> bits] += rates[entries[k] & mask] * value
        k += one
    while k < last:
        vector[entries[k] >> bits] += rates[entries[k] & mask] * value
        vector[entries[k + one] >> bits] += rates[entries[k + one] & mask] * value
        k += one + one


@kernel
def _gather_down(
    starts: Words,
    entries: Words,
    shift: int,
    middles: Words,
    rates: Vector,
    inverse_pivots: Vector,
    vector: Vector,
    out: Vector,
) -> None:
    one, size = np.uint64(1), np.uint64(len(out))
    for done in range(size):
        i = size - one - done
        # An entry from a state to itself must add nothing.
        own, out[i] = vector[i], 0
        total = _gathered(entries, shift, rates, middles[i], starts[i + one], out)
        out[i] = own + inverse_pivots[i] * total


@kernel
def _gather_up(
    starts: Words,
    entries: Words,
    shift: int,
    middles: Words,
    rates: Vector,
    inverse_pivots: Vector,
    excess: Vector,
    vector: Vector,
    work: Vector,
    out: Vector,
) -> None:
    for i in range(np.uint64(len(out))):
        total = _gathered(entries, shift, rates, starts[i], middles[i], work)
        work[i] = value = vector[i] + excess[i] * out[i] + inverse_pivots[i] * total
        out[i] += value


@kernel
def _scatter_down(
    starts: Words,
    entries: Words,
    shift: int,
    middles: Words,
    rates: Vector,
    inverse_pivots: Vector,
    out: Vector,
) -> None:
    one, size = np.uint64(1), np.uint64(len(out))
    for done in range(size):
        i = size - one - done
        _scatter(entries, shift, rates, starts[i], middles[i], out[i] * inverse_pivots[i], out)


@kernel
def _scatter_up(
    starts: Words,
    entries: Words,
    shift: int,
    middles: Words,
    rates: Vector,
    inverse_pivots: Vector,
    excess: Vector,
    vector: Vector,
    work: Vector,
    out: Vector,
) -> None:
    for i in range(np.uint64(len(out))):
        value = vector[i] + excess[i] * out[i] + work[i]
        out[i] += value
        last = starts[i + np.uint64(1)]
        _scatter(entries, shift, rates, middles[i], last, value * inverse_pivots[i], work)
