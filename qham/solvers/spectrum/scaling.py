"""Diagonal similarities that bring a generator as near as they can to a normal matrix.

With detailed balance, √π makes it symmetric. Otherwise Osborne's iteration (1960) balances it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qham.arrays import Floats, Integers
from qham.generator.pattern import EdgePattern
from qham.generator.table import TransitionTable
from qham.numerics.arnoldi import LinearMap
from qham.runtime.kernels import kernel
from qham.solvers.graph.detailed_balance import detailed_balance

# All by trial. A scaling only has to be good: a poor one costs time, and never a wrong digit.
_BALANCING_WORK, _LEAST_SWEEPS = 2**28, 40  # About a second, but some sweeps however large it is.
_BALANCED_LOG = 1e-3  # A change in log₂ d that no longer matters to any condition number.
_OVERRELAXATION = 1.7  # Long chains settle sooner as this nears 2, where it stops converging.
_EIGENVECTOR_NOISE = 1e-15  # Smaller entries, relative to the largest, say nothing of the scale.
_DESENSITIZING_ROUNDS = 12  # Each is cheap, and the first few bring most of the gain.
_LEAST_NORM = 1e-60  # Relative to the largest. It keeps one step far from overflow.
_SMOOTHINGS = 3  # Averages over neighbours, which remove the noise of a random vector.
_WORTHWHILE = 5  # The fall in the condition numbers that repays a new search.


class Scaling(NamedTuple):
    """The rate from i to j is multiplied by d_i/d_j, where d = factors·2^exponents."""

    factors: Floats
    exponents: Integers

    @classmethod
    def from_logs(cls, logs: Floats) -> Scaling:
        """From log₂ d."""
        return cls(np.exp2(logs - np.rint(logs)), np.rint(logs).astype(np.int64))

    def within(self, kept: np.ndarray) -> Scaling:
        return Scaling(self.factors[kept], self.exponents[kept])


def balancing(size: int, sources: Integers, targets: Integers, rates: Floats) -> Scaling:
    """For strongly connected states, with the transitions in the order of their sources."""
    if not len(rates):
        return Scaling(np.ones(size), np.zeros(size, dtype=np.int64))
    distinct, channels = np.unique(rates, return_inverse=True)
    table = TransitionTable(EdgePattern(size, sources, targets, channels), distinct, True)
    if (balance := detailed_balance(table)) is not None:
        halves, odd = np.divmod(balance.exponents, 2)
        return Scaling(np.sqrt(np.ldexp(balance.mantissas, odd)), halves)
    arriving, states = np.argsort(targets, kind="stable"), np.arange(size + 1)
    starts = np.searchsorted(sources, states), np.searchsorted(targets[arriving], states)
    logs = np.zeros(size)
    sweeps = max(_LEAST_SWEEPS, _BALANCING_WORK // (len(rates) + 20 * size))
    _equalize(*starts, arriving, rates.copy(), logs, sweeps)
    return Scaling.from_logs(logs)


@kernel
def _equalize(
    out_starts: Integers,
    in_starts: Integers,
    arriving: Integers,
    rates: Floats,
    logs: Floats,
    sweeps: int,
) -> None:
    """Osborne's iteration: scale each state in turn so that its row and column sums agree."""
    for _ in range(sweeps):
        largest = 0.0
        for i in range(len(logs)):
            row = column = 0.0
            for k in range(out_starts[i], out_starts[i + 1]):
                row += rates[k]
            for k in range(in_starts[i], in_starts[i + 1]):
                column += rates[arriving[k]]
            change = _OVERRELAXATION * math.log2(column / row) / 2
            factor = 2.0**change
            for k in range(out_starts[i], out_starts[i + 1]):
                rates[k] *= factor
            for k in range(in_starts[i], in_starts[i + 1]):
                rates[arriving[k]] /= factor
            logs[i] += change
            largest = max(largest, abs(change))
        if largest < _BALANCED_LOG:
            return


def resolvent_balancing(matrix: csr_array, solve: LinearMap, adjoint: LinearMap) -> Floats | None:
    """Factors for the states that make a resolvent far smaller, if there are any.

    They equalize the norms of its rows and columns, as estimated from random vectors. That is
    Osborne's step, but it acts across the whole chain at once, and for the modes near the pole.
    """
    random, links = np.random.default_rng(0), abs(matrix) + abs(matrix.T)
    totals, logs = links.sum(axis=1), []
    for side in (solve, adjoint):
        starts = random.standard_normal((2, len(totals))).astype(matrix.dtype)
        norms = np.hypot(*(np.abs(side(start)) for start in starts))
        if not 0 < norms.max() < math.inf:
            return None
        logs.append(np.log(np.maximum(norms / norms.max(), _LEAST_NORM)))
        for _ in range(_SMOOTHINGS):
            logs[-1] = links @ logs[-1] / totals
    rows, columns = (np.exp(side - side.max()) for side in logs)
    if np.linalg.norm(rows) * np.linalg.norm(columns) < _WORTHWHILE**2 * (rows @ columns):
        return None
    return np.sqrt(columns / rows)


def desensitizing(right: Floats, left: Floats, least_gain: float = _WORTHWHILE) -> Floats | None:
    """Factors for the states that make some eigenvalues far less sensitive, if there are any.

    The columns hold the moduli of right and left eigenvectors, whose products are 1. A condition
    number is the product of their norms, and is large when the two live on different states.
    """
    right, left = ((side + _EIGENVECTOR_NOISE * side.max(axis=0)) ** 2 for side in (right, left))
    squares, totals = np.ones(len(right)), []
    for _ in range(_DESENSITIZING_ROUNDS):
        right_norms, left_norms = np.sqrt(squares @ right), np.sqrt((1 / squares) @ left)
        totals.append(right_norms @ left_norms)
        squares = np.sqrt(left @ (right_norms / left_norms) / (right @ (left_norms / right_norms)))
    return np.sqrt(squares) if totals[-1] < totals[0] / least_gain else None
