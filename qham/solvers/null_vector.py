"""The stationary vector of an irreducible table, with a bound on its error.

Three routes bound the error of every entry: equal weights that balance each state's flows exactly,
detailed balance, and elimination. Otherwise the vector is refined to meet a bound in the 1-norm.
With τ the mean time to reach a likely state, that error is at most 2·Σ τ·|H·x| / Σ x. A slow mode
that a small residual would hide makes τ large, so the bound cannot miss it.
"""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cached_property

import numpy as np

from qham.arguments import EPSILON
from qham.errors import ConvergenceError
from qham.generator.pattern import Floats
from qham.generator.table import TransitionTable
from qham.runtime.ranks import ALONE
from qham.solvers import precise, singular
from qham.solvers.elimination import Elimination
from qham.solvers.precise import Pairs
from qham.solvers.share import Share, Solver, as_share

#: What the vector and its bound take for each state, besides the solver.
OWN_BYTES = 64

# Equal weights get the exact test if their flows balance to this share of the greatest rate.
_BALANCED = 1e-24
# Sums of such digits, each times a multiplicity, are exact in double-double and then in floats.
_DIGIT_BITS = 28
_MOST_ROUNDS = 7
# Each step of refinement after elimination gains about as many digits as a float has.
_REFINEMENTS = 2


class NullVector:
    """`weights`, not normalized, lie within `error` of the stationary ones.

    The error is relative: of every entry if `entrywise`, and otherwise in the 1-norm. It is a bound
    unless `estimated`, and only `refine` makes sure that it is small. On a share, vectors hold its
    own states.
    """

    def __init__(self, table: TransitionTable | Share) -> None:
        self._share = share = as_share(table)
        self._ranks, self._rates = share.ranks, precise.rate_pairs(share.table)
        self.error, self.entrywise, self.estimated, self._by_balance = 0.0, True, False, False
        self.flat = share.total == 1 or share.table.symmetric_gap is not None
        if self.flat:
            return
        imbalance, _ = self._imbalance()
        nearly = self._ranks.largest(imbalance) <= _BALANCED * share.table.weights.max()
        if nearly and self._balances_exactly():
            self.flat = True
            del self.weights
        elif balance := share.balanced_weights():
            self.weights[:, 0], self.error = balance
            # Across ranks the misfits are not summed along paths.
            self._by_balance, self.estimated = True, self._ranks is not ALONE
        else:
            self.error, self.entrywise = math.inf, False
            self._settle(imbalance)

    @cached_property
    def weights(self) -> Pairs:
        """Flat weights take no memory until they are asked for whole."""
        return self._multiplicities(0, self._share.size)

    @cached_property
    def solver(self) -> Solver:
        return self._share.solver()

    def weights_of(self, start: int, stop: int) -> Pairs:
        """The weights of the states start…stop−1."""
        return self._multiplicities(start, stop) if self.flat else self.weights[start:stop]

    def probabilities(self) -> Floats:
        """The weights, normalized. Raising a negative one to zero only brings it nearer."""
        share = self._share
        weights = (
            share.multiplicity(0, share.size) if self.flat else np.maximum(self.weights[:, 0], 0)
        )
        weights /= self._ranks.sum(weights.sum())
        return weights

    def mean(self, values: Floats) -> float:
        """The mean of a function of the state, in plain floats."""

        def sums(start: int, stop: int) -> tuple[float, float]:
            weights = self.weights_of(start, stop)[:, 0]
            return np.einsum("i,i", weights, values[start:stop]), weights.sum()

        weighted, total = self._ranks.sum(np.sum(precise.over_weights(sums, len(values)), axis=0))
        return float(weighted / total)

    def refine(self, goal: float) -> None:
        """Bring `error` down to the goal, or raise ConvergenceError."""
        if self.error <= goal:
            return
        if self._by_balance:
            # The bound grows with the number of states, if rounded rates balance only nearly.
            if (estimate := self._share.estimated_balance_error) <= goal:
                self.error, self.estimated = estimate, True
                return
            self._by_balance = self.estimated = False
        times, previous = self.hitting_times, math.inf
        while not self.solver.elimination:
            imbalance, rounding = self._imbalance()
            weighted = self._ranks.sum(np.einsum("i,i", times, np.abs(imbalance)))
            weighted += self._ranks.max(times) * rounding
            self.error, self.entrywise = abs(2 * float(weighted / self._total())), False
            if self.error <= goal:
                return
            if not self.error < previous / 2:
                self._give_way(goal)
            previous = self.error
            self._correct(imbalance, 0.3 * goal / self.error)
            del imbalance
        self._refine_eliminated(self.solver.elimination, goal)

    @cached_property
    def hitting_times(self) -> Floats:
        """Upper bounds on the mean time from each state to one likely state.

        Any τ with Hᵀτ ≥ 1 away from that state is such a bound, so a rough solution will do.
        """
        attempt = 0
        while not self.solver.elimination:
            if (times := self._bound_times()) is not None:
                return times
            # A vector that is still too rough names an unlikely state, so each method tries twice.
            attempt += 1
            if attempt % 2 == 0:
                self.solver.strengthen("no bound was found on the slowest relaxation")
            if math.isinf(self.error):
                self._settle(self._imbalance()[0])
        return self.solver.elimination.hitting_times()

    def _refine_eliminated(self, elimination: Elimination, goal: float) -> None:
        """Try the bound of the elimination itself, then refinement, then double-double."""
        self._adopt(elimination)
        if not elimination.underflow <= goal:
            raise ConvergenceError(
                "likely states are parted by probabilities too small for floats; use exact=True"
            )
        if self.error <= goal:
            return
        imbalance, _ = self._imbalance()
        for _ in range(_REFINEMENTS):
            precise.add(self.weights, elimination.solve(imbalance, forward=True))
            imbalance, _ = self._imbalance()
            self.error = elimination.error_of(self.weights[:, 0], imbalance)
            if self.error <= goal:
                return
        self.weights[:], self.error = elimination.precise_stationary(self._rates)
        if not self.error <= goal:
            self._give_way(goal)

    def _adopt(self, elimination: Elimination) -> None:
        self.weights[:, 0], self.weights[:, 1] = elimination.stationary, 0
        self.error, self.entrywise = elimination.error, elimination.underflow <= EPSILON

    def _give_way(self, goal: float) -> None:
        self.solver.strengthen(
            f"the stationary state reached an error of {self.error:.1e}, not {goal:.1e}"
        )

    def _balances_exactly(self) -> bool:
        """Test equal weights in integers, digit by digit: a slow rate may hide in any rounding."""
        rates = self._share.table.unrounded
        distinct, kinds = np.unique(
            np.asarray(rates, dtype=getattr(rates, "dtype", object)), return_inverse=True
        )
        ratios = [Fraction(rate) for rate in distinct.tolist()]
        denominator = math.lcm(*(ratio.denominator for ratio in ratios))
        integers = [int(ratio * denominator) for ratio in ratios]
        carry, digits = np.zeros(self._share.size), np.zeros_like(self._rates)
        for shift in range(0, max(integers).bit_length(), _DIGIT_BITS):
            digits[:, 0] = np.array([(n >> shift) % 2**_DIGIT_BITS for n in integers])[kinds]
            carry += precise.net_inflow(self._share, digits, self.weights)[0]
            carry /= 2**_DIGIT_BITS
            if self._ranks.any((carry != np.rint(carry)).any()):
                return False
        return not self._ranks.any(carry.any())

    def _bound_times(self) -> Floats | None:
        share, ranks = self._share, self._ranks
        target = share.place_of_greatest(self.weights[:, 0])
        return_time = self._total() / ranks.sum(self.weights[target, 0].sum())
        couplings = np.stack([self._rates, np.zeros_like(self._rates)])
        one = precise.to_pairs([Fraction(0), Fraction(-1)])
        times, shortfall = np.zeros((1, share.extent, 2)), np.ones(share.size)
        shortfall[target] = rounds = 0
        while not (worst := ranks.max(shortfall)) < 0.5:
            rounds += 1
            if rounds > _MOST_ROUNDS:
                return None
            # The target takes up the balance, which puts the right side in the range of Hᵀ.
            shortfall[target] = balance = -self.mean(shortfall) * return_time
            correction = self.solver.solve(shortfall, 0.3 / max(10, abs(balance))).vector
            precise.add(times[0, : share.size], correction, ranks.sum(correction[target].sum()))
            del correction
            share.fetch(times[0])
            precise.series_residual(share, couplings, one, times, self.weights_of, shortfall)
            shortfall[target] = 0
        found = np.abs(times[0, : share.size, 0])
        gross = 2 * share.fastest_escape * ranks.max(found)
        worst += precise.sum_rounding(share.longest_row) * gross
        return found / (1 - worst) if worst < 1 else None

    def _multiplicities(self, start: int, stop: int) -> Pairs:
        weights = np.zeros((stop - start, 2))
        weights[:, 0] = self._share.multiplicity(start, stop)
        return weights

    def _total(self) -> float:
        return self._ranks.sum(self.weights[:, 0].sum())

    def _imbalance(self) -> tuple[Floats, float]:
        return precise.net_inflow(self._share, self._rates, self.weights)

    def _correct(self, imbalance: Floats, tolerance: float) -> None:
        precise.add(self.weights, self.solver.solve(imbalance, tolerance, forward=True).vector)
        # A solution may hold any multiple of the vector sought, even a negative one.
        if self._total() < 0:
            np.negative(self.weights, out=self.weights)

    def _settle(self, imbalance: Floats) -> None:
        """Find the vector roughly, so as to know a likely state."""
        if not self.solver.elimination:
            self._correct(imbalance, 0)
        if self.solver.elimination:
            self._adopt(self.solver.elimination)


def bytes_per_state(table: TransitionTable) -> int:
    """The memory that finding and bounding the vector takes for each state."""
    return OWN_BYTES + singular.bytes_per_state(table)
