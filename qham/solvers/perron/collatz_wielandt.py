"""The certificate of λ(s): the bounds of Collatz (1942) and Wielandt (1950).

Let M = −H(s)ᵀ, which has no negative entry off the diagonal, and let u ≥ 0 be its left eigenvector
for λ. For any ψ > 0, λ = u·Mψ / u·ψ is a mean of the ratios (Mψ)_i / ψ_i, with the weights u_i·ψ_i.
So the least and the greatest ratio enclose λ. Each is widened by a bound on its rounding.
"""

import math
import sys
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from qham.solvers.methods import Evidence, Rejected
from qham.solvers.perron import cycles
from qham.solvers.perron.balls import BallVector
from qham.solvers.perron.ratios import RATIO_UNDERFLOW, DoubleDoubleVector
from qham.solvers.perron.tilted_block import TiltedBlock

#: Distances and widths are cut off here, so that they can be made floats.
LARGEST_FLOAT = Fraction(sys.float_info.max)

PositiveVector = DoubleDoubleVector | BallVector


class Root(NamedTuple):
    """The Perron root: lower ≤ λ ≤ upper, and the best estimate between them."""

    value: Fraction
    lower: Fraction
    upper: Fraction

    @property
    def width(self) -> Fraction:
        return self.upper - self.lower

    def evidence(self) -> Evidence:
        error = float(self.width / (max(-self.lower, self.upper) or 1))
        return Evidence("bound", "the relative width of Collatz and Wielandt's enclosure", error)


class Goal(NamedTuple):
    """An enclosure within `rtol` of λ's distance from `origin`, or no wider than `atol`.

    A wider one that rounding keeps from narrowing is accepted if it `suffices`.
    """

    rtol: float
    atol: float = 0.0
    origin: Fraction = Fraction(0)
    suffices: Callable[[Root], bool] = lambda root: False

    def width(self, root: Root) -> float:
        distance = min(abs(root.value - self.origin), LARGEST_FLOAT)
        return max(self.rtol / 2 * float(distance), self.atol, 100 * RATIO_UNDERFLOW)


class Trial:
    """A trial vector ψ and an estimate of λ(s), with the enclosure `root` that they give."""

    def __init__(
        self, block: TiltedBlock, s: float, vector: PositiveVector, estimate: Fraction
    ) -> None:
        self.block, self.s = block, s
        self.update(vector, estimate)

    def update(self, vector: PositiveVector, estimate: Fraction) -> None:
        """Evaluate the bounds. This is all that a method can do to them."""
        generator, self.vector, self.estimate = self.block.generator, vector, estimate
        self.ratios = residuals, rounding, _, _ = vector.ratios(estimate)
        with np.errstate(over="ignore"):
            below, above = generator.min(residuals - rounding), generator.max(residuals + rounding)
        self.width, self._holds_estimate = above - below, below <= 0 <= above
        most = sys.float_info.max
        lower, upper = (estimate + Fraction(min(max(end, -most), most)) for end in (below, above))
        lower = max(lower, self.block.floor)
        self.root = Root(min(max(estimate, lower), upper), lower, upper)

    @property
    def limited_by_rounding(self) -> bool:
        """The rounding of a far-off estimate does not count, for it shrinks with the next step."""
        rounding = self.block.generator.max(self.ratios.rounding)
        return self._holds_estimate and self.width <= 8 * rounding < math.inf

    def is_settled(self, allowed: float) -> bool:
        """Whether it is narrow enough, or as narrow as its digits allow."""
        return self.width <= allowed or self.limited_by_rounding


def certify(trial: Trial, goal: Goal) -> Evidence:
    """Accept or reject `trial.root`. No enclosure of 0 meets a relative goal, so 0 is proved."""
    block, root, allowed = trial.block, trial.root, goal.width(trial.root)
    may_be_zero = goal.rtol and not goal.atol and root.lower <= 0 <= root.upper
    # A bounded counter has λ(s) = λ(0). The search for cycles needs the whole generator.
    provable = block.closed and block.generator.whole
    if may_be_zero and provable and trial.is_settled(allowed) and cycles.is_bounded(block):
        trial.root = Root(Fraction(0), Fraction(0), Fraction(0))
        return Evidence("exact", "λ = 0, since no cycle changes the counter")
    if trial.width <= allowed or (trial.limited_by_rounding and goal.suffices(root)):
        return root.evidence()
    cause = ", because of rounding" if trial.limited_by_rounding else ""
    raise Rejected(
        f"λ({trial.s:g}) was enclosed only to {trial.width:.1e}, not {allowed:.1e}{cause}"
    )
