"""Sums of independent chains, drawn so as to mislead a search for the lowest eigenvalues."""

import functools
import math

import numpy as np
from scipy.optimize import linear_sum_assignment

import qham
from tests.independent_chains import Independent, random_part, random_parts, size_of
from tests.spectrum.exact_roots import exact_eigenvalues


def eigenvalues(parts):
    """From the parts' characteristic polynomials, so that defective ones are exact too."""
    each = [exact_eigenvalues(range(size_of(part)), part) for part in parts]
    return functools.reduce(np.add.outer, each).ravel()


def cycle(size, rate):
    return [(i, (i + 1) % size, rate, 0) for i in range(size)]


def line(ups, downs):
    return [
        move
        for i, (up, down) in enumerate(zip(ups.tolist(), downs.tolist(), strict=True))
        for move in ((i, i + 1, up, 0), (i + 1, i, down, 0))
    ]


def _filled(random, parts, states, speed=1.0):
    while (missing := states / math.prod(map(size_of, parts))) > 1:
        parts.append(
            random_part(random, min(int(random.integers(3, 8)), math.ceil(missing)), speed)
        )
    return parts


def mixed(random, states):
    """Cycles, lines and shortcuts, some slow and some repeated."""
    return random_parts(random.integers(2**32), states)


def copies(random, states):
    """One part many times, exactly or at slightly different speeds."""
    part, split = random_part(random, int(random.integers(3, 7)), 1.0), random.choice([0, 1])
    step = split * 10 ** random.uniform(-12, -3)
    speeds = 1 + step * np.arange(int(math.log(states, size_of(part))))
    parts = [[(a, b, rate * speed, 0) for a, b, rate, _ in part] for speed in speeds.tolist()]
    return _filled(random, parts, states)


def waves(random, states):
    """A fast clock, whose modes lie far from zero but decay as slowly as the others."""
    size = int(random.integers(12, 80))
    return _filled(random, [cycle(size, size**2 / 20 * 10 ** random.uniform(-1.5, 0))], states)


def _drift(random):
    """A drift along a line with resets, which is nearly one Jordan block."""
    size, reset = int(random.integers(6, 40)), 10 ** random.uniform(-3, 0)
    ups = 1 + random.choice([0, 1e-3, 0.1, 1]) * random.random(size - 1)
    part = line(ups, np.full(size - 1, 10 ** random.uniform(-4, -0.5)))
    return part + [(i, 0, reset, 0) for i in range(1 if random.random() < 0.7 else size - 1, size)]


def far_from_normal(random, states):
    """Sensitive eigenvalues, among the wanted ones or just beyond them."""
    part = _drift(random)
    slow = random_part(random, int(random.integers(2, 6)), 10 ** random.uniform(-2, 0))
    return _filled(random, [part, slow], states, 10 ** random.uniform(-0.5, 0.5))


def decoy(random, states):
    """A sturdy eigenvalue just above a sensitive gap, which rounding may carry past it."""
    part = _drift(random)
    rate = float(np.sort(eigenvalues([part]).real)[1] * (1 + 10 ** random.uniform(-6, -4)) / 2)
    return _filled(random, [part, cycle(2, rate)], states, 10.0)


def reversible(random, states):
    """Lines with detailed balance, of any bias and of very different speeds."""
    parts = []
    while (missing := states / math.prod(map(size_of, parts))) > 1:
        hops = min(int(random.integers(2, 20)), math.ceil(missing) - 1)
        rates = 10 ** random.uniform(-1, 0, (2, hops)) * 10 ** random.choice([0, 0, -3, -6, -9.0])
        rates[0] *= 10 ** random.uniform(-2, 2)
        parts += [line(*rates)] * (2 if missing > hops**2 and random.random() < 0.3 else 1)
    return parts


def nearly_reversible(random, states):
    """A one-way cycle so slow that the block looks symmetric in floats, or nearly so."""
    slow = cycle(int(random.integers(3, 7)), 10 ** random.uniform(-15, -10))
    parts = [slow]
    while (missing := states / math.prod(map(size_of, parts))) > 1:
        hops = min(int(random.integers(2, 8)), math.ceil(missing) - 1)
        parts.append(line(*random.uniform(0.3, 3, (2, hops))))
    return parts


STURDY = [mixed, copies, waves, reversible, nearly_reversible]
SENSITIVE = [far_from_normal, decoy]


def draw(kind, seed, states):
    """Parts, a number of eigenvalues and a tolerance. A loose one leaves the most to estimates."""
    random = np.random.default_rng(seed)
    parts = kind(random, states)
    k = min(int(random.choice([2, 2, 3, 5, 8, 13])), math.prod(map(size_of, parts)))
    return parts, k, random.choice([1e-10, 1e-10, 1e-7])


def miss(found, expected, rtol):
    """The largest error over the tolerance: of the real parts in order, and of a matching."""
    expected = np.sort_complex(expected)
    allowed = np.maximum(rtol * expected.real, 1e-100)
    ordered = np.abs(found.real - expected.real[: len(found)]) / allowed[: len(found)]
    # The expected values are sums in floats.
    ratios = np.abs(found[:, None] - expected) / (allowed + 4e-16 * np.abs(expected))
    return max(ordered.max(), ratios[linear_sum_assignment(np.minimum(ratios, 1e9))].max())


def trial(kind, seed, states):
    parts, k, rtol = draw(kind, seed, states)
    return miss(qham.spectrum(Independent(parts), k, rtol=rtol), eigenvalues(parts), rtol)
