"""The stationary weights of a zero-range process, which the gaps between rods also are.

They are Π z^n/(u(1)·…·u(n)) over the sites, where a site with n particles sends one off at the rate
u(n), and z is how often a lone particle visits it (Spitzer 1970). This is only a proposal: a
certificate checks it against the generator, like any other vector.
"""

import math

import numpy as np

from qham.arrays import DoubleDoubles, Floats, Integers
from qham.numerics import gth
from qham.numerics.double_double import Scaled, dd_product, dd_quotient, dd_scaled, dd_sum
from qham.runtime.kernels import kernel
from qham.runtime.threads import in_threads, spans
from qham.solvers.sparse_generator import SparseGenerator

# The occupations of a block of states should stay in the processor's cache.
_OCCUPATIONS_AT_ONCE = 2**18


def product_weights(generator: SparseGenerator) -> Scaled | None:
    """The weights, if the pattern says that it is such a process and floats can hold its z."""
    if not (generator.whole and (process := generator.table.pattern.zero_range())):
        return None
    rates = generator.table.dd_rates / 2.0 ** math.frexp(generator.table.weights.max() / 2)[1]
    right, left = rates[process.right], rates[process.left]
    with np.errstate(all="ignore"):
        lone = _lone_weights(right[:, 0], left[:, 0])
    shape = len(lone), process.particles + 1
    factors = Scaled(np.ones((*shape, 2)), np.zeros(shape, dtype=np.int64))
    _tabulate(lone, right, left, factors)
    if not (factors.mantissas[..., 0] > 0).all():
        return None
    weights = Scaled(np.zeros((generator.size, 2)), np.zeros(generator.size, dtype=np.int64))
    weights.mantissas[:, 0] = generator.multiplicity(0, generator.size)

    def multiply(span: tuple[int, int]) -> None:
        states = np.arange(*span) if process.numbers is None else process.numbers[slice(*span)]
        _multiply(states.astype(np.int64), process.occupations(*span), factors, weights)

    in_threads(multiply, spans(0, generator.size, 1 + _OCCUPATIONS_AT_ONCE // len(right)))
    return weights


def known_logs(generator: SparseGenerator) -> Floats | None:
    """The logarithms of the weights, where they are products and need no solving."""
    if weights := product_weights(generator):
        return weights.logs()
    if balance := generator.balance():
        return np.log(balance.mantissas) + math.log(2) * balance.exponents
    return None


def _lone_weights(right: DoubleDoubles, left: DoubleDoubles) -> DoubleDoubles:
    """The stationary weights of one particle on a ring of two sites or more."""
    sites = np.arange(len(right))
    sources, targets = np.tile(sites, 2), np.concatenate([np.roll(sites, -1), np.roll(sites, 1)])
    factors, rates = gth.Factors(sources, targets, 0), np.concatenate([right, left])
    factors.pin_likely_state(rates[:, 0])
    return factors.dd_weights(rates)


@kernel
def _tabulate(lone: DoubleDoubles, right: Floats, left: Floats, factors: Scaled) -> None:
    """For each site and occupation. The last level of `right` and `left` holds from there on."""
    mantissas, exponents = factors
    for site in range(len(lone)):
        high, low, exponent, z, z_low = 1.0, 0.0, 0, 0.0, 0.0
        for n in range(1, exponents.shape[1]):
            level = min(n, right.shape[1]) - 1
            a, b = right[site, level], left[site, level]
            u, u_low = dd_sum(a[0], a[1], b[0], b[1])
            if n == 1:
                z, z_low = dd_product(lone[site, 0], lone[site, 1], u, u_low)
            high, low = dd_product(high, low, z, z_low)
            high, low = dd_quotient(high, low, u, u_low)
            high, low, power = dd_scaled(high, low)
            exponent += power
            mantissas[site, n, 0], mantissas[site, n, 1], exponents[site, n] = high, low, exponent


@kernel
def _multiply(states: Integers, occupations: Integers, factors: Scaled, weights: Scaled) -> None:
    for place, i in enumerate(states):
        high, low, exponent = weights.mantissas[i, 0], 0.0, 0
        for site in range(occupations.shape[1]):
            n = occupations[place, site]
            if n:
                factor = factors.mantissas[site, n]
                high, low = dd_product(high, low, factor[0], factor[1])
                exponent += factors.exponents[site, n]
        high, low, power = dd_scaled(high, low)
        weights.mantissas[i, 0], weights.mantissas[i, 1] = high, low
        weights.exponents[i] = exponent + power
