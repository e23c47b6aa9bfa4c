"""Newton's step by BiCGStab: (1 + discount − P)·δ + level·slopes = defects.

P holds the jump probabilities of the Doob chain. Without the discount this is its Poisson equation.
"""

from __future__ import annotations

import math

import numpy as np

from qham.arrays import Floats, Vector, Words
from qham.numerics import bicgstab
from qham.runtime.kernels import kernel
from qham.solvers.perron.equation import Equation, Step
from qham.solvers.perron.problem import Problem

# Far from the solution, slopes are raised to this, which keeps the level within reach.
_LEAST_SLOPE = 0.03
USEFUL_GAIN = 0.5
_RELAXATION = 0.7
_DRAWS = np.random.default_rng(0).random(4096)


class IterativeSteps:
    """The steps of one search. The sweeps are those of `Sweeps`, with a rate for each entry."""

    def __init__(self, problem: Problem, effort: bicgstab.Effort = bicgstab.USUAL) -> None:
        self._rows, self._generator = problem.rows, problem.generator
        self.effort, self._anchor = effort, 0

    def solve(self, equation: Equation, discount: float, needed_gain: float) -> Step | None:
        """The step, or None if the iteration makes no headway."""
        defects, worst = equation.defects, equation.worst
        if not self._generator.max_norm(defects):
            return None
        slopes = np.maximum(np.exp(equation.log_slopes), min(worst, 1) * _LEAST_SLOPE)
        tolerance = min(max(worst, 0.1 * needed_gain, 1e-9), 0.03)
        with np.errstate(all="ignore"):
            change, level, gain = self._iterate(
                equation.jumps, defects / worst, slopes, discount, tolerance
            )
        if not gain <= USEFUL_GAIN:
            return None
        level *= worst
        if level > 0:
            # Where the slopes are small the level overshoots: the gap grows by no more than this.
            level = min(level, math.log1p(level) + max(self._generator.max(defects), 0))
        return Step(change * worst, level)

    def _iterate(
        self, jumps: Floats, defects: Floats, slopes: Floats, discount: float, tolerance: float
    ) -> tuple[Floats, float, float]:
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
        unit = 1 / entered(slopes)[anchor]
        border = entered(unit * slopes - discount)
        step, gain, _ = bicgstab.bicgstab(apply, lambda: entered(defects), tolerance, self.effort)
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
