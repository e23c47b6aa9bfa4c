"""Iterative aggregation and disaggregation to 30 digits, on the lumps of an `Aggregation`.

A linear solve finds the net flow out of a well as a sum over its states, where rounding drowns it
once the well is deep. Here each level has its own flows, summed from those between its lumps, and
so every imbalance is accurate relative to the flows that make it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qham.arrays import DoubleDoubles, Integers
from qham.generator.rows import Rows
from qham.numerics import double_double, gth
from qham.numerics.aggregation import Aggregation
from qham.numerics.double_double import Scaled, dd_add_to, dd_sum
from qham.runtime.kernels import kernel
from qham.runtime.progress import Progress

_SWEEPS = 4
# So many cycles must gain a digit.
_PATIENCE = 5
# Near the top of the floats, which leaves most room for rare states.
_LOG_OF_THE_LARGEST = 650.0


class _Network(NamedTuple):
    """Moves in the order of their targets. Those into state i are starts[i]…starts[i+1] − 1."""

    sources: Integers
    targets: Integers
    starts: Integers


def refinements(lumps: Aggregation, rows: Rows, rates: DoubleDoubles) -> Iterator[Scaled]:
    """Ever better weights: from when a cycle changes them by under 10⁻²⁰, until they stall.

    The flows must lie within the range of floats.
    """
    sources, targets, channels = rows.edges()
    levels = _Levels(sources, targets, [each.prolongation.indices for each in lumps.coarsenings])
    rates = rates[channels] / 2.0 ** np.frexp(rates.max() / 2)[1]
    weights = np.stack([np.exp(lumps.logs + _LOG_OF_THE_LARGEST), np.zeros(rows.size)], axis=1)
    changes, wanted = [np.inf] * _PATIENCE, 1e-20
    with Progress("aggregating", unit="cycles") as progress:
        while True:
            with np.errstate(all="ignore"):
                factors = levels.cycle(double_double.multiply(rates, weights[sources]))
                changes.append(change := np.ptp((factors - factors[0]).sum(axis=1)))
            if not np.isfinite(change):
                return
            weights = double_double.multiply(weights, factors)
            stalled = not change < changes[-1 - _PATIENCE] / 10
            if stalled or change < wanted:
                exponents = np.frexp(weights[:, 0])[1]
                yield Scaled(np.ldexp(weights, -exponents[:, None]), exponents.astype(np.int64))
                wanted = change / 100
            if stalled:
                return
            progress.advance()


class _Levels:
    """For the moves between different states of a chain, and each state's lump on each level."""

    def __init__(self, sources: Integers, targets: Integers, lumps: list[Integers]) -> None:
        self._lumps, self._networks, self._merged = lumps, [], []
        size = int(sources.max()) + 1
        for lump in [np.arange(size), *lumps]:
            sources, targets, size = lump[sources], lump[targets], int(lump.max()) + 1
            crossing = np.flatnonzero(sources != targets)
            keys = targets[crossing].astype(np.int64) * size + sources[crossing]
            keys, places = np.unique(keys, return_inverse=True)
            targets, sources = np.divmod(keys, size)
            self._merged.append((crossing, places))
            self._networks.append(_Network(sources, targets, targets.searchsorted(range(size + 1))))

    def cycle(self, flows: DoubleDoubles, depth: int = 0) -> DoubleDoubles:
        """Factors on the weights that bring the flows nearer to balance."""
        (crossing, places), network = self._merged[depth], self._networks[depth]
        finer, flows = flows, np.zeros((len(network.sources), 2))
        double_double.add_by_place(flows, places, finer[crossing])
        if depth == len(self._lumps):
            return _eliminated(network, flows)
        factors = np.zeros((len(network.starts) - 1, 2))
        factors[:, 0] = 1

        def scale(change: DoubleDoubles) -> tuple[DoubleDoubles, DoubleDoubles]:
            changed = double_double.multiply(flows, change[network.sources])
            return double_double.multiply(factors, change), changed

        factors, flows = scale(_swept(network, flows))
        factors, flows = scale(self.cycle(flows, depth + 1)[self._lumps[depth]])
        return double_double.multiply(factors, _swept(network, flows))


def _eliminated(network: _Network, flows: DoubleDoubles) -> DoubleDoubles:
    size = len(network.starts) - 1
    if size == 1:
        return np.array([[1.0, 0.0]])
    # As rates, the flows have the factors for their stationary weights. Powers of two are exact.
    units = np.ldexp(1.0, np.frexp(np.bincount(network.sources, flows[:, 0]))[1])
    busiest = int(np.argmax(units))
    factors = gth.Factors(network.sources, network.targets, busiest)
    return factors.dd_weights(flows / units[network.sources, None]) * (
        units[busiest] / units[:, None]
    )


@kernel
def _swept(network: _Network, flows: DoubleDoubles) -> DoubleDoubles:
    """Gauss–Seidel sweeps for the factors less 1, which floats hold well enough."""
    sources, targets, starts = network
    size = len(starts) - 1
    surplus, outflow, gains = np.zeros((size, 2)), np.zeros(size), np.zeros(size)
    for k in range(len(sources)):
        dd_add_to(surplus, targets[k], (flows[k, 0], flows[k, 1]))
        dd_add_to(surplus, sources[k], (-flows[k, 0], -flows[k, 1]))
        outflow[sources[k]] += flows[k, 0]
    for _ in range(_SWEEPS):
        for turn in range(2 * size):
            i = min(turn, 2 * size - 1 - turn)
            total = surplus[i, 0]
            for k in range(starts[i], starts[i + 1]):
                total += flows[k, 0] * gains[sources[k]]
            gains[i] = max(total / outflow[i], -0.999)
    for i in range(size):
        surplus[i, 0], surplus[i, 1] = dd_sum(1.0, 0.0, gains[i], 0.0)
    return surplus
