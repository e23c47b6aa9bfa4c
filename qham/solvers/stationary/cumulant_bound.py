"""A bound on the errors of the cumulant rates, from the residuals of their perturbation series.

In the terms of `cumulant_series`, let approximate ĥ_n and ĉ_n leave the residual r_n at order n.
Their errors d_n and δ_n then obey

    Hᵀd_n + δ_n = g_n,   g_n = r_n + Σ_{0<k<n} C(n,k)·((W_k − c_k)·d_{n−k} − δ_k·ĥ_{n−k}).

So δ_n is the stationary mean of g_n. And ‖d_n‖ ≤ T·‖g_n‖ up to a constant, which h_n is free to
absorb. In the maximum norm T is the longest mean time to reach one state (Dynkin's formula). In the
stationary mean square it is one over the gap of H's symmetric part (Poincaré's inequality). Order
by order, this bounds each δ_n by a sum of multiples of the residuals, with their rounding included.

If a reflection M reverses time, as for like rods on a ring, then M·W_k·M is the adjoint of W_k. The
term that d₁ adds to δ₂ is then 2·⟨M·ĥ₁, r₁⟩ + 2·⟨M·r₁, d₁⟩, as in Wigner's 2n + 1 rule. The first
part is known, and is added to ĉ₂. The second is at most 2·T·‖r₁‖², so half of h₁'s digits will do.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from qham.arrays import Floats
from qham.errors import ConvergenceError
from qham.generator.kinds import kinds_of
from qham.numerics import double_double
from qham.solvers.methods import Evidence
from qham.solvers.stationary.certificates import hitting_times
from qham.solvers.stationary.residuals import FLOAT_MEAN_ROUNDING
from qham.solvers.stationary.weights import Weights

# A cumulant this far below its terms has cancelled, and its tolerance stops shrinking with it.
_CANCELLED = 1e-14
# With a mirror image the stationary state is exact, so all but r₁ is rounding, and needs little.
_REFLECTED_SHARE = 0.9


class Order(NamedTuple):
    """One order of an approximate series. Means are taken under the approximate stationary state.

    `terms` is the mean size of what the cumulant sums, and `height` the greatest entry of ĥ_n. The
    residual has the mean zero, the greatest entry `largest` and the mean size `size`, all to within
    what was `lost` in taking its mean off. `noise` estimates the mean size of its rounding.
    `reflected` is its root mean square, if the next cumulant gets the term with its mirror image.
    """

    cumulant: float
    terms: float
    height: float
    largest: float
    size: float
    lost: float
    noise: float
    reflected: float | None = None

    def allowed(self, rtol: float, safety: float = 1) -> float:
        """The error that the cumulant may have. Half of `rtol` is left for its last rounding."""
        return rtol / 2 * max(abs(self.cumulant) / safety, _CANCELLED * self.terms)


class Norms(NamedTuple):
    """What the bound needs of a chain: T, and the norms of Hᵀ, W₁, W₂, …."""

    time: float
    norms: Floats
    mean_square: bool
    longest_row: int


def norms_of(stationary: Weights, increments: Sequence[Fraction], order: int) -> Norms:
    """T is infinite if no bound on it is found."""
    generator, (steps, kinds) = stationary.generator, kinds_of(increments)
    sizes, gap = np.abs(np.array(steps, dtype=float))[kinds], generator.table.symmetric_gap
    if order == 1 or generator.total == 1:
        time = 0.0
    elif gap:
        time = 1 / gap
    else:
        try:
            time = generator.max(hitting_times(stationary))
        except ConvergenceError:
            time = math.inf
    # The mean square needs the sums of columns too (Schur's test), which the escape rates bound.
    longest, escape = sizes[generator.table.live].max(initial=0), generator.fastest_escape
    first = longest * escape if gap else generator.largest_row_sum(generator.table.weights * sizes)
    with np.errstate(over="ignore"):
        norms = np.array([2 * escape, *(first * longest ** np.arange(order))])
    return Norms(time, norms, bool(gap), generator.longest_row)


class Bound:
    """`errors` bounds the error of each cumulant, provided that the lower ones meet `rtol`."""

    def __init__(self, chain: Norms, stationary: Weights, orders: list[Order], rtol: float) -> None:
        self._chain, self._stationary, self.orders = chain, stationary, orders
        allowed = np.array([order.allowed(rtol) for order in orders])
        self._heights = np.array([1.0, *(order.height for order in orders)])
        self._norms = chain.norms + np.array([0, *(np.abs([o.cumulant for o in orders]) + allowed)])
        with np.errstate(all="ignore"):
            self._binomials = [_binomials(n) for n in range(len(orders) + 1)]
            sensitivities = self._sensitivities()
            sources = [self._sources(n, o) + self._rounding(n, o) for n, o in enumerate(orders, 1)]
            self.errors = _times(sensitivities, np.array(sources)).sum(axis=(1, 2))
            self._weights = _times(sensitivities, 1 / allowed[:, None, None])
        self.holds = bool((self.errors <= allowed).all())
        kind = stationary.evidence.kind
        argument = "each meets rtol, by its residual and the chain's relaxation time"
        self.evidence = Evidence("bound" if kind == "exact" else kind, argument)

    def excess(self, n: int, order: Order) -> float:
        """By how much a residual of order n must shrink, to meet its share or its rounding."""
        with np.errstate(all="ignore"):
            shares = _times(self._weights[:, n - 1], self._sources(n, order)).sum(axis=1)
            if order.reflected is None:
                # The orders share all but one part in their number, which is left for rounding.
                excess = float(shares.max()) * (len(self.orders) + 1)
            else:
                excess = math.sqrt(shares.max() / _REFLECTED_SHARE)
            return min(excess, (order.largest + order.lost) / self._rounding(n, order))

    def _sources(self, n: int, order: Order) -> Floats:
        """Bounds on the true stationary mean of the residual, and on its norm."""
        stationary, largest = self._stationary, order.largest + order.lost
        spread = order.size if stationary.entrywise else largest
        mean = stationary.error * spread if stationary.error else 0.0
        # By Hölder's inequality, the mean square is at most the mean size times the greatest.
        norm = math.sqrt(order.size) * math.sqrt(largest) if self._chain.mean_square else largest
        if order.reflected is not None:
            norm = self._reflected_norm(order, order.reflected)
        return np.array([mean + order.lost, norm])

    def _reflected_norm(self, order: Order, norm: float) -> float:
        """The norm of r₁ that would cost c₂ as much, were there no mirror image."""
        # Besides its own rounding, the residual has that of its mean, and of the sums over it.
        doubt = 2 * (order.lost + self._rounding(1, order)) + FLOAT_MEAN_ROUNDING * norm
        whole, first = norm + doubt, self._norms[1]
        return float(whole / first * whole + order.height / self._chain.time * (doubt / first))

    def _rounding(self, n: int, order: Order) -> float:
        """What any entry of the residual may be off by."""
        terms = (n + 1) * (self._chain.longest_row + 1)
        heights = np.array([order.height, *self._heights[n - 1 :: -1]])
        gross = _times(self._binomials[n] * self._norms[: n + 1], heights).sum()
        return float(
            double_double.sum_rounding(terms) * gross + 8 * terms * double_double.UNDERFLOW
        )

    def _sensitivities(self) -> Floats:
        """[m−1, n−1] has the factors by which the mean and the norm of r_n enter |δ_m|."""
        count = len(self.orders)
        deltas, vectors = np.zeros((2, count + 1, count, 2))
        for n in range(1, count + 1):
            binomials, lower = self._binomials[n][1:n], slice(n - 1, 0, -1)
            deltas[n] = np.tensordot(binomials * self._norms[1:n], vectors[lower], 1)
            deltas[n] += np.tensordot(binomials * self._heights[lower], deltas[1:n], 1)
            vectors[n] = deltas[n]
            deltas[n, n - 1, 0] = vectors[n, n - 1, 1] = 1
            vectors[n] = _times(vectors[n], self._chain.time)
        return deltas[1:]


def _binomials(n: int) -> Floats:
    return np.cumprod([1.0, *(np.arange(n, 0, -1) / np.arange(1, n + 1))])


def _times(first: Floats, second: Floats | float) -> Floats:
    """A product of bounds, in which zero outweighs infinity, and a NaN counts as infinite."""
    product = np.nan_to_num(first * second, nan=np.inf, posinf=np.inf)
    return np.where((first == 0) | (second == 0), 0.0, product)
