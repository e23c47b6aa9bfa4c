"""Independent small chains run side by side: large enough to iterate on, yet solved exactly.

The generator is the Kronecker sum of the parts'. So cumulants, λ(s) and eigenvalues add, and
probability vectors multiply. A part is a list of (old, new, rate, increment) on the states 0, 1, ….
"""

import functools
import math
from fractions import Fraction

import mpmath
import numpy as np
from hypothesis import strategies as st

import qham
from qham import Channel, EdgePattern, Labels, Model
from tests import oracle

PRECISE = mpmath.MPContext()
PRECISE.dps = 60


def size_of(part):
    return 1 + max(max(old, new) for old, new, _, _ in part)


class Independent(Model):
    """The parts' states are the digits of a state's number, the first part's the highest."""

    def __init__(self, parts):
        self.parts, self.shape = parts, tuple(map(size_of, parts))

    @functools.cached_property
    def basis(self):
        return Labels(range(math.prod(self.shape)))

    @property
    def channels(self):
        return [Channel(f"{a} -> {b}", rate) for part in self.parts for a, b, rate, _ in part]

    def counter(self):
        return qham.Counter.on(self, [step for part in self.parts for *_, step in part])

    def pattern(self):
        numbers = np.arange(self.basis.size).reshape(self.shape)
        moves = [
            (numbers.take(old, axis).ravel(), numbers.take(new, axis).ravel())
            for axis, part in enumerate(self.parts)
            for old, new, _, _ in part
        ]
        sources, targets = map(np.concatenate, zip(*moves, strict=True))
        channels = np.repeat(np.arange(len(moves)), [len(olds) for olds, _ in moves])
        return EdgePattern(self.basis.size, sources, targets, channels)


def _exactly(part):
    moves = [(old, new, Fraction(rate), Fraction(step)) for old, new, rate, step in part]
    return list(range(size_of(part))), moves


def product(vectors):
    return functools.reduce(np.kron, [np.array(vector, dtype=float) for vector in vectors])


def stationary(parts):
    return product(
        [value for _, value in sorted(oracle.stationary(*_exactly(part)).items())] for part in parts
    )


def cumulants(parts, order):
    """In fractions."""
    each = [oracle.cumulants(*_exactly(part), order) for part in parts]
    return [sum(column) for column in zip(*each, strict=True)]


def _precise(number):
    return PRECISE.mpf(Fraction(number).numerator) / Fraction(number).denominator


def _eigenvalues(part, s):
    H = PRECISE.zeros(size_of(part))
    for old, new, rate, step in part:
        H[old, old] += _precise(rate)
        H[new, old] -= _precise(rate) * PRECISE.exp(s * _precise(step))
    return PRECISE.eig(H, left=False, right=False)


def scgf(parts, s):
    """λ(s) in 60 digits. s is a float, or a number of `PRECISE`."""
    return -sum(min(value.real for value in _eigenvalues(part, PRECISE.mpf(s))) for part in parts)


def eigenvalues(parts):
    """All those of H, by rising real part."""
    each = [np.array([complex(value) for value in _eigenvalues(part, 0)]) for part in parts]
    for values in each:
        values[np.argmin(values.real)] = 0
    return np.sort_complex(functools.reduce(np.add.outer, each).ravel())


def random_part(random, size, speed):
    """A one-way cycle, a reversible line, or a cycle with shortcuts. Each is irreducible."""
    kind, cycle = random.integers(3), [(i, (i + 1) % size) for i in range(size)]
    if kind == 0:
        moves = cycle
    elif kind == 1:
        moves = [move for i in range(size - 1) for move in ((i, i + 1), (i + 1, i))]
    else:
        moves = cycle + [tuple(random.choice(size, 2, replace=False).tolist()) for _ in range(3)]
    # Equal rates on a cycle give equal weights, which solvers treat apart.
    rates = random.uniform(0.3, 3, len(moves)) if random.random() < 0.6 else np.ones(len(moves))
    steps = random.integers(-1, 3, len(moves)).tolist()
    return [
        (old, new, speed * rate, step)
        for (old, new), rate, step in zip(moves, rates.tolist(), steps, strict=True)
    ]


def random_parts(seed, least_states=3000, slowest=1e-9):
    """Parts with at least this many states together. Some are slow, and some come twice."""
    random, parts = np.random.default_rng(seed), []
    while (missing := least_states / math.prod(map(size_of, parts))) > 1:
        if parts and missing > 4 and random.random() < 0.2:
            parts.append(parts[-1])
        else:
            speed = slowest ** random.random() if random.random() < 0.3 else 1.0
            size = min(int(random.integers(3, 10)), math.ceil(missing))
            parts.append(random_part(random, size, speed))
    return parts


def parts(least_states=3000, slowest=1e-9):
    """A Hypothesis strategy for `random_parts`."""
    return st.integers(0, 2**32).map(lambda seed: random_parts(seed, least_states, slowest))
