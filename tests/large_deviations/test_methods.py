"""The choice among the methods for λ(s), as the log shows it."""

import logging
import math

import flint
import numpy as np
import pytest
from scipy.sparse import csc_array, eye_array
from scipy.sparse.linalg import splu

import qham
from qham.numerics import bicgstab
from qham.solvers.methods import Method
from qham.solvers.perron import newton, sweeps
from tests import hard_chains, methods

RING = qham.LASEP(L=12, N=4, ell=2, p=0.7, q=0.3)
NAME = "λ(s) on 10 states"


@pytest.fixture
def log(caplog):
    caplog.set_level(logging.INFO, "qham")
    return caplog


def dense(x, s):
    return -np.linalg.eigvals(x.tilted(s).toarray()).real.min()


def test_a_curve_names_each_method_once_and_its_widest_enclosure(log):
    top = qham.perron(RING.tracer(), np.linspace(0.1, 4.1, 41), rtol=1e-6)
    method, steps, evidence = log.messages
    assert method == f"{NAME}: trying Newton's method in double-double"
    assert steps == f"Newton's steps for {NAME}: trying GTH elimination"
    widest = np.max((top.upper - top.lower) / top.upper)
    assert evidence.startswith(f"{NAME}: accepted on a bound of {widest:.1e}")
    assert "Collatz and Wielandt" in evidence


def test_rounding_gives_way_to_balls(log):
    qham.scgf(qham.LSEP(L=12, N=4, ell=2).tracer(), 1e-40)
    gave_way, method, evidence = (line for line in log.messages[1:] if line.startswith(NAME))
    assert "giving up Newton's method in double-double: λ(1e-40) was enclosed only to" in gave_way
    assert gave_way.endswith("because of rounding")
    assert method.endswith("trying Newton's method in ball arithmetic")
    assert "accepted on a bound" in evidence


def test_an_iteration_that_stalls_gives_way_to_elimination(log, monkeypatch):
    methods.iterating_first(monkeypatch)
    monkeypatch.setattr(bicgstab, "_iterate", lambda apply, residual, *_: (0 * residual, 0))
    assert qham.scgf(RING.tracer(), 0.3) == pytest.approx(dense(RING.tracer(), 0.3), rel=1e-10)
    assert [message.split(": ", 1)[1] for message in log.messages[1:-1]] == [
        "trying BiCGStab",
        "giving up BiCGStab: at s = 0.3, it did not halve the residual",
        "trying GTH elimination",
    ]


def test_a_bounded_counter_is_exact(log):
    qham.scgf(qham.MarkovChain([(0, 1, 1, 1), (1, 0, 2, -1)]).counter(), 1)
    assert log.messages[-1].endswith("accepted as exact: λ = 0, since no cycle changes the counter")


def test_many_rates_and_vectors_do_not_flood_the_log(log):
    qham.rate_function(RING.tracer(), np.linspace(-1, 1, 41))
    assert log.messages[-1].startswith("I(j): accepted on a bound")
    assert len(log.messages) < 10
    log.clear()
    assert qham.perron(RING.tracer(), np.linspace(-1, 1, 41)).right.shape[0] == 41
    assert any(line.startswith(f"the vector of {NAME}: accepted") for line in log.messages)
    assert len(log.messages) < 25


def with_only(monkeypatch, rough_solver):
    monkeypatch.setattr(newton, "METHODS", (Method("another solver", rough_solver),))


def test_a_rough_solver_is_one_function(monkeypatch):
    def sparse_lu(block):
        def solve(jumps, defects, slopes, discount, tolerance):
            moves = csc_array((jumps, block.rows.edges()[:2]))
            matrix = ((1 + discount) * eye_array(block.size) - moves).tolil()
            matrix[:, [0]] = slopes[:, None]
            solution = splu(matrix.tocsc()).solve(defects)
            return np.append(0, solution[1:]), solution[0], 0.0

        return solve

    with_only(monkeypatch, sparse_lu)
    assert qham.scgf(RING.tracer(), 2) == pytest.approx(dense(RING.tracer(), 2), rel=1e-10)


def test_a_rough_solver_that_lies_is_caught(monkeypatch):
    with_only(monkeypatch, lambda block: lambda *_: (np.zeros(block.size), math.ulp(1), 0.0))
    with pytest.raises(qham.ConvergenceError, match=r"enclosed only to.*tried: .*another solver"):
        qham.scgf(RING.tracer(), 2)


def test_sweeps_do_not_lift_a_cycle_beyond_the_digits_of_floats():
    """Two states that jump to each other gain their defect in every sweep."""
    rows = qham.MarkovChain([(0, 1, 1), (1, 0, 1)]).table.outgoing
    front, cycle = np.array([[0.0, 50.0], [0.0, 50.0]])
    sweeps.level_cliffs(rows, np.ones(2), np.array([2.0, -2.0]), front)
    assert front.tolist() == [52, 50]
    sweeps.level_cliffs(rows, np.ones(2), np.full(2, 1e16), cycle)
    assert cycle.tolist() == [0, 50]


@pytest.mark.slow
def test_shorter_steps_follow_where_long_ones_go_astray(log):
    """(σ + H)⁻¹·1 is positive just if σ exceeds λ."""
    random, rates = np.random.default_rng(175), hard_chains.rough_grid((5, 5, 6), 175, decades=100)
    steps, s = random.integers(-1, 2, rates.nnz), random.uniform(-2, 2)
    top = qham.scgf(qham.MarkovChain(rates, convention="rows").counter(steps), s)
    assert "trying Newton's method with shorter steps" in log.text

    def exceeds(shift):
        matrix = flint.arb_mat(np.diag(np.full(150, shift)).tolist())
        for i, j, rate, step in zip(*rates.nonzero(), rates.data, steps.tolist(), strict=True):
            matrix[i, i] += flint.arb(rate)
            matrix[i, j] -= flint.arb(rate) * (flint.arb(s) * step).exp()
        return all(x > 0 for x in matrix.solve(flint.arb_mat([[1]] * 150)).entries())

    with flint.ctx.workprec(2000):
        assert exceeds(top + 1e-9 * abs(top))
        assert not exceeds(top - 1e-9 * abs(top))
