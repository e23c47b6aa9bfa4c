import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from sympy import Min, Piecewise, cosh, exp, sqrt, tanh

import qham
from qham.solvers.graph.detailed_balance import detailed_balance, estimated_error
from tests import oracle
from tests.own_models.test_structure import triangle

ENERGIES = sympy.symbols("a b c")
EPSILON = 2.0**-52


@pytest.mark.parametrize(
    "rule",
    [
        lambda rise: (1 - tanh(rise / 2)) / 2,
        lambda rise: exp(-rise / 2) / cosh(rise / 2),
        lambda rise: Min(1, exp(-rise)),
        lambda rise: Piecewise((1, rise < 0), (exp(-rise), True)),
        lambda rise: 1 / sqrt(1 + exp(2 * rise)),
        lambda rise: exp(-0.123456789 * rise) / (1 + exp(rise)),
    ],
    ids=["Glauber", "cosh", "Metropolis", "piecewise", "root", "decimals"],
)
def test_the_usual_rules_balance_and_a_tiny_drive_breaks_them(rule):
    rises = [ENERGIES[(i + 1) % 3] - ENERGIES[i] for i in range(3)]
    up, down = ([rule(sign * rise) for rise in rises] for sign in (1, -1))
    assert qham.has_detailed_balance(triangle(up, down))
    driven = [up[0] * exp(sympy.Rational(1, 10**200)), *up[1:]]
    assert not qham.has_detailed_balance(triangle(driven, down))


def test_symbolic_rates_are_compared_where_they_are_positive():
    a, b, _ = ENERGIES
    assert qham.has_detailed_balance(triangle([a, b, 1], [sqrt(a * b), sqrt(a), sqrt(b)]))
    assert not qham.has_detailed_balance(triangle([abs(a), 1, 1], [2 - a, 1, 1]))
    with pytest.raises(qham.ArgumentError, match="cannot all be positive"):
        qham.has_detailed_balance(qham.MarkovChain([(0, 1, a), (0, 1, -a), (1, 0, 1)]))


def test_energies_may_be_entries_of_an_array():
    E = sympy.IndexedBase("E")
    up, down = ([Min(1, exp(s * (E[i] - E[(i + 1) % 3]))) for i in range(3)] for s in (1, -1))
    assert qham.has_detailed_balance(triangle(up, down))
    assert not qham.has_detailed_balance(triangle(up, [1, *down[1:]]))


def test_roots_and_steps_in_rates():
    a, b, c = ENERGIES
    assert qham.has_detailed_balance(triangle([sqrt(a * b), c, 1], [sqrt(a), sqrt(b), c]))
    servers = sympy.Symbol("n", integer=True, positive=True)
    assert not qham.has_detailed_balance(triangle([servers, 1, 1], [Min(servers, 50), 1, 1]))


def test_rounded_floats_beside_symbols_give_no_verdict():
    beta = ENERGIES[0]
    rises = [0.1, 0.2, -(0.1 + 0.2)]
    up, down = ([exp(sign * beta * rise) for rise in rises] for sign in (1, -1))
    with pytest.raises(qham.UndecidedError, match=r"floats such as -?0\.30000000000000004"):
        qham.has_detailed_balance(triangle(up, down))
    assert not qham.has_detailed_balance(triangle(up, down), exact=True)
    assert not qham.has_detailed_balance(triangle([up[0] * 1.000001, *up[1:]], down))


@pytest.mark.parametrize(("excess", "rtol"), [(3e-10, 1e-10), (3e-15, 1e-15)])
def test_the_tolerance_holds_on_a_long_steep_cycle(excess, rtol):
    n = 4000
    for factor, expected in ((1 + excess, False), (1 + excess / 9, True)):
        rates = [(1e9, 1.0) if i < n // 2 else (1.0, 1e9) for i in range(n)]
        rates[-1] = factor, 1e9
        moves = [(i, (i + 1) % n, up) for i, (up, _) in enumerate(rates)]
        moves += [((i + 1) % n, i, down) for i, (_, down) in enumerate(rates)]
        assert qham.has_detailed_balance(qham.MarkovChain(moves), rtol=rtol) is expected


def test_sums_of_rates_beyond_floats():
    huge = [(0, 1, 1e308), (0, 1, 1e308), (1, 2, 1.0), (2, 0, 1.0), (1, 0, 1e308), (2, 1, 1.0)]
    assert qham.has_detailed_balance(qham.MarkovChain([*huge, (0, 2, 2.0)]))
    assert not qham.has_detailed_balance(qham.MarkovChain([*huge, (0, 2, 3.0)]))


def line_with_a_hub(n):
    """A line whose drift is a rounding error, and which all but never visits a hub beside it."""
    rates = sparse.lil_array((n + 1, n + 1))
    rates[0, 1:], rates[1:, 0] = 2.0**-200, 2.0**-200
    rates[1:, 1:] = sparse.diags_array([1 + 4 * EPSILON, 1.0], offsets=[1, -1], shape=(n, n))
    return qham.MarkovChain(rates.tocsr(), convention="rows")


def test_misfits_within_rounding_add_up_and_the_error_says_so():
    n = 1000
    table = line_with_a_hub(n).table
    balance = detailed_balance(table)
    assert np.ptp(balance.weights()) == 0
    true_error = math.expm1(n / 2 * math.log1p(4 * EPSILON))
    assert true_error <= balance.error <= 5 * true_error
    assert true_error <= estimated_error(table, balance)


@given(st.integers(2, 6), st.randoms(use_true_random=False))
def test_the_error_bounds_that_of_every_weight(size, random):
    energies, moves = [random.uniform(-30, 30) for _ in range(size)], []
    for a, b in itertools.combinations(range(size), 2):
        if a == 0 or random.random() < 0.7:
            barrier = random.uniform(-30, 30)
            moves += [
                (i, j, math.exp(barrier) / math.exp(-energies[i])) for i, j in ((a, b), (b, a))
            ]
    balance = detailed_balance(qham.MarkovChain(moves).table)
    exact = oracle.stationary(list(range(size)), [(*way, Fraction(k), 0) for *way, k in moves])
    weights = list(map(Fraction, balance.weights()))
    for state, weight in enumerate(weights):
        assert abs(weight / sum(weights) / exact[state] - 1) <= balance.error


def test_rates_that_balance_exactly_leave_only_the_last_rounding():
    segment = qham.LASEP(L=14, N=7, p="1/3", q=0.7, boundary="closed")
    assert detailed_balance(segment.table).error < 2 * EPSILON


def test_a_cold_ising_ring_with_rounded_rates_is_answered_entry_by_entry():
    L, beta, field, rules = 14, 10, 0.1, {}
    for left, own, right in itertools.product((-1, 1), repeat=3):
        old, new = ("".join("0A"[s > 0] for s in (left, spin, right)) for spin in (own, -own))
        rules[f"{old} -> {new}"] = 1 / (1 + math.exp(2 * beta * own * (left + right + field)))
    spins = np.array(list(itertools.product((-1, 1), repeat=L)))
    weights = np.exp(beta * (spins * (np.roll(spins, 1, axis=1) + field)).sum(axis=1))
    ring = qham.LatticeGas(L, rules)
    assert detailed_balance(ring.table).error > 1e-12
    found = qham.stationary(ring, rtol=1e-12)
    np.testing.assert_allclose(found, weights / weights.sum(), rtol=1e-12)
