"""λ(s) on one class, with each s started from the solutions nearest to it."""

from __future__ import annotations

import math
from collections import deque
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from qham.arrays import Floats
from qham.solvers.perron.flows import opposed_flow
from qham.solvers.perron.newton import Goal, Newton, Root, too_wide
from qham.solvers.perron.problem import Problem

_REMEMBERED = 7
# Extrapolation may magnify errors by this much. Seven even steps ahead of an eighth give 127.
_MOST_GROWTH = 150
# A λ this far below its terms has cancelled. Only a problem too large for balls settles for that.
_CANCELLED = 1e-10


class _Solved(NamedTuple):
    s: float
    value: Fraction
    logs: Floats


class Curve:
    """Solves one problem at any s."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._solved: deque[_Solved] = deque(maxlen=_REMEMBERED)

    def root(self, s: float, rtol: float) -> Root:
        """λ(s), enclosed to `rtol` of itself, or of its terms if digits run out as they cancel."""
        root = self.enclose(s, goal := Goal(rtol))
        if (width := float(root.width)) > (allowed := goal.width(root)):
            terms = abs(s) * opposed_flow(self.problem, s)
            if width > rtol * _CANCELLED * terms:
                raise too_wide(self.problem, s, width, allowed)
        return root

    def enclose(self, s: float, goal: Goal) -> Root:
        """λ(s), as narrowly as the goal asks or as rounding allows."""
        only_leaves = not self.problem.generator.any(len(self.problem.rows.entries))
        if only_leaves or (s == 0 and self.problem.closed):
            value = -self.problem.slowest_escape if only_leaves else Fraction(0)
            return Root(value, value, value)
        search = self.search(s)
        root = search.converge(goal)
        if all(s != solved.s for solved in self._solved):
            self._solved.append(_Solved(s, root.value, search.vector.logs()))
        return root

    def search(self, s: float) -> Newton:
        """The iteration at s, started from the polynomial through the nearest solutions."""
        untilted = _Solved(0.0, Fraction(0), np.zeros(self.problem.size))
        known = [*self._solved, *[untilted] * (self.problem.closed or not self._solved)]
        known.sort(key=lambda solved: abs(solved.s - s))
        while not sum(map(abs, weights := _lagrange([k.s for k in known], s))) <= _MOST_GROWTH:
            known.pop()
        logs = np.zeros(self.problem.size)
        for weight, solved in zip(weights, known, strict=True):
            logs += weight * solved.logs
        estimate = sum(w * float(k.value) for w, k in zip(weights, known, strict=True))
        return self._start(s, logs - self.problem.generator.max(logs), Fraction(estimate))

    def _start(self, s: float, logs: Floats, estimate: Fraction) -> Newton:
        return Newton(self.problem, s, logs, estimate)


def _lagrange(nodes: list[float], s: float) -> list[float]:
    return [
        math.prod((s - other) / (node - other) for other in nodes if other != node)
        for node in nodes
    ]
