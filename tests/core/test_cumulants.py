from fractions import Fraction

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import qham
from qham.analysis import backends
from qham.solvers.stationary import iteration
from qham.theory import tracer_diffusion, tracer_velocity
from tests import methods, oracle
from tests.reference import REFERENCE, ring_of
from tests.strategies import (
    positive_rates,
    rod_models,
    rod_oracle_arguments,
    zrp_models,
    zrp_oracle_arguments,
)


@pytest.fixture(params=["elimination", "double", "single"])
def solver(request, monkeypatch):
    """Each float method in turn, with no exact solution to fall back on."""
    monkeypatch.setattr(backends, "_EXACT_FALLBACK_STATES", 0)
    if request.param != "elimination":
        methods.iterating_first(monkeypatch)
    if request.param == "single":
        monkeypatch.setattr(iteration, "_SINGLE_FROM_SIZE", 0)


def close(expected):
    return pytest.approx([float(value) for value in expected], rel=1e-10, abs=0)


@pytest.mark.parametrize("row", REFERENCE["tracer_cumulants"])
def test_reference_values_in_rationals(row):
    rates = qham.cumulants(ring_of(row).tracer(), 4, exact=True)
    assert rates == [sympy.Rational(value) for value in row["cumulants"]]
    assert all(isinstance(rate, sympy.Rational) for rate in rates)


@pytest.mark.parametrize("row", REFERENCE["tracer_cumulants"])
def test_reference_values_in_floats(row, solver):
    assert qham.cumulants(ring_of(row).tracer(), 4) == close(map(Fraction, row["cumulants"]))


def assert_cumulants(counter, chain):
    expected = oracle.cumulants(*chain, 3)
    assert qham.cumulants(counter, 3, exact=True) == expected
    assert qham.cumulants(counter, 3) == close(expected)


@given(
    rod_models(most_rods=3, most_holes=2, least=1, right=positive_rates),
    st.integers(0, 3),
    st.integers(0, 9),
)
def test_rod_counters_match_brute_force(model, kind, number):
    rods = qham.LASEP(**model)
    rod, bond = number % rods.N + 1, number % (rods.L - 1) + 1
    counter, count = [
        (rods.tracer(rod), lambda moved, step, _: step * (moved == rod)),
        (rods.current(), lambda _, step, __: step),
        (rods.current(bond), lambda _, step, crossed: step * (crossed == bond)),
        (rods.activity(), lambda *_: 1),
    ][kind]
    assert_cumulants(
        counter, oracle.rod_transitions(*rod_oracle_arguments(model, alike=False), count)
    )


@given(zrp_models(right=positive_rates), st.integers(0, 2))
def test_zrp_counters_match_brute_force(model, kind):
    zrp = qham.ZRP(**model)
    if kind == 0 and zrp.sites > 1:
        counter, count = zrp.current(1), lambda step, bond: step * (bond == 1)
    elif kind == 1:
        counter, count = zrp.current(), lambda step, _: step
    else:
        counter, count = zrp.activity(), lambda *_: 1
    assert_cumulants(counter, oracle.zrp_transitions(*zrp_oracle_arguments(model), count))


@pytest.mark.parametrize(
    ("L", "N", "ell", "p", "q"),
    [
        (7, 1, 3, 2, 1),
        (500, 2, 1, 0.7, 0.3),
        (500, 498, 1, 0.7, 0.3),
        (11, 5, 2, 0.7, 0.3),
        (10, 5, 2, 0.7, 0.3),
        (14, 4, 2, 0, 1),
        (14, 4, 2, 1, 0),
        (14, 4, 2, 0.2, 0.9),
        (14, 4, 2, 0, 0),
        (14, 4, 2, 0.7e-9, 0.3e-9),
        (14, 4, 2, 0.7e9, 0.3e9),
        (14, 4, 2, 0.5 + 1e-13, 0.5),
        (14, 4, 2, "0.7000000000001", "0.7"),
        (np.int64(27), np.int32(9), np.uint8(2), np.float64(0.7), np.float32(0.3)),
        (10**9, 1, 1, 2, 1),
    ],
)
def test_the_generator_and_the_closed_form_agree(L, N, ell, p, q, solver):
    tracer = qham.LASEP(L, N, ell, p, q).tracer()
    solved, formula = (qham.transport(tracer, method=m) for m in ("generator", "formula"))
    assert (solved.method, formula.method) == ("generator", "formula")
    assert [solved.v, solved.D] == close([formula.v, formula.D])


@pytest.mark.parametrize(
    ("p", "q"),
    [
        ([1e-12, 1, 1, 1], 0),
        ([1, 1, 1e-12, 1], 0.5),
        ([1e-12, 1, 2e-12, 1], 0),
        ([1, 1e-9, 1, 2e-9], [0.5, 1e-10, 0.25, 0]),
        ([1e6, 1, "1e-6", 1], 1),
        ([1, 2, 3, 4], [4, 3, 2, 1]),
    ],
)
def test_rates_spread_over_twelve_orders(p, q, solver):
    tracer = qham.LASEP(L=14, N=4, ell=2, p=p, q=q).tracer()
    assert qham.cumulants(tracer, 4) == close(qham.cumulants(tracer, 4, exact=True))


def test_high_orders_keep_their_digits(solver):
    tracer = qham.LASEP(L=17, N=5, ell=2, p=0.7, q=0.3).tracer()
    assert qham.cumulants(tracer, 14) == close(qham.cumulants(tracer, 14, exact=True))


def test_unequal_rates_beyond_elimination_meet_the_product_measure():
    p, holes = np.linspace(0.6, 1.4, 8), 9
    partition = np.eye(holes + 1)[0]
    for rate in p:
        partition = np.convolve(partition, rate ** -np.arange(holes + 1.0))[: holes + 1]
    result = qham.transport(qham.LASEP(L=16 + holes, N=8, ell=2, p=p).tracer())
    assert result.states == 11440
    assert [result.v] == close([partition[-2] / partition[-1]])


def test_a_result_that_cannot_be_certified_is_an_error(monkeypatch):
    methods.only(monkeypatch, "BiCGStab")
    monkeypatch.setattr(
        iteration.bicgstab, "_iterate", lambda apply, residual, *_: (0 * residual, 0)
    )
    tracer = qham.LASEP(L=27, N=9, ell=2, p=0.7, q=0.3).tracer()
    with pytest.raises(qham.ConvergenceError, match=r"stalled.*try"):
        qham.transport(tracer, method="generator")
    assert qham.transport(tracer).method == "formula"


def test_auto_turns_to_the_closed_form_only_where_there_is_one():
    assert qham.transport(qham.LASEP(L=12, N=4, ell=2).tracer()).states == 10
    large = qham.LASEP(L=400, N=100, ell=2)
    assert qham.transport(large.tracer()).method == "formula"
    assert qham.transport(large.current(7)).v == pytest.approx(200 / 299 / 4)
    with pytest.raises(qham.TooLargeError, match=r"1\.39e\+79 states.*TB"):
        qham.transport(large.tracer(), order=3)
    with pytest.raises(qham.ArgumentError, match="same rates"):
        qham.transport(qham.LASEP(L=5, N=2, p=[1, 2]).tracer(), method="formula")


@pytest.mark.parametrize("q", ["0", "3/10", "699999999999/1000000000000", "7/10", "5"])
def test_the_float_closed_form_equals_the_exact_one(q):
    ring = {"L": 700, "N": 200, "ell": 2, "p": "7/10", "q": q}
    for formula in (tracer_velocity, tracer_diffusion):
        assert formula(**ring) == pytest.approx(
            float(formula(**ring, exact=True)), rel=1e-13, abs=0
        )


def test_a_million_rods_approach_the_known_asymptote():
    N = 10**6
    result = qham.transport(qham.LASEP(L=3 * N, N=N, ell=2).tracer())
    assert pytest.approx(np.sqrt(np.pi / (2 * N)) / 4, rel=1e-5) == result.D


def test_several_closed_classes_need_a_start():
    rods = qham.LASEP(L=6, N=3, p=[0, 1, 0], q=[0, 2, 0])
    with pytest.raises(qham.ReducibleError, match="4 closed classes"):
        qham.transport(rods.activity())
    assert qham.transport(rods.activity(), initial="A0AA00", exact=True).v == sympy.Rational(4, 3)
    assert qham.transport(rods.tracer()).D == 0
