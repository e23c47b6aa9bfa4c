"""Implicit steps and their bound, against dense exponentials in balls and closed forms."""

import itertools
import logging
import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse, special

import qham
from qham.numerics import laguerre, sparse_lu
from qham.solvers.evolution import certificates, implicit_steps, propagation
from qham.solvers.evolution.implicit_steps import ImplicitSteps
from qham.solvers.evolution.uniformized_chain import UniformizedChain
from qham.solvers.methods import Method
from tests import independent_chains as independent
from tests.finite_time import oracle


@pytest.fixture
def bounds(monkeypatch):
    """Leaves no method but implicit steps, and collects the bounds of their vectors."""
    only = Method("implicit steps", lambda request: ImplicitSteps(request).proposals(5))
    found, judge = {}, certificates.vector

    def vector(entrywise, rtol, proposal, time):
        found[time] = proposal.value.error
        return judge(entrywise, rtol, proposal, time)

    monkeypatch.setattr(propagation, "METHODS", (only,))
    monkeypatch.setattr(certificates, "vector", vector)
    return found


def stiff_part(random):
    """Rates over ten decades on a path, with a few more moves: often reducible or absorbing."""
    size = int(random.integers(2, 9))
    moves = [(i, i + 1) for i in range(size - 1)]
    moves += random.integers(size, size=(random.integers(2 * size), 2)).tolist()
    return [(old, new, 10 ** random.uniform(-7, 3), 0) for old, new in moves]


def check_stiff_chain(seed, bounds):
    random = np.random.default_rng(seed)
    parts = [stiff_part(random) for _ in range(random.integers(1, 4))]
    times, rtol = 10 ** random.uniform(-3, 11, 5), 10 ** -random.uniform(1, 14)
    rows = qham.evolve(independent.Independent(parts), 0, times, rtol=rtol)
    for row, t in zip(rows, times, strict=True):
        right = independent.product(oracle.probabilities(part, 0, t) for part in parts)
        assert row.min() >= 0 and abs(row - right).sum() <= bounds[t] <= rtol


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_holds_on_stiff_chains(seed, bounds):
    check_stiff_chain(seed, bounds)


@pytest.mark.slow
def test_the_bound_holds_on_many_more(bounds):
    for seed in range(4, 200):
        check_stiff_chain(seed, bounds)


@pytest.mark.parametrize("tau", [Fraction(1, 4), Fraction(10)])
@pytest.mark.parametrize("m", [1, 2, 30])
def test_the_remainder_of_the_series(tau, m):
    """On the numbers γH = z, in the half plane of a generator's eigenvalues."""
    weights = laguerre.weights(tau, m)[:, 0]
    assert weights == pytest.approx(special.eval_laguerre(np.arange(m), float(tau)))
    z = np.outer(np.logspace(-2, 3, 200), np.exp(0.5j * np.pi * np.linspace(0, 1, 9)))
    w = z / (1 + z)
    error = abs(np.exp(-float(tau) * z) - (1 - w) * np.polyval(weights[::-1], w))
    assert (error <= laguerre.remainder_norm(float(tau), m) * abs(w) ** m + 1e-14).all()


@pytest.mark.slow
def test_a_front_far_from_normal(bounds):
    """One rod that only hops forward: a single Jordan block, and Poisson's distribution."""
    rod, times = qham.LASEP(L=3001, N=1, boundary="closed"), [0, 2500, 3000, 1e12]
    for row, t in zip(qham.evolve(rod, (1,), times, rtol=1e-6), times, strict=True):
        right = -np.diff([1, *special.gammainc(np.arange(1, 3001), t), 0])
        assert abs(row - right).sum() <= bounds[t] + 1e-13 * (t > 0)


def test_the_bound_does_not_trust_the_factorization(bounds, monkeypatch):
    solve = sparse_lu.SparseLU.solve
    monkeypatch.setattr(sparse_lu.SparseLU, "solve", lambda lu, b: 1.01 * solve(lu, b))
    check_stiff_chain(1, bounds)


def test_a_factorization_that_fails_leads_to_a_refusal(bounds, monkeypatch):
    def singular(*_, **__):
        raise RuntimeError("Factor is exactly singular")

    monkeypatch.setattr(sparse_lu, "splu", singular)
    with pytest.raises(qham.ConvergenceError, match="implicit steps"):
        qham.evolve(qham.MarkovChain([(0, 1, 1e-6), (1, 2, 1)]), 0, 1e9)


def walk(length):
    """A symmetric walk between walls, whose modes are cosines: its chain, rates and modes."""
    ones, waves = np.ones(length - 1), np.pi * np.arange(length) / length
    modes = np.cos(np.outer(np.arange(length) + 0.5, waves)) * math.sqrt(2 / length)
    modes[:, 0] /= math.sqrt(2)
    return sparse.diags_array([ones, ones], offsets=[1, -1]), 4 * np.sin(waves / 2) ** 2, modes


def test_a_stiff_plane_takes_implicit_steps(caplog):
    (line, rates, modes), times = walk(40), [1e-3, 1, 1e5, 1e8, 1e15]
    plane = qham.MarkovChain(sparse.kronsum(line, 1e-5 * line, format="csr"), convention="rows")
    with caplog.at_level(logging.INFO, "qham"):
        rows = qham.evolve(plane, 0, times)
    assert "on a bound" in caplog.messages[-1] and "Laguerre" in caplog.messages[-1]
    for row, t in zip(rows, times, strict=True):
        slow, fast = (modes @ (np.exp(-rates * s) * modes[0]) for s in (1e-5 * t, t))
        assert abs(row - np.kron(slow, fast)).sum() < 1e-12


@pytest.mark.parametrize("initial", [None, 0])
def test_a_correlation(initial, bounds):
    (line, rates, modes), place = walk(100), np.arange(100.0)
    chain, times = qham.MarkovChain(line.tocsr(), convention="rows"), np.array([0, 1e3, 5e3, 1e9])
    P = np.full(100, 0.01) if initial is None else modes @ (np.exp(-700 * rates) * modes[0])
    parts = (place @ modes) * (((place - place @ P) * P) @ modes)
    found = qham.correlation(chain, place, place, times, initial=initial, wait=700, connected=True)
    right = np.exp(-np.outer(times, rates[1:])) @ parts[1:]
    assert found == pytest.approx(right, rel=1e-10, abs=0)


@pytest.mark.slow
def test_steps_that_cannot_grow_give_way(caplog):
    """A fast switch beside a long one-way cycle, which goes on oscillating."""
    cycle = [(i, (i + 1) % 300, 1, 0) for i in range(300)]
    switch = [(0, 1, 1e3, 0), (1, 0, 1e3, 0)]
    with caplog.at_level(logging.INFO, "qham"):
        found = qham.evolve(independent.Independent([cycle, switch]), 0, 1e5)
    assert any("giving up implicit steps" in line for line in caplog.messages)
    right = np.fft.ifft(np.exp(1e5 * np.expm1(-2j * np.pi * np.fft.fftfreq(300)))).real
    assert abs(found - np.kron(right, [0.5, 0.5])).sum() < 1e-10


@pytest.fixture
def products(monkeypatch):
    """Shortens the lag that is allowed, and fails after more products with H than that takes."""
    count, move = itertools.count(), UniformizedChain._move

    def counted(*arguments):
        assert next(count) < 40_000
        move(*arguments)

    monkeypatch.setattr(UniformizedChain, "_move", counted)
    monkeypatch.setattr(implicit_steps, "_MOST_LAG_SECONDS", 0.2)
    monkeypatch.setattr(propagation, "_SHORT_SEARCH_SECONDS", 0.2)


@pytest.mark.slow
def test_steps_give_way_where_they_can_grow_no_more(products, monkeypatch):
    only = Method("implicit steps", lambda request: ImplicitSteps(request).proposals(math.inf))
    monkeypatch.setattr(propagation, "METHODS", (only,))
    with pytest.raises(qham.ConvergenceError):
        qham.evolve(qham.MarkovChain([(0, 1, 1e-22), (1, 2, 1)]), 0, 1e22, rtol=1e-3)


@pytest.mark.slow
def test_a_large_oscillating_chain_is_refused_soon(products):
    size, t = 3000, 4e5
    cycle = sparse.eye_array(size, k=1) + sparse.eye_array(size, k=1 - size)
    chain = qham.MarkovChain(sparse.kronsum(1e4 * walk(2)[0], cycle), convention="rows")
    with pytest.raises(qham.ConvergenceError, match="out of reach"):
        qham.evolve(chain, 0, t)
