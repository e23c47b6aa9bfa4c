"""Solves with H by GTH elimination (`numerics.gth`), and bounds on their error.

By the Markov chain tree theorem, a relative change η in the rates out
of m states changes a ratio of probabilities by at most about 2mη, and each step of the elimination
makes such a change (O'Cinneide 1993). And with the pinned state left out, H⁻¹ has no negative
entry, so H⁻¹·|residual| bounds the error of any vector entry by entry.
"""

import math
from functools import cached_property, partial

import numpy as np

from qham.arrays import DoubleDoubles, Floats, Integers
from qham.errors import ConvergenceError
from qham.generator.rows import Rows
from qham.generator.table import TransitionTable
from qham.numerics import gth
from qham.numerics.double_double import ROUNDOFF, UNDERFLOW, sum_rounding
from qham.solvers.graph.closed_classes import adjacency
from qham.solvers.methods import Method
from qham.solvers.sparse_generator import SparseGenerator

# The error of a probability below this is taken relative to this, since floats soon end.
_LEAST_PROBABILITY = 1e-280
# The less an elimination costs, the sooner it is tried: a fraction of a second, seconds, minutes.
_CHEAP_WORK, _MODEST_WORK, _LAST_RESORT_WORK = 5e8, 1e10, 3e11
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
        self._channels, self._unit = channels[moves], math.ldexp(0.5, math.frexp(rates.max())[1])
        self._rates = rates[self._channels] / self._unit
        self._band = band = gth.Band(sources[moves], targets[moves], place, rows.size - 1)
        # A step changes `width` rows by width + 4 roundings. Parallel channels are summed first.
        self._roundings = (
            4.0 * band.size * ((band.width + 4) ** 2 + int(np.diff(rows.starts).max()))
        )
        self.stationary = band.pin_likely_state(self._rates)
        if not self.stationary.max() <= gth.HEAVIEST_STATE:
            raise ConvergenceError(
                "the probabilities span more than floats can hold; use exact=True"
            )

    def solve(self, right_side: Floats, forward: bool) -> Floats:
        """A solution of H·x = right_side if `forward`, else of Hᵀ·x = right_side."""
        return self._band.solve(right_side / self._unit, forward)

    @cached_property
    def error(self) -> float:
        return math.expm1(self._roundings * ROUNDOFF) + self.underflow

    @cached_property
    def underflow(self) -> float:
        """The part of the error that underflow may cause. Behind a high barrier it is all."""
        return self._error_from(np.zeros(self._band.size), self.stationary, UNDERFLOW)

    def error_of(self, weights: Floats, imbalance: Floats) -> float:
        """The like of `error` for other weights, whose net inflow was found in double-double."""
        band = self._band
        flows = self._rates * band.by_place(np.abs(weights))[band.sources]
        gross = sum(np.bincount(end, flows, band.size) for end in (band.sources, band.targets))
        terms = sum(np.bincount(end, minlength=band.size) for end in (band.sources, band.targets))
        residual = (sum_rounding(terms) * gross)[band.place] + np.abs(imbalance) / self._unit
        return self._error_from(residual, np.abs(weights), UNDERFLOW / min(self._unit, 1))

    def precise_stationary(self, rates: DoubleDoubles) -> tuple[DoubleDoubles, float]:
        """`stationary` and `error` once more, from an elimination in double-double."""
        weights = self._band.dd_weights(rates[self._channels] / self._unit)
        return weights, self._roundings * gth.DD_OPERATION_ERROR + self.underflow

    def hitting_times(self) -> Floats:
        """Upper bounds on the mean time from each state to the pinned one, which is likely."""
        with np.errstate(over="ignore"):
            times = self.solve(np.ones(self._band.size), forward=False)
            return times * math.exp(self._roundings * ROUNDOFF)

    def _error_from(self, residual: Floats, weights: Floats, underflow: float) -> float:
        """H⁻¹·residual relative to the weights, with an underflow added for each operation."""
        operations = 64.0 * (self._band.width + 1) ** 2 + 64.0 * len(self._rates)
        with np.errstate(over="ignore", invalid="ignore"):
            errors = residual * _MAGNIFICATION + underflow * _MAGNIFICATION * operations
            errors = self._band.solve(errors, forward=True)
            worst = float(np.max(errors / np.maximum(weights, _LEAST_PROBABILITY)))
        worst *= math.exp(self._roundings * ROUNDOFF) / _MAGNIFICATION
        # Normalizing may double it.
        return 2 * worst / (1 - worst) if worst < 0.5 else math.inf


def _as_numbered(generator: SparseGenerator) -> Elimination:
    return Elimination(generator.rows, generator.table.weights, np.arange(generator.size))


def _narrowed(generator: SparseGenerator) -> Elimination:
    place = gth.narrowing_order(adjacency(generator.table))
    return Elimination(generator.rows, generator.table.weights, place)


def _fits(table: TransitionTable, most_work: float) -> bool:
    return gth.fits_narrowed(table.size, partial(adjacency, table), most_work)


CHEAP = Method(
    "GTH elimination", _as_numbered, lambda g: gth.work_as_numbered(g.rows) <= _CHEAP_WORK
)
MODEST = Method(
    "GTH elimination in a narrowed band", _narrowed, lambda g: _fits(g.table, _MODEST_WORK)
)
AFFORDABLE = MODEST._replace(applies=lambda g: _fits(g.table, _LAST_RESORT_WORK))
