"""Past a limit, the refusal names its cause. Without it, these inputs would run for hours."""

import math
from decimal import Decimal

import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import qham
from qham.bases.basis import binomial_digits


@pytest.mark.parametrize(
    "exponent",
    [
        "999999999",
        "0_999999999",
        "-9_9_9_9_9_9_9_9_9",
        "９" * 9,
        "+٩" + "٩" * 8,
        "0" * 50 + "10000",
    ],
)
def test_a_huge_exponent_is_refused_however_it_is_spelled(run, exponent):
    for option in (["tracer", "-p"], ["scgf", "-s"], ["moments", "-t"]):
        status, _, errors = run(*option, f"1E{exponent} ", "-L", 4, "-N", 2)
        assert status == 2 and "exponent of at most 9999" in errors


def test_an_exponent_is_judged_by_its_value():
    assert qham.LASEP(4, 2, p="1e0_000_002", q="1e-９９９９").p == 100
    assert "p=1.00e+9999" in repr(qham.LASEP(4, 2, p="1e9999"))


@pytest.mark.parametrize("power", [999_999_999, -999_999_999])
def test_numbers_of_other_libraries_neither_expand_nor_round_to_zero(power):
    values = [Decimal(f"1e{power}"), mpmath.mpf(10) ** power, sympy.Float(10) ** power]
    for value in values:
        with pytest.raises(qham.ArgumentError, match="L must be a finite number with an exponent"):
            qham.LASEP(value, 2)
        with pytest.raises(qham.ArgumentError, match=r"exponent|range of floats"):
            qham.LASEP(4, 2, p=value)
    with pytest.raises(qham.ArgumentError, match="L must be a whole number"):
        qham.LASEP(sympy.exp(power), 2)


def test_a_float_is_read_whatever_the_settings_for_printing():
    third = mpmath.mpf(1 / 3)
    with mpmath.workprec(10), np.printoptions(legacy="1.13"):
        rods = qham.LASEP(6, 3, p=[third, np.float64(1 / 3), np.float32(0.7)])
    assert rods.p == (1 / 3, 1 / 3, 0.7)


@pytest.mark.parametrize("order", [10**9, 10**5000], ids=["1e9", "1e5000"])
def test_a_huge_order_is_blamed_and_not_the_system(order):
    x, gene = qham.LASEP(8, 3).tracer(), qham.OpenLASEP([1, 2, 3])
    for job in (
        lambda: qham.cumulants(x, order),
        lambda: qham.transport(x, order, exact=True),
        lambda: qham.moments(x, 1, order),
        lambda: qham.dyson_terms(x, 1, order),
        lambda: qham.entry_series(gene, order),
        lambda: qham.open_profile(gene, method="series", order=order),
        lambda: qham.simulate(x, 1, order=order),
    ):
        with pytest.raises(qham.ArgumentError, match=r"^(order|n) must be at most"):
            job()


def test_a_lack_of_memory_names_a_high_order():
    with pytest.raises(qham.TooLargeError, match=r"at order 1000, .* or a lower order"):
        qham.cumulants(qham.LASEP(36, 18).tracer(), 1000)


@pytest.mark.parametrize("command", ["tracer --method generator", "scgf", "moments", "spectrum"])
def test_every_command_refuses_astronomically_many_states(run, command):
    status, _, errors = run(*command.split(), "-L", 2_000_000, "-N", 1_000_000)
    assert status == 1 and "over 1e+602056 states" in errors


@pytest.mark.parametrize(
    "build",
    [
        lambda: qham.LASEP(10**30, 30_000),
        lambda: qham.ZRP(10**6, 10**6),
        lambda: qham.ZRP(10**6, 5, boundary="closed"),
        lambda: qham.OpenLASEP(1, L=10**6, ell=10),
        lambda: qham.LatticeGas(300_000, {"A0 -> 0A": 1}),
    ],
)
def test_every_model_refuses_astronomically_many_states(build):
    model = build()
    for job in (qham.stationary, lambda model: qham.cumulants(model.activity())):
        with pytest.raises(qham.TooLargeError, match="states would"):
            job(model)


def test_what_needs_no_chain_is_still_answered():
    walled = qham.LASEP(2_000_000, 1_000_000, boundary="closed")
    assert qham.cumulants(walled.tracer()) == [0, 0]
    walker = qham.LASEP(10**30, 1, p=3, q=1).tracer()
    assert qham.transport(walker).cumulants == pytest.approx([2, 4], rel=1e-14)


@given(st.integers(1, 60), st.integers(0, 60), st.integers(1, 4))
def test_the_quick_count_of_digits_is_a_close_lower_bound(N, holes, ell):
    L = ell * N + holes
    rods = qham.LASEP(L, N, ell)
    for basis in (
        rods.basis,
        rods.tracer().basis,
        rods.tracer().long_time.counter.basis,
        qham.OpenLASEP(1, ell, L=L).basis,
        qham.LatticeGas(L, {"A -> B": 1, "0 -> C": 1}, counts={"AB": N}).basis,
    ):
        assert -1e-9 <= math.log10(basis.size) - basis.least_digits < 3
    n = 10**400 + holes
    assert 0 <= math.log10(math.comb(n, N)) - binomial_digits(n, N) < 0.1
