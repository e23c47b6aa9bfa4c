"""The Poisson weights that turn the steps of a uniformized chain into a time."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from qham.arrays import DoubleDoubles, Floats
from qham.numerics.double_double import dd_product, dd_quotient, dd_sum, to_double_doubles
from qham.runtime.kernels import kernel

#: A tail of e^−DEEPEST is below the smallest float.
DEEPEST = 750


class Window(NamedTuple):
    """The weights of the steps from `first` on, and a bound on the weight of all later ones."""

    first: int
    weights: DoubleDoubles
    tail: float


def steps_needed(mean: float, depth: float) -> float:
    """A number of steps that is exceeded with a chance below e^−depth (Bernstein's inequality)."""
    return mean + math.sqrt(2 * depth * mean) + 2 * depth / 3 + 2 if mean else 1


def window(time: float, tick: float, steps: int) -> Window:
    """The weights of the steps below `steps`, for a clock whose steps take `tick` on average."""
    exact = Fraction(time) / Fraction(tick)
    (mean,) = to_double_doubles([exact])
    first = max(0, int(mean[0] - math.sqrt(2 * DEEPEST * mean[0])))
    weights = np.zeros((int(steps_needed(mean[0], DEEPEST)) - first, 2))
    inverse = to_double_doubles([1 / max(exact, Fraction(1))])[0]
    _fill(mean, inverse, first, weights)
    return Window(first, weights[: steps - first], float(weights[steps - first :, 0].sum()))


def mix(window: Window, history: Floats) -> Floats:
    """The weighted sum over steps of an array (step, reading, [large part, small part, terms])."""
    sums = np.zeros(history.shape[1:])
    _mix(window.weights, history[window.first :], sums)
    return sums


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
def _mix(weights: DoubleDoubles, history: Floats, sums: Floats) -> None:
    for k in range(len(weights)):
        for r in range(len(sums)):
            high, low = dd_product(weights[k, 0], weights[k, 1], history[k, r, 0], history[k, r, 1])
            high, low = dd_sum(sums[r, 0], sums[r, 1], high, low)
            sums[r, 0], sums[r, 1] = dd_sum(high, 0.0, low, 0.0)
            sums[r, 2] += weights[k, 0] * history[k, r, 2]
