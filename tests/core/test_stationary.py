from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given

import qham
from qham.analysis import backends
from qham.solvers.stationary import iteration
from tests import oracle
from tests.strategies import positive_rates, rod_models, rod_oracle_arguments


@pytest.fixture(autouse=True)
def no_exact_fallback(monkeypatch):
    monkeypatch.setattr(backends, "_EXACT_FALLBACK_STATES", 0)


@given(rod_models(most_rods=3, most_holes=2, least=1, right=positive_rates))
def test_stationary_state_and_density_match_brute_force(model):
    rods = qham.LASEP(**model)
    weights = oracle.stationary(*oracle.rod_transitions(*rod_oracle_arguments(model)))
    expected = [weights[state] for state in rods.basis]
    density = [sum(w for state, w in weights.items() if k in state) for k in range(1, rods.L + 1)]
    assert list(qham.stationary(rods, exact=True)) == expected
    assert list(qham.density(rods, exact=True)) == density
    np.testing.assert_allclose(qham.stationary(rods), np.array(expected, float), rtol=1e-10)
    np.testing.assert_allclose(qham.density(rods), np.array(density, float), rtol=1e-10)


@pytest.mark.parametrize(("L", "N"), [(42, 2), (30, 5)])
def test_with_detailed_balance_every_entry_is_right(L, N):
    rods = qham.LASEP(L=L, N=N, ell=2, p=1, q=0.05, boundary="closed")
    heights = rods.basis.array(0, len(rods.basis)).sum(axis=1)
    expected = 20.0 ** (heights - heights.max())
    assert expected.min() < 1e-98
    np.testing.assert_allclose(qham.stationary(rods), expected / expected.sum(), rtol=1e-12)


def test_weights_beyond_the_range_of_floats():
    rod = qham.LASEP(L=2000, N=1, p=10, q=1, boundary="closed")
    np.testing.assert_allclose(qham.stationary(rod)[-2:], [0.09, 0.9], rtol=1e-12)
    slow = qham.ZRP(sites=3, particles=30, right=[1, 1e-12, 1])
    assert qham.stationary(slow)[slow.basis.index((1, 29, 0))] == pytest.approx(1e-12, rel=1e-10)


@pytest.mark.parametrize(
    "right", [np.linspace(0.5, 2, 7), [1, 1e-9, 1, 1, 2e-9, 1, 1], [1e-12] + [1] * 6]
)
@pytest.mark.parametrize("single_from", [0, 10**9])
def test_the_iteration_meets_the_product_measure(right, single_from, monkeypatch):
    monkeypatch.setattr(iteration, "_SINGLE_FROM_SIZE", single_from)
    zrp = qham.ZRP(sites=7, particles=9, right=right)
    occupations = zrp.basis.array(0, len(zrp.basis))
    expected = np.prod((min(right) / np.array(right)) ** occupations, axis=1)
    expected /= expected.sum()
    found = qham.stationary(zrp)
    assert found.min() >= 0
    assert np.abs(found - expected).sum() < 1e-10
    np.testing.assert_allclose(qham.density(zrp), expected @ occupations, rtol=1e-10)


def test_transient_states_drop_out():
    rods = qham.LASEP(L=6, N=2, ell=2, p=1, q=0, boundary="closed")
    assert qham.density(rods).tolist() == [0, 0, 0, 1, 0, 1]


def test_several_closed_classes_are_named_unless_a_start_is_given():
    full = qham.LASEP(L=4, N=2, ell=2)
    with pytest.raises(qham.ReducibleError, match=r"2 closed classes.*\(1, 3\).*\(2, 4\)"):
        qham.stationary(full)
    assert qham.stationary(full, initial="AAAA").tolist() == [0, 1]
    assert list(qham.stationary(full, initial=["1/3", "2/3"], exact=True)) == [
        Fraction(1, 3),
        Fraction(2, 3),
    ]


def test_a_start_is_shared_among_the_classes_that_it_reaches():
    rods = qham.LASEP(L=6, N=2, p=[3, 0], q=[0, 1], boundary="closed")
    start = np.eye(len(rods.basis))[rods.basis.index("A0000A")]
    expected = scipy.linalg.expm(-60 * rods.hamiltonian().toarray()) @ start
    np.testing.assert_allclose(qham.stationary(rods, initial=start), expected, atol=1e-14)
    exact = qham.stationary(rods, initial="A0000A", exact=True)
    assert exact[rods.basis.index((5, 6))] == Fraction(3, 4) ** 4


@pytest.mark.parametrize(
    ("initial", "cause"),
    [
        ("A0A0", "no configuration"),
        ([0.5, 0.4], "sum to 0.9"),
        ([1.5, -0.5], "negative"),
        ([1, 0, 0], "vector of 2"),
    ],
)
def test_a_bad_start_is_refused(initial, cause):
    with pytest.raises(qham.ArgumentError, match=cause):
        qham.stationary(qham.LASEP(L=4, N=2, ell=2), initial=initial)
