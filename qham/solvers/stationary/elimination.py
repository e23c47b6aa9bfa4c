"""Gaussian elimination in a band without a single subtraction (Grassmann, Taksar and Heyman).

One state is pinned, and the rates into it count as losses. Each pivot is then the sum of the rates
that remain, so every factor is accurate relative to its own size, whatever the spread of rates.

Two bounds say how accurate. By the Markov chain tree theorem, a relative change η in the rates out
of m states changes a ratio of probabilities by at most about 2mη, and each step of the elimination
makes such a change (O'Cinneide 1993). And with the pinned state left out, H⁻¹ has no negative
entry, so H⁻¹·|residual| bounds the error of any vector entry by entry.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from qham.arrays import DoubleDoubles, Floats, Integers, Words
from qham.errors import ConvergenceError
from qham.generator.rows import Rows
from qham.generator.table import TransitionTable
from qham.numerics import gth_double_double
from qham.numerics.double_double import ROUNDOFF, UNDERFLOW, sum_rounding
from qham.runtime.kernels import kernel
from qham.runtime.memory import available_memory
from qham.runtime.progress import Progress
from qham.runtime.threads import spans
from qham.solvers.graph.closed_classes import adjacency
from qham.solvers.methods import Method
from qham.solvers.sparse_generator import SparseGenerator

# The error of a probability below this is taken relative to this, since floats soon end.
_LEAST_PROBABILITY = 1e-280

# Elimination takes size·width² steps. The less they cost, the sooner it is tried.
_CHEAP_WORK, _MODEST_WORK, _AFFORDABLE_WORK = 5e8, 1e10, 3e11
_SMALLEST_PIVOT = 1e-280
_MOST_PINS = 60
_WORK_BETWEEN_CHECKS = 2**28
# Bounds are solved for at this magnification, which lifts them out of the subnormal floats.
_MAGNIFICATION = 2.0**200


class Elimination:
    """The factors of an irreducible table, whose states are eliminated in the order of `place`.

    `stationary` is its stationary vector, not normalized, and `error` bounds the relative error of
    each entry once it is.
    """

    def __init__(self, rows: Rows, rates: Floats, place: Integers) -> None:
        sources, targets, channels = rows.edges()
        moves = sources != targets
        self._place, self._channels = place, channels[moves]
        self._unit = math.ldexp(0.5, math.frexp(rates.max())[1])
        self._sources, self._targets = place[sources[moves]], place[targets[moves]]
        self._rates = rates[self._channels] / self._unit
        self._width = int(np.abs(self._sources - self._targets).max())
        self._band = np.empty((rows.size, 2 * self._width + 1))
        self._pinned = rows.size - 1
        # A step changes `width` rows by width + 4 roundings. Parallel channels are summed first.
        self._roundings = (
            4.0 * rows.size * ((self._width + 4) ** 2 + int(np.diff(rows.starts).max()))
        )
        # A likely state must be pinned: a solve magnifies rounding by one over its probability.
        for _ in range(_MOST_PINS):
            likelier = self._factorize()
            if likelier < 0:
                weights = self._weights()
                # An overflow spreads downward, so the last of the largest is the true one.
                likelier = len(weights) - 1 - int(np.argmax(weights[::-1]))
                if weights[likelier] <= 4:
                    self.stationary = weights[place]
                    return
            self._pinned = likelier
        raise ConvergenceError("the probabilities span more than floats can hold; use exact=True")

    def solve(self, right_side: Floats, forward: bool) -> Floats:
        """A solution of H·x = right_side if `forward`, else of Hᵀ·x = right_side."""
        vector = np.empty(len(right_side))
        vector[self._place] = right_side / self._unit
        vector[self._pinned] = 0
        substitute_band(self._band, forward, vector)
        return vector[self._place]

    @cached_property
    def error(self) -> float:
        return math.expm1(self._roundings * ROUNDOFF) + self.underflow

    @cached_property
    def underflow(self) -> float:
        """The part of the error that underflow may cause. Behind a high barrier it is all."""
        return self._error_from(np.zeros(len(self._band)), self.stationary, UNDERFLOW)

    def error_of(self, weights: Floats, imbalance: Floats) -> float:
        """The like of `error` for other weights, whose net inflow was found in double-double."""
        size, placed = len(weights), np.empty(len(weights))
        placed[self._place] = np.abs(weights)
        flows, ends = self._rates * placed[self._sources], (self._sources, self._targets)
        gross = sum(np.bincount(end, flows, size) for end in ends)
        terms = sum(np.bincount(end, minlength=size) for end in ends)
        residual = sum_rounding(terms) * gross
        residual[self._place] += np.abs(imbalance) / self._unit
        return self._error_from(residual, np.abs(weights), UNDERFLOW / min(self._unit, 1))

    def precise_stationary(self, rates: DoubleDoubles) -> tuple[DoubleDoubles, float]:
        """`stationary` and `error` once more, from an elimination in double-double."""
        moves = self._sources, self._targets, rates[self._channels] / self._unit
        weights = gth_double_double.stationary(*moves, len(self._band), self._width, self._pinned)
        return weights[self._place], self._roundings * gth_double_double.ROUNDOFF + self.underflow

    def hitting_times(self) -> Floats:
        """Upper bounds on the mean time from each state to the pinned one, which is likely."""
        with np.errstate(over="ignore"):
            times = self.solve(np.ones(len(self._band)), forward=False)
            return times * math.exp(self._roundings * ROUNDOFF)

    def _error_from(self, residual: Floats, weights: Floats, underflow: float) -> float:
        """H⁻¹·residual relative to the weights, with an underflow added for each operation."""
        operations = 64.0 * (self._width + 1) ** 2 + 64.0 * len(self._rates)
        with np.errstate(over="ignore", invalid="ignore"):
            errors = residual * _MAGNIFICATION + underflow * _MAGNIFICATION * operations
            errors[self._pinned] = 0
            substitute_band(self._band, True, errors)
            worst = float(np.max(errors[self._place] / np.maximum(weights, _LEAST_PROBABILITY)))
        worst *= math.exp(self._roundings * ROUNDOFF) / _MAGNIFICATION
        # Normalizing may double it.
        return 2 * worst / (1 - worst) if worst < 0.5 else math.inf

    def _factorize(self) -> int:
        """Return −1, or a state from which the pinned one is too hard to reach."""
        size, sources, targets = len(self._band), self._sources, self._targets
        kept = (sources != self._pinned) & (targets != self._pinned)
        self._band[:] = 0
        np.add.at(
            self._band, (sources[kept], (targets - sources)[kept] + self._width), self._rates[kept]
        )
        losses = np.bincount(sources, self._rates * (targets == self._pinned), size).astype(float)
        losses[self._pinned] = 1
        with Progress("eliminating", size, "states") as progress:
            for start, stop in spans(0, size, max(1, _WORK_BETWEEN_CHECKS // self._width**2)):
                if (stuck := eliminate_band(self._band, losses, start, stop)) >= 0:
                    return stuck
                progress.advance(stop - start)
        return -1

    def _weights(self) -> Floats:
        from_pinned = self._rates * (self._sources == self._pinned)
        weights = np.bincount(self._targets, from_pinned, len(self._band)).astype(float)
        substitute_band(self._band, True, weights)
        weights[self._pinned] = 1
        return weights


def _band_order(table: TransitionTable) -> Integers:
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    return np.argsort(reverse_cuthill_mckee(adjacency(table)))


def _fits(table: TransitionTable, most_work: float) -> bool:
    if table.size > most_work / 1e4:
        return False
    place, (sources, targets, _) = _band_order(table), table.edges()
    width = int(np.abs(place[sources] - place[targets]).max())
    del sources, targets
    return table.size * width**2 <= most_work and 20 * table.size * width <= available_memory()


def _reordered(generator: SparseGenerator) -> Elimination:
    return Elimination(generator.rows, generator.table.weights, _band_order(generator.table))


CHEAP = Method(
    "GTH elimination",
    lambda generator: Elimination(
        generator.rows, generator.table.weights, np.arange(generator.size)
    ),
    lambda generator: generator.size * bandwidth(*generator.rows) ** 2 <= _CHEAP_WORK,
)
MODEST = Method(
    "GTH elimination in a narrowed band", _reordered, lambda g: _fits(g.table, _MODEST_WORK)
)
AFFORDABLE = MODEST._replace(applies=lambda g: _fits(g.table, _AFFORDABLE_WORK))


@kernel
def bandwidth(starts: Words, entries: Words, shift: int) -> int:
    """The greatest difference between the numbers of two states that a transition joins."""
    width = 0
    for i in range(len(starts) - 1):
        lowest = np.int64(entries[starts[i]]) >> shift
        highest = np.int64(entries[np.int64(starts[i + 1]) - 1]) >> shift
        width = max(width, int(i - lowest), int(highest - i))
    return width


@kernel
def eliminate_band(band: Floats, losses: Floats, start: int, stop: int) -> int:
    """band[i, width + j − i] is the rate from i to j. The pivots go on the diagonal."""
    size, width = band.shape[0], band.shape[1] // 2
    for k in range(start, stop):
        reach = min(width, size - 1 - k)
        onward = band[k, width + 1 : width + 1 + reach]
        pivot = losses[k]
        for rate in onward:
            pivot += rate
        if pivot < _SMALLEST_PIVOT:
            return k
        band[k, width] = pivot
        for below in range(1, reach + 1):
            share = band[k + below, width - below] / pivot
            if share:
                losses[k + below] += share * losses[k]
                row = band[k + below, width - below + 1 : width - below + 1 + reach]
                for j in range(reach):
                    row[j] += share * onward[j]
    return -1


@kernel
def substitute_band(band: Floats, forward: bool, vector: Floats) -> None:
    """Solve in place with the factors that `eliminate_band` left."""
    size, width = band.shape[0], band.shape[1] // 2
    for k in range(size):
        share = vector[k] / band[k, width]
        for d in range(1, min(width, size - 1 - k) + 1):
            if rate := band[k, width + d] if forward else band[k + d, width - d]:
                vector[k + d] += rate * share
    for k in range(size - 1, -1, -1):
        total = vector[k]
        for d in range(1, min(width, size - 1 - k) + 1):
            if rate := band[k + d, width - d] if forward else band[k, width + d]:
                total += rate * vector[k + d]
        vector[k] = total / band[k, width]
