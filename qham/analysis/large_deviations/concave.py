"""The maximum of a concave function that is known only through enclosures of its values.

Any value is a lower bound. Beyond two points the function lies below the line through them, which
gives an upper bound. So no derivative is needed, and a kink does no harm. Parabolas and golden
sections, as in Brent's method (1973), only propose where to look.
"""

import math
from abc import ABC, abstractmethod
from fractions import Fraction

from qham.solvers.perron.collatz_wielandt import Root

# Only a safeguard: a dozen are usual, and golden sections alone gain 60 digits with these.
_MOST_PROBES = 300
# (3 − √5)/2.
_GOLDEN_SECTION = 0.382
# The nearest point may be too near to give a slope, so a few more are tried.
_MOST_CHORDS = 3
# On a plateau each point is this many times further out. A line magnifies widths by as much.
_PLATEAU_FACTOR = 4
# A peak that stays at 0 is closed in on by factors from the first to the second. A larger step
# would pass far below a peak that is merely near 0, to where values cost many digits.
_CLOSING = (1 / 16, 1e-6)


class ConcaveFunction(ABC):
    """`values` holds what is known. `unit` is the distance over which the curvature may change."""

    def __init__(self, unit: float) -> None:
        self.values: dict[float, Root] = {}
        self.unit, self._spans = unit, [math.inf] * 4

    @abstractmethod
    def enclose(self, s: float) -> Root:
        """The value at s, well within the tolerance of the maximum."""

    @abstractmethod
    def tolerance(self, best: float) -> Fraction:
        """How far the maximum may lie above the lower bound at the best point."""

    @abstractmethod
    def ceiling(self, first: float, last: float) -> Fraction | float:
        """An upper bound between two points that is known in advance, or infinity."""

    def maximize(self, starts: list[float]) -> float | None:
        """A point whose value is shown to be within the tolerance of the maximum, or None."""
        for s in dict.fromkeys(starts):
            self.values[s] = self.enclose(s)
        for _ in range(_MOST_PROBES):
            best = max(self.values, key=lambda s: (self.values[s].value, -abs(s)))
            below = sorted((s for s in self.values if s < best), reverse=True)
            above = sorted(s for s in self.values if s > best)
            tolerance = self.tolerance(best)
            goal = self.values[best].lower + tolerance
            sides = (([*below, -math.inf], above), ([*above, math.inf], below))
            gaps = [gap for side in sides if (gap := self._first_gap(best, *side, goal))]
            if not gaps:
                return best
            if not (below and above):
                s = best + 2 * (best - (below or above)[0])
            elif any(inner == best for inner, _ in gaps):
                s = best + self._move(below[0], best, above[0], tolerance)
            else:
                inner, outer = gaps[0]
                to_middle = (inner + outer) / 2 - best
                s = best + min(_PLATEAU_FACTOR * (inner - best), to_middle, key=abs)
            if s in self.values:
                break
            self.values[s] = self.enclose(s)
        return None

    def _first_gap(
        self, best: float, ahead: list[float], behind: list[float], goal: Fraction
    ) -> tuple[float, float] | None:
        """The certificate: the nearest stretch ahead of `best` that may exceed `goal`, or None."""
        inner, anchors = best, behind[:_MOST_CHORDS]
        for k, outer in enumerate(ahead):
            # Beside a kink, only the line from further out is flat enough.
            further = ahead[k + 1 : -1][:_MOST_CHORDS]
            if self._highest(inner, anchors, ahead[-1]) <= goal:
                break
            if not (
                self._highest(inner, anchors, outer) <= goal
                or self._highest(outer, further, inner) <= goal
                or self.ceiling(inner, outer) <= goal
            ):
                return inner, outer
            inner, anchors = outer, [best]
        return None

    def _highest(self, start: float, anchors: list[float], end: float) -> Fraction | float:
        """An upper bound from `start` to `end`, by the lines from `anchors` on the other side."""
        if not anchors:
            return math.inf
        height = self.values[start].upper
        slope = min((height - self.values[s].lower) / _distance(s, start) for s in anchors)
        if slope <= 0:
            return height
        return math.inf if math.isinf(end) else height + slope * _distance(start, end)

    def _move(self, a: float, b: float, c: float, tolerance: Fraction) -> float:
        """From b to the top of the parabola, unless that has stopped shrinking the bracket."""
        left, right, top = b - a, c - b, self.values[b]
        falls = [
            max(top.value - side.value, top.width + side.width, tolerance / 64)
            for side in (self.values[a], self.values[c])
        ]
        # In units of the bracket and of the greater fall, for either may be beyond floats.
        span, wider = left + right, right if right > left else -left
        slope_left, slope_right = (
            float(fall / max(falls)) * (span / side)
            for fall, side in zip(falls, (left, right), strict=True)
        )
        curvature = slope_left + slope_right
        move = (span * slope_left / curvature - left) / 2
        spare = float(min(tolerance / max(falls), Fraction(1)))
        is_first, is_stalled = math.isinf(self._spans[-1]), span > self._spans[-4] / 2
        self._spans.append(span)
        if b == 0 and not top.upper and not is_first:
            return self._closing_move(left, right, move, spare)
        if is_stalled:
            return _GOLDEN_SECTION * wider
        near = span * math.sqrt(spare / curvature) / 2
        if b == 0 and not top.upper:
            near = abs(wider) * _CLOSING[0]
        return move if abs(move) >= near else math.copysign(min(near, abs(wider) / 2), wider)

    def _closing_move(self, left: float, right: float, move: float, spare: float) -> float:
        """While the best value is 0 at 0, no tolerance is relative, and many decades may remain."""
        narrow = min(left, right)
        if left != right:
            return narrow if right > left else -narrow
        factor = min(max(narrow / self.unit, _CLOSING[1], spare / 4), _CLOSING[0])
        trusted = narrow * factor < abs(move) < narrow * _CLOSING[0]
        return move if trusted else math.copysign(narrow * factor, move)


def _distance(first: float, second: float) -> Fraction:
    return abs(Fraction(first) - Fraction(second))
