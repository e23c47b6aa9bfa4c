"""GTH elimination (Grassmann, Taksar and Heyman 1985): Gaussian elimination with no subtraction.

The matrix has −r_ij off the diagonal and loss_i + Σ_j r_ij on it. One state is pinned: it is left
out, and the rates into it count as losses. Eliminating k adds r_ik·r_kj/pivot to r_ij, and
r_ik·loss_k/pivot to loss_i. Each pivot is the sum of what remains in its row, so every factor is
accurate relative to its own size, whatever the spread of rates. The work is size·width², for a band
in which no move spans more than `width` places.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from qham.arrays import DoubleDoubles, Floats, Integers
from qham.generator.rows import Rows
from qham.messages import format_count
from qham.numerics.double_double import dd_add_to, dd_product, dd_quotient
from qham.runtime.kernels import kernel
from qham.runtime.memory import available_memory, require_memory
from qham.runtime.progress import Progress
from qham.runtime.threads import WORK_BETWEEN_CHECKS, spans

#: The relative error of a sum, a product or a quotient of positive double-doubles is at most this.
DD_OPERATION_ERROR = 2.0**-101
#: No state may outweigh the pinned one by more. Above 1, so that ties do not cost a second run.
HEAVIEST_STATE = 4

# Below this, a pivot's terms come too near the end of the floats.
_SMALLEST_PIVOT = 1e-280
# By trial. Each new pin costs an elimination, and may be up to 10³⁰⁸ times likelier than the last.
_MOST_PINS = 60


class Band:
    """Moves between states, and the factors for the latest rates that they were given.

    State i is eliminated in the turn `place[i]`. `sources`, `targets` and `pinned` are such places.
    The vectors that the methods take and return are by state.
    """

    def __init__(self, sources: Integers, targets: Integers, place: Integers, pinned: int) -> None:
        self.place, self.size, self.pinned = place, len(place), pinned
        self.sources, self.targets = place[sources], place[targets]
        self.width = int(np.abs(self.sources - self.targets).max())
        self._factors = np.empty((self.size, 2 * self.width + 1))

    def pin_likely_state(self, rates: Floats, loss: float = 0.0) -> Floats:
        """Factorize, and return the stationary weights relative to the pinned state's.

        A solve magnifies rounding by the greatest weight, which is at most `HEAVIEST_STATE` unless
        the search has failed.
        """
        weights, likelier = np.full(self.size, np.inf), self.pinned
        for _ in range(_MOST_PINS):
            self.pinned = likelier
            if (likelier := self.factorize(rates, loss)) < 0:
                inflows = rates * (self.sources == self.pinned)
                weights = np.bincount(self.targets, inflows, self.size).astype(float, copy=False)
                _substitute(self._factors, True, weights)
                weights[self.pinned] = 1
                # An overflow spreads downward, so the last of the largest is the true one.
                likelier = self.size - 1 - int(np.argmax(weights[::-1]))
                if weights[likelier] <= HEAVIEST_STATE:
                    break
        return weights[self.place]

    def factorize(self, rates: Floats, losses: Floats | float) -> int:
        """Return −1, or the place of a pivot that is too small, or negative as a loss may be."""
        kept = (self.sources != self.pinned) & (self.targets != self.pinned)
        # One index, for [i, width + j − i], is several times quicker than two.
        cells = 2 * self.width * self.sources + self.width + self.targets
        self._factors[:] = 0
        np.add.at(self._factors.ravel(), cells, rates * kept)
        losses = self.by_place(losses + self.into_pinned(rates))
        losses[self.pinned] = 1
        for start, stop in self._spans(WORK_BETWEEN_CHECKS):
            if (stuck := _eliminate(self._factors, losses, start, stop)) >= 0:
                return stuck
        return -1

    def solve(self, right_side: Floats, forward: bool) -> Floats:
        """Solve with the matrix, or if `forward` its transpose. The pinned state gets zero."""
        vector = self.by_place(right_side)
        vector[self.pinned] = 0
        _substitute(self._factors, forward, vector)
        return vector[self.place]

    def dd_weights(self, rates: DoubleDoubles) -> DoubleDoubles:
        """The weights of `pin_likely_state` once more, from an elimination in double-double."""
        size, width = self.size, self.width
        require_memory(16 * size * (2 * width + 3), f"eliminating {format_count(size)} states")
        band, (losses, weights) = np.zeros((size, 2 * width + 1, 2)), np.zeros((2, size, 2))
        _dd_fill(self.sources, self.targets, rates, self.pinned, band, losses, weights)
        losses[self.pinned, 0] = 1
        for start, stop in self._spans(WORK_BETWEEN_CHECKS // 8):
            _dd_eliminate(band, losses, weights, start, stop)
        _dd_substitute(band, weights)
        weights[self.pinned, 0] = 1
        return weights[self.place]

    def into_pinned(self, rates: Floats) -> Floats:
        """The rate from each state to the pinned one."""
        arrivals = np.bincount(self.sources, rates * (self.targets == self.pinned), self.size)
        return arrivals[self.place].astype(float, copy=False)

    def by_place(self, values: Floats) -> Floats:
        placed = np.empty(self.size)
        placed[self.place] = values
        return placed

    def _spans(self, work: int) -> Iterator[tuple[int, int]]:
        with Progress("eliminating", self.size, "states") as progress:
            for start, stop in spans(0, self.size, max(1, work // (self.width + 1) ** 2)):
                yield start, stop
                progress.advance(stop - start)


def work_as_numbered(rows: Rows) -> int:
    """The work of an elimination in the order of the rows."""
    return rows.size * _bandwidth(rows) ** 2


def narrowing_order(graph: Any) -> Integers:
    """The place of each state of a SciPy CSR graph in the reverse Cuthill–McKee order (1969)."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    return np.argsort(reverse_cuthill_mckee(graph))


def fits_narrowed(size: int, graph: Callable[[], Any], most_work: float) -> bool:
    """Whether work and memory allow that order. No graph is built unless a width of 100 would."""
    if size * 100**2 > most_work:
        return False
    place = narrowing_order(moves := graph())
    width = int(np.abs(np.repeat(place, np.diff(moves.indptr)) - place[moves.indices]).max())
    return size * width**2 <= most_work and 20 * size * width <= available_memory()


@kernel
def _bandwidth(rows: Rows) -> int:
    """The greatest difference between the numbers of two states that a transition joins."""
    width, (starts, entries, shift) = 0, rows
    for i in range(len(starts) - 1):
        lowest = np.int64(entries[starts[i]]) >> shift
        highest = np.int64(entries[np.int64(starts[i + 1]) - 1]) >> shift
        width = max(width, int(i - lowest), int(highest - i))
    return width


@kernel
def _eliminate(band: Floats, losses: Floats, start: int, stop: int) -> int:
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
            factor = band[k + below, width - below] / pivot
            if factor:
                losses[k + below] += factor * losses[k]
                row = band[k + below, width - below + 1 : width - below + 1 + reach]
                for j in range(reach):
                    row[j] += factor * onward[j]
    return -1


@kernel
def _substitute(band: Floats, forward: bool, vector: Floats) -> None:
    """Solve in place with the factors that `_eliminate` left."""
    size, width = band.shape[0], band.shape[1] // 2
    for k in range(size):
        factor = vector[k] / band[k, width]
        for d in range(1, min(width, size - 1 - k) + 1):
            if rate := band[k, width + d] if forward else band[k + d, width - d]:
                vector[k + d] += rate * factor
    for k in range(size - 1, -1, -1):
        total = vector[k]
        for d in range(1, min(width, size - 1 - k) + 1):
            if rate := band[k + d, width - d] if forward else band[k, width + d]:
                total += rate * vector[k + d]
        vector[k] = total / band[k, width]


@kernel
def _dd_fill(
    sources: Integers,
    targets: Integers,
    rates: DoubleDoubles,
    pinned: int,
    band: DoubleDoubles,
    losses: DoubleDoubles,
    inflows: DoubleDoubles,
) -> None:
    for k in range(len(sources)):
        i, j, rate = sources[k], targets[k], (rates[k, 0], rates[k, 1])
        if i == pinned:
            dd_add_to(inflows, j, rate)
        elif j == pinned:
            dd_add_to(losses, i, rate)
        else:
            dd_add_to(band[i], band.shape[1] // 2 + j - i, rate)


@kernel
def _dd_eliminate(
    band: DoubleDoubles, losses: DoubleDoubles, inflows: DoubleDoubles, start: int, stop: int
) -> None:
    """As `_eliminate`, with the inflows from the pinned state as one more row."""
    size, width = band.shape[0], band.shape[1] // 2
    for k in range(start, stop):
        reach, own = min(width, size - 1 - k), band[k]
        onward = own[width + 1 : width + 1 + reach]
        own[width, 0], own[width, 1] = losses[k, 0], losses[k, 1]
        for j in range(reach):
            dd_add_to(own, width, (onward[j, 0], onward[j, 1]))
        for below in range(reach + 1):
            row = band[k + below, width - below :] if below else inflows[k:]
            if row[0, 0]:
                factor, low = dd_quotient(row[0, 0], row[0, 1], own[width, 0], own[width, 1])
                if below:
                    loss = dd_product(factor, low, losses[k, 0], losses[k, 1])
                    dd_add_to(losses, k + below, loss)
                for j in range(reach):
                    dd_add_to(row, j + 1, dd_product(factor, low, onward[j, 0], onward[j, 1]))


@kernel
def _dd_substitute(band: DoubleDoubles, weights: DoubleDoubles) -> None:
    size, width = band.shape[0], band.shape[1] // 2
    for k in range(size - 1, -1, -1):
        for d in range(1, min(width, size - 1 - k) + 1):
            rate, low = band[k + d, width - d, 0], band[k + d, width - d, 1]
            dd_add_to(weights, k, dd_product(rate, low, weights[k + d, 0], weights[k + d, 1]))
        pivot, low = band[k, width, 0], band[k, width, 1]
        weights[k, 0], weights[k, 1] = dd_quotient(weights[k, 0], weights[k, 1], pivot, low)
