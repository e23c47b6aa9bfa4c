"""GTH elimination (Grassmann, Taksar and Heyman 1985): a sparse LU with no subtraction.

The matrix has −r_ij off the diagonal and loss_i + Σ_j r_ij on it. One state is pinned: it is left
out, and the rates into it count as losses. Eliminating k adds r_ik·r_kj/pivot to r_ij, and
r_ik·loss_k/pivot to loss_i. Each pivot is the sum of what remains in its row, so every factor is
accurate relative to its own size, whatever the spread of rates. A library's LU finds its pivots by
subtraction, and loses a rate of escape that is below the rounding of the others.

The sums are in Crout's arrangement: at its own turn, a state collects what earlier ones add to it.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from qham.arrays import DoubleDoubles, Floats, Integers, Words
from qham.messages import format_count
from qham.numerics.dissection import Graph, Plan, cheapest_plan
from qham.numerics.double_double import add_by_place, dd_add_to, dd_product, dd_quotient
from qham.runtime.kernels import inlined, kernel
from qham.runtime.memory import require_memory
from qham.runtime.progress import Progress
from qham.runtime.threads import WORK_BETWEEN_CHECKS

#: The relative error of a sum, a product or a quotient of positive double-doubles is at most this.
DD_OPERATION_ERROR = 2.0**-101
#: No state may outweigh the pinned one by more. Above 1, so that ties do not cost a second run.
HEAVIEST_STATE = 4
#: For an entry of a `Plan`'s fill, and for a move of the chain.
BYTES_PER_ENTRY, BYTES_PER_MOVE = 12, 80

# Below this, a pivot's terms come too near the end of the floats.
_SMALLEST_PIVOT = 1e-280
# By trial. Each new pin costs an elimination, and may be up to 10³⁰⁸ times likelier than the last.
_MOST_PINS = 60
# Shorter columns gain nothing from vector instructions.
_LONG_COLUMN = 12


class _Pattern(NamedTuple):
    """At its turn k adjoins later[starts[k]:starts[k+1]]. `earlier` is the transpose. Both rise."""

    starts: Integers
    later: Words
    earlier_starts: Integers
    earlier: Words


class Factors:
    """Moves between states, and the factors for the latest rates that they were given.

    State i is eliminated in the turn `place[i]`. `sources`, `targets` and `pinned` are such places.
    The vectors that the methods take and return are by state.
    """

    def __init__(
        self, sources: Integers, targets: Integers, pinned: int, plan: Plan | None = None
    ) -> None:
        if plan is None:
            plan = cheapest_plan(Graph.of(int(sources.max()) + 1, sources, targets), np.inf)
            assert plan
        self.plan, self.place, self.size = plan, plan.place, len(plan.place)
        self.pinned = int(plan.place[pinned])
        self.sources, self.targets = plan.place[sources], plan.place[targets]
        self._pattern = _pattern(Graph.of(self.size, self.sources, self.targets), plan)
        self._cells = _cells(self._pattern, self.sources, self.targets)
        # The rates from each state to its later ones, and those back.
        self._rates, self._pivots = np.empty((2, len(self._pattern.later))), np.empty(self.size)

    @property
    def most_operations(self) -> float:
        """A bound on the products that go into the rates of one state."""
        return (np.diff(self._pattern.earlier_starts).max() + 1.0) * (self.plan.counts.max() + 1.0)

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
                self._substitute(weights, forward=True)
                weights[self.pinned] = 1
                # An overflow spreads downward, so the last of the largest is the true one.
                likelier = self.size - 1 - int(np.argmax(weights[::-1]))
                if weights[likelier] <= HEAVIEST_STATE:
                    break
        return weights[self.place]

    def factorize(self, rates: Floats, losses: Floats | float) -> int:
        """Return −1, or the place of a pivot that is too small, or negative as a loss may be."""
        self._rates[:] = 0
        np.add.at(self._rates.ravel(), self._cells, rates * self._kept())
        losses = self.by_place(losses + self.into_pinned(rates))
        losses[self.pinned] = 1
        room = self._pattern.starts.copy(), np.empty((4, self.size))
        for span in self._spans(WORK_BETWEEN_CHECKS):
            stuck = _eliminate(self._pattern, self._rates, self._pivots, losses, *room, *span)
            if stuck >= 0:
                return stuck
        return -1

    def solve(self, right_side: Floats, forward: bool) -> Floats:
        """Solve with the matrix, or if `forward` its transpose. The pinned state gets zero."""
        vector = self.by_place(right_side)
        vector[self.pinned] = 0
        self._substitute(vector, forward)
        return vector[self.place]

    def dd_weights(self, rates: DoubleDoubles) -> DoubleDoubles:
        """The weights of `pin_likely_state` once more, from an elimination in double-double."""
        size, pattern = self.size, self._pattern
        require_memory(
            2 * self._rates.nbytes + 88 * size, f"eliminating {format_count(size)} states"
        )
        factors, (pivots, losses, weights) = (
            np.zeros((*self._rates.shape, 2)),
            np.zeros((3, size, 2)),
        )
        for sums, places, chosen in (
            (factors.reshape(-1, 2), self._cells, self._kept()),
            (losses, self.sources, self.targets == self.pinned),
            (weights, self.targets, self.sources == self.pinned),
        ):
            add_by_place(sums, places[chosen], rates[chosen])
        losses[self.pinned, 0] = 1
        room = pattern.starts.copy(), np.empty((2, size, 2))
        for span in self._spans(WORK_BETWEEN_CHECKS // 8):
            _dd_eliminate(pattern, factors, pivots, losses, weights, *room, *span)
        _dd_substitute(pattern, factors[1], pivots, weights)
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

    def _kept(self) -> Any:
        sources, targets = self.sources, self.targets
        return (sources != self.pinned) & (targets != self.pinned) & (sources != targets)

    def _substitute(self, vector: Floats, forward: bool) -> None:
        out, back = self._rates
        _substitute(self._pattern, *((out, back) if forward else (back, out)), self._pivots, vector)

    def _spans(self, work: int) -> Iterator[tuple[int, int]]:
        stops = [self.size]
        if self.plan.work > work:
            done = np.cumsum(np.square(self.plan.counts, dtype=float))
            stops = [*np.searchsorted(done, np.arange(work, done[-1], work)).tolist(), self.size]
        with Progress("eliminating", len(stops), "parts") as progress:
            for span in pairwise([0, *stops]):
                yield span
                progress.advance()


def _pattern(graph: Graph, plan: Plan) -> _Pattern:
    starts, earlier_starts = np.zeros((2, graph.size + 1), dtype=np.int64)
    np.cumsum(plan.counts, out=starts[1:])
    # The spare entry is the cell of any move from the last state to itself.
    later, earlier = np.empty((2, starts[-1] + 1), dtype=np.uint32)
    pattern = _Pattern(starts, later, earlier_starts, earlier)
    _fill_pattern(graph, plan.parents, pattern, starts.copy(), np.empty_like(starts))
    return pattern


@kernel
def _fill_pattern(graph: Graph, parents: Integers, p: _Pattern, ends: Integers, seen: Any) -> None:
    """State i adjoins those on the paths up the elimination tree from its earlier neighbours."""
    for i in range(len(parents)):
        seen[i], count = i, 0
        for place in range(graph.starts[i], graph.starts[i + 1]):
            k = int(np.int64(graph.neighbours[place]))
            while k < i and seen[k] != i:
                seen[k], p.later[ends[k]] = i, i
                ends[k] += 1
                k, count = parents[k], count + 1
        p.earlier_starts[i + 1] = p.earlier_starts[i] + count
    for i in range(len(parents)):
        ends[i] = p.earlier_starts[i]
    for k in range(len(parents)):
        for i in p.later[p.starts[k] : p.starts[k + 1]]:
            p.earlier[ends[i]] = k
            ends[i] += 1


@kernel
def _cells(p: _Pattern, sources: Integers, targets: Integers) -> Integers:
    """Where the rate of each move lies among the factors."""
    cells = np.empty_like(sources)
    for move in range(len(sources)):
        k, i = min(sources[move], targets[move]), max(sources[move], targets[move])
        first, stop = p.starts[k], p.starts[k + 1]
        while first < stop:
            middle = (first + stop) // 2
            first, stop = (middle + 1, stop) if p.later[middle] < i else (first, middle)
        cells[move] = first + len(p.later) * (i == sources[move])
    return cells


@inlined
def _add_multiples(out: Floats, back: Floats, a: float, b: float, rates: Floats, at: int) -> None:
    onward, returning = rates[0, at:], rates[1, at:]
    for j in range(len(out)):
        out[j] += a * onward[j]
        back[j] += b * returning[j]


@kernel
def _eliminate(
    p: _Pattern,
    rates: Floats,
    pivots: Floats,
    losses: Floats,
    cursors: Integers,
    room: Floats,
    start: int,
    stop: int,
) -> int:
    """cursors[k] is the entry of k for the next state that adjoins it."""
    out, back, packed_out, packed_back = room[0], room[1], room[2], room[3]
    for i in range(start, stop):
        for e in range(p.starts[i], p.starts[i + 1]):
            out[p.later[e]], back[p.later[e]] = rates[0, e], rates[1, e]
        earlier, packed = p.earlier[p.earlier_starts[i] : p.earlier_starts[i + 1]], False
        for turn, k in enumerate(earlier):
            at = cursors[k] = cursors[k] + 1
            a, b = rates[1, at - 1] / pivots[k], rates[0, at - 1] / pivots[k]
            losses[i] += a * losses[k]
            rest = p.later[at : p.starts[k + 1]]
            count = len(rest)
            if count < _LONG_COLUMN:
                for e, j in enumerate(rest):
                    out[j] += a * rates[0, at + e]
                    back[j] += b * rates[1, at + e]
            elif rest[-1] - rest[0] + 1 == count:
                _add_multiples(out[rest[0] : rest[-1] + 1], back[rest[0] :], a, b, rates, at)
            else:
                # The states of one cut adjoin the same later ones, which are packed once for all.
                if not packed:
                    for e, j in enumerate(rest):
                        packed_out[e], packed_back[e] = out[j], back[j]
                _add_multiples(packed_out[:count], packed_back, a, b, rates, at)
                packed = turn + 1 < len(earlier) and _goes_on_alike(
                    p, cursors, k, earlier[turn + 1]
                )
                if not packed:
                    for e, j in enumerate(rest):
                        out[j], back[j] = packed_out[e], packed_back[e]
        pivot = losses[i]
        for e in range(p.starts[i], p.starts[i + 1]):
            rates[0, e], rates[1, e] = out[p.later[e]], back[p.later[e]]
            pivot += rates[0, e]
        if pivot < _SMALLEST_PIVOT:
            return i
        pivots[i] = pivot
    return -1


@inlined
def _goes_on_alike(p: _Pattern, cursors: Integers, k: int, following: int) -> bool:
    """Whether both adjoin the same states from here on. A parent has all those of its child."""
    count = p.starts[k + 1] - cursors[k]
    is_parent = p.later[p.starts[k]] == following
    return is_parent and p.starts[following + 1] - cursors[following] - 1 == count


@kernel
def _substitute(p: _Pattern, down: Floats, up: Floats, pivots: Floats, vector: Floats) -> None:
    """Solve in place. A rate of zero is skipped, so that it does not meet an overflow."""
    for k in range(len(vector)):
        factor = vector[k] / pivots[k]
        for e in range(np.uint64(p.starts[k]), np.uint64(p.starts[k + 1])):
            if down[e]:
                vector[p.later[e]] += down[e] * factor
    for k in range(len(vector) - 1, -1, -1):
        total = vector[k]
        for e in range(np.uint64(p.starts[k]), np.uint64(p.starts[k + 1])):
            if up[e]:
                total += up[e] * vector[p.later[e]]
        vector[k] = total / pivots[k]


@inlined
def _times(a: tuple[float, float], numbers: DoubleDoubles, i: int) -> tuple[float, float]:
    return dd_product(a[0], a[1], numbers[i, 0], numbers[i, 1])


@inlined
def _over(numbers: DoubleDoubles, i: int, pivots: DoubleDoubles, k: int) -> tuple[float, float]:
    return dd_quotient(numbers[i, 0], numbers[i, 1], pivots[k, 0], pivots[k, 1])


@kernel
def _dd_eliminate(
    p: _Pattern,
    rates: DoubleDoubles,
    pivots: DoubleDoubles,
    losses: DoubleDoubles,
    inflows: DoubleDoubles,
    cursors: Integers,
    room: DoubleDoubles,
    start: int,
    stop: int,
) -> None:
    """As `_eliminate`, with the inflows from the pinned state as one more row."""
    onward, returning, out, back = rates[0], rates[1], room[0], room[1]
    for i in range(start, stop):
        for e in range(p.starts[i], p.starts[i + 1]):
            for part in range(2):
                j = p.later[e]
                out[j, part], back[j, part] = onward[e, part], returning[e, part]
        for k in p.earlier[p.earlier_starts[i] : p.earlier_starts[i + 1]]:
            a, b = _over(returning, cursors[k], pivots, k), _over(onward, cursors[k], pivots, k)
            cursors[k] += 1
            dd_add_to(losses, i, _times(a, losses, k))
            dd_add_to(inflows, i, _times(b, inflows, k))
            for e in range(np.uint64(cursors[k]), np.uint64(p.starts[k + 1])):
                dd_add_to(out, p.later[e], _times(a, onward, e))
                dd_add_to(back, p.later[e], _times(b, returning, e))
        pivots[i, 0], pivots[i, 1] = losses[i, 0], losses[i, 1]
        for e in range(p.starts[i], p.starts[i + 1]):
            for part in range(2):
                j = p.later[e]
                onward[e, part], returning[e, part] = out[j, part], back[j, part]
            dd_add_to(pivots, i, (onward[e, 0], onward[e, 1]))


@kernel
def _dd_substitute(
    p: _Pattern, returning: DoubleDoubles, pivots: DoubleDoubles, weights: DoubleDoubles
) -> None:
    for k in range(len(weights) - 1, -1, -1):
        for e in range(p.starts[k], p.starts[k + 1]):
            dd_add_to(weights, k, _times((returning[e, 0], returning[e, 1]), weights, p.later[e]))
        weights[k, 0], weights[k, 1] = _over(weights, k, pivots, k)
