"""Newton's step by GTH elimination, which no spread of rates can upset.

With the Doob chain's stationary vector π at hand, γ need not be of first order: it solves
π·(defects − rise(γ)) = 0, where the rise is what the right sides gain. That is the step of policy
iteration (Howard 1960), which cannot go round in circles. δ is zero at the pinned state.
"""

import math

import numpy as np

from qham.arrays import Floats
from qham.numerics import gth
from qham.solvers.methods import Method
from qham.solvers.perron.equation import Equation, Step
from qham.solvers.perron.tilted_block import TiltedBlock

# Inverse iteration subtracts terms of e^defect in its pivots. At e³⁰ they keep three digits.
_LARGEST_DEFECT = 30.0
# Only a safeguard: the equation for γ is convex, so Newton's method converges.
_MOST_GAP_ROUNDS = 60


class GthSteps:
    """The steps of one search."""

    def __init__(self, block: TiltedBlock) -> None:
        sources, targets, _ = block.rows.edges()
        self._factors = gth.Factors(sources, targets, 0, block.geometry.plan)

    def step(self, equation: Equation, discount: float) -> Step:
        gamma = _gap_step(equation, self._probabilities(equation, discount))
        return self._solve(equation.defects - equation.rise(gamma)), gamma

    def inverse_iteration(self, equation: Equation, discount: float, allowed: float) -> Step | None:
        """The ψ whose ratios are a little above the estimate, but in the pinned state; or None.

        Where two distant parts of the chain tie for λ, Newton's steps raise the lesser by only a
        factor of e each. This solves the linear equation for ψ itself, which does it at once.
        `allowed` is the width that the enclosure may have.
        """
        factors, probabilities = self._factors, self._probabilities(equation, discount)
        log_shift = math.log(allowed) - equation.log_gap + math.log(probabilities.max() / 8)
        gamma = float(np.logaddexp(_gap_step(equation, probabilities), log_shift))
        defects = equation.defects - equation.rise(gamma)
        if defects.max() > _LARGEST_DEFECT:
            return None
        jumps = equation.jumps * np.exp(factors.by_place(defects))[factors.sources]
        if factors.factorize(jumps, -np.expm1(defects)) >= 0:
            return None
        gains = self._solve(np.expm1(defects))
        if not np.abs(gains).max() < 1e300:
            return None
        # A factor far below 1 is lost in its gain, so it is solved for as well.
        factor = np.maximum(self._solve(factors.into_pinned(jumps)), 1e-300)
        return np.log1p(gains, out=np.log(factor), where=gains > -0.5), gamma

    def _probabilities(self, equation: Equation, discount: float) -> Floats:
        """Factorize, and return π."""
        weights = self._factors.pin_likely_state(equation.jumps, discount)
        return weights / weights.sum()

    def _solve(self, right_side: Floats) -> Floats:
        scale = np.abs(right_side).max() or 1.0
        with np.errstate(over="ignore"):
            return self._factors.solve(right_side / scale, forward=False) * scale


def _within(most_work: float, flat_work: float) -> Method[GthSteps]:
    return Method(
        "GTH elimination", GthSteps, lambda b: b.geometry.can_eliminate(most_work, flat_work)
    )


# By trial, and less than for the stationary state, since every step eliminates anew.
CHEAP_GTH, MODEST_GTH = _within(2e6, flat_work=1e8), _within(1e9, flat_work=3e10)
AFFORDABLE_GTH = _within(3e10, flat_work=3e11)


def _gap_step(equation: Equation, probabilities: Floats) -> float:
    """The γ at which the mean defect vanishes. The mean rise is convex in it."""
    goal, gamma = float(probabilities @ equation.defects), 0.0
    # If no γ is low enough, the chain does better to sit in its slowest state.
    lowest = -2 * equation.worst - 30
    highest = 2 * equation.worst + 30 - float(equation.log_slopes.min())
    for _ in range(_MOST_GAP_ROUNDS):
        rise = equation.rise(gamma)
        slope = float(probabilities @ np.exp(equation.log_slopes + gamma - rise))
        move = (goal - float(probabilities @ rise)) / (slope or math.ulp(0))
        previous, gamma = gamma, min(max(gamma + move, lowest), highest)
        if abs(gamma - previous) <= 1e-9 * min(abs(gamma), 1):
            break
    return gamma
