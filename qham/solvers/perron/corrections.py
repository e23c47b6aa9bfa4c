"""The linear step: (1 + discount − P)·δ + level·weights = defects, for δ and the number `level`.

P holds the jump probabilities of the Doob chain. Without the discount this is its Poisson equation.
With it, δ stays bounded even if the chain has all but fallen into pieces.
"""

from __future__ import annotations

import numpy as np

from qham.bases.paths import Integers
from qham.generator.pattern import Floats
from qham.generator.rows import Words
from qham.runtime.kernels import kernel
from qham.runtime.memory import available_memory
from qham.runtime.threads import spans
from qham.solvers import krylov
from qham.solvers.elimination import _eliminate, _substitute
from qham.solvers.perron.problem import Problem
from qham.solvers.singular import _bandwidth
from qham.solvers.sweeps import Vector

# Elimination takes size·width² steps. It goes first if they are cheap, and last if affordable.
_CHEAP_WORK = 1e7
_AFFORDABLE_WORK = 3e10
_WORK_BETWEEN_CHECKS = 2**28
_USEFUL_GAIN = 0.5
_RELAXATION = 0.7
_DRAWS = np.random.default_rng(0).random(4096)


class Corrections:
    """Solves for the steps of one problem: by BiCGStab, or by elimination in a band."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._rows = problem, problem.rows
        self._order: Integers | None = None
        self._tried_band, self._anchor = False, 0
        if problem.size * _bandwidth(*problem.rows) ** 2 <= _CHEAP_WORK:
            self._use_band(np.arange(problem.size))

    @property
    def direct(self) -> bool:
        return self._order is not None

    def solve(
        self, jumps: Floats, defects: Floats, weights: Floats, discount: float, tolerance: float
    ) -> tuple[Floats, float] | None:
        """δ and the level, or None if no method makes headway."""
        scale = np.abs(defects).max() or 1.0
        if not self.direct:
            step, level, gain = self._iterate(jumps, defects / scale, weights, discount, tolerance)
            if gain <= _USEFUL_GAIN:
                return step * scale, level * scale
            if not self.strengthen():
                return None
        step, level = self._eliminate(jumps, defects / scale, weights, discount)
        return step * scale, level * scale

    def strengthen(self) -> bool:
        """Turn to elimination, if that is affordable and not yet in use."""
        if not self._tried_band and self._rows.size <= _AFFORDABLE_WORK / 1e4:
            from scipy.sparse.csgraph import reverse_cuthill_mckee

            self._use_band(reverse_cuthill_mckee(self._problem.graph()))
            return self.direct
        return False

    def _use_band(self, order: Integers) -> None:
        size, (sources, targets, _) = self._rows.size, self._rows.edges()
        place = np.argsort(order)
        width = int(np.abs(place[sources] - place[targets]).max())
        self._tried_band = True
        if size * width**2 <= _CHEAP_WORK or (
            size * width**2 <= _AFFORDABLE_WORK and 20 * size * width <= available_memory()
        ):
            self._order, self._width = order, width
            self._cells = place[sources] * 2 * width + place[targets] + width

    def _eliminate(
        self, jumps: Floats, defects: Floats, weights: Floats, discount: float
    ) -> tuple[Floats, float]:
        size, columns, order = self._rows.size, 2 * self._width + 1, self._order
        band = np.bincount(self._cells, jumps, size * columns).astype(float, copy=False)
        band = band.reshape(size, columns)
        losses = np.full(size, discount)
        for start, stop in spans(0, size, max(1, _WORK_BETWEEN_CHECKS // columns**2)):
            _eliminate(band, losses, start, stop)

        def solve(right_side: Floats) -> Floats:
            vector, solution = right_side[order], np.empty(size)
            _substitute(band, False, vector)
            solution[order] = vector
            return solution

        # The level is that of the best piece of the chain, where δ is then zero.
        level = float((solve(defects) / solve(weights)).max())
        step = solve(defects - level * weights)
        return step - step.max(), level

    def _iterate(
        self, jumps: Floats, defects: Floats, weights: Floats, discount: float, tolerance: float
    ) -> tuple[Floats, float, float]:
        """Symmetric Gauss–Seidel by Eisenstat's trick, with the level as a term of rank one."""
        rows, size = self._rows, self._rows.size
        splits = np.empty((size, 2), dtype=rows.starts.dtype)
        inverse_pivots, excess, work = np.empty((3, size))
        _prepare(*rows, jumps, discount, splits, inverse_pivots, excess, work)
        matrix = (*rows, jumps, splits, inverse_pivots)

        def entered(vector: Floats) -> Floats:
            vector = vector * inverse_pivots
            _sweep_up(*matrix, vector)
            return vector

        def apply(vector: Vector, out: Vector) -> None:
            out[:] = vector
            _sweep_down(*matrix, out)
            at_anchor = out[anchor]
            np.add(np.multiply(excess, out, out=work), vector, out=work)
            _sweep_up(*matrix, work)
            out += work
            out += np.multiply(border, at_anchor, out=work)

        # δ is zero at a likely state, so the unknown in that place is free to carry the level.
        anchor = self._anchor = _likely_state(*rows, jumps, self._anchor, _DRAWS, work)
        with np.errstate(all="ignore"):
            unit = 1 / entered(weights)[anchor]
            border = entered(unit * weights - discount)
            step, gain, _ = krylov.bicgstab(apply, lambda: entered(defects), tolerance)
            _sweep_down(*matrix, step)
            return np.subtract(step, step[anchor], dtype=float), float(step[anchor] * unit), gain


@kernel
def _likely_state(
    starts: Words,
    entries: Words,
    shift: int,
    jumps: Floats,
    state: int,
    draws: Floats,
    visits: Floats,
) -> int:
    """The state that a short walk visits most."""
    for i in range(len(visits)):
        visits[i] = 0
    likeliest = state
    for draw in draws:
        k, last = np.int64(starts[state]), np.int64(starts[state + 1]) - 1
        while k < last and draw >= jumps[k]:
            draw -= jumps[k]
            k += 1
        state = int(np.int64(entries[k]) >> shift)
        visits[state] += 1
        if visits[state] >= visits[likeliest]:
            likeliest = state
    return likeliest


@kernel
def _prepare(
    starts: Words,
    entries: Words,
    shift: int,
    jumps: Floats,
    discount: float,
    splits: Words,
    inverse_pivots: Floats,
    excess: Floats,
    rising_share: Floats,
) -> None:
    """Find where each row's entries below the diagonal end and those above begin, and its pivot."""
    for i in range(len(excess)):
        below = above = fill = 0.0
        splits[i, 0], splits[i, 1] = starts[i], starts[i + 1]
        for k in range(starts[i], starts[i + 1]):
            j = np.int64(entries[k]) >> shift
            if j < i:
                below += jumps[k]
                fill += jumps[k] * rising_share[j]
                splits[i, 0] += 1
            elif j > i:
                above += jumps[k]
                splits[i, 1] -= 1
        diagonal = below + above + discount
        inverse = 1 / (diagonal - _RELAXATION * fill)
        inverse_pivots[i], excess[i] = inverse, diagonal * inverse - 2
        rising_share[i] = above * inverse


@kernel
def _sweep_up(
    starts: Words,
    entries: Words,
    shift: int,
    jumps: Floats,
    splits: Words,
    inverse_pivots: Floats,
    vector: Vector,
) -> None:
    bits = np.uint64(shift)
    for i in range(np.uint64(len(vector))):
        total = 0.0
        for k in range(np.uint64(starts[i]), np.uint64(splits[i, 0])):
            total += jumps[k] * vector[entries[k] >> bits]
        vector[i] += inverse_pivots[i] * total


@kernel
def _sweep_down(
    starts: Words,
    entries: Words,
    shift: int,
    jumps: Floats,
    splits: Words,
    inverse_pivots: Floats,
    vector: Vector,
) -> None:
    one, bits, size = np.uint64(1), np.uint64(shift), np.uint64(len(vector))
    for done in range(size):
        i, total = size - one - done, 0.0
        for k in range(np.uint64(splits[i, 1]), np.uint64(starts[i + one])):
            total += jumps[k] * vector[entries[k] >> bits]
        vector[i] += inverse_pivots[i] * total
