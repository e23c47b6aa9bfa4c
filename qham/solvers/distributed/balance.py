"""Detailed balance across ranks. As on one machine, it gives every weight by products alone."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from qham.bases.paths import Integers
from qham.generator.pattern import Floats
from qham.generator.rows import Words
from qham.runtime.kernels import kernel
from qham.runtime.progress import Progress
from qham.solvers.balance import ROUNDING_PER_STEP

if TYPE_CHECKING:
    from qham.solvers.distributed.rows import RankShare

_ENTRIES_AT_ONCE = 2**17
# The columns of a weight: mantissa·2^exponent, and the steps of the path that gave it.
_MANTISSA, _EXPONENT, _DEPTH = range(3)


def balanced_weights(share: RankShare) -> tuple[Floats, float] | None:
    """The own weights relative to the largest of all, and their relative error; or None."""
    share.require_bytes(8 * len(share.rows.entries) + 64 * share.extent)
    returns = _return_rates(share)
    if returns is None:
        return None
    ranks, rates, weights = share.ranks, share.table.weights, np.zeros((share.extent, 3))
    weights[share.numbers() == 0, _MANTISSA] = 0.5
    with Progress("testing detailed balance", unit="sweeps") as progress:
        while ranks.any(found := _sweep(*share.rows, rates, returns, weights)):
            if ranks.any(found < 0):
                return None
            share.fetch(weights)
            progress.advance()
    mantissas, exponents, depths = weights[: share.size].T
    relative = np.ldexp(mantissas, (exponents - ranks.max(exponents)).astype(np.int64))
    return relative, ROUNDING_PER_STEP * (ranks.max(depths) + 2)


def _return_rates(share: RankShare) -> Floats | None:
    """For each entry, the total rate back along it, as its target's owner tells; None at a zero."""
    ranks, (starts, entries, shift) = share.ranks, share.rows
    numbers, returns = share.numbers(), np.empty(len(entries))
    for start in range(0, int(ranks.max(len(entries))), _ENTRIES_AT_ONCE):
        places = np.arange(start, min(start + _ENTRIES_AT_ONCE, len(entries)))
        sources = np.searchsorted(starts, places.astype(starts.dtype), side="right") - 1
        targets = numbers[entries[places] >> shift]
        order = np.argsort(targets)
        questions = np.stack([targets[order], numbers[sources[order]]], axis=1)
        cuts = np.searchsorted(questions[:, 0], share.firsts[1:-1])
        answers = []
        for asked in ranks.swap(np.split(questions, cuts)):
            answers.append(np.zeros(len(asked)))
            _look_up(*share.rows, share.table.weights, numbers, asked, answers[-1])
        returns[places[order]] = np.concatenate(ranks.swap(answers))
        if ranks.any(not returns[places].all()):
            return None
    return returns


@kernel
def _look_up(
    starts: Words,
    entries: Words,
    shift: int,
    rates: Floats,
    numbers: Integers,
    pairs: Integers,
    totals: Floats,
) -> None:
    """The total rate from the first state of each pair, which is an own one, to the second."""
    for n in range(len(totals)):
        i = pairs[n, 0] - numbers[0]
        for k in range(starts[i], starts[i + 1]):
            entry = np.int64(entries[k])
            if numbers[entry >> shift] == pairs[n, 1]:
                totals[n] += rates[entry & ((1 << shift) - 1)]


@kernel
def _sweep(
    starts: Words, entries: Words, shift: int, rates: Floats, returns: Floats, weights: Floats
) -> int:
    """Weigh states by their neighbours, up and down. Return how many are new, or −1 at a clash."""
    size, found = len(starts) - 1, 0
    for step in range(2 * size):
        i = min(step, 2 * size - 1 - step)
        total, last = 0.0, np.int64(starts[i + 1])
        for k in range(np.int64(starts[i]), last):
            j = np.int64(entries[k]) >> shift
            total += rates[np.int64(entries[k]) & ((1 << shift) - 1)]
            if k + 1 < last and np.int64(entries[k + 1]) >> shift == j:
                continue
            out, out_exponent = math.frexp(total)
            total = 0.0
            if weights[j, _MANTISSA] == 0:
                continue
            back, back_exponent = math.frexp(returns[k])
            mantissa, power = math.frexp(weights[j, _MANTISSA] * back / out)
            exponent = weights[j, _EXPONENT] + power + back_exponent - out_exponent
            depth = weights[j, _DEPTH] + 1
            if weights[i, _MANTISSA] == 0:
                found += 1
            else:
                excess = max(-2.0, min(2.0, exponent - weights[i, _EXPONENT]))
                ratio = mantissa / weights[i, _MANTISSA] * 2.0**excess
                if abs(ratio - 1) > ROUNDING_PER_STEP * (max(depth, weights[i, _DEPTH]) + 1):
                    return -1
                if depth >= weights[i, _DEPTH]:
                    continue
            weights[i, _MANTISSA], weights[i, _EXPONENT] = mantissa, exponent
            weights[i, _DEPTH] = depth
    return found
