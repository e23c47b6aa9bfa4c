"""Newton's step by elimination without subtraction, which no spread of rates can upset.

With the Doob chain's stationary vector at hand, the level solves its equation in full and not to
first order. That is Howard's own step, which cannot go round in circles.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qham.arrays import Floats, Integers
from qham.runtime.memory import available_memory
from qham.runtime.threads import spans
from qham.solvers.perron.equation import Equation, Step
from qham.solvers.perron.problem import Problem
from qham.solvers.stationary.elimination import bandwidth, eliminate_band, substitute_band

# Elimination takes size·width² steps. It goes first if they are cheap, and last if affordable.
_CHEAP_WORK = 1e7
_AFFORDABLE_WORK = 3e10
_WORK_BETWEEN_CHECKS = 2**28
_LARGEST_LEAP = 30.0
_MOST_PINS = 20
_MOST_ROUNDS = 60


class Band(NamedTuple):
    """The place of each state in the band, and of the two ends of each entry of the rows."""

    place: Integers
    sources: Integers
    targets: Integers
    width: int


def cheap_band(problem: Problem) -> Band | None:
    """The states in their own order, if elimination costs next to nothing there."""
    if problem.size * bandwidth(*problem.rows) ** 2 > _CHEAP_WORK:
        return None
    return _band(problem, np.arange(problem.size))


def affordable_band(problem: Problem) -> Band | None:
    """The states in the reverse Cuthill–McKee order, if elimination can be afforded there."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    if problem.size > _AFFORDABLE_WORK / 1e4:
        return None
    band = _band(problem, np.argsort(reverse_cuthill_mckee(problem.graph())))
    cells = problem.size * band.width
    fits = cells * band.width <= _AFFORDABLE_WORK and 40 * cells <= available_memory()
    return band if fits else None


class DirectSteps:
    """The steps of one search, each zero at a likely state."""

    def __init__(self, band: Band) -> None:
        self._band, self._pinned = band, 0

    def solve(self, equation: Equation, discount: float, needed_gain: float) -> Step:
        """The step in full, whatever gain is needed."""
        factors, probabilities = self._pin(equation.jumps, discount)
        level = _level(equation, probabilities)
        return Step(self._solve(factors, equation.defects - _rise(equation, level)), level)

    def leap(self, equation: Equation, log_slack: float) -> Step | None:
        """The ψ whose ratios are a little above the estimate, but in the pinned state; or None.

        Where two distant parts of the chain tie for λ, Newton's steps raise the lesser by only a
        factor of e each. This solves the linear equation for ψ itself, which does it at once. The
        slack is the width that the enclosure may have, over the gap.
        """
        _, probabilities = self._pin(equation.jumps, max(min(equation.worst, 1) / 300, 1e-30))
        level = _level(equation, probabilities)
        level = float(np.logaddexp(level, log_slack + math.log(probabilities.max() / 8)))
        defects = equation.defects - _rise(equation, level)
        if defects.max() > _LARGEST_LEAP:
            return None
        by_place = self._by_place(defects)
        jumps = equation.jumps * np.exp(by_place)[self._band.sources]
        if (factors := self._factorize(jumps, -np.expm1(by_place))) is None:
            return None
        gains = self._solve(factors, np.expm1(defects))
        if not np.abs(gains).max() < 1e300:
            return None
        # A factor far below 1 is lost in its gain, so it is solved for as well.
        place, sources, targets, _ = self._band
        arrivals = np.bincount(sources, jumps * (targets == self._pinned), len(place))
        factor = np.maximum(self._solve(factors, arrivals[place].astype(float)), 1e-300)
        return Step(np.log1p(gains, out=np.log(factor), where=gains > -0.5), level)

    def _pin(self, jumps: Floats, discount: float) -> tuple[Floats, Floats]:
        """Pin a likely state. Return the factors, and the stationary vector of the jumps."""
        place, sources, targets, _ = self._band
        for pins_left in reversed(range(_MOST_PINS)):
            factors = self._factorize(jumps, np.full(len(place), discount))
            assert factors is not None
            visits, leaves = np.zeros(len(place)), sources == self._pinned
            np.add.at(visits, targets[leaves], jumps[leaves])
            substitute_band(factors, True, visits)
            visits[self._pinned] = 1
            if visits.max() <= 4 or not pins_left:
                break
            self._pinned = int(np.argmax(visits))
        assert factors is not None
        return factors, visits[place] / visits.sum()

    def _factorize(self, jumps: Floats, losses: Floats) -> Floats | None:
        """The factors, or None if negative losses leave a pivot that is not positive."""
        (place, sources, targets, width), pinned = self._band, self._pinned
        size, arrives = len(place), targets == pinned
        factors = np.zeros((size, 2 * width + 1))
        kept = ~arrives & (sources != pinned)
        np.add.at(factors, (sources, targets - sources + width), jumps * kept)
        losses += np.bincount(sources, jumps * arrives, size)
        losses[pinned] = 1
        for start, stop in spans(0, size, max(1, _WORK_BETWEEN_CHECKS // (width + 1) ** 2)):
            if eliminate_band(factors, losses, start, stop) >= 0:
                return None
        return factors

    def _solve(self, factors: Floats, right_side: Floats) -> Floats:
        scale = np.abs(right_side).max() or 1.0
        vector = self._by_place(right_side / scale)
        vector[self._pinned] = 0
        substitute_band(factors, False, vector)
        with np.errstate(over="ignore"):
            return vector[self._band.place] * scale

    def _by_place(self, values: Floats) -> Floats:
        placed = np.empty_like(values)
        placed[self._band.place] = values
        return placed


def _band(problem: Problem, place: Integers) -> Band:
    sources, targets = (place[states] for states in problem.rows.edges()[:2])
    return Band(place, sources, targets, int(np.abs(sources - targets).max()))


def _rise(equation: Equation, level: float) -> Floats:
    """What the right sides gain when ln gap gains the level."""
    if abs(level) < 1:
        return np.log1p(np.exp(equation.log_slopes) * math.expm1(level))
    gains = np.logaddexp(equation.log_rests, equation.log_slopes + level)
    slight = equation.log_slopes + max(level, 0) < -1
    # A tiny slope is lost in the rest's logarithm.
    gains[slight] = np.log1p(
        np.exp(equation.log_slopes[slight] + level) - np.exp(equation.log_slopes[slight])
    )
    return gains


def _level(equation: Equation, probabilities: Floats) -> float:
    """The level at which the mean defect vanishes. The mean rise is convex in it."""
    goal, level = float(probabilities @ equation.defects), 0.0
    # If no level is low enough, the chain does better to sit in its slowest state.
    lowest = -2 * equation.worst - 30
    highest = 2 * equation.worst + 30 - float(equation.log_slopes.min())
    for _ in range(_MOST_ROUNDS):
        rise = _rise(equation, level)
        slope = float(probabilities @ np.exp(equation.log_slopes + level - rise))
        move = (goal - float(probabilities @ rise)) / (slope or math.ulp(0))
        previous, level = level, min(max(level + move, lowest), highest)
        if abs(level - previous) <= 1e-9 * min(abs(level), 1):
            break
    return level
