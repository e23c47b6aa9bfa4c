"""λ(s) located by a test that needs no eigenvector, in 1000-bit arithmetic."""

from fractions import Fraction

import mpmath

from tests.independent_chains import PRECISE, size_of
from tests.oracle import closure


def reached(transitions, starts):
    return closure(
        starts, lambda old: (new for at, new, rate, _ in transitions if at == old and rate)
    )


def exceeds(states, transitions, s, number):
    """Whether number > λ(s). Just then is number + H(s) an M-matrix, with every pivot positive."""

    def precise(value):
        return mpmath.mpf(Fraction(value).numerator) / Fraction(value).denominator

    with mpmath.workprec(1000):
        rows = {state: {state: precise(number)} for state in states}
        for old, new, rate, increment in transitions:
            if old in rows and rate:
                tilted = precise(rate) * mpmath.exp(precise(s) * precise(increment))
                rows[old][old] += precise(rate)
                rows[old][new] = rows[old].get(new, 0) - tilted
        while rows:
            state, pivot = rows.popitem()
            if (diagonal := pivot.pop(state)) <= 0:
                return False
            for row in rows.values():
                if factor := row.pop(state, 0) / diagonal:
                    for key, value in pivot.items():
                        row[key] = row.get(key, 0) - factor * value
    return True


def assert_encloses(top, states, transitions, rtol=1e-10):
    """The bounds hold, and are as close as was promised. λ may equal either."""
    margin = Fraction(1, 10**200)
    assert exceeds(states, transitions, top.s, Fraction(top.upper) + margin)
    assert not exceeds(states, transitions, top.s, Fraction(top.lower) - margin)
    assert top.lower <= top.value <= top.upper
    assert top.upper - top.lower <= rtol * abs(top.value)


def perron_vectors(transitions, s):
    """The left and right vectors of a small chain, from a dense solver in 60 digits."""
    H = PRECISE.zeros(size_of(transitions))
    for old, new, rate, increment in transitions:
        H[old, old] += rate
        H[new, old] -= rate * PRECISE.exp(PRECISE.mpf(s) * increment)
    values, lefts, rights = PRECISE.eig(H, left=True)
    lowest = min(range(H.rows), key=lambda k: values[k].real)
    left, right = lefts[lowest, :], rights[:, lowest] / sum(rights[:, lowest])
    return [[entry.real for entry in vector] for vector in (left / (left * right)[0], right)]
