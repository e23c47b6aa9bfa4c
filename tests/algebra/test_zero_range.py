"""The ZeroRangeSpace, against operators that act on one state at a time."""

import functools
import pickle
from collections import defaultdict
from fractions import Fraction

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import fixed_quad

import qham
from qham import ArgumentError
from qham.algebra import Chain, ZeroRangeSpace, commutator, dyson_rates, find_difference
from qham.testing import assert_equal

p, q = sympy.symbols("p q", positive=True)
z = ZeroRangeSpace(2)
THIRD = Fraction(1, 3)

# Each operator, and the weight and the new state that it gives for (n₁, n₂, x).
ATOMS = [
    (z.a_minus(1), lambda a, b, x: (1, (a + 1, b, x))),
    (z.a_plus(1), lambda a, b, x: (a > 0, (a - 1, b, x))),
    (z.a_plus(1) ** 2, lambda a, b, x: (a > 1, (a - 2, b, x))),
    (z.a_minus(2), lambda a, b, x: (1, (a, b + 1, x))),
    (z.a_plus(2), lambda a, b, x: (b > 0, (a, b - 1, x))),
    (z.m(1), lambda a, b, x: (a > 0, (a, b, x))),
    (z.m(1, 3), lambda a, b, x: (a > 2, (a, b, x))),
    (z.n(1), lambda a, b, x: (a, (a, b, x))),
    (z.n(2), lambda a, b, x: (b, (a, b, x))),
    (THIRD ** z.n(1), lambda a, b, x: (THIRD**a, (a, b, x))),
    (0 ** z.n(1), lambda a, b, x: (a == 0, (a, b, x))),
    (3 ** (z.n(1) * z.m(2)), lambda a, b, x: (3 ** (a * (b > 0)), (a, b, x))),
    (1 / (1 + z.m(1, 2)), lambda a, b, x: (Fraction(1, 1 + (a > 1)), (a, b, x))),
    ((-2) ** z.x, lambda a, b, x: (Fraction(-2) ** x, (a, b, x))),
    (z.x, lambda a, b, x: (x, (a, b, x))),
    (z.x_plus, lambda a, b, x: (1, (a, b, x + 1))),
    (z.x_minus, lambda a, b, x: (1, (a, b, x - 1))),
]
STATES = [(a, b, x) for a in range(7) for b in range(3) for x in (-1, 0, 2)]
formulas = st.lists(
    st.tuples(st.integers(-2, 2), st.lists(st.integers(0, len(ATOMS) - 1), max_size=5)), max_size=3
)


def build(formula):
    return z.sum(
        functools.reduce(lambda a, k: a * ATOMS[k][0], factors, scale * z.identity)
        for scale, factors in formula
    )


def image(formula, start):
    total = defaultdict(int)
    for weight, factors in formula:
        state = start
        for k in reversed(factors):
            factor, state = ATOMS[k][1](*state) if weight else (0, state)
            weight *= factor
        total[state] += weight
    return {state: weight for state, weight in total.items() if weight}


@given(formulas)
def test_the_normal_form_acts_as_the_factors_do_in_turn(formula):
    operator = build(formula)
    for state in STATES[::2]:
        expected = image(formula, state)
        assert operator.apply(state) == expected
        assert operator.summed().apply(state).get(state, 0) == sum(expected.values())
        assert all(operator.T.apply(end)[state] == weight for end, weight in expected.items())


@given(formulas, formulas)
def test_a_verdict_has_a_witness_or_holds_on_every_state_tried(a, b):
    both = [(x * y, f + g) for x, f in a for y, g in b] + [
        (-x * y, g + f) for x, f in a for y, g in b
    ]
    found = find_difference(commutator(build(a), build(b)), 0)
    if found:
        assert image(both, (*found.word, 0)[:3]) == {(*k, 0)[:3]: w for k, w in found.left.items()}
        assert found.left
    else:
        assert not any(image(both, state) for state in STATES)


def test_a_difference_far_above_any_cutoff_is_found():
    falling = z.product(z.n(1) - k for k in range(40))
    assert find_difference(falling, 0).word == (40, 0)
    assert find_difference(z.a_minus(2) ** 300 * z.a_plus(2) ** 300, 0).word == (0, 300)
    assert find_difference(z.x * (z.x - 1) * (z.x - 2), 0).word == (0, 0, 3)


def test_bases_that_are_equal_in_disguise_or_only_sometimes():
    wide, g = ZeroRangeSpace(40), sympy.Symbol("g", real=True)
    N = wide.sum(map(wide.n, range(1, 41)))
    assert (g * N).exp() == (sympy.cosh(g) + sympy.sinh(g)) ** N
    assert find_difference((1 + abs(g)) ** z.n(1), (1 + g) ** z.n(1)).at[g] < 0


def test_a_sector_without_the_counter_stands_for_all_its_values():
    assert find_difference(z.x, 0, on=z.sector(2)).word == (0, 2, 1)
    assert_equal(z.x * (z.n(1) + z.n(2)), 2 * z.x, on=z.sector(2))
    assert_equal(z.x**3, z.x, on=z.sector(1, cutoff=1))


def test_the_counter_starts_at_zero_unless_it_is_given():
    assert (z.x_plus + z.m(1)).apply((1, 0)) == {(1, 0, 0): 1, (1, 0, 1): 1}
    assert z.m(1).apply({(1, 0): 1, (1, 0, 0): p}) == {(1, 0, 0): p + 1}
    assert z.m(1).apply([1, 0]) == {(1, 0): 1}


@pytest.mark.parametrize("boundary", ["ring", "closed"])
@pytest.mark.parametrize("N", [1, 2, 3])
def test_the_hamiltonians_are_those_of_the_models_on_every_sector(N, boundary):
    space = ZeroRangeSpace(N + (boundary == "closed"))
    for holes in range(4):
        rods = qham.LASEP(2 * N + holes, N, 2, p, q, boundary=boundary)
        H = qham.to_zrp(rods).target.hamiltonian()
        assert space.H_zrp(p, q, boundary=boundary).matrix(space.sector(holes)) == H
        rods = qham.LASEP(2 * N + holes, N, 2, 3, 1, boundary=boundary)
        for rod in range(1, N + 1):
            built = rods.tracer(rod).extended_hamiltonian(cutoff=2)
            inside = np.abs(built.x.diagonal()) < 2
            ours = space.H_extended(3, 1, boundary=boundary, rod=rod)
            matrix = ours.to_scipy(space.sector(holes, 1), into=space.sector(holes, 2))
            assert (matrix.toarray() == built.toarray()[:, inside]).all()


@pytest.mark.parametrize(("N", "n", "rod"), [(4, 2, 1), (1, 2, 1), (2, 3, 2), (3, 4, 2)])
def test_the_derived_dyson_terms_are_those_of_the_generator(N, n, rod):
    tracer, t = qham.LASEP(2 * N + 4, N, 2, 0.7, 0.3).tracer(rod), 0.8
    rates = dyson_rates(ZeroRangeSpace(N), n, 0.7, 0.3, rod=rod)

    def integrand(tau):
        return (t - tau) * qham.correlation(tracer, rates.later, rates.earlier, tau)

    first = t * float(np.mean(rates.first.diagonal(tracer)))
    second, _ = fixed_quad(integrand, 0, t, n=12)
    assert [first, second] == pytest.approx(qham.dyson_terms(tracer, t, n)[1:3], rel=1e-9)


@pytest.mark.slow
def test_the_printed_dyson_terms_fail_where_the_mended_ones_hold():
    claims = [c for c in qham.verify.run(section="3.4") if c.name.startswith("V reduces")]
    assert [(c.verdict, c.residual) for c in claims] == [("erratum 2", 0), ("erratum 3", 0)]
    assert all(claim.printed_residual >= 1 for claim in claims)


def test_printing_and_pickling():
    operator = p * z.a_minus(1) ** 2 * z.a_plus(1) * z.n(2) ** 2 * (p / q) ** z.n(2) * z.x_plus
    assert repr(operator) == "p a-(1)^2 a+(1) n(2)^2 (p/q)^n(2) x+"
    assert (z.m(1) * z.a_plus(2) * z.x_minus * z.x).latex() == "m_{1} a^{+}_{2} x_{-} x"
    assert pickle.loads(pickle.dumps(operator)) == operator
    assert operator.moved_to(ZeroRangeSpace(3)).apply((1, 1, 5)) == {(2, 1, 5, 1): p**2 / q}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ZeroRangeSpace(0), "at least 1"),
        (lambda: z.m(3), "out of range"),
        (lambda: z.m(1).apply("A0"), "tuple of 2 occupations"),
        (lambda: z.m(1).apply((1, -1)), "at least 0"),
        (lambda: z.m(1).matrix(), "infinitely many"),
        (lambda: z.m(1).trace(), "infinitely many"),
        (lambda: z.x.matrix(z.sector(1)), "cutoff"),
        (lambda: z.x_plus.matrix(z.sector(1, 1)), "larger cutoff"),
        (lambda: z.m(1).matrix(qham.LASEP(5, 2)), "their gaps"),
        (lambda: z.m(1).matrix(qham.ZRP(3, 2)), "has 3 sites"),
        (lambda: z.m(1) + Chain(2).n(1), "same space"),
        (lambda: 2 ** (z.n(1) * z.n(2)), "linear"),
        (lambda: 0**z.x, "infinite"),
        (lambda: 1 / (z.n(1) + 1), "no normal form"),
        (lambda: 1 / z.m(2), r"annihilates \|0, 0>"),
        (lambda: z.H_zrp(-1, 1), "negative"),
        (lambda: z.V(1, 1, boundary="closed", rod=2), "at most 1"),
        (lambda: dyson_rates(Chain(2), 2, 1, 1), "ZeroRangeSpace"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ArgumentError, match=message):
        call()
