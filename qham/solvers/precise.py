"""Residuals to about 32 digits, with each number the sum of a float and a much smaller one.

A solver in plain floats, corrected from such residuals, reaches digits that cancellation or a wide
spread of rates would otherwise destroy. The arithmetic is Dekker's and Knuth's.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qham.errors import ConvergenceError
from qham.generator.pattern import Floats
from qham.generator.rows import Words
from qham.generator.table import TransitionTable
from qham.runtime.intrinsics import fused_multiply_add
from qham.runtime.kernels import inlined, kernel
from qham.runtime.threads import in_threads, over_spans, spans

if TYPE_CHECKING:
    from qham.solvers.share import Share

#: An array whose last axis holds the large part and the small part of each number.
Pairs = NDArray[np.float64]

#: The relative error of one operation on floats is at most this.
ROUNDOFF = 2.0**-53
#: The absolute error of an operation that underflows is at most this.
UNDERFLOW = 2.0**-1074

# Weights that are not stored are made for this many states at a time.
_WEIGHTS_AT_ONCE = 2**15
#: What summing such a span may cost `Average.mean`, relative to `Average.size`.
MEAN_ROUNDING = 8 * _WEIGHTS_AT_ONCE * ROUNDOFF**2


class Average(NamedTuple):
    """A residual under a weight: its mean, its mean size, and the mean size of its terms.

    `gross` also counts the diagonal terms, and so sets the scale of its rounding.
    """

    mean: Fraction
    size: float
    terms: float
    gross: float


def to_pairs(numbers: Iterable[Fraction]) -> Pairs:
    """Fractions to about 32 digits."""
    pairs = [(float(number), float(number - Fraction(float(number)))) for number in numbers]
    return np.array(pairs, dtype=float).reshape(-1, 2)


def rate_pairs(table: TransitionTable) -> Pairs:
    """The rates, with the digits that a fraction such as 1/3 loses in one float."""
    pairs = np.stack([table.weights, np.zeros_like(table.weights)], axis=1)
    if not isinstance(table.unrounded, np.ndarray):
        for channel, rate in enumerate(table.unrounded):
            if isinstance(rate, int | Fraction):
                pairs[channel, 1] = rate - Fraction(pairs[channel, 0])
    return pairs


def to_fraction(pair: Pairs) -> Fraction:
    """The exact value of one pair."""
    return Fraction(pair[0]) + Fraction(pair[1])


def add(vector: Pairs, correction: NDArray[Any], shift: float = 0.0) -> None:
    """vector += correction − shift."""
    over_spans(lambda a, b: _add(vector[a:b], correction[a:b], shift), len(vector))


def multiply(first: Pairs, second: Pairs) -> Pairs:
    """The products of two vectors' entries."""
    products = np.empty_like(first)
    _multiply(first, second, products)
    return products


def add_at(vector: Pairs, places: NDArray[Any], terms: Pairs) -> None:
    """vector[places] += terms, where no place comes twice."""
    sums = vector[places]
    for part in terms.T:
        add(sums, np.ascontiguousarray(part))
    vector[places] = sums


def sums_by_place(places: NDArray[Any], terms: Floats, size: int) -> Pairs:
    """`np.bincount` with weights, but with no loss of digits over many terms."""
    sums = np.zeros((size, 2))
    _sum_by_place(places, terms, sums)
    return sums


def over_weights(work: Callable[[int, int], Any], size: int) -> list[Any]:
    """Call `work(start, stop)` on spans short enough for their weights to be made on the spot."""
    return in_threads(lambda span: work(*span), spans(0, size, _WEIGHTS_AT_ONCE))


def sum_rounding(terms: Any) -> Any:
    """The error of a sum of so many products of pairs, relative to the sum of their sizes.

    After k terms the small part is at most k·ROUNDOFF of that size, and each step rounds it. The
    margin is for the products (Ogita, Rump and Oishi 2005).
    """
    return ((terms + 6.0) * ROUNDOFF) ** 2


def net_inflow(share: Share, rates: Pairs, vector: Pairs) -> tuple[Floats, float]:
    """−H·vector, the flow into each state less the flow out, and a bound on its rounding.

    The bound is in the 1-norm. It follows the numbers that were rounded (Wilkinson's running error
    analysis), and leaves out the last rounding of each entry to a float.
    """
    flows, ranks = np.zeros((share.extent, 2)), share.ranks
    small, large = _spread_flows(*share.rows, rates, vector, flows)
    share.collect(flows)
    rounding = 3 * ranks.count * ROUNDOFF * (small + 8 * ROUNDOFF * large)
    rounding += 8 * UNDERFLOW * len(share.rows.entries)
    return flows[: share.size, 0] + flows[: share.size, 1], ranks.sum(rounding)


def series_residual(
    share: Share,
    couplings: Pairs,
    diagonal: Pairs,
    vectors: Pairs,
    weights: Callable[[int, int], Pairs],
    out: Floats,
) -> Average:
    """One order of a perturbation series of the generator that acts on functions.

    With h₀ = 1, h_m = vectors[m−1], and n + 1 rows in `couplings` and in `diagonal`:
    out[i] = Σ_{k=0}^{n} (Σ_{i→j} couplings[k, channel]·h_{n−k}[j] − diagonal[k]·h_{n−k}[i]).
    The escape rate stands in for diagonal[0], and h_n is zero if `vectors` ends before it.
    The vectors include the ghosts. `weights(start, stop)` weighs some states in the average.
    """
    rows = share.rows
    parts = over_weights(
        lambda start, stop: _series_rows(
            *rows, couplings, diagonal, vectors, weights(start, stop), start, stop, out
        ),
        share.size,
    )
    if not np.isfinite(parts).all():
        raise ConvergenceError(
            "the series left the range of floats; lower the order or use exact=True"
        )
    sums = [sum(map(Fraction, column), Fraction()) for column in zip(*parts, strict=True)]
    sums = [sum(column, Fraction()) for column in zip(*share.ranks.every(sums), strict=True)]
    total = sums[0] + sums[1]
    return Average((sums[2] + sums[3]) / total, *(float(each / total) for each in sums[4:]))


@inlined
def pair_sum(high: float, low: float, term: float, term_low: float) -> tuple[float, float]:
    """The sum of two pairs, for kernels. The small part is not folded back into the large one."""
    total = high + term
    part = total - high
    return total, low + (((high - (total - part)) + (term - part)) + term_low)


@inlined
def pair_product(a: float, a_low: float, b: float, b_low: float) -> tuple[float, float]:
    """The product of two pairs, for kernels."""
    product = a * b
    error = fused_multiply_add(a, b, -product)
    return product, fused_multiply_add(a, b_low, fused_multiply_add(a_low, b, error))


@inlined
def pair_quotient(a: float, a_low: float, b: float, b_low: float) -> tuple[float, float]:
    """The quotient of two pairs, for kernels."""
    rough = a / b
    near, near_low = pair_product(rough, 0.0, b, b_low)
    return pair_sum(rough, 0.0, ((a - near) + (a_low - near_low)) / b, 0.0)


@kernel
def _add(vector: Pairs, correction: NDArray[Any], shift: float) -> None:
    for i in range(len(correction)):
        high, low = pair_sum(vector[i, 0], vector[i, 1], correction[i], 0.0)
        high, low = pair_sum(high, low, -shift, 0.0)
        vector[i, 0], vector[i, 1] = pair_sum(high, 0.0, low, 0.0)


@kernel
def _sum_by_place(places: NDArray[Any], terms: Floats, sums: Pairs) -> None:
    for k in range(len(terms)):
        i = places[k]
        sums[i, 0], sums[i, 1] = pair_sum(sums[i, 0], sums[i, 1], terms[k], 0.0)


@kernel
def _multiply(first: Pairs, second: Pairs, products: Pairs) -> None:
    for i in range(len(products)):
        high, low = pair_product(first[i, 0], first[i, 1], second[i, 0], second[i, 1])
        products[i, 0], products[i, 1] = pair_sum(high, 0.0, low, 0.0)


@kernel
def _spread_flows(
    starts: Words, entries: Words, shift: int, rates: Pairs, vector: Pairs, flows: Pairs
) -> tuple[float, float]:
    """Return the total size of the small parts of all partial sums, and that of the flows."""
    small = large = 0.0
    bits, mask = np.uint64(shift), np.uint64((1 << shift) - 1)
    for i in range(np.uint64(len(vector))):
        high, low = flows[i, 0], flows[i, 1]
        own, own_low = vector[i, 0], vector[i, 1]
        for k in range(starts[i], starts[i + np.uint64(1)]):
            j, channel = entries[k] >> bits, entries[k] & mask
            if j != i:
                flow, flow_low = pair_product(rates[channel, 0], rates[channel, 1], own, own_low)
                flows[j, 0], flows[j, 1] = pair_sum(flows[j, 0], flows[j, 1], flow, flow_low)
                high, low = pair_sum(high, low, -flow, -flow_low)
                small, large = small + (abs(low) + abs(flows[j, 1])), large + abs(flow)
        flows[i, 0], flows[i, 1] = high, low
    return small, large


@kernel
def _series_rows(
    starts: Words,
    entries: Words,
    shift: int,
    couplings: Pairs,
    diagonal: Pairs,
    vectors: Pairs,
    weight: Pairs,
    start: int,
    stop: int,
    out: Floats,
) -> tuple[float, float, float, float, float, float, float]:
    bits, mask = np.uint64(shift), np.uint64((1 << shift) - 1)
    order = len(diagonal) - 1
    total = total_low = mean = mean_low = size = terms = gross = 0.0
    for i in range(np.uint64(start), np.uint64(stop)):
        first, last = starts[i], starts[i + np.uint64(1)]
        high, low = -diagonal[order, 0], -diagonal[order, 1]
        magnitude = own_magnitude = 0.0
        # Unsigned indices spare the inner loops their checks for negative ones.
        top = np.uint64(order)
        for e in range(first, last):
            channel = entries[e] & mask
            high, low = pair_sum(high, low, couplings[top, channel, 0], couplings[top, channel, 1])
            magnitude += abs(couplings[top, channel, 0])
        for k in range(np.uint64(max(0, order - len(vectors))), top):
            m = top - k - np.uint64(1)
            own, own_low = diagonal[k, 0], diagonal[k, 1]
            for e in range(first, last):
                j, channel = entries[e] >> bits, entries[e] & mask
                rate, rate_low = couplings[k, channel, 0], couplings[k, channel, 1]
                term, term_low = pair_product(rate, rate_low, vectors[m, j, 0], vectors[m, j, 1])
                high, low = pair_sum(high, low, term, term_low)
                if k == 0:
                    own, own_low = pair_sum(own, own_low, rate, rate_low)
                else:
                    magnitude += abs(term)
            term, term_low = pair_product(own, own_low, vectors[m, i, 0], vectors[m, i, 1])
            high, low = pair_sum(high, low, -term, -term_low)
            own_magnitude += abs(term)
        high, low = pair_sum(high, 0.0, low, 0.0)
        out[i] = high

        at = i - np.uint64(start)
        term, term_low = pair_product(weight[at, 0], weight[at, 1], high, low)
        mean, mean_low = pair_sum(mean, mean_low, term, term_low)
        mean, mean_low = pair_sum(mean, 0.0, mean_low, 0.0)
        total, total_low = pair_sum(total, total_low, weight[at, 0], weight[at, 1])
        size += abs(term)
        terms += abs(weight[at, 0]) * magnitude
        gross += abs(weight[at, 0]) * (magnitude + own_magnitude)
    return total, total_low, mean, mean_low, size, terms, gross
