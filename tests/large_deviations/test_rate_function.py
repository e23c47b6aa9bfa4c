import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qham
from qham.solvers.perron import eigenvalue
from tests import oracle
from tests.independent_chains import random_part
from tests.strategies import positive_rates


def walk(p, q, j):
    """The rate function of a free walker."""
    with mpmath.workdps(60):
        p, q, j = map(mpmath.mpf, (p, q, j))
        root = mpmath.sqrt(j * j + 4 * p * q)
        return float(p + q - root + j * mpmath.log((j + root) / (2 * p)))


@pytest.mark.parametrize("p, q", [(2, 1), (1, 1), (1e-12, 3e-12)])
def test_a_free_walker(p, q):
    j = p * np.array([-1e4, -3, 0.25, 0.5 + 1e-9, 3, 1e9])
    expected = [walk(p, q, one) for one in j]
    x = qham.LASEP(L=5, N=1, p=p, q=q).tracer()
    np.testing.assert_allclose(qham.rate_function(x, j), expected, rtol=1e-10)


def test_it_vanishes_at_the_mean_and_is_quadratic_near_it():
    x = qham.LASEP(L=12, N=4, ell=2, p=0.7, q=0.3).tracer()
    mean = qham.transport(x)
    assert qham.rate_function(x, mean.v) < 1e-28
    assert qham.rate_function(x, mean.v + 1e-7) == pytest.approx(
        1e-14 / 2 / mean.D, rel=1e-6, abs=0
    )
    assert qham.rate_function(qham.LSEP(L=6, N=2).tracer(), 0) == 0


def test_a_rate_function_near_its_zero():
    x = qham.ZRP(2, 4, [2.15, 3.31e-05], [3.89, 0.024], g=lambda n: 2.0 ** -min(n, 4)).current()
    found = qham.rate_function(x, -0.001931613073864829)
    assert found == pytest.approx(1.41120443341e-16, rel=1e-10, abs=0)


@settings(max_examples=12)
@given(st.integers(0, 2**32), st.sampled_from([0, 1e-15, -1e-13, 1e-11]))
def test_near_the_mean_it_is_the_series_of_the_exact_cumulants(seed, offset):
    """With no offset, j differs from v only by its rounding."""
    random = np.random.default_rng(seed)
    moves = [*random_part(random, 3, 1.0), *random_part(random, 4, 1e-6), (0, 0, 0.3, 1)]
    v, D, c3 = oracle.cumulants(range(4), [(a, b, Fraction(r), d) for a, b, r, d in moves], 3)
    j = float(v) * (1 + offset)
    s = (Fraction(j) - v) / D
    found = qham.rate_function(qham.MarkovChain(moves).counter(), j)
    assert found == pytest.approx(float(D * s**2 / 2 - c3 * s**3 / 6), rel=1e-10, abs=0)


def test_a_fraction_is_not_rounded():
    x = qham.LASEP(L=5, N=1, p="2/3", q="1/3").tracer()
    at_v, beside = qham.rate_function(x, ["1/3", Fraction(1, 3) + Fraction(1, 10**18)])
    assert (at_v, beside) == (0, pytest.approx(1e-36 / 2, rel=1e-10, abs=0))


def test_without_more_digits_it_is_right_for_a_j_within_20_digits_of_the_flows(monkeypatch):
    monkeypatch.setattr(eigenvalue, "_MOST_BALL_ENTRIES", 0)
    x, D = qham.LSEP(L=12, N=4, ell=2).tracer(), 2 / 7
    at_v, unresolved, clear = qham.rate_function(x, [0, 1e-25, 1e-15])
    assert at_v == 0 <= unresolved < 1e-40 / (2 * D)
    assert clear == pytest.approx(1e-30 / (2 * D), rel=1e-10, abs=0)


@settings(max_examples=10)
@given(positive_rates, positive_rates, st.floats(0.01, 5))
def test_the_fluctuation_theorem(p, q, j):
    backward, forward = qham.rate_function(qham.LASEP(L=9, N=3, ell=2, p=p, q=q).tracer(), [-j, j])
    assert backward == pytest.approx(
        forward + 3 * j * math.log(p / q), rel=1e-9, abs=1e-9 * forward
    )


def test_it_is_the_cost_of_the_doob_transform():
    x = qham.OpenLASEP([2, 1, 3, 0.5], ell=2, entry=0.2).current()
    for s in (-4, 2):
        j = qham.transport(qham.doob_transform(x, s).counter()).v
        assert qham.rate_function(x, j) == pytest.approx(s * j - qham.scgf(x, s), rel=1e-9)


def test_the_ends_of_the_range():
    forward = qham.LASEP(L=12, N=4, ell=2, p=1.5, q=0).tracer()
    values = qham.rate_function(forward, [-1e-300, 0, 1e-300, 1e-14])
    np.testing.assert_allclose(values, [math.inf, 1.5, 1.5, 1.5], rtol=1e-10)
    backward = qham.LASEP(L=12, N=4, ell=2, p=0, q=[2, 3, 0.25, 1]).tracer()
    assert qham.rate_function(backward, [0, 0.1]).tolist() == [0.25, math.inf]
    confined = qham.LASEP(L=8, N=2, p=1, q=0.5, boundary="closed").tracer()
    assert qham.rate_function(confined, [-0.1, 0, 0.1]).tolist() == [math.inf, 0, math.inf]


def test_an_end_where_steps_back_can_only_undo_steps_forward():
    """The hops between a and b cancel, and only the way round through c makes headway."""
    hops = [("a", "b", 2, 1), ("b", "a", 3, -1), ("b", "c", 1, 0), ("c", "a", 9, 0)]
    x = qham.MarkovChain(hops).counter()
    without_c = np.linalg.eigvals([[2, -3], [-2, 4]]).min()
    np.testing.assert_allclose(qham.rate_function(x, [-1e-9, 0]), [math.inf, without_c], rtol=1e-10)


def test_a_kink_gives_a_straight_stretch():
    x = qham.MarkovChain([("a", "a", 2, 1), ("a", "b", 1, 0), ("b", "b", 1, 1)]).counter()
    j = np.array([2.2, 3, 3.9])
    np.testing.assert_allclose(qham.rate_function(x, j, initial="a"), j * math.log(2) - 1, 1e-10)


def test_a_kink_at_the_end_of_a_plateau():
    """λ is 0 until lingering in a pays, which is where 4·(cosh s − 1) = 1, at |s| = ln 2."""
    x = qham.MarkovChain([("a", "a", 2, 1), ("a", "a", 2, -1), ("a", "b", 1, 0)]).counter()
    j = np.array([-1e-9, 0, 1e-30, 2])
    np.testing.assert_allclose(qham.rate_function(x, j, initial="a"), abs(j) * math.log(2), 1e-10)


def test_classes_that_no_run_joins_are_refused():
    x = qham.MarkovChain([(0, 1, 1, 0), (0, 2, 1, 0), (1, 1, 1, 1), (2, 2, 2, 1)]).counter()
    with pytest.raises(qham.ReducibleError, match="need not be convex"):
        qham.rate_function(x, 1.5, initial=0)
    assert qham.rate_function(x, 0, initial=2) == 2
