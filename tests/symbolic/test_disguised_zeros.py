from fractions import Fraction

import pytest
import sympy
from sympy import Rational, cos, cosh, exp, pi, sin, sinh, sqrt

import qham
from tests import oracle
from tests.symbolic.test_zero import OPEN

g, p = sympy.symbols("g p", positive=True)
E = sympy.Symbol("E")
NOUGHTS = [
    exp(g) + exp(-g) - 2 * cosh(g),
    (sqrt(p + 1) - 1) * (sqrt(p + 1) + 1) - p,
    1 - p / (p + g) - g / (p + g),
    cos(pi / 7) - cos(2 * pi / 7) + cos(3 * pi / 7) - Rational(1, 2),
]


@pytest.mark.parametrize("nought", NOUGHTS, ids=str)
def test_a_chain_that_hangs_on_a_disguised_zero_is_not_solved(nought):
    cut = qham.MarkovChain([(0, 1, nought, 1), (1, 0, 2 * nought, 0)])
    trapped = qham.MarkovChain([(0, 1, nought, 0), (1, 2, 1, 1), (2, 1, 1, 0), (2, 1, nought, 0)])
    frozen = qham.LASEP(L=4, N=2, p=nought, q=0)
    for x in (cut.counter(), trapped.counter(), frozen.tracer()):
        for solve in (qham.stationary, qham.cumulants):
            with pytest.raises(qham.ArgumentError, match="write a zero rate as 0"):
                solve(x)
    assert qham.closed_classes(cut) == [[0], [1]]
    assert qham.closed_classes(trapped) == [[0], [1, 2]]
    assert len(qham.closed_classes(frozen)) == 6


@pytest.mark.parametrize("nought", NOUGHTS, ids=str)
def test_a_disguised_zero_that_the_chain_can_spare_counts_as_0(nought):
    found, expected = (qham.cumulants(qham.LASEP(6, 3, p=p, q=q).tracer()) for q in (nought, 0))
    assert found == expected
    assert not qham.has_detailed_balance(qham.MarkovChain([(0, 1, 1), (1, 0, nought)]))
    assert qham.has_detailed_balance(qham.MarkovChain([(0, 1, 1), (1, 0, p), (1, 2, nought)]))


@pytest.mark.parametrize("nought", NOUGHTS, ids=str)
def test_no_result_is_divided_by_a_disguised_zero(nought):
    with pytest.raises(qham.ArgumentError, match=r"rates\[1\] is 0"):
        qham.entry_series(qham.OpenLASEP([1, nought, 1]), 2)
    with pytest.raises(qham.ArgumentError, match="infinite fugacity"):
        qham.theory.fugacity((1 - nought) / 2, ell=2)


def test_related_rates_that_cancel():
    a, b = exp(E) + exp(-E), 2 * cosh(E)
    v, D = qham.cumulants(qham.LASEP(L=6, N=3, p=a, q=b).tracer())
    assert v == 0
    assert D.subs(E, 0) == 2 * qham.cumulants(qham.LSEP(L=6, N=3).tracer(), exact=True)[1]
    with pytest.raises(qham.ArgumentError, match="cannot all be positive"):
        qham.stationary(qham.MarkovChain([(0, 1, a), (1, 0, -b)]))


def test_related_rates_give_the_right_values():
    rates = [exp(g), cosh(g), sinh(g), sqrt(p), p, sqrt(1 + p)]
    ends = [(0, 1), (1, 2), (2, 0), (1, 0), (2, 1), (0, 2)]
    moves = [(*way, rate, k % 2) for k, (way, rate) in enumerate(zip(ends, rates, strict=True))]
    point = {g: sympy.log(2), p: Rational(9, 16)}
    numbers = [
        (a, b, Fraction(str(rate.rewrite(exp).subs(point))), step) for a, b, rate, step in moves
    ]
    found = qham.cumulants(qham.MarkovChain(moves).counter())
    assert [c.rewrite(exp).subs(point) for c in found] == oracle.cumulants([0, 1, 2], numbers, 2)


def test_a_rate_that_may_be_zero_leaves_the_structure_open():
    for ask in (qham.closed_classes, qham.has_detailed_balance):
        with pytest.raises(qham.UndecidedError):
            ask(qham.MarkovChain([(0, 1, p * OPEN), (1, 0, 1)]))


def test_sums_that_are_one_or_zero_only_by_an_identity():
    fork = qham.MarkovChain([(0, 1, 1), (0, 2, 1)])
    shares = qham.stationary(fork, initial={1: sin(g) ** 2, 2: cos(g) ** 2}, exact=True)
    assert shares[1].subs(g, pi / 3) == Rational(3, 4)
    with pytest.raises(qham.ArgumentError, match="must sum to 1"):
        qham.stationary(fork, initial={1: sin(g) ** 2, 2: cos(g)}, exact=True)
    Q = sympy.Matrix([[-2 * cosh(g), exp(g) + exp(-g)], [1, -1]])
    assert qham.has_detailed_balance(qham.MarkovChain(Q, convention="rows"))


def test_a_constant_whose_terms_cancel_is_rounded_rightly_or_refused():
    def rounded(rate):
        return qham.MarkovChain([(0, 1, rate)]).table.weights[0]

    assert rounded(sqrt(10**300 + 1) - 10**150) == pytest.approx(5e-151, rel=1e-15, abs=0)
    with pytest.raises(qham.ArgumentError, match="cannot be told from zero"):
        rounded(NOUGHTS[-1])
