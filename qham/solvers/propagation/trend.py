"""Readings at any later time, from a few taken after the chain has relaxed.

Each reading is then a polynomial in t of known degree. If the chain ends in one closed class there
is a sharper statement: the cumulants are linear in t, and each flow is a fixed multiple of the
sums. Both are tried, and the narrower ball is kept.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from flint import arb

from qham.solvers.propagation.problem import Estimate, Problem

# The share of the time covered so far over which relaxation is judged.
_NODE_SPREAD = 0.25
_CANCELLED = 1e-12


class Trend:
    """`read` gives the readings at any time up to `reached`."""

    def __init__(
        self, problem: Problem, read: Callable[[float], list[Estimate]], reached: float
    ) -> None:
        self._problem, self._reached = problem, reached
        levels, count = len(problem.levels), max(problem.degrees) + 2
        nodes = (reached * np.linspace(1, 1 - _NODE_SPREAD, count)).tolist()
        self._latest = read(reached)
        self.readings = _Polynomials(nodes, [_balls(read(t)) for t in nodes], problem.degrees)
        self.cumulants = self.readings
        if problem.kicks:
            nodes = (reached * np.linspace(1, 1 - _NODE_SPREAD, 3)).tolist()
            rows = [_converted(problem, _balls(read(t)), to_cumulants=True) for t in nodes]
            degrees = [0] + [1] * (levels - 1) + [0] * len(problem.probes)
            self.cumulants = _Polynomials(nodes, rows, degrees)

    def at(self, time: float) -> list[Estimate]:
        balls = others = self.readings.at(time)
        if self._problem.kicks:
            others = _converted(self._problem, self.cumulants.at(time), to_cumulants=False)
        estimates, stretch = [], arb(time) / self._reached
        for ball, other, degree, latest in zip(
            balls, others, self._problem.degrees, self._latest, strict=True
        ):
            # Terms that cancel altogether, as in ⟨x⟩ at p = q, go on growing.
            cancelled = abs(latest.ball.mid()) <= _CANCELLED * latest.terms
            terms = latest.terms * stretch ** (degree * cancelled)
            estimates.append(Estimate(other if other.rad() < ball.rad() else ball, terms))
        return estimates


class _Polynomials:
    """Each column is interpolated through one node more than its degree takes.

    The extra term of Newton's form, which would vanish, is the error: a slow mode that is still
    alive shows in it.
    """

    def __init__(self, nodes: list[float], rows: list[list[Any]], degrees: Sequence[int]) -> None:
        self._nodes, self._columns = nodes, []
        for r, degree in enumerate(degrees):
            column = [row[r] for row in rows[: degree + 2]]
            for order in range(1, degree + 2):
                for i in range(degree + 1, order - 1, -1):
                    column[i] = (column[i] - column[i - 1]) / (arb(nodes[i]) - nodes[i - order])
            self._columns.append(column)
        self.relaxed = all(column[-1].contains(0) for column in self._columns)

    def at(self, time: float) -> list[Any]:
        values = []
        for column in self._columns:
            value = arb(0, 2 * column[-1].abs_upper())
            for i in range(len(column) - 2, -1, -1):
                value = column[i] + value * (arb(time) - self._nodes[i])
            values.append(value)
        return values


def _balls(readings: list[Estimate]) -> list[Any]:
    return [reading.ball for reading in readings]


def _converted(problem: Problem, given: list[Any], to_cumulants: bool) -> list[Any]:
    """Between the sums G and the flows F, and ln G and F/G, as truncated polynomials.

    The first entry, the total probability, stays as it is.
    """
    result, weights = list(given), [sum(level) for level in problem.levels]
    sums, logarithms = (given, result) if to_cumulants else (result, given)
    factors: list[list[tuple[int, int]]] = [[] for _ in weights]
    for c, a, b in problem.products:
        if b:
            factors[c].append((a, b))
    for c in range(1, len(weights)):
        rest = sum(weights[a] * logarithms[a] * sums[b] for a, b in factors[c] if a) / arb(
            weights[c]
        )
        result[c] = (given[c] - rest) / sums[0] if to_cumulants else given[c] * sums[0] + rest
    place = {probe: r for r, probe in enumerate(problem.probes, len(weights))}
    for (j, c), r in sorted(place.items()):
        rest = sum(logarithms[place[j, a]] * sums[b] for a, b in factors[c])
        result[r] = (given[r] - rest) / sums[0] if to_cumulants else given[r] * sums[0] + rest
    return result
