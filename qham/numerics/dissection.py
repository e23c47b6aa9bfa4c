"""An order of elimination with little fill, and what it will cost, before any number is touched.

Nested dissection (George and Liu 1978) cuts the graph along a level of a breadth-first search, puts
that cut last, and treats the pieces alike. A plane of n states then takes n^1.5 steps, where a band
takes n². Lines and trees do better in the reverse Cuthill–McKee order (1969), so that is tried too.
SuperLU's own orderings come only with the factorization, which cannot be stopped if it runs away.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from qham.arrays import Integers
from qham.generator.rows import row
from qham.runtime.kernels import kernel

# This takes less time than a search for a better order.
_NEGLIGIBLE_WORK = 1e6
# Cutting a smaller piece saves nothing.
_SMALLEST_PIECE = 4
# A state with more than this times √size neighbours goes last, as in Amestoy, Davis and Duff's AMD.
_HUB_DEGREE = 10


class Plan(NamedTuple):
    """State i is eliminated in the turn `place[i]`, and `counts[turn]` later ones then adjoin it.

    `parents` is the elimination tree (Liu 1990): for each turn, the first of those later ones.
    """

    place: Integers
    counts: Integers
    parents: Integers

    @property
    def fill(self) -> int:
        """The entries of both triangular factors."""
        return 2 * int(self.counts.sum()) + len(self.place)

    @property
    def work(self) -> float:
        """The products in a factorization."""
        return float(np.square(self.counts, dtype=float).sum())


class Graph(NamedTuple):
    """The neighbours of i, in either direction, are neighbours[starts[i]:starts[i+1]]."""

    starts: Integers
    neighbours: Integers

    @classmethod
    def of(cls, size: int, sources: Integers, targets: Integers) -> "Graph":
        """A neighbour is listed once for each move that joins the two."""
        starts = np.zeros(size + 2, dtype=np.int64)
        neighbours = _link(np.asarray(sources, np.int64), np.asarray(targets, np.int64), starts)
        return cls(starts[:-1], neighbours)

    @classmethod
    def of_matrix(cls, matrix: Any) -> "Graph":
        return cls.of(matrix.shape[0], *matrix.tocoo().coords)

    @property
    def size(self) -> int:
        return len(self.starts) - 1


def cheapest_plan(graph: Graph, most_work: float) -> Plan | None:
    """The better of two orders, or None as soon as both are seen to take more work than that."""
    if plan := _plan_for(graph, np.arange(graph.size), min(most_work, _NEGLIGIBLE_WORK)):
        return plan
    hubs = np.diff(graph.starts) > _HUB_DEGREE * math.sqrt(graph.size)
    order, best = np.argsort(hubs, kind="stable"), None
    if _dissect(graph, order, graph.size - int(hubs.sum()), float(most_work)):
        best = _plan_for(graph, order, most_work)
    return _plan_for(graph, _cuthill_mckee(graph), best.work if best else most_work) or best


def _plan_for(graph: Graph, order: Integers, most_work: float) -> Plan | None:
    """The plan that takes the states in this order, or None if its work exceeds the limit."""
    plan = Plan(np.empty_like(order), np.zeros_like(order), np.full_like(order, -1))
    plan.place[order] = np.arange(graph.size)
    return plan if _count(graph, plan, order, float(most_work)) else None


def _cuthill_mckee(graph: Graph) -> Integers:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    links = np.ones(len(graph.neighbours), dtype=bool), graph.neighbours, graph.starts
    matrix = csr_array(links, shape=(graph.size, graph.size))
    return reverse_cuthill_mckee(matrix, symmetric_mode=True).astype(np.int64)


@kernel
def _link(sources: Integers, targets: Integers, starts: Integers) -> Any:
    """Count into `starts`, which has a spare entry, and return the neighbours."""
    neighbours = np.empty(2 * len(sources), np.uint32)
    for k in range(len(sources)):
        starts[sources[k] + 2] += 1
        starts[targets[k] + 2] += 1
    for i in range(2, len(starts)):
        starts[i] += starts[i - 1]
    for k in range(len(sources)):
        for i, j in (sources[k], targets[k]), (targets[k], sources[k]):
            neighbours[starts[i + 1]] = j
            starts[i + 1] += 1
    return neighbours


@kernel
def _search(graph: Graph, root: int, levels: Any, queue: Integers, first: int) -> int:
    """Breadth first through the states of level −1. They go to queue[first:returned]."""
    queue[first], levels[root], end = root, 0, first + 1
    while first < end:
        i = queue[first]
        first += 1
        for k in row(graph, i):
            j = graph.neighbours[k]
            if levels[j] == -1:
                queue[end], levels[j] = j, levels[i] + 1
                end += 1
    return end


@kernel
def _dissect(graph: Graph, order: Integers, size: int, most_work: float) -> bool:
    """Reorder order[:size]. A state has the level −2 unless its piece is being searched."""
    levels, queue = np.full(len(order), -2, np.int32), np.empty_like(order)
    parts = [(0, size)]
    while parts:
        start, stop = parts.pop()
        states = order[start:stop].copy()
        for i in states:
            levels[i] = -1
        for root in states:
            if levels[root] != -1:
                continue
            end = _search(graph, root, levels, queue, start)
            piece, cut = queue[start:end], 0
            if len(piece) > _SMALLEST_PIECE:
                # Seen from a far end, the levels are many and thin.
                for i in piece:
                    levels[i] = -1
                _search(graph, piece[-1], levels, queue, start)
                cut = _move_cut_last(graph, piece, levels)
                parts.append((start, end - cut))
            if (most_work := most_work - float(cut) ** 3 / 3) < 0:
                return False
            for k, i in enumerate(piece):
                order[start + k], levels[i] = i, -2
            start = end
    return True


@kernel
def _move_cut_last(graph: Graph, piece: Integers, levels: Any) -> int:
    """Choose the level that parts most pairs of states for its size. Return the size of the cut."""
    best, first, last, start = 0.0, 0, len(piece), 0
    for stop in range(1, len(piece)):
        if levels[piece[stop]] != levels[piece[start]]:
            pairs = start * (len(piece) - stop) / (stop - start)
            if pairs > best:
                best, first, last = pairs, start, stop
            start = stop
    end = len(piece)
    for place in range(last - 1, first - 1, -1):
        i, leads_on = piece[place], best == 0
        for j in graph.neighbours[graph.starts[i] : graph.starts[i + 1]]:
            leads_on |= levels[j] > levels[i]
        if leads_on:
            end -= 1
            piece[place], piece[end] = piece[end], i
    return len(piece) - end


@kernel
def _count(graph: Graph, plan: Plan, order: Integers, most_work: float) -> bool:
    """Row i of the lower factor is the paths up the tree from its earlier neighbours (Liu 1990)."""
    (place, counts, parents), seen = plan, np.empty_like(order)
    for i, state in enumerate(order):
        seen[i] = i
        for neighbour in graph.neighbours[graph.starts[state] : graph.starts[state + 1]]:
            k = place[neighbour]
            while k < i and seen[k] != i:
                most_work -= 2 * counts[k] + 1
                seen[k], counts[k] = i, counts[k] + 1
                if parents[k] < 0:
                    parents[k] = i
                k = parents[k]
        if most_work < 0:
            return False
    return True
