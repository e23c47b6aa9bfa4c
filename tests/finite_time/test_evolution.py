import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import qham
from qham.analysis.finite_time import started_chain
from qham.solvers.evolution import propagation
from qham.solvers.graph.closed_classes import closed_classes
from tests import oracle as rods
from tests.finite_time import oracle

RING = qham.LASEP(L=8, N=2, ell=2, p=0.7, q=0.3)


def test_rods_against_brute_force():
    _, transitions = rods.rod_transitions(8, [2, 2], [0.7] * 2, [0.3] * 2, True, True)
    H, times = rods.hamiltonian(list(RING.basis), transitions), [1, 0, 0.5, 1, 40]
    expected = [expm(-t * H)[:, RING.basis.index("AAAA0000")] for t in times]
    assert abs(qham.evolve(RING, "AAAA0000", times=times) - expected).sum(axis=1).max() < 1e-13


@settings(max_examples=12)
@given(oracle.chains(oracle.STIFF_RATES), st.lists(st.sampled_from([1e-9, 1e-4, 1, 1e6, 1e30])))
def test_any_stiff_chain(transitions, times):
    start = transitions[0][0]
    rows = qham.evolve(oracle.counter_of(transitions), start, times)
    assert (rows >= 0).all()
    for row, t in zip(rows, times, strict=True):
        assert abs(row - oracle.probabilities(transitions, start, t)).sum() < 1e-13


def test_a_chain_too_large_to_square_relaxes(monkeypatch):
    monkeypatch.setattr(propagation, "_MOST_DENSE_SECONDS", 0)
    chain = qham.OpenLASEP([2, 1, 3, 0.5], ell=2, entry=0.2)
    rows = qham.evolve(chain, (), [300, 1e4, 1e9, 1e12])
    assert abs(rows - qham.stationary(chain)).sum(axis=1).max() < 1e-10


def test_what_a_start_reaches_keeps_its_closed_classes():
    fork = qham.MarkovChain([(0, 1, 1), (1, 2, 1), (1, 3, 1)])
    started = started_chain(fork, 1, 1e-10)
    classes = [started.states[members].tolist() for members in closed_classes(started.table)]
    assert classes == [[2], [3]]


@pytest.mark.parametrize("initial", [None, "AAAA0000"])
@pytest.mark.parametrize("connected", [False, True])
def test_correlation_against_dense_matrices(initial, connected):
    H = RING.hamiltonian().toarray()
    a, b = np.array([3 in state for state in RING.basis]), np.arange(len(H)) ** 0.5
    P = expm(-0.4 * H) @ qham.evolve(RING, initial, 0)
    expected = [a @ expm(-t * H) @ ((b - connected * (b @ P)) * P) for t in (0, 0.5, 3)]
    options = {"initial": initial, "wait": 0.4, "connected": connected}
    found = qham.correlation(RING, lambda state: 3 in state, b, [0, 0.5, 3], **options)
    assert found == pytest.approx(expected, rel=1e-10)


def test_a_connected_correlation_keeps_its_digits():
    switch = qham.MarkovChain([(0, 1, 1e-6), (1, 0, 3e-6)])
    t, a = np.array([0, 1e6, 8e6]), [1e8, 1e8 + 1]
    found = qham.correlation(switch, a, a, t, connected=True)
    assert found == pytest.approx(3 / 16 * np.exp(-4e-6 * t), rel=1e-10, abs=0)


def test_the_paper_s_correlation_gives_d_of_t():
    """On a finite ring with p = q, D(t) = 2p·(⟨n₀(t)·m₀⟩ + z − c)."""
    x, times = qham.LSEP(L=13, N=4, ell=2).tracer(), [0.1, 1, 5]
    joint = qham.correlation(x, lambda gaps: gaps[0], lambda gaps: gaps[0] > 0, times)
    assert pytest.approx(2 * (joint + 5 / 8 - 5 / 4), rel=1e-12) == qham.dyson_transport(x, times).D
