"""Detailed balance across ranks. As on one machine, it gives every weight by products alone."""

from __future__ import annotations

import math

import numpy as np

from qham.arrays import Floats, Integers, Words
from qham.runtime.kernels import kernel
from qham.runtime.progress import Progress
from qham.solvers.distributed.rows import DistributedGenerator
from qham.solvers.graph.detailed_balance import ROUNDING_PER_STEP
from qham.solvers.methods import Evidence

# The questions that go to other ranks at one time.
_ENTRIES_AT_ONCE = 2**17
# The columns of a weight: mantissa·2^exponent, and the steps of the path that gave it.
_MANTISSA, _EXPONENT, _DEPTH = range(3)


def balanced_weights(generator: DistributedGenerator) -> tuple[Floats, Evidence] | None:
    """The own weights relative to the largest of all, and their relative error; or None."""
    generator.require_bytes(8 * len(generator.rows.entries) + 64 * generator.extent)
    returns = _return_rates(generator)
    if returns is None:
        return None
    rates, weights = generator.table.weights, np.zeros((generator.extent, 3))
    weights[generator.numbers() == 0, _MANTISSA] = 0.5
    with Progress("testing detailed balance", unit="sweeps") as progress:
        while generator.any(found := _sweep(*generator.rows, rates, returns, weights)):
            if generator.any(found < 0):
                return None
            generator.update_ghosts(weights)
            progress.advance()
    mantissas, exponents, depths = weights[: generator.size].T
    relative = np.ldexp(mantissas, (exponents - generator.max(exponents)).astype(np.int64))
    error = ROUNDING_PER_STEP * (generator.max(depths) + 2)
    return relative, Evidence("estimate", "the rounding along the longest shortest path", error)


def _return_rates(generator: DistributedGenerator) -> Floats | None:
    """For each entry, the total rate back along it, as its target's owner tells; None at a zero."""
    ranks, (starts, entries, shift) = generator.ranks, generator.rows
    numbers, returns = generator.numbers(), np.empty(len(entries))
    for start in range(0, int(generator.max(len(entries))), _ENTRIES_AT_ONCE):
        places = np.arange(start, min(start + _ENTRIES_AT_ONCE, len(entries)))
        sources = np.searchsorted(starts, places.astype(starts.dtype), side="right") - 1
        targets = numbers[entries[places] >> shift]
        order = np.argsort(targets)
        questions = np.stack([targets[order], numbers[sources[order]]], axis=1)
        cuts = np.searchsorted(questions[:, 0], generator.firsts[1:-1])
        answers = []
        for asked in ranks.swap(np.split(questions, cuts)):
            answers.append(np.zeros(len(asked)))
            _look_up(*generator.rows, generator.table.weights, numbers, asked, answers[-1])
        returns[places[order]] = np.concatenate(ranks.swap(answers))
        if generator.any(not returns[places].all()):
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
