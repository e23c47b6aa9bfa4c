"""Uniformization (Jensen 1953), with Poisson weights as in Fox and Glynn (1988).

If 1/tick is at least the greatest escape rate, B = 1 − tick·H is a stochastic matrix, and

    exp(−Ht) = Σ_k e^(−n)·n^k/k!·B^k,    n = t/tick.

No term is negative, so small entries keep their digits, and truncation costs the weights left out.
"""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from qham.arrays import DoubleDoubles, Floats
from qham.numerics.double_double import (
    dd_add_to,
    dd_product,
    dd_quotient,
    dd_sum,
    to_double_doubles,
)
from qham.runtime.kernels import kernel

#: A tail of e^−FULL_DEPTH is below the smallest float, which is e^−745.
FULL_DEPTH = 750


class PoissonWeights(NamedTuple):
    """The weights of the steps from `first` on, and the `tail`: the weight of all later ones."""

    first: int
    values: DoubleDoubles
    tail: float

    def apply(self, step: Any, vector: Any) -> Any:
        """Σ_k weight_k·step^k @ vector in floats, by Horner's rule. `first` must be 0."""
        result = self.values[-1, 0] * vector
        for weight in self.values[-2::-1, 0]:
            result = step @ result
            result += weight * vector
        return result

    def average(self, history: Floats) -> Floats:
        """The weighted sum over steps of an array (step, quantity, [high, low, size of terms])."""
        sums = np.zeros(history.shape[1:])
        _average(self.values, history[self.first :], sums)
        return sums


def tick_for(fastest_escape: float) -> float:
    """The mean time of a step. A 2% chance to stay put keeps a periodic chain from oscillating."""
    return 1 / (1.02 * fastest_escape)


def first_step(mean: float, depth: float = FULL_DEPTH) -> float:
    """Fewer steps than this have a chance below e^−depth (Chernoff's bound)."""
    return max(0.0, mean * (1 - math.sqrt(2 * depth / max(mean, 1))))


def steps_needed(mean: float, depth: float = FULL_DEPTH) -> float:
    """More steps than this have a chance below e^−depth (Bernstein's inequality)."""
    return mean + math.sqrt(2 * depth * mean) + 2 * depth / 3 + 2 if mean else 1


def weights(time: float, steps: float, tick: float = 1.0) -> PoissonWeights:
    """Those of fewer than `steps` steps, when the mean number is time/tick."""
    exact = Fraction(time) / Fraction(tick)
    mean, inverse = to_double_doubles([exact, 1 / max(exact, Fraction(1))])
    first = int(first_step(mean[0]))
    values, kept = np.zeros((int(steps_needed(mean[0])) - first, 2)), int(steps) - first
    _fill(mean, inverse, first, values)
    return PoissonWeights(first, values[:kept], float(values[kept:, 0].sum()))


@kernel
def _fill(mean: Floats, inverse: Floats, first: int, weights: DoubleDoubles) -> None:
    """Recur outward from the mode, so that nothing overflows, and normalize."""
    mode = int(mean[0]) - first
    weights[mode, 0] = 1.0
    for k in range(mode, 0, -1):
        high, low = dd_product(inverse[0], inverse[1], float(first + k), 0.0)
        high, low = dd_product(high, low, weights[k, 0], weights[k, 1])
        weights[k - 1, 0], weights[k - 1, 1] = dd_sum(high, 0.0, low, 0.0)
    for k in range(mode + 1, len(weights)):
        high, low = dd_product(mean[0], mean[1], weights[k - 1, 0], weights[k - 1, 1])
        weights[k, 0], weights[k, 1] = dd_quotient(high, low, float(first + k), 0.0)
    total = total_low = 0.0
    for k in range(len(weights)):
        total, total_low = dd_sum(total, total_low, weights[k, 0], weights[k, 1])
    total, total_low = dd_sum(total, 0.0, total_low, 0.0)
    for k in range(len(weights)):
        weights[k, 0], weights[k, 1] = dd_quotient(weights[k, 0], weights[k, 1], total, total_low)


@kernel
def _average(weights: DoubleDoubles, history: Floats, sums: Floats) -> None:
    for k in range(len(weights)):
        for r in range(len(sums)):
            term = dd_product(weights[k, 0], weights[k, 1], history[k, r, 0], history[k, r, 1])
            dd_add_to(sums, r, term)
            sums[r, 2] += weights[k, 0] * history[k, r, 2]
