"""Cumulant rates in floats, as the perturbation series of the tilted generator's top eigenvalue.

Let W_k be the rates times increment^k, acting on functions, and h_n the derivatives of the
eigenfunction, with h₀ = 1. Order n reads Hᵀh_n = Σ_{k≥1} C(n,k)·(W_k − c_k)·h_{n−k}, and it has a
solution only if c_n makes the right side's stationary mean vanish.

Each h_n is improved by iterative refinement, with residuals in double-double, until the bound of
`cumulant_bound` holds. At high orders or beside a very slow mode that bound asks for residuals
below their own rounding. They are then refined as far as they go, which leaves a slow mode little
room to hide, and the evidence is two estimates: what a further round of correction changes, and the
effect of the residuals and of their rounding, to first order.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache, cached_property

import numpy as np

from qham.arguments import EPSILON
from qham.errors import ConvergenceError
from qham.generator.table import TransitionTable, kinds_of
from qham.solvers import precise, singular
from qham.solvers.cumulant_bound import Certificate, Chain, Order, chain_of
from qham.solvers.null_vector import NullVector
from qham.solvers.share import Share, as_share

_log = logging.getLogger("qham")

# A cumulant this far below its terms is lost in the rounding of double-double.
_ROUNDING = 1e-30
# Taking the mean off a residual that varies by less than this share of it must be done twice.
_NEARLY_CONSTANT = 1e-4
# A solve shrinks another norm than the one that is judged, so it aims this far past its goal.
_OVERSHOOT = 0.1
# A slow mode holds about 1/√states of a residual made of rounding, and a check must go below that.
_CHECK_GAIN = 1e-6
# For the estimate, a round's change is taken this many times.
_SAFETY = 100
# On a stiff chain a good correction may raise the residual, which the next one then removes.
_MOST_MISSES = 2
# Each round reveals ten digits or more of a cumulant that cancels, and so moves the goals.
_MOST_ROUNDS = 8
# Elimination reaches this error in the stationary state for less than another order costs.
_SHARP_STATIONARY = 1e-20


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
        self._share, self._increments, self._order, self._rtol = share, increments, order, rtol
        self._stationary = NullVector(share)
        self._cumulants = [Fraction(0)] * (order + 1)
        self._vectors = np.zeros((order - 1, share.extent, 2))
        self._residual = np.empty(share.size)
        self._couplings = _couplings(share.table, increments, order)

    def converge(self) -> list[float]:
        # A bound on every entry is kept. If it is too wide, solving the last order makes up for it.
        if not (self._stationary.entrywise and self._stationary.error <= math.sqrt(self._rtol)):
            self._stationary.refine(self._rtol / 100)
        certificate = self._judge(self._first_round())
        for _ in range(_MOST_ROUNDS):
            if self._share.total == 1 or certificate.holds:
                kind = "an estimate" if self._stationary.estimated else "a bound"
                _log.info("cumulants: accepted on %s, from the residuals", kind)
                return self._values(certificate.orders)
            self._mind_last_order(certificate)
            orders, finished = self._round(certificate)
            certificate = self._judge(orders)
            if finished and not certificate.holds:
                break
        return self._values(self._estimate(certificate))

    def _estimate(self, certificate: Certificate) -> list[Order]:
        """Correct every order again, until both estimates meet the tolerance."""
        best, misses = math.inf, 0
        while True:
            before = list(self._cumulants)
            self._mind_last_order(certificate)
            orders, _ = self._round(certificate, check=True)
            certificate = self._judge(orders)
            excess = max(
                max(
                    _excess(float(abs(new - old)), order.allowed(self._rtol, _SAFETY)),
                    _excess(effect, order.allowed(self._rtol)),
                )
                for order, new, old, effect in zip(
                    orders, self._cumulants[1:], before[1:], self._effects(orders), strict=True
                )
            )
            if excess <= 1:
                _log.info("cumulants: accepted on an estimate, since the bound is out of reach")
                return orders
            best, misses = (excess, 0) if excess < best / 2 else (best, misses + 1)
            if misses >= _MOST_MISSES:
                self._give_way(f"the cumulants may be off by {excess:.1e} times what rtol allows")
                best, misses = math.inf, 0

    def _effects(self, orders: list[Order]) -> list[float]:
        """An estimate of each error, which also sees corrections that have stalled.

        To first order c_n is off by the rounding of r_n and by Σ C(n,k)·⟨P_k, r_{n−k}⟩, with P_k
        the derivatives of the other eigenvector. Each is taken to be the stationary state times
        h_k, plus the means of h_j·h_{k−j} from normalizing, which remain if a symmetry makes h_k
        small. Each r_m is at least its rounding, and lies where h_m does, maybe on rare states.
        """
        own, mean = self._vectors[: self._order - 1, : self._share.size, 0], self._stationary.mean
        sizes = [mean(np.abs(vector)) for vector in own]

        @cache
        def overlap(j: int, k: int) -> float:
            with np.errstate(over="ignore", invalid="ignore"):
                return mean(np.abs(own[j - 1] * own[k - 1]))

        def effect(k: int, m: int) -> float:
            direct = max(sizes[k - 1], overlap(k, m) / sizes[m - 1] if sizes[m - 1] else 0.0)
            norm = sum(math.comb(k, j) * overlap(j, k - j) for j in range(1, k))
            return (direct + norm) * max(orders[m - 1].size, orders[m - 1].noise)

        return [
            order.noise + sum(math.comb(n, k) * effect(k, n - k) for k in range(1, n))
            for n, order in enumerate(orders, 1)
        ]

    def _first_round(self) -> list[Order]:
        """Solve each order once. Only the last is measured afterwards, so the others look bad."""
        orders = []
        for n in range(1, self._order + 1):
            order = self._measure(n, solved=False)
            if n < self._order and self._share.total > 1 and order.largest > order.lost:
                self._correct(n, self._rtol / 10)
                order = order._replace(height=self._height(n), largest=math.inf, size=math.inf)
            orders.append(order)
        return orders

    def _round(self, certificate: Certificate, check: bool = False) -> tuple[list[Order], bool]:
        """Refine each order as far as the certificate asks. Also say if none could be improved."""
        orders, finished = [], True
        for n in range(1, self._order + 1):
            order, best, misses, forced = self._measure(n), math.inf, 0, check
            while n <= len(self._vectors):
                excess = certificate.excess(n, order)
                if not (excess > 1 or forced):
                    break
                best, misses = (excess, 0) if excess < best / 2 else (best, misses + 1)
                if misses >= _MOST_MISSES:
                    # Elimination sees every slow mode, whatever its residual.
                    if self._stationary.solver.elimination:
                        break
                    self._give_way(f"the residual of order {n} stays {excess:.1e} times too large")
                    best, misses = math.inf, 0
                if order.largest > order.lost:
                    gain = 0 if misses else _OVERSHOOT / max(excess, 1)
                    self._correct(n, min(gain, _CHECK_GAIN) if forced else gain)
                order, forced = self._measure(n), False
                finished &= certificate.excess(n, order) > 1
            orders.append(order)
        return orders, finished

    def _mind_last_order(self, certificate: Certificate) -> None:
        """The last cumulant needs no h_n, unless the stationary state is too rough for its mean."""
        stationary, share, last = self._stationary, self._share, certificate.orders[-1]
        if len(self._vectors) == self._order or certificate.excess(self._order, last) <= 1:
            return
        if stationary.solver.elimination and stationary.error > _SHARP_STATIONARY:
            stationary.refine(_SHARP_STATIONARY)
        else:
            share.require_memory(per_state=16 * self._order, per_ghost=16 * self._order)
            self._vectors = np.concatenate([self._vectors, np.zeros((1, share.extent, 2))])

    def _measure(self, n: int, solved: bool = True) -> Order:
        """Update c_n, and leave the residual of order n in the range of Hᵀ."""
        residual, stationary, ranks = self._residual, self._stationary, self._share.ranks
        average = precise.series_residual(
            self._share,
            self._couplings[n],
            precise.to_pairs(math.comb(n, k) * c for k, c in enumerate(self._cumulants[: n + 1])),
            self._vectors[: n if solved else n - 1],
            stationary.weights_of,
            residual,
        )
        (rounded,) = precise.to_pairs([self._cumulants[n] + average.mean])
        self._cumulants[n], mean = precise.to_fraction(rounded), float(average.mean)
        residual -= mean
        if (largest := ranks.largest(residual)) < _NEARLY_CONSTANT * abs(mean):
            residual -= stationary.mean(residual)
        lost = 4 * EPSILON * abs(mean)
        size = min(largest + lost, average.size + abs(mean))
        lost += precise.MEAN_ROUNDING * average.size
        noise = precise.ROUNDOFF**2 * average.gross
        return Order(float(rounded[0]), average.terms, self._height(n), largest, size, lost, noise)

    def _height(self, n: int) -> float:
        solved = n <= len(self._vectors)
        return self._share.ranks.largest(self._vectors[n - 1, :, 0]) if solved else 0.0

    def _correct(self, n: int, tolerance: float) -> None:
        share, stationary, vector = self._share, self._stationary, self._vectors[n - 1]
        correction = stationary.solver.solve(self._residual, tolerance).vector
        precise.add(vector[: share.size], correction, stationary.mean(correction))
        del correction
        self._centre(vector[: share.size])
        share.fetch(vector)

    def _centre(self, vector: precise.Pairs) -> None:
        """Take off a constant that the rounding of huge corrections has left.

        It would swell the terms of higher orders, and with them the tolerance of what cancels. A
        small one stays, since any change must be followed by those orders.
        """
        for _ in range(2):
            offset = self._stationary.mean(vector[:, 0])
            if abs(offset) <= self._stationary.mean(np.abs(vector[:, 0])) / 2:
                return
            precise.add(vector, np.zeros(len(vector)), offset)

    def _give_way(self, failure: str) -> None:
        _log.info("cumulants: %s", failure)
        self._stationary.solver.strengthen(failure)

    def _judge(self, orders: list[Order]) -> Certificate:
        return Certificate(self._chain, self._stationary, orders, self._rtol)

    @cached_property
    def _chain(self) -> Chain:
        return chain_of(self._share, self._stationary, self._increments, self._order)

    def _values(self, orders: list[Order]) -> list[float]:
        """The cumulants, with those that cannot be told from zero made zero."""
        return [
            o.cumulant if abs(o.cumulant) > max(o.allowed(self._rtol), _ROUNDING * o.terms) else 0.0
            for o in orders
        ]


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
    """An overflow may have left a NaN, which `max` would pass over."""
    return error / allowed if allowed and math.isfinite(error) else math.inf if error else 0.0
