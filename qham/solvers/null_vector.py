"""The stationary vector of an irreducible table, with a bound on its error.

Three routes give every entry to rounding: equal weights that balance each state's flows, detailed
balance, and elimination. Otherwise the vector is refined until a bound holds. With τ the mean time
to reach a likely state, the error in the 1-norm is at most 2·Σ τ·|H·x| / Σ x. A slow mode that a
small residual would hide makes τ large, so the bound cannot miss it.
"""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cached_property

import numpy as np

from qham.arguments import EPSILON
from qham.generator.pattern import Floats
from qham.generator.table import TransitionTable
from qham.solvers import precise, singular
from qham.solvers.precise import Pairs
from qham.solvers.share import Share, Solver, as_share

#: What the vector and its bound take for each state, besides the solver.
OWN_BYTES = 64

# What rounding leaves of flows that balance exactly, relative to the least rate.
_BALANCED = 1e-26
_MOST_ROUNDS = 7


class NullVector:
    """`weights`, not normalized, lie within `error` of the stationary ones.

    The error is relative: of every entry if `entrywise`, and otherwise in the 1-norm. On a share,
    vectors hold its own states.
    """

    def __init__(self, table: TransitionTable | Share) -> None:
        self._share = share = as_share(table)
        self._ranks, self._rates = share.ranks, precise.rate_pairs(share.table)
        self.error, self.entrywise, self._by_balance = 0.0, True, False
        rates = share.table.weights[share.table.live]
        imbalance = self._imbalance() if share.total > 1 else np.zeros(share.size)
        self.flat = bool(self._ranks.largest(imbalance) <= _BALANCED * rates.min(initial=np.inf))
        if self.flat:
            vars(self).pop("weights", None)
        elif balance := share.balanced_weights():
            self.weights[:, 0], self.error = balance
            self._by_balance = True
        elif self.solver.elimination:
            self.weights[:, 0] = self.solver.elimination.stationary
            self.error = EPSILON * (4 + math.sqrt(share.total))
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
                self.error = estimate
                return
            self._by_balance = False
        times, previous = self.hitting_times, math.inf
        while True:
            imbalance = self._imbalance()
            weighted = self._ranks.sum(np.einsum("i,i", times, np.abs(imbalance)))
            self.error, self.entrywise = abs(2 * float(weighted / self._total())), False
            if self.error <= goal:
                return
            if not self.error < previous / 2:
                self.solver.strengthen(
                    f"the stationary state reached an error of {self.error:.1e}, not {goal:.1e}"
                )
            previous = self.error
            self._correct(imbalance, 0.3 * goal / self.error)
            del imbalance

    @cached_property
    def hitting_times(self) -> Floats:
        """Upper bounds on the mean time from each state to the likeliest one.

        Any τ with Hᵀτ ≥ 1 away from that state is such a bound, so a rough solution will do.
        """
        attempt = 0
        while (times := self._bound_times()) is None:
            # A vector that is still too rough names an unlikely state, so each method tries twice.
            attempt += 1
            if attempt % 2 == 0:
                self.solver.strengthen("no bound was found on the slowest relaxation")
            if math.isinf(self.error):
                self._settle(self._imbalance())
        return times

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
        return np.abs(times[0, : share.size, 0]) / (1 - worst)

    def _multiplicities(self, start: int, stop: int) -> Pairs:
        weights = np.zeros((stop - start, 2))
        weights[:, 0] = self._share.multiplicity(start, stop)
        return weights

    def _total(self) -> float:
        return self._ranks.sum(self.weights[:, 0].sum())

    def _imbalance(self) -> Floats:
        return precise.net_inflow(self._share, self._rates, self.weights)

    def _correct(self, imbalance: Floats, tolerance: float) -> None:
        precise.add(self.weights, self.solver.solve(imbalance, tolerance, forward=True).vector)
        # A solution may hold any multiple of the vector sought, even a negative one.
        if self._total() < 0:
            np.negative(self.weights, out=self.weights)

    def _settle(self, imbalance: Floats) -> None:
        """Find the vector roughly, so as to know a likely state."""
        self._correct(imbalance, 0)
        if self.solver.elimination:
            self.weights[:, 0], self.weights[:, 1] = self.solver.elimination.stationary, 0


def bytes_per_state(table: TransitionTable) -> int:
    """The memory that finding and bounding the vector takes for each state."""
    return OWN_BYTES + singular.bytes_per_state(table)
