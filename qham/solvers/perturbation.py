"""Cumulant rates in floats, as the perturbation series of the tilted generator's top eigenvalue.

Let W_k be the rates times increment^k, acting on functions, and h_n the derivatives of the
eigenfunction, with h₀ = 1. Order n reads Hᵀh_n = Σ_{k≥1} C(n,k)·(W_k − c_k)·h_{n−k}, and it has a
solution only if c_n makes the right side's stationary mean vanish.

The orders are solved in rounds. Each round corrects every h_n from a residual in double-length
arithmetic, so what it changes in c_n measures the error of the round before. That change, or what
is left of it once the round has shrunk the residual, must lie within the tolerance.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from qham.arguments import EPSILON
from qham.errors import ConvergenceError
from qham.generator.table import TransitionTable, kinds_of
from qham.solvers import precise, singular
from qham.solvers.null_vector import NullVector
from qham.solvers.share import Share, as_share

# A cumulant this far below its terms has cancelled, and its tolerance stops shrinking with it.
_CANCELLED = 1e-14
_ROUNDING = 1e-30
# A function that varies by less than this share of its terms is held to the terms.
_NEARLY_CONSTANT = 1e-4
_CHECK_GAIN = 0.02
_LEAST_DOUBT = 30


class _Order(NamedTuple):
    """What a round learned of one cumulant."""

    change: float
    allowed: float
    terms: float
    sensitivity: float


def cumulant_rates(
    table: TransitionTable | Share, increments: Sequence[Fraction], order: int, rtol: float
) -> list[float]:
    """c₁…c_order for an irreducible table, each within `rtol`, or ConvergenceError."""
    share = as_share(table)
    share.require_memory(per_state=_own_bytes(order), per_ghost=16 * order)
    try:
        return _Series(share, increments, order, rtol).converge()
    except OverflowError:
        raise ConvergenceError(
            "the series left the range of floats; lower the order or use exact=True"
        ) from None


def bytes_per_state(table: TransitionTable, order: int) -> int:
    """The memory for each state, the solver's vectors included."""
    return _own_bytes(order) + singular.bytes_per_state(table)


def _own_bytes(order: int) -> int:
    """The weights, a residual, each h_n, and a correction."""
    return 16 + 8 + 16 * (order - 1) + 8


class _Series:
    def __init__(
        self, share: Share, increments: Sequence[Fraction], order: int, rtol: float
    ) -> None:
        self._share, self._order, self._rtol = share, order, rtol
        self._stationary = NullVector(share)
        self._cumulants = [Fraction(0)] * (order + 1)
        self._vectors = np.zeros((order - 1, share.extent, 2))
        self._residual = np.empty(share.size)
        self._couplings = _couplings(share.table, increments, order)
        self._gain, self._steps, self._hidden = 1.0, 0, 0.0

    def converge(self) -> list[float]:
        stationary = self._stationary
        stationary.refine(self._rtol / 100)
        tolerance, previous, total_gain, first = self._rtol / 10, math.inf, 1.0, True
        while True:
            orders = self._round(tolerance, first)
            total_gain *= self._gain
            terms = max(_excess(o.terms, o.allowed) for o in orders)
            # The first round changes everything; what it leaves is a share of the terms.
            change = terms if first else max(_excess(o.change, o.allowed) for o in orders)
            # The error outlasts the residual by up to the condition number, which the steps show.
            doubt = max(_LEAST_DOUBT, self._steps**2 / 4)
            error = change
            if self._steps and not first:
                error = min(change, max(change * self._gain * doubt, terms * total_gain))
            error = max(error, self._hidden)

            goal = min(o.allowed / o.sensitivity if o.sensitivity else math.inf for o in orders)
            if stationary.error > goal:
                stationary.refine(goal / 2)
                previous = math.inf
            elif error <= 1 or self._order == 1 or self._share.total == 1:
                return self._values(orders)
            elif not error < previous / 2:
                stationary.solver.strengthen(
                    f"the cumulants reached a relative error of {self._rtol * error:.1e}, "
                    f"not {self._rtol:.1e}"
                )
            elif not first:
                previous = error
            # A check must go deep enough to see the slow modes, which take the most steps.
            check = min(_CHECK_GAIN, 1 / (1 + self._steps))
            expected = change * self._gain
            tolerance = check if expected <= 1 else min(check, 0.5 / (expected * doubt))
            tolerance = min(tolerance, 0.5 / max(self._hidden, 1e-300))
            first = False

    def _round(self, tolerance: float, first: bool) -> list[_Order]:
        orders, self._gain, self._hidden = [], 0.0, 0.0
        stationary, residual = self._stationary, self._residual
        for n in range(1, self._order + 1):
            known = self._cumulants[: n + 1]
            average = precise.series_residual(
                self._share,
                self._couplings[n],
                precise.to_pairs(math.comb(n, k) * c for k, c in enumerate(known)),
                self._vectors[: n - 1 if first else n],
                stationary.weights_of,
                residual,
            )
            (rounded,) = precise.to_pairs([self._cumulants[n] + average.mean])
            self._cumulants[n] = precise.to_fraction(rounded)
            largest = self._centre_residual(float(average.mean))
            allowed = self._rtol / 2 * max(abs(rounded[0]), _CANCELLED * average.terms)
            sensitivity = 2 * average.size if stationary.entrywise else largest
            orders.append(_Order(abs(float(average.mean)), allowed, average.terms, sensitivity))
            # A constant drift leaves only rounding, which no solver can shrink.
            noise = 4 * EPSILON * abs(float(average.mean)) + _ROUNDING * average.terms
            if n < self._order and self._share.total > 1 and largest > noise:
                self._correct(self._vectors[n - 1], largest, average.terms, tolerance)
        return orders

    def _centre_residual(self, mean: float) -> float:
        """Put the residual in the range of Hᵀ, and return its largest entry."""
        residual, ranks = self._residual, self._share.ranks
        residual -= mean
        if (largest := ranks.largest(residual)) < _NEARLY_CONSTANT * abs(mean):
            residual -= self._stationary.mean(residual)
        return largest

    def _correct(
        self, vector: precise.Pairs, largest: float, terms: float, tolerance: float
    ) -> None:
        """Correct one h_n, and note how large an error its residual could still hide."""
        share, stationary = self._share, self._stationary
        correction, gain, steps = stationary.solver.solve(self._residual, tolerance)
        precise.add(vector[: share.size], correction, stationary.mean(correction))
        del correction
        share.fetch(vector)
        self._gain, self._steps = max(self._gain, gain), max(self._steps, steps)
        if steps:
            rates = share.table.weights[share.table.live]
            slowest = (
                1 / rates.min() if stationary.flat else share.ranks.max(stationary.hitting_times)
            )
            scale = max(share.ranks.largest(vector[:, 0]), _NEARLY_CONSTANT * terms / rates.max())
            self._hidden = max(self._hidden, _excess(largest * gain * slowest, self._rtol * scale))

    def _values(self, orders: list[_Order]) -> list[float]:
        """The cumulants, with those that cannot be told from zero made zero."""
        values = []
        for cumulant, order in zip(self._cumulants[1:], orders, strict=True):
            cancelled = abs(cumulant) <= max(order.allowed, _ROUNDING * order.terms)
            values.append(0.0 if cancelled else float(cumulant))
        return values


def _couplings(
    table: TransitionTable, increments: Sequence[Fraction], order: int
) -> list[precise.Pairs]:
    """For each order n, C(n,k)·rate·increment^k by k and channel."""
    steps, kinds = kinds_of(increments)
    rates = precise.rate_pairs(table)

    def coupling(n: int, k: int) -> precise.Pairs:
        factors = precise.to_pairs(math.comb(n, k) * step**k for step in steps)
        return precise.multiply(rates, factors[kinds])

    return [np.stack([coupling(n, k) for k in range(n + 1)]) for n in range(order + 1)]


def _excess(error: float, allowed: float) -> float:
    return error / allowed if allowed else math.inf if error else 0.0
