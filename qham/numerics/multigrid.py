"""The multigrid cycle, for any way of coarsening: an approximate inverse of a generator.

Sweeps soon remove the errors that change from state to state. What is left is smooth, or constant
within wells, and a smaller chain can solve for it. `aggregation` and `algebraic_multigrid` make
such chains. The cycle for H is the transpose of that for Hᵀ, so one hierarchy serves both.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qham.arrays import Floats, Words
from qham.generator.rows import Rows, index_type, row
from qham.numerics.geometry import likely_state
from qham.runtime.kernels import inlined, kernel

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# A level is visited twice, as in a W-cycle, once its moves are this many times fewer than those of
# the last such level. Above 2, so that the work stays in proportion to the finest level's.
_SHRINKING_FOR_TWO_VISITS = 3
# A rate that has underflowed must still join the chain.
_LEAST_RATE = 1e-200


class Links(NamedTuple):
    """A sparse matrix, for kernels."""

    starts: Any
    states: Words
    rates: Floats

    @classmethod
    def of(cls, matrix: csr_array) -> Links:
        states = matrix.indices.astype(np.int32, copy=False).view(np.uint32)
        return cls(matrix.indptr.astype(np.int64), states, matrix.data)


class Level:
    """Hᵀ has −rates[i, j] off the diagonal, and loss_i + Σ_j rates[i, j] on it."""

    def __init__(self, rates: csr_array, losses: Floats) -> None:
        self.rates, self.losses, self.size = rates, losses, len(losses)
        self.escape = rates @ np.ones(self.size)
        self.diagonal, self.outgoing = self.escape + losses, Links.of(rates)
        #: A state that the sweeps leave as it is, or −1.
        self.anchor = -1

    @classmethod
    def of(cls, rows: Rows, rates: Floats, loss: float = 0.0) -> Level:
        """From a rate of at most 1 for each entry of the rows."""
        from scipy.sparse import csr_array

        index = index_type(max(len(rates), rows.size))
        parts = (
            np.maximum(rates, _LEAST_RATE),
            (rows.entries >> rows.shift).astype(index),
            rows.starts.astype(index),
        )
        matrix = csr_array(parts, shape=(rows.size, rows.size))
        return cls(off_diagonal(matrix), np.full(rows.size, loss))

    @cached_property
    def incoming(self) -> Links:
        return Links.of(self.rates.T.tocsr())

    def likely_state(self) -> int:
        """From a walk with a step for each state, which can cross a plane."""
        rows = Rows(self.rates.indptr.astype(np.uint32), self.outgoing.states, 0)
        jumps = self.rates.data / np.repeat(self.escape, np.diff(self.rates.indptr))
        return likely_state(rows, jumps, 0, self.size)

    def product(self, vector: Floats, forward: bool) -> Floats:
        """H·vector if `forward`, else Hᵀ·vector."""
        return _product(*self._terms(forward), vector)

    def smooth(self, vector: Floats, right_side: Floats, forward: bool) -> None:
        """One symmetric Gauss–Seidel sweep, in place."""
        _sweep(*self._terms(forward), vector, right_side, self.diagonal, self.anchor)

    def _terms(self, forward: bool) -> tuple[Links, Floats, float]:
        """Hᵀ acts on differences, so that the huge constant of a deep well costs no digits."""
        return (self.incoming, self.diagonal, 0.0) if forward else (self.outgoing, self.losses, 1.0)


class Coarsening(NamedTuple):
    """The Hᵀ of `level` stands for restriction·Hᵀ·prolongation of the one before it."""

    restriction: csr_array
    prolongation: csr_array
    level: Level


@dataclass
class Hierarchy:
    """`solve_coarsest(right_side, forward)` is for the last level.

    Lumps interpolate poorly, and need a `w_cycle`, which visits some levels twice.
    """

    finest: Level
    coarsenings: list[Coarsening]
    solve_coarsest: Callable[[Floats, bool], Floats]
    w_cycle: bool = True

    def cycle(self, right_side: Floats, forward: bool) -> Floats:
        return self._visit(0, self.finest, right_side, forward, self.finest.rates.nnz)

    @cached_property
    def _transposed(self) -> list[Coarsening]:
        return [Coarsening(up.T, down.T, level) for down, up, level in self.coarsenings]

    def _visit(
        self, depth: int, level: Level, right_side: Floats, forward: bool, moves: int
    ) -> Floats:
        if depth == len(self.coarsenings):
            return self.solve_coarsest(right_side, forward)
        down, up, coarse = (self._transposed if forward else self.coarsenings)[depth]
        vector = np.zeros(level.size)
        level.smooth(vector, right_side, forward)
        residual = down @ (right_side - level.product(vector, forward))
        twice = self.w_cycle and _SHRINKING_FOR_TWO_VISITS * coarse.rates.nnz <= moves
        moves = coarse.rates.nnz if twice else moves
        correction = self._visit(depth + 1, coarse, residual, forward, moves)
        if twice and depth + 1 < len(self.coarsenings):
            residual -= coarse.product(correction, forward)
            correction += self._visit(depth + 1, coarse, residual, forward, moves)
        vector += up @ correction
        level.smooth(vector, right_side, forward)
        return vector


def off_diagonal(matrix: csr_array) -> csr_array:
    """A copy without the diagonal."""
    from scipy.sparse import csr_array

    own = np.repeat(np.arange(matrix.shape[0], dtype=matrix.indices.dtype), np.diff(matrix.indptr))
    parts = matrix.data * (matrix.indices != own), matrix.indices.copy(), matrix.indptr.copy()
    others = csr_array(parts, shape=matrix.shape)
    others.eliminate_zeros()
    return others


@inlined
def _row_product(links: Links, own: Floats, share: float, vector: Floats, i: int) -> float:
    total, base = own[i] * vector[i], share * vector[i]
    for k in row(links, i):
        total += links.rates[k] * (base - vector[links.states[k]])
    return total


@kernel
def _product(links: Links, own: Floats, share: float, vector: Floats) -> Floats:
    result = np.empty_like(vector)
    for i in range(len(vector)):
        result[i] = _row_product(links, own, share, vector, i)
    return result


@kernel
def _sweep(
    links: Links,
    own: Floats,
    share: float,
    vector: Floats,
    right_side: Floats,
    diagonal: Floats,
    anchor: int,
) -> None:
    size = len(vector)
    for turn in range(2 * size):
        i = min(turn, 2 * size - 1 - turn)
        step = 0.0 if i == anchor else 1 / diagonal[i]
        vector[i] += step * (right_side[i] - _row_product(links, own, share, vector, i))
