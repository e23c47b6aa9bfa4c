import math
import random
from fractions import Fraction

import numpy as np
import pytest
from flint import fmpq, fmpz_poly
from hypothesis import given
from hypothesis import strategies as st

import qham
from qham.solvers.exact import rational
from qham.solvers.exact.interpolation import interpolate
from qham.solvers.exact.modular import ModularFactors
from tests import oracle

RATES = [1, 2, Fraction(7, 10), Fraction(1, 10**12), Fraction(10**30 + 1, 3)]


@given(st.integers(2, 12), st.integers(1, len(RATES)), st.integers(0, 2**16))
def test_lifting_matches_the_oracle(size, variety, seed):
    draw, states = random.Random(seed), list(range(size))
    ends = [(i, (i + 1) % size) for i in states] + [draw.choices(states, k=2) for _ in states]
    transitions = [(a, b, draw.choice(RATES[:variety]), draw.randint(-1, 2)) for a, b in ends]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rational, "_DENSE_STATES", 0)
        found = qham.cumulants(qham.MarkovChain(transitions).counter(), 3, exact=True)
    assert found == oracle.cumulants(states, transitions, 3)


def test_eight_rods_and_eight_holes_in_rationals():
    tracer = qham.LASEP(L=24, N=8, ell=2, p=0.7, q=0.3).tracer()
    solved, known = (qham.transport(tracer, exact=True, method=m) for m in ("generator", "formula"))
    assert (solved.states, solved.D) == (810, known.D)


def test_the_open_tasep_has_its_known_current_and_diffusion_constant():
    L, f = 8, math.factorial
    D = Fraction(3 * f(4 * L + 1) * (f(L) * f(L + 2)) ** 2, 2 * f(2 * L + 1) ** 3 * f(2 * L + 3))
    current = qham.OpenLASEP(rates=[1] * L, ell=1, entry=1).current()
    assert qham.cumulants(current, 2, exact=True) == [Fraction(L + 2, 4 * L + 2), D]


def test_a_prime_that_divides_a_pivot_is_replaced():
    place = np.zeros(1, dtype=int)
    first = ModularFactors(1, place, place, np.array([1], dtype=object)).prime
    factors = ModularFactors(1, place, place, np.array([first], dtype=object))
    assert factors.solve(np.array([5]), False)[0] * first % factors.prime == 5
    with pytest.raises(ZeroDivisionError):
        ModularFactors(1, place, place, np.array([0], dtype=object))


def test_interpolation_is_not_fooled_by_the_first_points():
    hidden = math.prod(fmpz_poly([-n, 1]) for n in range(2, 30)) + 7
    [(top, bottom)] = interpolate(lambda point: [fmpq(hidden(point))])
    assert top == hidden * bottom


def test_interpolation_steps_over_poles_and_finds_long_coefficients():
    top, bottom = fmpz_poly([10**60 + 1, 0, -3]), fmpz_poly([-3, 1]) * fmpz_poly([-4, 1]) * 7
    zero, found = interpolate(lambda point: [fmpq(0), fmpq(top(point), bottom(point))])
    assert not zero[0]
    assert found == (top, bottom)


def test_exact_work_beyond_memory_is_refused():
    with pytest.raises(qham.TooLargeError, match="exact solution"):
        qham.stationary(qham.LASEP(L=40, N=20), exact=True)
