"""Products, sums and irrational values of rates, where p − q leaves only their last digits."""

import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import flint
import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import qham
from tests import oracle
from tests.independent_chains import PRECISE
from tests.large_deviations.oracle import assert_encloses

P, Q, S = 0.7, 0.7 - 1e-9, 1e-9


def free_walker(p, q, s=S):
    return p * PRECISE.expm1(s) + q * PRECISE.expm1(-s)


def assert_between_the_bounds(counter, right, s=S):
    top = qham.perron(counter, s)
    assert top.lower <= right <= top.upper
    assert top.upper - top.lower <= 1e-10 * abs(right)


def test_bounds_enclose_the_value_for_a_zrp():
    x = qham.ZRP(3, 3, P, Q, g=lambda n: n).current()
    for counter in (x, qham.Counter.on(x.model, x.increments), pickle.loads(pickle.dumps(x))):
        assert_between_the_bounds(counter, 3 * free_walker(P, Q))
    assert qham.cumulants(x, 1)[0] == pytest.approx(3 * (P - Q), rel=1e-10, abs=0)
    assert qham.moments(x, 2, 1)[0] == pytest.approx(6 * (P - Q), rel=1e-10, abs=0)


def test_exact_work_still_reads_each_factor_as_its_decimal():
    zrp = qham.ZRP(3, 2, 0.7, 0.1, g=lambda n: [1, 10][n - 1])
    assert list(map(repr, (channel.rate for channel in zrp.channels[:4]))) == [
        "0.1",
        "0.7",
        "1",
        "7",
    ]
    typed = qham.ZRP(3, 2, "7/10", "1/10", g=lambda n: [1, 10][n - 1])
    assert zrp.hamiltonian(exact=True) == typed.hamiltonian(exact=True)


@settings(max_examples=15)
@given(
    st.lists(st.floats(0.1, 3), min_size=2, max_size=3),
    st.lists(st.floats(0.1, 3), min_size=3, max_size=3),
    st.sampled_from([S, -3 * S]),
)
def test_any_nearly_balanced_zrp(right, g, s):
    sites, left = len(right), [rate * (1 - S) for rate in right]
    x = qham.ZRP(sites, 3, right, left, g=lambda n: g[n - 1]).current()
    binary = [list(map(Fraction, values)) for values in (right, left, [0, *g])]
    states, moves = oracle.zrp_transitions(
        sites, 3, *binary[:2], binary[2].__getitem__, True, lambda step, _: step
    )
    assert_encloses(qham.perron(x, s), states, moves)


def test_a_constant_g_is_carried_through_the_maps():
    rods = qham.to_rods(qham.ZRP(3, 1, Q, P, g=lambda n: 0.3), ell=2).target
    assert rods.p == Fraction(21, 100)
    right = 0.3 * free_walker(P, Q)
    for model in (rods, rods.tagged(), qham.to_asep(rods).target):
        x = model.current()
        assert_between_the_bounds(x, right)
        assert_between_the_bounds(qham.Counter.on(x.model, x.increments), right)
    assert_between_the_bounds(qham.to_zrp(rods).target.current(), right, -S)
    for x, hops in ((rods.tracer(), 3), (rods.current(bond=2), 7)):
        right = 0.3 * free_walker(P, Q, PRECISE.mpf(S) / hops)
        assert_between_the_bounds(qham.Counter.on(x.model, x.increments), right)


def test_irrational_rates_and_factors():
    root, near = PRECISE.sqrt(2), 1.414213562
    x = qham.LASEP(L=3, N=1, p=sympy.sqrt(2), q=near).tracer()
    assert_between_the_bounds(x, free_walker(root, near))
    assert qham.moments(x, 1, 1)[0] == pytest.approx(float(root - near), rel=1e-10, abs=0)
    x = qham.ZRP(3, 2, P, Q, g=lambda n: n * sympy.sqrt(2)).current()
    assert_between_the_bounds(x, 2 * root * free_walker(P, Q))


def test_an_irrational_increment():
    """The entropy production of a walker has λ(−1) = 0 exactly."""
    affinity = sympy.log(2)
    x = qham.MarkovChain([(0, 0, 2, affinity), (0, 0, 1, -affinity)]).counter()
    top = qham.perron(x, -1)
    assert -1e-300 < top.lower <= 0 <= top.upper < 1e-300
    s = -1 + 1e-9
    assert_between_the_bounds(x, free_walker(2, 1, s * PRECISE.log(2)), s)


def test_a_float_increment_means_its_decimal():
    x = qham.MarkovChain([(0, 1, 1, 0.1), (1, 2, 1, 0.2), (2, 0, 1, -0.3)]).counter()
    assert qham.scgf(x, 3) == 0


def ring_matrix(forward, backward, dtype=float):
    """Three states in a ring, with each rate given as several entries."""
    entries = [(rate, i, (i + 1) % 3) for i in range(3) for rate in forward]
    entries += [(rate, i, (i - 1) % 3) for i in range(3) for rate in backward]
    rates, *places = zip(*entries, strict=True)
    return sparse.coo_array((np.array(rates, dtype=dtype), tuple(places)))


@pytest.mark.parametrize("convention", ["rows", "columns", "hamiltonian"])
def test_repeated_entries_of_a_sparse_matrix_add_without_rounding(convention):
    matrix = ring_matrix([0.1, 0.2], [0.3 - S])
    given = {"rows": matrix, "columns": matrix.T}.get(convention, matrix.T.copy())
    if convention == "hamiltonian":
        given.data *= -1
    chain = qham.MarkovChain(given, convention=convention)
    x = chain.counter(lambda old, new: 1 if (new - old) % 3 == 1 else -1)
    assert len(chain.channels) == 6 and given.nnz == 9
    assert_between_the_bounds(x, free_walker(PRECISE.mpf(0.1) + 0.2, 0.3 - S))
    assert chain.hamiltonian(exact=True)[1, 0] == -sympy.Rational(3, 10)


@pytest.mark.parametrize(
    "dtype, rates, total", [(np.uint8, [200, 100], 300), ("f4", [0.1] * 7, 0.7)]
)
def test_repeated_entries_of_a_narrow_type(dtype, rates, total):
    chain = qham.MarkovChain(ring_matrix(rates, [], dtype), convention="rows")
    assert [channel.rate for channel in chain.channels] == [total] * 3


def test_repeated_transitions_and_parallel_rules_stay_apart():
    right = free_walker(PRECISE.mpf(0.1) + 0.2, 0.3 - S)
    chain = qham.MarkovChain([(0, 0, 0.1, 1), (0, 0, 0.2, 1), (0, 0, 0.3 - S, -1)])
    assert_between_the_bounds(chain.counter(), right)
    rules = {"A0 -> 0A": 0.1, "A00 -> 0A0": 0.2, "0A -> A0": 0.3 - S}
    assert_between_the_bounds(qham.LatticeGas(4, rules, counts={"A": 1}).current(), right)


def test_the_users_precision_is_neither_used_nor_changed(monkeypatch):
    def job(s):
        top = qham.perron(qham.LASEP(L=8, N=3, p=0.5, q=0.5).tracer(), s)
        return top.lower, top.value, top.upper

    # The last two need ball arithmetic.
    fields = [1e-9, 2e-9, 0.3, -7, 1e-30, -1e-40]
    alone = list(map(job, fields))
    monkeypatch.setattr(mpmath.mp, "prec", 10)
    monkeypatch.setattr(flint.ctx, "prec", 10)
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(job, 4 * fields)) == 4 * alone
    assert (mpmath.mp.prec, flint.ctx.prec) == (10, 10)


def test_threads_do_not_share_a_precision():
    def job(s):
        return qham.scgf(qham.LASEP(L=8, N=3, p=0.5, q=0.5).tracer(), s)

    fields, usual = 1e-9 * (1 + np.arange(8) / 7), sys.getswitchinterval()
    precisions, D = (mpmath.mp.prec, flint.ctx.prec), 5 / 21
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(8) as pool:
            found = list(pool.map(job, np.tile(fields, 20)))
    finally:
        sys.setswitchinterval(usual)
    np.testing.assert_allclose(found, np.tile(D * fields**2 / 2, 20), rtol=1e-10)
    assert (mpmath.mp.prec, flint.ctx.prec) == precisions
