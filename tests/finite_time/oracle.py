"""Finite-time results from dense exponentials in 500-bit balls, written from the definitions."""

from fractions import Fraction
from math import comb

import numpy as np
from flint import arb, arb_mat, ctx, fmpq
from hypothesis import strategies as st

import qham

BITS = 500


def ball(number):
    return arb(fmpq(*Fraction(number).as_integer_ratio()))


def size_of(transitions):
    return 1 + max(max(old, new) for old, new, _, _ in transitions)


def counter_of(transitions):
    return qham.MarkovChain(transitions, states=range(size_of(transitions))).counter()


def _generator(transitions, order, s=0):
    """Block m holds ⟨x^m; state⟩, which a jump of d feeds from the lower ones binomially."""
    size = size_of(transitions)
    A = arb_mat(size * (order + 1), size * (order + 1))
    for old, new, rate, step in transitions:
        tilted = ball(rate) * (ball(s) * ball(step)).exp()
        for m in range(order + 1):
            A[m * size + old, m * size + old] -= ball(rate)
            for k in range(m + 1):
                A[m * size + new, k * size + old] += tilted * ball(comb(m, k) * step ** (m - k))
    return A


def _sums(vector, size):
    entries = vector.entries()
    return [sum(entries[i : i + size]) for i in range(0, len(entries), size)]


def _evolved(A, start, t):
    column = arb_mat([[int(i == start)] for i in range(A.nrows())])
    return (A * ball(t)).exp() * column


def probabilities(transitions, start, t):
    with ctx.workprec(BITS):
        return np.array(list(map(float, _evolved(_generator(transitions, 0), start, t).entries())))


def moments(transitions, start, t, order):
    with ctx.workprec(BITS):
        vector = _evolved(_generator(transitions, order), start, t)
        return np.array([float(m) for m in _sums(vector, size_of(transitions))[1:]])


def transport(transitions, start, t):
    """The mean, the variance, v and D."""
    with ctx.workprec(BITS):
        A, size = _generator(transitions, 2), size_of(transitions)
        vector = _evolved(A, start, t)
        (_, mean, square), (_, v, growth) = _sums(vector, size), _sums(A * vector, size)
        return [float(x) for x in (mean, square - mean * mean, v, growth - 2 * mean * v)]


def log_generating(transitions, start, s, t):
    with ctx.workprec(3 * BITS):
        return float(sum(_evolved(_generator(transitions, 0, s), start, t).entries()).log())


STIFF_RATES = [Fraction(7, 3) * Fraction(10) ** power for power in (-6, -3, 0, 0, 3, 6)]
MILD_RATES = [Fraction(1, 3), 1, Fraction(7, 5), 2]


def chains(rates=MILD_RATES, steps=(0, 0, 1, -1, 2, Fraction(1, 2))):
    """Any few transitions, so often reducible, periodic, defective or with loops."""
    state = st.integers(0, 3)
    transition = st.tuples(state, state, st.sampled_from(rates), st.sampled_from(steps))
    return st.lists(transition, min_size=1, max_size=8)
