"""The coefficients of the series, order by order.

A correlation of k rods starts at order k in the entry rate. At order n it follows from those of
k + 1 rods at the same order and from order n − 1, so each order is one pass from n rods down to
one, and that last is the density. Expanding probabilities of whole configurations would cost the
same, but their normalisation cancels terms of size Lⁿ/n!, and a long gene would lose its digits.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qham.analysis.entry_series.kernels import balance, require_free_entry
from qham.arguments import EPSILON
from qham.bases.open_rods import most_rods
from qham.runtime.progress import Progress
from qham.runtime.threads import in_threads

_COEFFICIENTS_PER_CALL = 20_000_000  # A fraction of a second, after which Python sees a Ctrl-C.
# Two plain runs can agree and both be wrong, since both lose a small term beside a large one. This
# exceeds what one rounding can lose. Its signs alternate, as cancelling terms are often neighbours.
_DISTURBANCE = 1 + EPSILON * np.random.default_rng(0).uniform(1, 3, 1022) * np.tile([1, -1], 511)


def coefficient_count(L: int, ell: int, order: int) -> int:
    """How many correlations the orders 1…order compute."""
    layers = range(1, min(order, most_rods(L, ell)) + 1)
    return sum((order - rods + 1) * _placements(L, ell, rods) for rods in layers)


def stored_count(L: int, ell: int, order: int) -> int:
    """How many numbers are held at once: the layers of two orders, and the result."""
    layers = [_placements(L, ell, rods) for rods in range(1, min(order - 1, most_rods(L, ell)) + 1)]
    return 2 * sum(layers) + max(layers, default=0) + 4 * L * (order + 1)


def _placements(L: int, ell: int, rods: int) -> int:
    return math.comb(L - (rods - 1) * (ell - 1), rods)


def _disturb(terms: NDArray[Any]) -> None:
    rest = len(terms) % len(_DISTURBANCE)
    terms[:rest] *= _DISTURBANCE[:rest]
    terms[rest:].reshape(-1, len(_DISTURBANCE))[:] *= _DISTURBANCE


class Expansion:
    """Yields J_n and ρ_{i,n} for n = 0…order, for each row of `rates`.

    The rows are chains of one shape, worked side by side. Their entries are floats, balls, or the
    elements of any exact field. Every row after the first is disturbed in its last digits, where
    terms are about to cancel. So it shows what rounding can do to the first.
    """

    def __init__(self, rates: NDArray[Any], ell: int, order: int, progress: Progress) -> None:
        self._rates, self._order, self._progress = rates, order, progress
        self._length = rates.shape[1]
        self._ell = min(ell, self._length)
        self._most = min(order, most_rods(self._length, self._ell))
        self._below = np.zeros((max(self._most, 1), self._length + 1), dtype=np.int64)
        self._below[0] = np.arange(self._length + 1)
        for j in range(1, self._most):
            self._below[j, self._ell + 1 :] = np.cumsum(self._below[j - 1, 1 : -self._ell])

    def __iter__(self) -> Iterator[tuple[NDArray[Any], NDArray[Any]]]:
        # entering[k] is m of k rods with the entry free, at the order before.
        entering = [self._rates[:, :1] / self._rates[:, :1]]
        yield entering[0][:, 0], self._zeros(1)
        for order in range(1, self._order + 1):
            layers = self._correlations(entering, min(order, self._most), order == self._order)
            density = layers[0].copy()
            current = -density[:, : self._ell].sum(axis=1)
            yield current, density
            if order < self._order:
                for rods in range(1, len(layers)):
                    self._free_entry(rods, layers[rods], layers[rods - 1])
                entering = [current[:, None], *layers]

    def _correlations(
        self, entering: list[NDArray[Any]], most: int, last: bool
    ) -> list[NDArray[Any]]:
        """m of 1…most rods at the next order. The last order never stores its largest layer."""
        rolling = last and most > 1
        layers = [self._zeros(k) for k in range(1, most)] + [self._zeros(most - rolling)]
        for rods in range(most, 1, -1):
            arrays = (entering[rods - 1], layers[rods - 1], layers[rods - 2])
            self._balance(rods, rolling and rods == most, arrays)
            for terms in layers[rods - 2][1:]:
                _disturb(terms)
        layers[0] = (entering[0] + np.cumsum(layers[0], axis=1)) / self._rates
        self._progress.advance(self._length)
        return layers

    def _balance(self, rods: int, rolling: bool, arrays: tuple[NDArray[Any], ...]) -> None:
        done = self._below[rods - 1]
        run = self._runnable(balance)

        def block(chain: int) -> None:
            sites = np.zeros(rods, dtype=np.int64)
            own = (array[chain] for array in arrays)
            rates = self._rates[chain]
            run(rates, self._ell, self._below, sites, first, stop, rolling, *own)

        per_call = 1 if self._rates.dtype == object else _COEFFICIENTS_PER_CALL
        first = (rods - 1) * self._ell
        while first < self._length:
            stop = min(int(np.searchsorted(done, done[first] + per_call)), self._length)
            in_threads(block, range(len(self._rates)))
            self._progress.advance(int(done[stop] - done[first]))
            first = stop

    def _free_entry(self, rods: int, more: NDArray[Any], values: NDArray[Any]) -> None:
        run = self._runnable(require_free_entry)

        def whole(chain: int) -> None:
            sites = np.zeros(rods, dtype=np.int64)
            run(self._ell, self._length, self._below, sites, more[chain], values[chain])

        in_threads(whole, range(len(self._rates)))

    def _runnable(self, compiled: Any) -> Callable[..., None]:
        exact = self._rates.dtype == object
        return getattr(compiled, "py_func", compiled) if exact else compiled

    def _zeros(self, rods: int) -> NDArray[Any]:
        shape = (len(self._rates), _placements(self._length, self._ell, rods))
        return np.full(shape, self._rates[0, 0] - self._rates[0, 0], dtype=self._rates.dtype)
