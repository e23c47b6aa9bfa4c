"""What the logger says about the methods for finite times."""

import logging

import numpy as np
import pytest

import qham
from qham.solvers.evolution import propagation, squaring, uniformization
from qham.solvers.evolution.hierarchy import Probabilities
from qham.solvers.evolution.times import Proposal
from qham.solvers.methods import Evidence, Method
from tests.finite_time import oracle

X = qham.LASEP(L=12, N=4, ell=2, p=0.7, q=0.3).tracer()
STIFF = qham.LASEP(L=6, N=3, p=[1e6, 1e-6, 1], q=[1e6, 0, 1]).tracer()


@pytest.fixture
def log(caplog):
    """The lines of the jobs whose names start with some words."""
    caplog.set_level(logging.INFO, "qham")
    return lambda job: [line for line in caplog.messages if line.startswith(job)]


def test_a_curve_is_one_job(log):
    qham.evolve(X, X.basis[0], np.linspace(0, 4, 41))
    tried, accepted = log("finite-time probabilities")
    assert tried.endswith("trying uniformization") and "accepted on a bound" in accepted


def test_moments_are_extrapolated_once_the_chain_has_relaxed(log):
    qham.moments(qham.LASEP(L=18, N=6, ell=2).tracer(), [1, 1e9])
    _, early, late = log("finite-time averages")
    assert "on an estimate: Poisson's tail" in early and "on an estimate: Duhamel" in late


def test_many_tilts_are_logged_once(log):
    qham.generating_function(X, np.linspace(-2, 2, 41), 3)
    assert 2 <= len(lines := log("finite-time generating function")) <= 6
    assert "accepted on a bound" in lines[-1]


def test_squaring_takes_the_time_that_steps_do_not_reach(log):
    qham.evolve(STIFF, "AAA000", [1e-6, 1e3])
    _, early, reason, tried, late = log("finite-time probabilities")
    assert "1 of 2 times: accepted on a bound" in early and "Poisson's tail" in early
    assert "giving up uniformization: the result at t = 1000 was not reached" in reason
    assert tried.endswith("trying scaling and squaring in double-double")
    assert "1 of 2 times: accepted on a bound" in late


@pytest.mark.parametrize(("seconds", "evidence"), [(np.inf, "a bound"), (0, "an estimate")])
def test_wide_balls_lead_to_more_bits_or_a_second_run(log, monkeypatch, seconds, evidence):
    monkeypatch.setattr(squaring, "_SECONDS_FOR_A_BOUND", seconds)
    assert qham.evolve(STIFF, "AAA000", 1e15) == pytest.approx(qham.stationary(STIFF), abs=1e-10)
    lines = log("finite-time probabilities")
    assert f"accepted on {evidence}" in lines[-1]
    gave_way = "giving up scaling and squaring in double-double: the result at t = 1e+15 reached"
    assert any(gave_way in line for line in lines) == (evidence == "a bound")


def test_a_new_method_is_judged_like_any_other(log, monkeypatch):
    def stand_still(request):
        run = Probabilities(request.system.starts[0], 2.0, np.inf)
        yield Proposal(0, run, Evidence("bound", "no two distributions differ by more"))

    methods = (Method("standing still", stand_still), *propagation.METHODS)
    monkeypatch.setattr(propagation, "METHODS", methods)
    found = qham.evolve(qham.MarkovChain([(0, 1, 1)]), 0, 1)
    assert found == pytest.approx([np.exp(-1), -np.expm1(-1)], abs=1e-14)
    assert "standing still: the result at t = 1 reached an error of 2.0e+00" in log("finite")[1]


def test_a_distribution_has_a_bound_early_and_an_estimate_late(log):
    qham.distribution(oracle.counter_of([(0, 0, 1, 1)]), [1, 1e4])
    early, late = (line for line in log("distribution") if "accepted" in line)
    assert "on a bound" in early and "on an estimate" in late


def test_no_time_holds_up_the_later_ones(monkeypatch):
    """Equal weights sum to the number of states, which must not widen the bound at early times."""
    monkeypatch.setattr(uniformization, "_LONGEST_HISTORY", 3000)
    monkeypatch.setattr(propagation, "_MOST_DENSE_SECONDS", 0)
    x = qham.LASEP(20, 7, ell=2).tracer()
    found = qham.dyson_transport(x, np.logspace(-2, 6, 41))
    assert [found.v[-1], found.D[-1]] == pytest.approx(qham.cumulants(x), rel=1e-10)
