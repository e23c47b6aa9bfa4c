"""The eigenvalue equation in the form that Newton's method solves.

It is ln Σ_j W_ij·ψ_j/ψ_i = ln(excess_i + gap), where the excess is a state's escape rate less the
least one, and the gap is λ plus that least one. The unknowns are ln ψ and ln gap.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from qham.arrays import Floats
from qham.solvers.perron.problem import Problem
from qham.solvers.perron.ratios import LOG_2, Ratios


class Step(NamedTuple):
    """What to add to ln ψ, and to ln gap."""

    change: Floats
    level: float


class Equation(NamedTuple):
    """`defects` is the left side less the right, and `worst` the largest of their sizes.

    `jumps` is the left side's slope in ln ψ_j. The right side's slope in ln gap is
    gap/(excess + gap), and `log_slopes` and `log_rests` are ln of that and of 1 less that.
    """

    defects: Floats
    worst: float
    log_gap: float
    jumps: Floats
    log_slopes: Floats
    log_rests: Floats

    @classmethod
    def of(cls, problem: Problem, ratios: Ratios, gap: Fraction) -> Equation:
        residuals, rounding, log_totals, jumps = ratios
        power = gap.numerator.bit_length() - gap.denominator.bit_length()
        log_gap = math.log(gap / Fraction(2) ** power) + power * LOG_2
        log_sides = np.logaddexp(problem.log_excess, log_gap)
        defects, sides = log_totals - log_sides, np.exp(log_sides)
        # Near the solution the residuals have more digits, unless a side is lost in their rounding.
        sharper = (np.abs(defects) < 0.1) & (rounding < 1e-15 * sides)
        defects[sharper] = np.log1p(residuals[sharper] / sides[sharper])
        worst = problem.generator.max_norm(defects) or math.ulp(0)
        log_slopes, log_rests = log_gap - log_sides, problem.log_excess - log_sides
        return cls(defects, worst, log_gap, jumps, log_slopes, log_rests)
