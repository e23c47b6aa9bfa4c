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

from qham.generator.pattern import Floats
from qham.generator.table import TransitionTable
from qham.solvers import precise, singular
from qham.solvers.balance import detailed_balance
from qham.solvers.singular import SingularSolver

_EPSILON = float(np.finfo(float).eps)
# What rounding leaves of flows that balance exactly, relative to the least rate.
_BALANCED = 1e-26
_ROUNDS_FOR_EACH_METHOD = 8


class NullVector:
    """`weights`, not normalized, lie within `error` of the stationary ones.

    The error is relative: of every entry if `entrywise`, and otherwise in the 1-norm. `guess` is a
    warm start, such as the result for nearby rates.
    """

    def __init__(self, table: TransitionTable, guess: Floats | None = None) -> None:
        self._table, self._rates = table, precise.rate_pairs(table)
        self.weights = np.zeros((table.size, 2))
        self.weights[:, 0] = table.pattern.multiplicity(0, table.size)
        self.error, self.entrywise = 0.0, True
        self.flat = table.size == 1 or bool(
            np.abs(self._imbalance()).max() <= _BALANCED * table.weights[table.live].min()
        )
        if self.flat:
            return
        if balance := detailed_balance(table):
            self.weights[:, 0], self.error = balance.weights(), balance.error
        elif self.solver.elimination:
            self.weights[:, 0] = self.solver.elimination.stationary
            self.error = _EPSILON * (4 + math.sqrt(table.size))
        else:
            self.error, self.entrywise = math.inf, False
            if guess is not None:
                self.weights[:, 0] = guess

    @cached_property
    def solver(self) -> SingularSolver:
        return SingularSolver(self._table)

    def probabilities(self) -> Floats:
        """The weights, normalized. Raising a negative one to zero only brings it nearer."""
        weights = np.maximum(self.weights[:, 0], 0)
        return weights / weights.sum()

    def mean(self, values: Floats) -> float:
        """The mean of a function of the state, in plain floats."""
        weights = self.weights[:, 0]
        return float(np.einsum("i,i", weights, values) / weights.sum())

    def refine(self, goal: float) -> None:
        """Bring `error` down to the goal, or raise ConvergenceError."""
        if self.error <= goal:
            return
        times, imbalance = self.hitting_times, self._imbalance()
        previous = math.inf
        while True:
            bound = 2 * float(np.einsum("i,i", times, np.abs(imbalance)) / self.weights[:, 0].sum())
            self.error, self.entrywise = abs(bound), False
            if self.error <= goal:
                return
            if not self.error < previous / 2:
                self.solver.strengthen(
                    f"the stationary state reached an error of {self.error:.1e}, not {goal:.1e}"
                )
            previous = self.error
            imbalance = self._correct(imbalance, 0.3 * goal / self.error)

    @cached_property
    def hitting_times(self) -> Floats:
        """Upper bounds on the mean time from each state to the likeliest one.

        Any τ with Hᵀτ ≥ 1 away from that state is such a bound, so a rough solution will do.
        """
        self._settle()
        size, target = self._table.size, int(np.argmax(self.weights[:, 0]))
        return_time = self.weights[:, 0].sum() / self.weights[target, 0]
        couplings = np.stack([self._rates, np.zeros_like(self._rates)])
        one = precise.to_pairs([Fraction(0), Fraction(-1)])
        times, shortfall = np.zeros((1, size, 2)), np.ones(size)
        shortfall[target] = rounds = 0
        while not (worst := shortfall.max()) < 0.5:
            rounds += 1
            if rounds % _ROUNDS_FOR_EACH_METHOD == 0:
                self.solver.strengthen("no bound was found on the slowest relaxation")
            # The target takes up the balance, which puts the right side in the range of Hᵀ.
            shortfall[target] = -self.mean(shortfall) * return_time
            tolerance = 0.3 / max(10, abs(shortfall[target]))
            correction = self.solver.solve(shortfall, tolerance).vector
            precise.add(times[0], correction, correction[target])
            rows = self._table.outgoing
            precise.series_residual(rows, couplings, one, times, self.weights, shortfall)
            shortfall[target] = 0
        return np.abs(times[0, :, 0]) / (1 - worst)

    def _imbalance(self) -> Floats:
        return precise.net_inflow(self._table.outgoing, self._rates, self.weights)

    def _correct(self, imbalance: Floats, tolerance: float) -> Floats:
        precise.add(self.weights, self.solver.solve(imbalance, tolerance, forward=True).vector)
        return self._imbalance()

    def _settle(self) -> None:
        """Find the vector roughly, so as to know a likely state."""
        if math.isinf(self.error):
            precise.add(self.weights, self.solver.solve(self._imbalance(), 0, forward=True).vector)
            if self.solver.elimination:
                self.weights[:, 0], self.weights[:, 1] = self.solver.elimination.stationary, 0


def bytes_per_state(table: TransitionTable) -> int:
    """The memory that finding and bounding the vector takes for each state."""
    return 64 + singular.bytes_per_state(table)
