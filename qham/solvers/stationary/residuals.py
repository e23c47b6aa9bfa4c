"""Residuals in double-double, for iterative refinement (Wilkinson 1963, Moler 1967).

A solver in plain floats, corrected from such residuals, reaches digits that cancellation or a wide
spread of rates would otherwise destroy.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from qham.arrays import DoubleDoubles, Floats
from qham.errors import ConvergenceError
from qham.generator.rows import Rows, entry, row
from qham.numerics.double_double import ROUNDOFF, UNDERFLOW, dd_product, dd_sum, multiply
from qham.runtime.kernels import inlined, kernel
from qham.runtime.threads import in_threads, spans
from qham.solvers.sparse_generator import SparseGenerator

# Weights that are not stored are made for this many states at a time.
_WEIGHTS_AT_ONCE = 2**15
#: What summing such a span may cost `Average.mean`, relative to `Average.size`.
MEAN_ROUNDING = 8 * _WEIGHTS_AT_ONCE * ROUNDOFF**2
# Stored couplings halve the time of a residual while they stay in the processor's cache. Where
# each transition is a channel, they would take several times the memory of the chain.
_MOST_STORED_CHANNELS = 2**14
#: The same for a mean in plain floats, relative to the mean size of what it sums.
FLOAT_MEAN_ROUNDING = 8 * _WEIGHTS_AT_ONCE * ROUNDOFF
BEYOND_FLOATS = "the series left the range of floats; lower the order or use exact=True"


class Average(NamedTuple):
    """A residual under a weight: its mean, its mean size, and the mean size of its terms.

    `gross` also counts the diagonal terms, and so sets the scale of its rounding.
    """

    mean: Fraction
    size: float
    terms: float
    gross: float


class Couplings(NamedTuple):
    """Coupling k of channel c is rates[c]·factors[k, kinds[c]]; with no kinds, factors[k, c]."""

    rates: DoubleDoubles
    kinds: NDArray[np.int32]
    factors: DoubleDoubles

    @classmethod
    def of(cls, rates: DoubleDoubles, kinds: NDArray[np.int32], factors: DoubleDoubles) -> Self:
        if len(rates) > _MOST_STORED_CHANNELS:
            return cls(rates, kinds, factors)
        return cls(rates, kinds[:0], np.stack([multiply(rates, each[kinds]) for each in factors]))


def over_weights(work: Callable[[int, int], Any], size: int) -> list[Any]:
    """Call `work(start, stop)` on spans short enough for their weights to be made on the spot."""
    return in_threads(lambda span: work(*span), spans(0, size, _WEIGHTS_AT_ONCE))


def net_inflow(
    generator: SparseGenerator, rates: DoubleDoubles, vector: DoubleDoubles
) -> tuple[Floats, float]:
    """−H·vector, the flow into each state less the flow out, and a bound on its rounding.

    The bound is in the 1-norm. It follows the numbers that were rounded (Wilkinson's running error
    analysis), and leaves out the last rounding of each entry to a float.
    """
    flows = np.zeros((generator.extent, 2))
    small, large = _spread_flows(generator.rows, rates, vector, flows)
    generator.add_ghosts_to_owners(flows)
    rounding = 3 * len(generator.gather(0)) * ROUNDOFF * (small + 8 * ROUNDOFF * large)
    rounding += 8 * UNDERFLOW * len(generator.rows.entries)
    return flows[: generator.size, 0] + flows[: generator.size, 1], generator.sum(rounding)


def series_residual(
    generator: SparseGenerator,
    couplings: Couplings,
    diagonal: DoubleDoubles,
    vectors: DoubleDoubles,
    weights: Callable[[int, int], DoubleDoubles],
    out: Floats,
) -> Average:
    """One order of a perturbation series of the generator that acts on functions.

    With h₀ = 1, h_m = vectors[m−1], and n + 1 rows in `couplings` and in `diagonal`:
    out[i] = Σ_{k=0}^{n} (Σ_{i→j} couplings[k, channel]·h_{n−k}[j] − diagonal[k]·h_{n−k}[i]).
    The escape rate stands in for diagonal[0], and h_n is zero if `vectors` ends before it.
    The vectors include a `SparseGenerator`'s ghosts.
    `weights(start, stop)` weighs some states in the average.
    """
    parts = over_weights(
        lambda start, stop: _series_rows(
            generator.rows, couplings, diagonal, vectors, weights(start, stop), start, stop, out
        ),
        generator.size,
    )
    if not np.isfinite(parts).all():
        raise ConvergenceError(BEYOND_FLOATS)
    sums = [sum(map(Fraction, column), Fraction()) for column in zip(*parts, strict=True)]
    sums = [sum(column, Fraction()) for column in zip(*generator.gather(sums), strict=True)]
    total = sums[0] + sums[1]
    return Average((sums[2] + sums[3]) / total, *(float(each / total) for each in sums[4:]))


@kernel
def _spread_flows(
    rows: Rows, rates: DoubleDoubles, vector: DoubleDoubles, flows: DoubleDoubles
) -> tuple[float, float]:
    """Return the total size of the low parts of all partial sums, and that of the flows."""
    small = large = 0.0
    for i in range(np.uint64(len(vector))):
        high, low = flows[i, 0], flows[i, 1]
        own, own_low = vector[i, 0], vector[i, 1]
        for k in row(rows, i):
            j, channel = entry(rows, k)
            if j != i:
                flow, flow_low = dd_product(rates[channel, 0], rates[channel, 1], own, own_low)
                flows[j, 0], flows[j, 1] = dd_sum(flows[j, 0], flows[j, 1], flow, flow_low)
                high, low = dd_sum(high, low, -flow, -flow_low)
                small, large = small + (abs(low) + abs(flows[j, 1])), large + abs(flow)
        flows[i, 0], flows[i, 1] = high, low
    return small, large


@inlined
def _coupling(
    rates: DoubleDoubles, kinds: NDArray[np.int32], factors: DoubleDoubles, k: Any, c: Any
) -> tuple[float, float]:
    if not len(kinds):
        return factors[k, c, 0], factors[k, c, 1]
    kind = np.uint32(kinds[c])
    high, low = dd_product(rates[c, 0], rates[c, 1], factors[k, kind, 0], factors[k, kind, 1])
    return dd_sum(high, 0.0, low, 0.0)


@kernel
def _series_rows(
    rows: Rows,
    couplings: Couplings,
    diagonal: DoubleDoubles,
    vectors: DoubleDoubles,
    weight: DoubleDoubles,
    start: int,
    stop: int,
    out: Floats,
) -> tuple[float, ...]:
    (rates, kinds, factors), order = couplings, len(diagonal) - 1
    total = total_low = mean = mean_low = size = terms = gross = 0.0
    for i in range(np.uint64(start), np.uint64(stop)):
        high, low = -diagonal[order, 0], -diagonal[order, 1]
        magnitude = own_magnitude = 0.0
        # Unsigned indices spare the inner loops their checks for negative ones.
        top = np.uint64(order)
        for e in row(rows, i):
            _, channel = entry(rows, e)
            rate, rate_low = _coupling(rates, kinds, factors, top, channel)
            high, low = dd_sum(high, low, rate, rate_low)
            magnitude += abs(rate)
        for k in range(np.uint64(max(0, order - len(vectors))), top):
            m = top - k - np.uint64(1)
            own, own_low = diagonal[k, 0], diagonal[k, 1]
            for e in row(rows, i):
                j, channel = entry(rows, e)
                rate, rate_low = _coupling(rates, kinds, factors, k, channel)
                term, term_low = dd_product(rate, rate_low, vectors[m, j, 0], vectors[m, j, 1])
                high, low = dd_sum(high, low, term, term_low)
                if k == 0:
                    own, own_low = dd_sum(own, own_low, rate, rate_low)
                else:
                    magnitude += abs(term)
            term, term_low = dd_product(own, own_low, vectors[m, i, 0], vectors[m, i, 1])
            high, low = dd_sum(high, low, -term, -term_low)
            own_magnitude += abs(term)
        high, low = dd_sum(high, 0.0, low, 0.0)
        out[i] = high

        at = i - np.uint64(start)
        term, term_low = dd_product(weight[at, 0], weight[at, 1], high, low)
        mean, mean_low = dd_sum(mean, mean_low, term, term_low)
        mean, mean_low = dd_sum(mean, 0.0, mean_low, 0.0)
        total, total_low = dd_sum(total, total_low, weight[at, 0], weight[at, 1])
        size += abs(term)
        terms += abs(weight[at, 0]) * magnitude
        gross += abs(weight[at, 0]) * (magnitude + own_magnitude)
    return total, total_low, mean, mean_low, size, terms, gross
