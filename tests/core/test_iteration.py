"""Chains on which a plain Krylov iteration stalls, or has nothing to solve."""

import math

import numpy as np
import pytest

import qham
from qham.theory import tracer_diffusion, tracer_velocity
from tests import methods

HOPS = {"A0 -> 0A": 1, "0A -> A0": 1}


@pytest.fixture(autouse=True)
def only_iteration(monkeypatch):
    methods.only(monkeypatch, "BiCGStab", "multilevel")


@pytest.mark.parametrize("rtol", [1e-6, 1e-10])
@pytest.mark.parametrize("L", range(4, 9))
@pytest.mark.parametrize(
    ("left", "right"),
    [
        ({"0 -> A": 1}, {"A -> 0": 1}),
        ({"0 -> A": 0.8, "A -> 0": 0.2}, {"A -> 0": 0.7, "0 -> A": 0.3}),
    ],
)
def test_the_open_symmetric_chain_whose_drift_is_constant(L, left, right, rtol):
    flow = qham.LatticeGas(L=L, rules=HOPS, left=left, right=right).current()
    exact = np.array(qham.cumulants(flow, 4, exact=True), dtype=float)
    assert qham.cumulants(flow, 4, rtol=rtol) == pytest.approx(exact, rel=rtol, abs=0)


@pytest.mark.parametrize("particles", range(5, 12))
def test_independent_walkers_count_as_poisson(particles):
    flow = qham.ZRP(6, particles, g=lambda n: 0.1 * n).current()
    assert qham.cumulants(flow, 4) == pytest.approx([particles / 10] * 4, rel=1e-10)


@pytest.mark.slow
def test_a_condensate_that_seldom_moves():
    density = qham.density(qham.ZRP(5, 40, g=lambda n: 1 + 5 / n))
    assert density == pytest.approx([8] * 5, rel=1e-10)


@pytest.mark.slow
def test_four_rods_on_a_long_ring():
    expected = [tracer_velocity(200, 4), tracer_diffusion(200, 4)]
    assert qham.cumulants(qham.LASEP(200, 4).tracer()) == pytest.approx(expected, rel=1e-10)


@pytest.mark.slow
def test_three_rods_on_a_long_ring_jam_behind_a_tilt():
    # A jam moves as one rod would, up to terms exponentially small in L.
    jam = qham.scgf(qham.LASEP(1000, 3).tracer(), -0.1)
    assert jam == pytest.approx(math.expm1(-0.1), rel=1e-10)
