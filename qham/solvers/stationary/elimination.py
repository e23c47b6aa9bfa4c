"""Solves with H by GTH elimination (`numerics.gth`), and bounds on their error.

By the Markov chain tree theorem, a relative change η in the rates out
of m states changes a ratio of probabilities by at most about 2mη, and each step of the elimination
makes such a change (O'Cinneide 1993). And with the pinned state left out, H⁻¹ has no negative
entry, so H⁻¹·|residual| bounds the error of any vector entry by entry.
"""

import math
from functools import cached_property

import numpy as np

from qham.arguments import EPSILON
from qham.arrays import DoubleDoubles, Floats
from qham.errors import ConvergenceError
from qham.generator.rows import Rows
from qham.numerics import gth
from qham.numerics.dissection import Plan
from qham.numerics.double_double import ROUNDOFF, UNDERFLOW, sum_rounding
from qham.solvers.methods import Method
from qham.solvers.sparse_generator import SparseGenerator
from qham.solvers.stationary.product_form import known_logs

# The error of a probability below this is taken relative to this, since floats soon end.
_LEAST_PROBABILITY = 1e-280
#: The work of a last resort; and the same for a flat chain, for which there is no other.
MOST_WORK = (1e11, 1e12)
# A wrong pin costs a second elimination.
_WORTH_A_GUESS = 1e8
# Bounds are solved for at this magnification, which lifts them out of the subnormal floats.
_MAGNIFICATION = 2.0**200


class Elimination:
    """The factors of an irreducible table, whose states are eliminated by a plan.

    `stationary` is its stationary vector, not normalized, and `error` bounds its relative error
    once it is: that of each entry if `entrywise`, and otherwise in the 1-norm.
    """

    def __init__(
        self, rows: Rows, rates: Floats, pinned: int = 0, plan: Plan | None = None
    ) -> None:
        sources, targets, channels = rows.edges()
        moves = sources != targets
        self._channels, self._unit = channels[moves], math.ldexp(0.5, math.frexp(rates.max())[1])
        self._rates = rates[self._channels] / self._unit
        self._factors = factors = gth.Factors(sources[moves], targets[moves], pinned, plan)
        # A step changes `count` rows by count + 4 roundings. Parallel channels are summed first.
        self._roundings = 4 * float(
            np.sum((factors.plan.counts + 4.0) ** 2 + np.diff(rows.starts).max())
        )
        self.stationary = factors.pin_likely_state(self._rates)
        if not self.stationary.max() <= gth.HEAVIEST_STATE:
            raise ConvergenceError(
                "the probabilities span more than floats can hold; use exact=True"
            )

    def solve(self, right_side: Floats, forward: bool) -> Floats:
        """A solution of H·x = right_side if `forward`, else of Hᵀ·x = right_side."""
        return self._factors.solve(right_side / self._unit, forward)

    @cached_property
    def error(self) -> float:
        return math.expm1(self._roundings * ROUNDOFF) + self.underflow

    @property
    def entrywise(self) -> bool:
        """False if underflow may have spoilt a rare state that is very slow to leave."""
        return self._underflows[0] <= EPSILON

    @property
    def underflow(self) -> float:
        """The part of the error that underflow may cause. Behind a high barrier it is all."""
        return self._underflows[0] if self.entrywise else min(self._underflows)

    @cached_property
    def _underflows(self) -> tuple[float, float]:
        return self._errors_from(np.zeros(self._factors.size), self.stationary, UNDERFLOW)

    def error_of(self, weights: Floats, imbalance: Floats) -> float:
        """The error of each entry of other weights, whose net inflow was found in double-double."""
        factors = self._factors
        flows = self._rates * factors.by_place(np.abs(weights))[factors.sources]
        gross = sum(
            np.bincount(end, flows, factors.size) for end in (factors.sources, factors.targets)
        )
        terms = sum(
            np.bincount(end, minlength=factors.size) for end in (factors.sources, factors.targets)
        )
        residual = (sum_rounding(terms) * gross)[factors.place] + np.abs(imbalance) / self._unit
        return self._errors_from(residual, np.abs(weights), UNDERFLOW / min(self._unit, 1))[0]

    def precise_stationary(self, rates: DoubleDoubles) -> tuple[DoubleDoubles, float]:
        """`stationary` and `error` once more, from an elimination in double-double."""
        weights = self._factors.dd_weights(rates[self._channels] / self._unit)
        return weights, self._roundings * gth.DD_OPERATION_ERROR + self.underflow

    def hitting_times(self) -> Floats:
        """Upper bounds on the mean time from each state to the pinned one, which is likely."""
        with np.errstate(over="ignore"):
            times = self.solve(np.ones(self._factors.size), forward=False)
            return times * math.exp(self._roundings * ROUNDOFF)

    def _errors_from(
        self, residual: Floats, weights: Floats, underflow: float
    ) -> tuple[float, float]:
        """H⁻¹·residual, with an underflow added for each operation.

        First relative to each weight, and then its sum relative to the pinned weight, which is 1.
        """
        operations = 64.0 * self._factors.most_operations + 64.0 * len(self._rates)
        with np.errstate(over="ignore", invalid="ignore"):
            errors = residual * _MAGNIFICATION + underflow * _MAGNIFICATION * operations
            errors = self._factors.solve(errors, forward=True)
            sizes = np.max(errors / np.maximum(weights, _LEAST_PROBABILITY)), errors.sum()
        scale = math.exp(self._roundings * ROUNDOFF) / _MAGNIFICATION
        worst, total = (_once_normalized(float(size) * scale) for size in sizes)
        return worst, total


def _once_normalized(error: float) -> float:
    return 2 * error / (1 - error) if error < 0.5 else math.inf


def _eliminate(generator: SparseGenerator) -> Elimination:
    plan = generator.geometry.plan
    logs = known_logs(generator) if plan and plan.work > _WORTH_A_GUESS else None
    pinned = generator.size - 1 if logs is None else int(np.argmax(logs))
    return Elimination(generator.rows, generator.table.weights, pinned, plan)


def _within(most_work: float, flat_work: float) -> Method[Elimination]:
    return Method(
        "GTH elimination", _eliminate, lambda g: g.geometry.can_eliminate(most_work, flat_work)
    )


# The less an elimination costs, the sooner it is tried. A second buys about 3·10⁹ products.
CHEAP, FLAT = _within(3e8, flat_work=1e9), _within(0, flat_work=1e11)
MODEST, AFFORDABLE = _within(4e9, flat_work=0), _within(*MOST_WORK)
