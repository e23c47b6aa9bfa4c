"""Cheap measures of a chain's graph, from which its methods are chosen."""

import math
from functools import cached_property

import numpy as np

from qham.arrays import Floats
from qham.generator.rows import Rows, entry, row
from qham.numerics import gth
from qham.numerics.dissection import Graph, Plan, cheapest_plan
from qham.runtime.kernels import kernel
from qham.runtime.memory import fits_in_memory

# A search through this many states takes a millisecond, and tells a plane from a cube.
_BALL = 20_000
_CENTRES = (0.21, 0.47, 0.78)
# Within fewer moves, a plane with a few layers looks like a cube. A graph that has no such
# distances is short enough for sweeps.
_LEAST_RADIUS = 12
_FLAT_BELOW = 2.4
# A graph with over this many moves for each unit of work allowed is planned only if it is flat.
_MOVES_PER_WORK = 2e-4
_PLANNING_BYTES_PER_MOVE = 64
# For the walk: fixed, so that results repeat.
_SEED = 0


class Geometry:
    """Of the graph of some rows."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self.plan: Plan | None = None
        self._least_work = 0.0

    @cached_property
    def dimension(self) -> float:
        """The greatest d with which the states within r moves of one grow as r^d, in a sample."""
        size, exponents = self.rows.size, [0.0]
        for fraction in _CENTRES:
            counts = _ball_sizes(self.rows, int(fraction * size), min(_BALL, size // 2))
            if len(counts) <= _LEAST_RADIUS:
                return math.inf
            radii = np.arange(len(counts))
            growth = counts / np.interp(radii / 2, radii, counts)
            exponents.append(math.log2(growth[_LEAST_RADIUS:].max()))
        return max(exponents)

    @property
    def flat(self) -> bool:
        """Whether it is like a line or a plane, where sweeps are slow and eliminations cheap."""
        return self.dimension < _FLAT_BELOW

    def has_room(self, bytes_per_move: int) -> bool:
        """Whether memory allows a method that takes so much, and numbers the moves in 32 bits."""
        moves = len(self.rows.entries)
        return moves < 2**30 and fits_in_memory(bytes_per_move * moves)

    def can_eliminate(self, most_work: float, flat_work: float) -> bool:
        """Whether there is a `plan` within that work, or the second if flat, and room for it."""
        most_work, moves = flat_work if self.flat else most_work, len(self.rows.entries)
        promising = moves <= (most_work if self.flat else _MOVES_PER_WORK * most_work + _BALL)
        untried = self.plan is None and self._least_work < most_work
        if untried and promising and self.has_room(_PLANNING_BYTES_PER_MOVE):
            graph = Graph.of(self.rows.size, *self.rows.edges()[:2])
            self.plan, self._least_work = cheapest_plan(graph, most_work), most_work
        if self.plan is None or self.plan.work > most_work:
            return False
        return fits_in_memory(gth.BYTES_PER_ENTRY * self.plan.fill + gth.BYTES_PER_MOVE * moves)


def likely_state(rows: Rows, jumps: Floats, start: int, steps: int) -> int:
    """The state that a walk visits most. `jumps` has the probability of each entry."""
    return _most_visited(rows, jumps, start, np.random.default_rng(_SEED).random(steps))


@kernel
def _ball_sizes(rows: Rows, centre: int, most: int) -> Floats:
    """How many states lie within 0, 1, 2… moves, until they are `most`."""
    seen, queue = np.zeros(len(rows.starts) - 1, np.bool_), np.empty(len(rows.starts), np.int64)
    sizes = np.ones(most + 2)
    seen[centre], queue[0], first, end, radius = True, centre, 0, 1, 0
    while first < end <= most:
        shell, first = queue[first:end], end
        for i in shell:
            for k in row(rows, i):
                j = entry(rows, k)[0]
                if not seen[j]:
                    seen[j], queue[end] = True, j
                    end += 1
        radius += 1
        sizes[radius] = end
    return sizes[: radius + 1]


@kernel
def _most_visited(rows: Rows, jumps: Floats, state: int, draws: Floats) -> int:
    likeliest, visits = state, np.zeros(len(rows.starts) - 1, dtype=np.int32)
    for draw in draws:
        k, last = np.int64(rows.starts[state]), np.int64(rows.starts[state + 1]) - 1
        while k < last and draw >= jumps[k]:
            draw -= jumps[k]
            k += 1
        state = int(np.int64(entry(rows, k)[0]))
        visits[state] += 1
        if visits[state] >= visits[likeliest]:
            likeliest = state
    return likeliest
