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
from numpy.typing import NDArray

from qham.generator.pattern import Floats
from qham.generator.rows import Rows, Words
from qham.runtime.kernels import kernel
from qham.runtime.threads import over_spans

Vector = NDArray[np.floating[Any]]

# The share of the dropped fill that goes back into the pivots. Beyond 0.8 the steps grow again.
_RELAXATION = 0.7
_SAMPLED_ROWS = 2000


class Sweeps:
    """The preconditioned H (`forward`) or Hᵀ of an irreducible table, in the given precision."""

    def __init__(self, rows: Rows, rates: Floats, precision: type[np.floating[Any]]) -> None:
        self._rows, self.precision = rows, precision
        self._unit = rates.max()
        self._rates = (rates / self._unit).astype(precision)
        self._inverse_pivots, self._excess, self._work = np.empty((3, rows.size), dtype=precision)
        below, above = _weigh_triangles(*rows, rates, max(1, rows.size // _SAMPLED_ROWS))
        # Where the flow runs one way, plain sweeps already follow it, and relaxation only hurts.
        two_way = min(1.0, 2.5 * min(below, above) / max(below, above)) ** 2
        _find_pivots(
            *rows,
            self._rates,
            _RELAXATION * two_way,
            self._inverse_pivots,
            self._excess,
            self._work,
        )

    def enter(self, right_side: Floats, scale: float, forward: bool) -> Vector:
        """The preconditioned right side, divided by `scale`."""
        vector = np.divide(right_side, scale, out=np.empty_like(self._work), casting="same_kind")
        if not forward:
            vector *= self._inverse_pivots
        self._sweep(vector, forward, rising=True)
        return vector

    def leave(self, vector: Vector, scale: float, forward: bool) -> Floats:
        """The solution of the original system. That of the preconditioned one is overwritten."""
        self._sweep(vector, forward, rising=False)
        if forward:
            vector *= self._inverse_pivots
        return np.multiply(vector, scale / self._unit, dtype=float)

    def apply(self, vector: Vector, out: Vector, forward: bool) -> None:
        """The preconditioned product."""
        work, excess = self._work, self._excess
        out[:] = vector
        self._sweep(out, forward, rising=False)
        over_spans(lambda a, b: _mix(vector[a:b], excess[a:b], out[a:b], work[a:b]), len(out))
        self._sweep(work, forward, rising=True)
        out += work

    def _sweep(self, vector: Vector, forward: bool, rising: bool) -> None:
        sweep = _scatter if forward else _gather
        sweep(*self._rows, self._rates, self._inverse_pivots, rising, vector)


@kernel
def _mix(vector: Vector, excess: Vector, swept: Vector, out: Vector) -> None:
    for i in range(len(out)):
        out[i] = vector[i] + excess[i] * swept[i]


@kernel
def _weigh_triangles(
    starts: Words, entries: Words, shift: int, rates: Floats, stride: int
) -> tuple[float, float]:
    below = above = rates.max() * 1e-30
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
    rates: Vector,
    relaxation: float,
    inverse_pivots: Vector,
    excess: Vector,
    rising_share: Vector,
) -> None:
    bits, mask = np.uint64(shift), np.uint64((1 << shift) - 1)
    for i in range(np.uint64(len(excess))):
        below = above = fill = 0.0
        for k in range(starts[i], starts[i + np.uint64(1)]):
            j, rate = entries[k] >> bits, rates[entries[k] & mask]
            if j < i:
                below += rate
                fill += rate * rising_share[j]
            elif j > i:
                above += rate
        inverse = 1 / (below + above - relaxation * fill)
        inverse_pivots[i], excess[i] = inverse, (below + above) * inverse - 2
        rising_share[i] = above * inverse


@kernel
def _gather(
    starts: Words,
    entries: Words,
    shift: int,
    rates: Vector,
    inverse_pivots: Vector,
    rising: bool,
    vector: Vector,
) -> None:
    """Solve with 1 − E⁻¹L if `rising`, else with 1 − E⁻¹U."""
    one, bits, mask = np.uint64(1), np.uint64(shift), np.uint64((1 << shift) - 1)
    size = np.uint64(len(vector))
    zero = vector[0] - vector[0]
    if rising:
        for i in range(size):
            total, k, last = zero, np.uint64(starts[i]), starts[i + one]
            while k < last and entries[k] >> bits < i:
                total += rates[entries[k] & mask] * vector[entries[k] >> bits]
                k += one
            vector[i] += inverse_pivots[i] * total
    else:
        for done in range(size):
            i = size - one - done  # type: ignore[assignment]
            total, first, k = zero, starts[i], np.uint64(starts[i + one])
            while k > first and entries[k - one] >> bits > i:
                k -= one
                total += rates[entries[k] & mask] * vector[entries[k] >> bits]
            vector[i] += inverse_pivots[i] * total


@kernel
def _scatter(
    starts: Words,
    entries: Words,
    shift: int,
    rates: Vector,
    inverse_pivots: Vector,
    rising: bool,
    vector: Vector,
) -> None:
    """Solve with 1 − UᵀE⁻¹ if `rising`, else with 1 − LᵀE⁻¹."""
    one, bits, mask = np.uint64(1), np.uint64(shift), np.uint64((1 << shift) - 1)
    size = np.uint64(len(vector))
    if rising:
        for i in range(size):
            value, first, k = vector[i] * inverse_pivots[i], starts[i], np.uint64(starts[i + one])
            while k > first and entries[k - one] >> bits > i:
                k -= one
                vector[entries[k] >> bits] += rates[entries[k] & mask] * value
    else:
        for done in range(size):
            i = size - one - done  # type: ignore[assignment]
            value, k, last = vector[i] * inverse_pivots[i], np.uint64(starts[i]), starts[i + one]
            while k < last and entries[k] >> bits < i:
                vector[entries[k] >> bits] += rates[entries[k] & mask] * value
                k += one
