"""The open chain in the computations that every model gets."""

import numpy as np
import pytest
import scipy.linalg
import sympy
from hypothesis import given
from hypothesis import strategies as st

import qham
from tests.open_chain import oracle
from tests.reference import REFERENCE

RATES = [2, 1, 3, 0.5, 1, 2, 4]
CHAIN = qham.OpenLASEP(RATES, ell=2, entry=0.7)


def generator(exit_weight=1):
    return oracle.hamiltonian(RATES, 2, 0.7, list(CHAIN.basis), exit_weight)


@pytest.mark.parametrize("row", REFERENCE["open"])
def test_reference_values(row):
    chain = qham.OpenLASEP(row["rates"], row["ell"], row["entry"])
    density = list(map(sympy.Rational, row["density"]))
    assert list(qham.density(chain, exact=True)) == density
    assert qham.cumulants(chain.current(), 1, exact=True) == [sympy.Rational(row["current"])]
    assert qham.density(chain) == pytest.approx(list(map(float, density)), rel=1e-10)
    assert qham.cumulants(chain.current(), 3) == pytest.approx(row["exit_cumulants"], rel=1e-10)


@given(st.lists(st.floats(0.1, 10), min_size=1, max_size=8), st.integers(1, 4), st.floats(0.01, 10))
def test_density_and_current_match_brute_force(rates, ell, entry):
    chain, expected = qham.OpenLASEP(rates, ell, entry), oracle.density(rates, ell, entry)
    assert qham.density(chain) == pytest.approx(expected, rel=1e-9)
    assert qham.transport(chain.current()).v == pytest.approx(rates[-1] * expected[-1], rel=1e-9)


@pytest.mark.parametrize("L", [1, 4, 11])
def test_the_uniform_chain_has_its_closed_forms(L):
    result = qham.transport(qham.OpenLASEP(1, L=L).current())
    assert result.v == pytest.approx(float(qham.theory.open_tasep_current(L)), rel=1e-10)
    assert pytest.approx(float(qham.theory.open_tasep_diffusion(L)), rel=1e-10) == result.D


def test_without_entry_the_chain_runs_empty():
    chain = qham.OpenLASEP(RATES, ell=2, entry=0)
    assert not qham.density(chain).any()
    assert qham.cumulants(chain.current(), 2) == [0, 0]


@pytest.mark.parametrize("s", [-2, 0.4, 3])
def test_the_scgf_is_that_of_the_exits_on_every_bond(s):
    expected = -np.linalg.eigvals(generator(np.exp(s))).real.min()
    for bond in (None, 0, 3):
        assert qham.scgf(CHAIN.current(bond), s) == pytest.approx(expected, rel=1e-10)


def test_spectrum():
    expected = np.sort(np.linalg.eigvals(generator()).real)[:3]
    assert np.real(qham.spectrum(CHAIN, k=3)) == pytest.approx(expected, abs=1e-9)


def test_evolution_from_the_empty_chain():
    expected = scipy.linalg.expm(-1.5 * generator())[:, 0]
    assert qham.evolve(CHAIN, "0000000", times=[1.5])[0] == pytest.approx(expected, abs=1e-10)


def test_rods_that_entered_have_left_or_are_on_the_chain():
    entered, left = (qham.moments(CHAIN.current(b), t=3, order=1, initial=())[0] for b in (0, 7))
    on_chain = scipy.linalg.expm(-3 * generator())[:, 0] @ list(map(len, CHAIN.basis))
    assert entered - left == pytest.approx(on_chain, rel=1e-9)
