"""Newton's method on ln ψ, which here is Howard's policy iteration.

The eigenvalue equation is solved as ln Σ_j W_ij·ψ_j/ψ_i = ln(escape_i + λ), for ln ψ and the
logarithm of λ's gap above −min escape. Both sides are convex, and linear far from the solution, so
a start that is wrong by hundreds of orders of magnitude costs only a few steps. Nothing rests on
the steps: the least and the greatest ratio of any ψ enclose λ, and their rounding is added.
"""

from __future__ import annotations

import math
import sys
from fractions import Fraction
from typing import NamedTuple, Protocol

import numpy as np

from qham.errors import ArgumentError, ConvergenceError
from qham.generator.pattern import Floats
from qham.runtime.memory import format_count
from qham.runtime.progress import Progress
from qham.solvers.perron import cycles
from qham.solvers.perron.corrections import Corrections
from qham.solvers.perron.problem import Problem
from qham.solvers.perron.ratios import LOG_2, UNDERFLOW, PairVector, Ratios

_MOST_STEPS = 400
_PATIENCE = 25
# The discount keeps a step in ln ψ within about this many times the larger of 1 and the defect.
_STRIDE = 300.0
_LEAST_WEIGHT = 0.03
_MOST_BALL_ENTRIES = 100_000
# A λ this far below its terms has cancelled. Only a problem too large for balls settles for that.
_CANCELLED = 1e-10
_LARGEST = Fraction(sys.float_info.max) / 2**40
_LARGEST_TILT = 1e6


class Vector(Protocol):
    def multiply(self, logs: Floats) -> None: ...
    def logs(self) -> Floats: ...
    def ratios(self, estimate: Fraction) -> Ratios: ...


class Root(NamedTuple):
    """lower ≤ λ ≤ upper, and the best estimate between them."""

    value: Fraction
    lower: Fraction
    upper: Fraction

    @property
    def width(self) -> Fraction:
        return self.upper - self.lower


class Newton:
    """The search for λ(s), from ψ = e^logs and an estimate of λ."""

    def __init__(
        self, problem: Problem, corrections: Corrections, s: float, logs: Floats, estimate: Fraction
    ) -> None:
        if max(abs(s * step) for step in problem.steps) > _LARGEST_TILT:
            raise ArgumentError(
                f"s = {s:g} is too large; keep s·increment within ±{_LARGEST_TILT:g}"
            )
        self.problem, self._corrections, self._s = problem, corrections, s
        self.vector: Vector = PairVector(problem, s, logs)
        self._floor = -problem.slowest_escape
        self._estimate = estimate if estimate > self._floor else Fraction(0)
        self._least_discount = 1e-12
        self.steps = 0
        self._evaluate()

    def converge(self, rtol: float, atol: float = 0.0) -> Root:
        """Narrow the enclosure until it is within `rtol` of λ, or no wider than `atol`."""
        best, best_step = (math.inf, math.inf), 0
        with Progress(f"λ({self._s:g})") as progress:
            for step in range(_MOST_STEPS):
                root = self._root()
                allowed = max(rtol / 2 * abs(float(root.value)), atol, 100 * UNDERFLOW)
                if self.width <= allowed:
                    return root
                if self.width <= 8 * self.ratios.rounding.max() < math.inf:
                    if settled := self._beyond_rounding(root, rtol, allowed):
                        return settled
                    best, best_step = (math.inf, math.inf), step
                defects, weights = self._defects()
                if self._estimate == _LARGEST and defects.min() > 0:
                    raise ArgumentError(f"λ({self._s:g}) is beyond the range of floats; lower |s|")
                reached = self.width, float(np.abs(defects).max())
                if reached[0] < best[0] / 2 or reached[1] < best[1] / 2:
                    best, best_step = (min(reached[0], best[0]), min(reached[1], best[1])), step
                elif reached[1] < 1e-6:
                    self._least_discount = max(1e-10 * self._least_discount, 1e-200)
                stalled = step - best_step > _PATIENCE and not self._corrections.direct
                if stalled and not self._corrections.strengthen():
                    break
                if not self._step(defects, weights, allowed):
                    break
                progress.advance()
        raise self._failure(allowed)

    def _evaluate(self) -> None:
        self.ratios = residuals, rounding, _, _ = self.vector.ratios(self._estimate)
        with np.errstate(over="ignore"):
            self._below = float((residuals - rounding).min())
            self._above = float((residuals + rounding).max())
        self.width = self._above - self._below

    def _root(self) -> Root:
        below, above = (
            Fraction(min(max(end, -sys.float_info.max), sys.float_info.max))
            for end in (self._below, self._above)
        )
        lower, upper = max(self._estimate + below, self._floor), self._estimate + above
        return Root(min(max(self._estimate, lower), upper), lower, upper)

    def _defects(self) -> tuple[Floats, Floats]:
        """The left side less the right, and the right side's slope in the logarithm of the gap."""
        residuals, rounding, log_totals, _ = self.ratios
        log_gap = _log(self._estimate - self._floor)
        log_escapes = np.logaddexp(self.problem.log_excess, log_gap)
        defects, escapes = log_totals - log_escapes, np.exp(log_escapes)
        sharper = (np.abs(defects) < 0.1) & (rounding < 1e-15 * escapes)
        defects[sharper] = np.log1p(residuals[sharper] / escapes[sharper])
        return defects, np.exp(np.maximum(log_gap - log_escapes, -200))

    def _step(self, defects: Floats, weights: Floats, allowed: float) -> bool:
        spread = float(np.abs(defects).max())
        discount = max(min(spread, 1) / _STRIDE, self._least_discount)
        weights = np.maximum(weights, min(spread, 1) * _LEAST_WEIGHT)
        tolerance = min(max(spread, 0.1 * allowed / self.width, 1e-9), 0.03)
        solution = self._corrections.solve(self.ratios.jumps, defects, weights, discount, tolerance)
        if solution is None:
            return False
        step, level = solution
        stride = 10 * _STRIDE * max(1, spread)
        self.vector.multiply(np.clip(step, -stride, stride))
        if level > 0:
            # Where the gap weighs little, the level overshoots: the gap grows by no more than this.
            level = min(level, math.log1p(level) + max(defects.max(), 0))
        gap = self._estimate - self._floor
        self._estimate = self._floor + gap * _exp(max(level, -stride))
        self._estimate = min(self._estimate, _LARGEST)
        self.steps += 1
        self._evaluate()
        return True

    def _beyond_rounding(self, root: Root, rtol: float, allowed: float) -> Root | None:
        """Rounding hides λ. Return what can be said of it, or go on with more digits."""
        problem = self.problem
        if rtol and problem.closed and root.lower <= 0 <= root.upper and cycles.is_bounded(problem):
            return Root(Fraction(0), Fraction(0), Fraction(0))
        if isinstance(self.vector, PairVector) and len(problem.rows.entries) <= _MOST_BALL_ENTRIES:
            from qham.solvers.perron.balls import BallVector

            self.vector = BallVector(problem, self._s, self.vector.logs())
            self._evaluate()
            return None
        if self.width <= rtol * _CANCELLED * self._cancelling_terms():
            return root
        raise self._failure(allowed)

    def _cancelling_terms(self) -> float:
        """The lesser of what the steps of each sign add to the ratio of an average state."""
        problem = self.problem
        channels = problem.rows.entries & ((1 << problem.rows.shift) - 1)
        counts = np.bincount(channels.astype(np.int64), minlength=len(problem.kinds))
        tilts = np.clip([self._s * step for step in problem.steps], -1, 1)[problem.kinds]
        terms = counts * problem.table.weights * tilts / problem.size
        return float(min(terms[terms > 0].sum(), -terms[terms < 0].sum()))

    def _failure(self, allowed: float) -> ConvergenceError:
        root = self._root()
        return ConvergenceError(
            f"λ({self._s:g}) ≈ {float(root.value):.6g} was enclosed only to {self.width:.1e}, "
            f"not {allowed:.1e}, on {format_count(self.problem.size)} states; "
            "try a larger rtol or a smaller system"
        )


def _log(number: Fraction) -> float:
    """The logarithm of a fraction that may lie beyond floats."""
    power = number.numerator.bit_length() - number.denominator.bit_length()
    return math.log(number / Fraction(2) ** power) + power * LOG_2


def _exp(log: float) -> Fraction:
    """e^log, which may lie beyond floats, or closer to 1 than they can tell."""
    power = round(log / LOG_2)
    return (1 + Fraction(math.expm1(log - power * LOG_2))) * Fraction(2) ** power
