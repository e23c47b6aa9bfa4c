"""The lowest eigenvalues of a whole chain, merged from those of its blocks."""

from __future__ import annotations

import contextlib
import math
from typing import NamedTuple

import numpy as np

from qham.arguments import EPSILON
from qham.arrays import Floats, Integers, Numbers
from qham.generator.table import TransitionTable
from qham.runtime.blas import one_blas_thread
from qham.runtime.progress import Progress
from qham.solvers.methods import Evidence, series
from qham.solvers.spectrum.block import MomentumBlock
from qham.solvers.spectrum.parts import Ring, split
from qham.solvers.spectrum.search import Search

# Below this size BLAS's threads gain little, and on a busy machine they wait for one another.
_THREADED_SIZE = 2000


class Spectrum(NamedTuple):
    """Eigenvalues by rising real part, and the momentum of each."""

    values: Numbers
    momenta: Integers


class Sectors:
    """The blocks of one momentum, or of all. Opposite momenta have conjugate spectra."""

    def __init__(self, table: TransitionTable, ring: Ring | None, momentum: int | None) -> None:
        self._sites = ring.sites if ring else 1
        momenta = range(self._sites // 2 + 1) if momentum is None else [momentum % self._sites]
        parts = split(table, ring)
        self._blocks = [
            block for m in momenta for part in parts if (block := MomentumBlock(part, m)).size
        ]
        self._momentum = momentum
        self.size = sum(block.size * self._copies(block) for block in self._blocks)

    def __str__(self) -> str:
        return "the model" if self._momentum is None else f"the sector of momentum {self._momentum}"

    @property
    def zeros(self) -> int:
        """How many of the eigenvalues are zero."""
        return sum(block.zeros * self._copies(block) for block in self._blocks)

    def lowest(self, count: int, rtol: float) -> Spectrum:
        """The `count` eigenvalues of lowest real part."""
        dense = [block for block in self._blocks if count >= self.size and not block.diagonal]
        if largest := max(dense, key=lambda block: block.size, default=None):
            largest.require_dense_room()
        threaded = largest and largest.size >= _THREADED_SIZE
        threads = contextlib.nullcontext() if threaded else one_blas_thread()
        with threads, series(), Progress("eigenvalues", unit="steps") as progress:
            # The zeros of absorbing states need no search.
            sought = count - sum(block.zeros for block in self._blocks if block.diagonal)
            batch = max(1, -(-sought // len(self._blocks))) if 0 < count < self.size else count
            searches = [Search(block, batch, rtol, progress) for block in self._blocks]
            if count < self.size:
                self._settle(searches, count, batch, progress)
            else:
                self._check(searches, math.inf, progress)
        if any(search.checked.limit < math.inf for search in searches):
            argument = "no lower one was missed, judging by the search and the pseudospectrum"
            Evidence("estimate", argument).report("eigenvalues")
        values, momenta = self._merged(searches)
        return Spectrum(values[:count], momenta[:count])

    def _settle(self, searches: list[Search], count: int, batch: int, progress: Progress) -> None:
        """Search and check until no block can hold anything more below the last one wanted."""
        while True:
            cutoff, searched = self._cutoff(searches, count), False
            for search in searches:
                if not search.covers(cutoff):
                    search.extend(batch, cutoff)
                    progress.advance()
                    searched = True
                    if not search.covers(cutoff) or cutoff == math.inf:
                        cutoff = self._cutoff(searches, count)
            batch = min(count, 2 * batch)
            if not searched and not self._check(searches, cutoff, progress):
                return

    def _check(self, searches: list[Search], cutoff: float, progress: Progress) -> bool:
        """Check whatever is unchecked and may lie below the cutoff. Say whether there was any."""
        due = [(search, cutoff) for search in searches if search.is_due(cutoff)]
        if not due:
            lowest = ((search, search.first_uncertain(cutoff)) for search in searches)
            due = [(search, real) for search, real in lowest if real is not None]
        for search, real in due:
            search.check(real)
            progress.advance()
        return bool(due)

    def _cutoff(self, searches: list[Search], count: int) -> float:
        """The real part of the last eigenvalue wanted, among those found so far."""
        reals = np.concatenate(
            [search.values.real for search in searches for _ in range(self._copies(search.block))]
        )
        if len(reals) < count:
            return math.inf
        return max(0.0, np.partition(reals, count - 1)[count - 1])

    def _copies(self, block: MomentumBlock) -> int:
        return 2 if self._momentum is None and not block.real else 1

    def _merged(self, searches: list[Search]) -> Spectrum:
        pieces = [(np.empty(0, dtype=complex), np.empty(0), np.empty(0, dtype=np.int64))]
        for search in searches:
            block, (values, errors, *_) = search.block, search.checked
            values = np.where(np.abs(values.imag) <= errors, values.real, values)
            if block.real:
                values, errors = in_conjugate_pairs(values, errors)
            values, errors = values * block.constants.unit, errors * block.constants.unit
            pieces.append((values, errors, np.full(len(values), block.momentum)))
            if self._copies(block) == 2:
                pieces.append((values.conj(), errors, self._sites - pieces[-1][2]))
        values, errors, momenta = map(np.concatenate, zip(*pieces, strict=True))
        ranks = ranks_by_real_part(values.real, errors)
        order = np.lexsort((momenta, values.imag, np.abs(values.imag), ranks))
        return Spectrum((values if values.imag.any() else values.real)[order] + 0.0, momenta[order])


def in_conjugate_pairs(values: Numbers, errors: Floats) -> tuple[Numbers, Floats]:
    """Mirror the upper half plane, unless some pair has had only one of its members made real."""
    upper, lower = (np.flatnonzero(side * values.imag > 0) for side in (1, -1))
    upper, lower = (half[np.argsort(values.real[half])] for half in (upper, lower))
    ranks = ranks_by_real_part(values.real, errors)
    if not np.array_equal(ranks[upper], ranks[lower]):
        return values, errors
    values, errors = values.copy(), errors.copy()
    values[lower], errors[lower] = values[upper].conj(), errors[upper]
    return values, errors


def ranks_by_real_part(reals: Floats, errors: Floats) -> Integers:
    """Real parts within their errors count as equal, or rounding would set the order."""
    order = np.argsort(reals, kind="stable")
    reals, errors = reals[order], (errors + 2 * EPSILON * np.abs(reals))[order]
    steps = np.diff(reals, prepend=reals.min(initial=0))
    rises = steps > errors + np.append(0, errors)[:-1]
    # Each must tie with the lowest of its rank. A chain of ties could span more than the tolerance.
    firsts, latest = np.maximum.accumulate(rises * np.arange(len(reals))), 0
    for i in np.flatnonzero(~rises & (steps > 0)).tolist():
        first = max(firsts[i], latest)
        if reals[i] - reals[first] > errors[i] + errors[first]:
            rises[i], latest = True, i
    ranks = np.empty(len(reals), dtype=np.int64)
    ranks[order] = np.cumsum(rises)
    return ranks
