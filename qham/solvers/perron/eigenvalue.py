"""λ(s) on one class: the methods, and the start that each s gets from those solved before it."""

import math
from collections import deque
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from qham.arrays import Floats
from qham.errors import ArgumentError, ConvergenceError
from qham.solvers.methods import Evidence, Job, Method
from qham.solvers.perron.balls import BallVector
from qham.solvers.perron.collatz_wielandt import Goal, Root, Trial, certify
from qham.solvers.perron.flows import opposed_flow
from qham.solvers.perron.newton import LARGEST_ESTIMATE, Newton
from qham.solvers.perron.ratios import LARGEST_TILT, DoubleDoubleVector
from qham.solvers.perron.tilted_block import TiltedBlock

# Each remembered solution saves steps, and costs a vector.
_REMEMBERED = 7
# Extrapolation may magnify errors by this much. Seven even steps ahead of an eighth give 127.
_MOST_GROWTH = 150
# A λ this far below its terms has cancelled. Only a block too large for balls settles for that.
_CANCELLED_BELOW = 1e-10
# Balls are Python objects, so a step on this many entries takes a fraction of a second.
_MOST_BALL_ENTRIES = 100_000


def _in_balls(newton: Newton, goal: Goal) -> None:
    if isinstance((trial := newton.trial).vector, DoubleDoubleVector):
        trial.update(BallVector(trial.block, trial.s, trial.vector.logs()), trial.estimate)
    newton.improve(goal)


def _balls_help(newton: Newton) -> bool:
    trial = newton.trial
    return trial.limited_by_rounding and len(trial.block.rows.entries) <= _MOST_BALL_ENTRIES


def _warily(newton: Newton, goal: Goal) -> None:
    newton.start_again_warily()
    newton.improve(goal)


def _went_astray(newton: Newton) -> bool:
    trial = newton.trial
    return not trial.limited_by_rounding and len(trial.block.rows.entries) <= _MOST_BALL_ENTRIES


#: Each gets a `Newton` and a goal, and improves the trial of the first in place.
METHODS = (
    Method("Newton's method in double-double", Newton.improve),
    Method("Newton's method with shorter steps", _warily, _went_astray),
    Method("Newton's method in ball arithmetic", _in_balls, _balls_help),
)


class PerronSearch:
    """The search for λ(s), from ψ = e^logs and an estimate of λ."""

    def __init__(self, block: TiltedBlock, s: float, logs: Floats, estimate: Fraction) -> None:
        if abs(s) * block.longest_step > LARGEST_TILT:
            raise ArgumentError(
                f"s = {s:g} is too large; keep s·increment within ±{LARGEST_TILT:g}"
            )
        estimate = min(estimate, LARGEST_ESTIMATE) if estimate > block.floor else Fraction()
        self.trial = Trial(block, s, DoubleDoubleVector(block, s, logs), estimate)
        methods = block.generator.methods.get("perron", METHODS)
        newton = Newton(self.trial)
        self._job = Job(block.name, methods, newton, tried=newton.tried)

    def converge(self, goal: Goal, excuses: Callable[[Root], bool] | None = None) -> Root:
        """Meet the goal. If all digits run out, settle for less, unless `excuses` says no."""
        trial = self.trial
        try:
            self._job.solve(lambda _: certify(trial, goal), goal)
        except ConvergenceError:
            if not trial.limited_by_rounding or (excuses and not excuses(trial.root)):
                raise
            trial.root.evidence().report(trial.block.name)
        return trial.root


class _Solved(NamedTuple):
    s: float
    value: float
    logs: Floats


class Curve:
    """Solves one block at any s."""

    def __init__(self, block: TiltedBlock) -> None:
        self.block = block
        self._solved: deque[_Solved] = deque(maxlen=_REMEMBERED)

    def root(self, s: float, rtol: float) -> Root:
        """λ(s), enclosed to `rtol` of itself, or of its terms if digits run out as they cancel."""

        def has_cancelled(root: Root) -> bool:
            return root.width <= rtol * _CANCELLED_BELOW * abs(s) * opposed_flow(self.block, s)

        return self.enclose(s, Goal(rtol), has_cancelled)

    def enclose(self, s: float, goal: Goal, excuses: Callable[[Root], bool] | None = None) -> Root:
        """λ(s), as `PerronSearch.converge` gives it."""
        block = self.block
        only_leaves = not block.generator.any(len(block.rows.entries))
        if only_leaves or (s == 0 and block.closed):
            value = block.floor if only_leaves else Fraction(0)
            argument = "λ is minus the escape rate" if only_leaves else "λ(0) = 0 in a closed class"
            Evidence("exact", argument).report(block.name)
            return Root(value, value, value)
        search = self.search(s)
        root = search.converge(goal, excuses)
        if all(s != solved.s for solved in self._solved):
            self._solved.append(_Solved(s, float(root.value), search.trial.vector.logs()))
        return root

    def search(self, s: float) -> PerronSearch:
        """The search at s, started from the polynomial through the nearest solutions."""
        untilted = _Solved(0.0, 0.0, np.zeros(self.block.size))
        known = [*self._solved, *[untilted] * (self.block.closed or not self._solved)]
        known.sort(key=lambda solved: abs(solved.s - s))
        while not sum(map(abs, weights := _lagrange([k.s for k in known], s))) <= _MOST_GROWTH:
            known.pop()
        logs = np.zeros(self.block.size)
        for weight, solved in zip(weights, known, strict=True):
            logs += weight * solved.logs
        estimate = sum(w * k.value for w, k in zip(weights, known, strict=True))
        logs -= self.block.generator.max(logs)
        return PerronSearch(self.block, s, logs, Fraction(estimate))


def _lagrange(nodes: list[float], s: float) -> list[float]:
    return [math.prod([(s - y) / (x - y) for y in nodes if y != x]) for x in nodes]
