"""Chains on which something happens late: a far wall, a long queue, a slow channel.

Each is a sum of independent parts, or a line whose results have a closed form. So the reference
never takes a step on the large chain.
"""

import math
from fractions import Fraction

import numpy as np
import pytest
from flint import arb, ctx
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import qham
from qham.solvers.evolution import propagation
from tests import independent_chains as independent
from tests.finite_time import oracle
from tests.finite_time.test_moments import close


@pytest.fixture(autouse=True, scope="module")
def no_squaring():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(propagation, "_MOST_DENSE_SECONDS", 0)
        yield


def test_a_rod_reaches_the_wall():
    rod = qham.LASEP(L=200, N=1, boundary="closed")
    assert qham.moments(rod.tracer(), 2000, 2, initial=(1,)) == close([199, 199**2])
    assert qham.dyson_terms(rod.tracer(), 2000, 2, initial=(1,)) == close([0, 199, 199 * 198])
    r = qham.dyson_transport(rod.tracer(), [1e4, 1e20], initial=(1,))
    assert r.mean == close([199, 199]) and not np.any([r.variance, r.v, r.D])
    assert qham.correlation(rod, lambda s: s[0] < 200, lambda s: 1, 1e4, initial=(1,)) == 0


@pytest.mark.slow
def test_a_rod_spreads_to_both_walls():
    x = qham.LSEP(L=401, N=1, boundary="closed").tracer()
    assert qham.moments(x, 1e6, 2, initial=(201,))[1] == close((401**2 - 1) / 12)


def test_a_queue_fills():
    moves = [(n, n + 1, 2, 1) for n in range(100)] + [(n + 1, n, 1, 0) for n in range(100)]
    x = qham.MarkovChain(moves).counter()
    assert qham.moments(x, [1e3, 1e9], 1, initial=0)[:, 0] == close([1098, 1e9 + 98], 1e-9)


def test_a_site_runs_empty():
    x = qham.ZRP(2, 1000, [1, 0.5]).current()
    assert qham.moments(x, [1e4, 1e9], 1, initial=(500, 500))[:, 0] == close(
        [10499, 1e9 + 499], 1e-9
    )


@pytest.mark.slow
def test_a_slow_exit_stops_the_entries():
    """By then the chain is full, but for the hole that is on its way to the entry."""
    chain = qham.OpenLASEP([1] * 13 + [1e-6], entry=1e-4)
    (v,) = qham.cumulants(chain.current(), 1)
    entered, left = (
        qham.moments(chain.current(bond=bond), 1e8, 1, initial=())[0] for bond in (0, 14)
    )
    assert entered - left == close(qham.density(chain).sum(), 1e-9)
    assert 99 < left < v * 1e8 and entered < 114


@settings(max_examples=4)
@given(st.integers(300, 1500), st.sampled_from([1, 1.5, 30, 1e9]))
def test_a_far_wall(length, lateness):
    """The count is Poisson's, cut off at the wall."""
    rod, t = qham.LASEP(L=length + 1, N=1, boundary="closed"), lateness * length
    x, counts = rod.tracer(), np.arange(length + 1)
    with ctx.workprec(200):
        terms = [(k * arb(t).log() - t - arb(k + 1).lgamma()).exp() for k in range(length)]
        chances = np.array(list(map(float, [*terms, 1 - sum(terms)])))
    mean, moving = chances @ counts, chances[:-1].sum()
    assert qham.moments(x, t, 3, initial=(1,)) == close([chances @ counts**n for n in (1, 2, 3)])
    assert qham.dyson_terms(x, t, 2, initial=(1,)) == close([0, mean, chances @ counts**2 - mean])
    r = qham.dyson_transport(x, t, initial=(1,))
    assert [r.mean, r.v] == close([mean, moving])
    assert abs(qham.evolve(rod, (1,), t) - chances).sum() < 1e-12
    assert qham.correlation(rod, counts < length, counts + 2, t, initial=(1,)) == close(2 * moving)
    expected = special.logsumexp(0.01 * counts, b=chances)
    if lateness < 1e9:
        assert qham.generating_function(x, 0.01, t, initial=(1,), log=True) == close(expected)
        values, found = qham.distribution(x, t, initial=(1,))
        assert abs(found - chances[values]).sum() < 1e-10


def late_parts(seed):
    """A long queue, a slow part, and fast ones: 400 to 4,000 states."""
    random = np.random.default_rng(seed)
    length, back = int(random.integers(12, 25)), random.choice([0, 0.1, 0.3])
    queue = [(n, n + 1, 1, 1) for n in range(length)]
    queue += [(n + 1, n, back, int(random.integers(-1, 1))) for n in range(length) if back]
    slow = independent.random_part(random, 3, 10 ** -random.uniform(4, 16))
    return [queue, slow, *(independent.random_part(random, 3, 1.0) for _ in range(2))]


def moments_of_sum(parts, t, order):
    series = np.poly1d([1.0])
    for part in parts:
        moments = [1, *oracle.moments(part, 0, t, order)]
        series = series * np.poly1d([m / math.factorial(n) for n, m in enumerate(moments)][::-1])
    return [series[n] * math.factorial(n) for n in range(1, order + 1)]


@settings(max_examples=2)
@given(st.integers(0, 2**32), st.sampled_from([1e5, 1e8, 1e11]))
def test_a_slow_channel_beside_a_queue(seed, t):
    parts = late_parts(seed)
    chain = independent.Independent(parts)
    x = chain.counter()
    assert qham.moments(x, t, 2, initial=0) == close(moments_of_sum(parts, t, 2))
    r = qham.dyson_transport(x, t, initial=0)
    expected = np.sum([oracle.transport(part, 0, t) for part in parts], axis=0)
    assert [r.mean, r.variance, r.v, r.D] == close(expected, floor=1e-14)
    vector = independent.product(oracle.probabilities(part, 0, t) for part in parts)
    assert abs(qham.evolve(chain, 0, t) - vector).sum() < 1e-10
    moved = np.indices(chain.shape)[1].ravel() > 0
    assert qham.correlation(chain, moved, np.ones(len(vector)), t, initial=0) == close(
        vector @ moved
    )


def test_a_counter_with_two_speeds():
    """Each closed class has its own, so the variance grows as t²."""
    fork = [(0, 1, 1, 0), (0, 2, 2, 0), (1, 1, 1, 1), (2, 3, 3, -1), (3, 2, 1, Fraction(1, 2))]
    r = qham.dyson_transport(oracle.counter_of(fork), 1e10, initial=0)
    assert [r.mean, r.variance, r.v, r.D] == close(oracle.transport(fork, 0, 1e10))


@pytest.mark.parametrize("q", [0.3, 0.7])
def test_a_relaxed_ring_reaches_very_long_times(q):
    x = qham.LASEP(L=10, N=5, p=0.7, q=q).tracer()
    r = qham.dyson_transport(x, 1e16)
    assert [r.v, r.D] == close(list(map(float, qham.cumulants(x, exact=True))))


def test_high_moments_of_a_bounded_counter():
    rods = qham.LASEP(L=9, N=3, p=1, q=0.5, boundary="closed")
    places = np.array([state[0] - 1 for state in rods.basis])
    expected = [qham.stationary(rods) @ places**n for n in range(1, 7)]
    assert qham.moments(rods.tracer(), 1e12, 6, initial=(1, 2, 3)) == close(expected)


def test_rare_states_keep_their_digits_at_long_times():
    chain = qham.OpenLASEP([1] * 9, entry=1e-6)
    exact = np.array(qham.stationary(chain, exact=True), dtype=float).ravel()
    full = np.arange(len(exact)) == exact.argmin()
    assert exact.min() < 1e-45
    assert qham.correlation(chain, full, full, 1e9) == close(exact.min() ** 2)
    found = qham.correlation(chain, full, full, [0, 1e6], initial=(), wait=1e6)
    assert found == close([exact.min(), exact.min() ** 2])


def test_a_stationary_start_is_accurate_in_its_rarest_state():
    cycle = [(0, 1, 1e-4, 0), (1, 2, 1, 0), (2, 0, 2, 0)]
    chain, expected = independent.Independent([cycle] * 9), independent.stationary([cycle] * 9)
    rarest = np.arange(len(expected)) == expected.argmin()
    assert qham.correlation(chain, rarest, np.ones(len(expected)), 0.5) == close(expected.min())


def test_a_tilt_that_favours_underflowed_starts_is_refused():
    x = qham.LASEP(L=400, N=1, p=1, q=0.05, boundary="closed").tracer()
    with pytest.raises(qham.ConvergenceError, match="below the range of floats"):
        qham.generating_function(x, 5, 500, log=True)
    # From and to a geometric distribution of distances to the wall.
    expected = 0.95**2 / (1 - 0.05 * math.e) / (1 - 0.05 / math.e)
    assert qham.generating_function(x, 1, 500) == close(expected)


def test_a_distribution_that_stands_still_for_long_moves_on():
    """Nothing is counted until a slow switch flips, and then the count goes both ways."""
    waiting = [(0, 1, 1e-13, 0), (1, 2, 1, 1), (1, 3, 1, -1), (0, 0, 1, 0)]
    parts = [waiting, *[[(0, 1, 1, 0), (1, 0, 2, 0)]] * 7]
    values, found = qham.distribution(independent.Independent(parts).counter(), 1e9, initial=0)
    flipped = stats.expon.cdf(1e-4)
    assert values.tolist() == [-1, 0, 1]
    assert abs(found - [flipped / 2, 1 - flipped, flipped / 2]).sum() < 1e-10
