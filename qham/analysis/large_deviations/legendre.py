"""The rate function I(j) = max over s of s·j − λ(s).

The quantity is concave in s. Any value of it is a lower bound on I, and the chords through three
points round the maximum give an upper bound. So no derivative is needed, and a kink does no harm.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from qham.analysis.large_deviations.classes import (
    greatest,
    own_problems,
    smallest_problems,
    start_matters,
)
from qham.arguments import DEFAULT_RTOL, as_floats, as_tolerance, shaped
from qham.errors import ConvergenceError, ReducibleError
from qham.models.counter import Counter, as_counter
from qham.runtime.progress import Progress, with_progress
from qham.solvers.classes import reachable
from qham.solvers.perron import cycles
from qham.solvers.perron.curve import Curve
from qham.solvers.perron.newton import Root
from qham.solvers.perron.problem import Problem

_MOST_PROBES = 300
_GOLDEN = 0.382
# I is quadratic at the mean, so one this far below its scale is within the rounding of j itself.
_CANCELLED = 1e-30


@with_progress
def rate_function(
    counter: Counter, j: Any, *, initial: Any = None, rtol: float = DEFAULT_RTOL
) -> Any:
    """I(j), such that the chance of x(t) ≈ j·t falls as e^(−t·I(j)), at a number or an array.

    It is zero at j = v, and infinite where x cannot go.

    >>> import qham
    >>> x = qham.LASEP(L=12, N=4, ell=2, p=1, q=0).tracer()
    >>> qham.rate_function(x, [-0.1, 0, 1]).round(6).tolist()
    [inf, 1.0, 0.419097]
    """
    counter, currents, tolerance = as_counter(counter), as_floats("j", j), as_tolerance(rtol)
    if start_matters(counter, initial):
        _require_one_route(counter, initial)
    transform = _Transform(smallest_problems(counter, initial), tolerance)
    distinct, places = np.unique(currents, return_inverse=True)
    found = np.empty(len(distinct))
    with Progress("I(j)", len(distinct), "points") as progress:
        for k, current in enumerate(distinct.tolist()):
            found[k] = transform.at(current)
            progress.advance()
    return shaped(found[places.ravel()], currents)


class _Transform:
    def __init__(self, problems: list[Problem], rtol: float) -> None:
        self._curves, self._rtol = [Curve(problem) for problem in problems], rtol
        self._levels = {
            sign: [cycles.level_entries(problem, sign) for problem in problems] for sign in (1, -1)
        }
        #: Where the last maximum lay, and the tilt that changes a rate by a factor of e.
        self._last = 0.0
        self._unit = 1 / float(max(map(abs, problems[0].steps), default=0) or 1)

    def at(self, j: float) -> float:
        for sign, levels in self._levels.items():
            if sign * j >= 0 and all(level is not None for level in levels):
                return math.inf if j else self._standstill(levels)
        gains: dict[float, Root] = {}

        def probe(s: float) -> None:
            gains[s] = self._gain(s, j, max((gain.lower for gain in gains.values()), default=0))

        reach = self._unit / 4
        for s in dict.fromkeys([0.0, self._last, self._last + reach, self._last - reach]):
            probe(s)
        self._last = _maximize(gains, probe, self._rtol, j)
        best = gains[self._last]
        return float(best.value) if best.lower > 0 else 0.0

    def _gain(self, s: float, j: float, best: Fraction | int) -> Root:
        """s·j − λ(s), enclosed well within the tolerance of itself or of the best so far."""
        product, share = Fraction(s) * Fraction(j), self._rtol / 64
        root = greatest(curve.root(s, share, share * float(best)) for curve in self._curves)
        while True:
            gain = Root(product - root.value, product - root.upper, product - root.lower)
            allowed = share * max(abs(gain.value), best, Fraction(_CANCELLED) * abs(product))
            if root.width <= allowed:
                return gain
            root = greatest(curve.root(s, 0, allowed / 2) for curve in self._curves)

    def _standstill(self, levels: list[Any]) -> float:
        """I(0) at an end of the range: the decay of the runs whose cycles all count nothing."""
        parts = [
            part
            for curve, level in zip(self._curves, levels, strict=True)
            for _, part in curve.problem.classes(np.arange(curve.problem.size), level)
        ]
        return float(-greatest(Curve(part).root(0, self._rtol) for part in parts).value)


def _maximize(
    gains: dict[float, Root], probe: Callable[[float], None], rtol: float, j: float
) -> float:
    """Probe a concave function until its maximum is enclosed, and return where that is."""
    floor, spans = None, [math.inf] * 4
    for _ in range(_MOST_PROBES):
        points = sorted(gains)
        top = max(range(len(points)), key=lambda k: (gains[points[k]].value, -abs(points[k])))
        b = points[top]
        if top in (0, len(points) - 1):
            probe(b + 2 * (b - points[1 if top == 0 else -2]))
            continue
        a, c = points[top - 1], points[top + 1]
        left, right = b - a, c - b
        fall_left, fall_right = (float(gains[b].upper - gains[s].lower) for s in (a, c))
        floor = floor or _CANCELLED * min(fall_left, fall_right)
        allowed = max(rtol / 2 * float(gains[b].lower), floor)
        above = max(fall_left * (right / left), fall_right * (left / right))
        if above + float(gains[b].width) <= allowed:
            return b
        # The top of the parabola, unless that has stopped shrinking the bracket, as at a kink.
        curvature = (fall_left / left + fall_right / right) / (left + right)
        move = (fall_left / left / curvature - left) / 2
        near, wider = math.sqrt(allowed / curvature) / 2, right if right > left else -left
        if left + right > spans[-4] / 2:
            move = _GOLDEN * wider
        elif abs(move) < near:
            move = math.copysign(min(near, abs(wider) / 2), wider)
        spans.append(left + right)
        if b + move in gains:
            break
        probe(b + move)
    raise ConvergenceError(
        f"I({j:g}) could not be enclosed to rtol = {rtol:.1e}; try a larger rtol"
    )


def _require_one_route(counter: Counter, initial: Any) -> None:
    """I is the transform of λ only if one run can visit every class that may set λ."""
    classes = own_problems(counter, initial)
    still = [each for each in classes if cycles.is_bounded(each[1])]
    moving = [states for states, problem in classes if not cycles.is_bounded(problem)]
    if still:
        moving.append(max(still, key=lambda each: Curve(each[1]).root(0, 1e-14).value)[0])
    table = counter.model.table
    onward = sorted(((reachable(table, states), states) for states in moving), key=_reach)
    for (_, later), (reached, earlier) in pairwise(onward):
        if later[0] not in reached:
            first, second = (counter.basis.label(int(states[0])) for states in (earlier, later))
            raise ReducibleError(
                f"this start leads to the classes of {first} and of {second}, which no run visits "
                "both of, so I(j) need not be convex; give as initial a state in one of them"
            )


def _reach(each: tuple[Any, Any]) -> int:
    return len(each[0])
