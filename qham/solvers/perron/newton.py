"""Newton's method on ln ψ, which here is Howard's policy iteration.

The eigenvalue equation is solved as ln Σ_j W_ij·ψ_j/ψ_i = ln(escape_i + λ), for ln ψ and the
logarithm of λ's gap above −min escape. Both sides are convex, and linear far from the solution, so
a start that is wrong by hundreds of orders of magnitude costs only a few steps. Nothing rests on
the steps: the least and the greatest ratio of any ψ enclose λ, and their rounding is added.
"""

from __future__ import annotations

import copy
import math
import sys
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple, Protocol

import numpy as np

from qham.arrays import Floats
from qham.errors import ArgumentError, ConvergenceError
from qham.messages import format_count
from qham.numerics.bicgstab import PATIENT
from qham.runtime.progress import Progress
from qham.solvers.perron import cycles
from qham.solvers.perron.direct import DirectSteps, affordable_band, cheap_band
from qham.solvers.perron.equation import Equation, Step
from qham.solvers.perron.iterative import IterativeSteps
from qham.solvers.perron.logarithms import Logs
from qham.solvers.perron.problem import Problem
from qham.solvers.perron.ratios import LOG_2, UNDERFLOW, PairVector, Ratios

_MOST_STEPS = 600
# Counted in steps since the last that halved the width or the worst defect.
_LEAP_EVERY, _PATIENCE, _SPELL, _MOST_SPELLS = 5, 8, 48, 4
# The longest step in ln ψ at a small tilt.
_STRIDE = 3000.0
_MOST_LEAPS = 3
_FIRST_CAUTION = 1 / 300
# Below this, rounding in the slowest modes would grow from step to step.
_LEAST_DISCOUNT = 1e-30
_MOST_BALL_ENTRIES = 100_000
_LARGEST_FLOAT = Fraction(sys.float_info.max)
_LARGEST = _LARGEST_FLOAT / 2**40
# No float can tell a smaller gap from zero, or hold a larger one.
_LOG_GAPS = (-2000, 710)
_LARGEST_TILT = 1e6


class Vector(Protocol):
    def multiply(self, logs: Floats) -> None: ...
    def logs(self) -> Floats: ...
    def split_logs(self) -> Logs: ...
    def ratios(self, estimate: Fraction) -> Ratios: ...


class Root(NamedTuple):
    """lower ≤ λ ≤ upper, and the best estimate between them."""

    value: Fraction
    lower: Fraction
    upper: Fraction

    @property
    def width(self) -> Fraction:
        return self.upper - self.lower


class Goal(NamedTuple):
    """An enclosure within `rtol` of λ's distance from `origin`, or no wider than `atol`.

    A wider one that rounding keeps from narrowing is returned if `suffices` says so, and also if
    no more digits can be had. The caller judges it.
    """

    rtol: float
    atol: float = 0.0
    origin: Fraction = Fraction(0)
    suffices: Callable[[Root], bool] | None = None

    def width(self, root: Root) -> float:
        distance = min(abs(root.value - self.origin), _LARGEST_FLOAT)
        return max(self.rtol / 2 * float(distance), self.atol, 100 * UNDERFLOW)


class Newton:
    """The search for λ(s), from ψ = e^logs and an estimate of λ."""

    def __init__(self, problem: Problem, s: float, logs: Floats, estimate: Fraction) -> None:
        tilt = max(abs(s * step) for step in problem.steps)
        if tilt > _LARGEST_TILT:
            raise ArgumentError(
                f"s = {s:g} is too large; keep s·increment within ±{_LARGEST_TILT:g}"
            )
        self.problem, self._s, self._stride = problem, s, _STRIDE + 100 * tilt
        self.vector: Vector = PairVector(problem, s, logs)
        self._generator, self._steps = problem.generator, self._first_steps()
        self._caution = _FIRST_CAUTION
        self._floor = -problem.slowest_escape
        self._estimate = min(estimate, _LARGEST) if estimate > self._floor else Fraction(0)
        self._evaluate()

    def converge(self, goal: Goal) -> Root:
        """Narrow the enclosure until it meets the goal, or rounding allows no more."""
        least, waited = (math.inf, math.inf), 0
        with Progress(f"λ({self._s:g})") as progress:
            for _ in range(_MOST_STEPS):
                root = self._root()
                allowed = goal.width(root)
                blurred = self.width <= 8 * self._generator.max(self.ratios.rounding) < math.inf
                # The rounding of a far-off estimate shrinks with the next step.
                blurred = blurred and self._below <= 0 <= self._above
                is_relative = goal.rtol and not goal.atol
                if is_relative and (blurred or self.width <= allowed) and self._is_zero(root):
                    return Root(Fraction(0), Fraction(0), Fraction(0))
                if self.width <= allowed or (blurred and goal.suffices and goal.suffices(root)):
                    return root
                if blurred:
                    if self._add_digits():
                        continue
                    return root
                steps, leap_due = self._steps, waited % _LEAP_EVERY == _LEAP_EVERY - 1
                if leap_due and isinstance(steps, DirectSteps) and self._leap(steps, allowed):
                    continue
                equation = Equation.of(self.problem, self.ratios, self._estimate - self._floor)
                if self._estimate == _LARGEST and self._generator.min(equation.defects) > 0:
                    raise ArgumentError(f"λ({self._s:g}) is beyond the range of floats; lower |s|")
                waited += 1
                if self.width < least[0] / 2 or equation.worst < least[1] / 2:
                    least, waited = (min(self.width, least[0]), min(equation.worst, least[1])), 0
                if waited > _MOST_SPELLS * _SPELL:
                    break
                if not self._advance(equation, allowed, waited):
                    break
                progress.advance()
        raise too_wide(self.problem, self._s, self.width, allowed)

    def _first_steps(self) -> IterativeSteps | DirectSteps:
        band = cheap_band(self.problem)
        return IterativeSteps(self.problem) if band is None else DirectSteps(band)

    def _stronger_steps(self) -> IterativeSteps | DirectSteps | None:
        if isinstance(self._steps, DirectSteps) or self._steps.effort is PATIENT:
            return None
        band = affordable_band(self.problem)
        return DirectSteps(band) if band else IterativeSteps(self.problem, PATIENT)

    def _evaluate(self) -> None:
        self.ratios = residuals, rounding, _, _ = self.vector.ratios(self._estimate)
        with np.errstate(over="ignore"):
            self._below = self._generator.min(residuals - rounding)
            self._above = self._generator.max(residuals + rounding)
        self.width = self._above - self._below

    def _root(self) -> Root:
        below, above = (
            Fraction(min(max(end, -sys.float_info.max), sys.float_info.max))
            for end in (self._below, self._above)
        )
        lower, upper = max(self._estimate + below, self._floor), self._estimate + above
        return Root(min(max(self._estimate, lower), upper), lower, upper)

    def _advance(self, equation: Equation, allowed: float, waited: int) -> bool:
        """Take one step, or return False if there is none to take.

        The discount is the chance, at each jump, that the Doob chain starts afresh. Where it has
        all but fallen into pieces, that lets each settle, but hinders their weighing against each
        other. So in a stall, spells with and without it take turns.
        """
        if waited and waited % _SPELL == 0:
            self._caution = _FIRST_CAUTION
        elif waited % _SPELL > _PATIENCE:
            self._caution /= 100
        discount = max(self._caution * min(equation.worst, 1), _LEAST_DISCOUNT)
        needed_gain = allowed / self.width
        step = self._steps.solve(equation, discount, needed_gain)
        if (step is None or waited == _SPELL) and (stronger := self._stronger_steps()):
            self._steps = stronger
            step = self._steps.solve(equation, discount, needed_gain)
        if step is None:
            was_bold, self._caution = self._caution < _FIRST_CAUTION, _FIRST_CAUTION
            return was_bold
        self._take(step, equation)
        return True

    def _leap(self, steps: DirectSteps, allowed: float) -> bool:
        """Try to finish by leaps, and go back if they fall short."""
        before = copy.copy(self.vector), self._estimate
        for _ in range(_MOST_LEAPS):
            equation = Equation.of(self.problem, self.ratios, self._estimate - self._floor)
            if (step := steps.leap(equation, math.log(allowed) - equation.log_gap)) is None:
                break
            self._take(step, equation)
            if self.width <= allowed:
                return True
        self.vector, self._estimate = before
        self._evaluate()
        return False

    def _take(self, step: Step, equation: Equation) -> None:
        change, level = step
        # By convexity, neither shortening a step nor raising it to a floor lowers the least ratio.
        self.vector.multiply(
            np.maximum(change / max(1, self._generator.max(change) / self._stride), -self._stride)
        )
        lowest, highest = (end - equation.log_gap for end in _LOG_GAPS)
        gap = (self._estimate - self._floor) * _exp(min(max(level, lowest), highest))
        self._estimate = min(self._floor + gap, _LARGEST)
        self._evaluate()

    def _is_zero(self, root: Root) -> bool:
        problem = self.problem
        return problem.closed and root.lower <= 0 <= root.upper and cycles.is_bounded(problem)

    def _add_digits(self) -> bool:
        entries = len(self.problem.rows.entries)
        if not isinstance(self.vector, PairVector) or entries > _MOST_BALL_ENTRIES:
            return False
        from qham.solvers.perron.balls import BallVector

        self.vector = BallVector(self.problem, self._s, self.vector.logs())
        self._evaluate()
        return True


def too_wide(problem: Problem, s: float, width: float, allowed: float) -> ConvergenceError:
    return ConvergenceError(
        f"λ({s:g}) was enclosed only to {width:.1e}, not {allowed:.1e}, on "
        f"{format_count(problem.total)} states; try a larger rtol or a smaller system"
    )


def _exp(log: float) -> Fraction:
    """e^log, which may lie beyond floats, or closer to 1 than they can tell."""
    power = round(log / LOG_2)
    return (1 + Fraction(math.expm1(log - power * LOG_2))) * Fraction(2) ** power
