"""The eigenvalue equation in the form that Newton's method solves, and what a step is.

It is ln Σ_j W_ij·ψ_j/ψ_i = ln(excess_i + gap), where W has the tilted rates, the excess is a
state's escape rate less the least one, and the gap is λ plus that least one. A step adds δ to ln ψ
and γ to ln gap. Let P be the jump probabilities of the Doob chain, whose rates are
W_ij·ψ_j/ψ_i. Then to first order

    (1 + discount − P)·δ + γ·slopes = defects.

The discount damps the step: it is the chance, at each jump, that the Doob chain starts afresh.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from qham.arrays import Floats
from qham.solvers.perron.collatz_wielandt import Trial
from qham.solvers.perron.ratios import LOG_2

# A rough solve that does not shrink the residual by this factor has made no headway.
_STEP_GAIN = 0.5
# By trial. Far from the solution, slopes are raised to this, which keeps γ within reach.
_LEAST_SLOPE = 0.03

#: δ and γ.
Step = tuple[Floats, float]
#: From P (for each entry), the defects, slopes, discount and a tolerance: δ, γ and the factor by
#: which they shrink the residual. δ may be made unique in any way, such as zero at a likely state.
RoughSolver = Callable[[Floats, Floats, Floats, float, float], tuple[Floats, float, float]]


class Equation(NamedTuple):
    """`defects` is the left side less the right, `worst` the largest of their sizes, `jumps` is P.

    The slopes are gap/(excess + gap). `log_rests` is ln(1 − slopes).
    """

    defects: Floats
    worst: float
    log_gap: float
    jumps: Floats
    log_slopes: Floats
    log_rests: Floats

    @classmethod
    def at(cls, trial: Trial) -> Equation:
        block, (residuals, rounding, log_totals, jumps) = trial.block, trial.ratios
        gap = trial.estimate - block.floor
        power = gap.numerator.bit_length() - gap.denominator.bit_length()
        log_gap = math.log(gap / Fraction(2) ** power) + power * LOG_2
        log_sides = np.logaddexp(block.log_excess, log_gap)
        defects, sides = log_totals - log_sides, np.exp(log_sides)
        # Near the solution the residuals have more digits, unless a side is lost in their rounding.
        sharper = (np.abs(defects) < 0.1) & (rounding < 1e-15 * sides)
        defects[sharper] = np.log1p(residuals[sharper] / sides[sharper])
        worst = block.generator.max_norm(defects) or math.ulp(0)
        log_slopes, log_rests = log_gap - log_sides, block.log_excess - log_sides
        return cls(defects, worst, log_gap, jumps, log_slopes, log_rests)

    def rise(self, gamma: float) -> Floats:
        """What the right sides gain when ln gap gains γ."""
        if abs(gamma) < 1:
            return np.log1p(np.exp(self.log_slopes) * math.expm1(gamma))
        gains = np.logaddexp(self.log_rests, self.log_slopes + gamma)
        slight = self.log_slopes + max(gamma, 0) < -1
        # A tiny slope is lost in the rest's logarithm.
        gains[slight] = np.log1p(
            np.exp(self.log_slopes[slight] + gamma) - np.exp(self.log_slopes[slight])
        )
        return gains


def rough_step(
    solve: RoughSolver, trial: Trial, equation: Equation, discount: float, allowed: float
) -> Step | None:
    """An inexact Newton step towards the width `allowed`, or None if it makes no headway."""
    generator, defects, worst = trial.block.generator, equation.defects, equation.worst
    if not generator.max_norm(defects):
        return None
    slopes = np.maximum(np.exp(equation.log_slopes), min(worst, 1) * _LEAST_SLOPE)
    # A tolerance as small as the defects keeps the convergence quadratic.
    tolerance = min(max(worst, 0.1 * (allowed / trial.width), 1e-9), 0.03)
    with np.errstate(all="ignore"):
        delta, gamma, gain = solve(equation.jumps, defects / worst, slopes, discount, tolerance)
    if not gain <= _STEP_GAIN:
        return None
    if (gamma := gamma * worst) > 0:
        # Where the slopes are small γ overshoots: the gap grows by no more than this.
        gamma = min(gamma, math.log1p(gamma) + max(generator.max(defects), 0))
    return delta * worst, gamma
