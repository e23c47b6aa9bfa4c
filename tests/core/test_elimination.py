"""The bounds of elimination, against fractions and closed forms."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import sparse
from scipy.sparse.linalg import splu

import qham
from qham.numerics import double_double
from qham.numerics.dissection import Graph, cheapest_plan
from qham.solvers.sparse_generator import SparseGenerator
from qham.solvers.stationary.elimination import Elimination
from qham.solvers.stationary.null_vector import NullVector
from tests import hard_chains, oracle
from tests import independent_chains as chains
from tests.independent_chains import Independent


def exact_weights(parts):
    weights = [Fraction(1)]
    for part in parts:
        moves = [(old, new, Fraction(rate), 0) for old, new, rate, _ in part]
        factors = oracle.stationary(list(range(chains.size_of(part))), moves)
        weights = [weight * factors[i] for weight in weights for i in sorted(factors)]
    return weights


def worst_error(pairs, right):
    weights = list(map(double_double.to_fraction, pairs))
    total = sum(weights)
    return max(
        abs(weight / total / value - 1) for weight, value in zip(weights, right, strict=True)
    )


@settings(max_examples=10)
@given(chains.parts(100, slowest=1e-30))
def test_each_bound_covers_every_entry(parts):
    table, right = Independent(parts).table, exact_weights(parts)
    factors = Elimination(table.outgoing, table.weights)
    rough = np.stack([factors.stationary, np.zeros(table.size)], axis=1)
    assert worst_error(rough, right) <= factors.error < 1e-8
    weights, error = factors.precise_stationary(table.dd_rates)
    assert worst_error(weights, right) <= error < 1e-22
    for goal in (1e-13, 1e-20):
        vector = NullVector(generator := SparseGenerator(table))
        if not generator.balance():
            found = vector.refine(goal)
            assert worst_error(found.values, right) <= found.error <= goal


def test_a_dissected_plane_has_every_entry_within_its_bound():
    random = np.random.default_rng(0)
    cycles = [[(i, (i + 1) % 40, 2.0 ** -random.integers(60), 0) for i in range(40)] for _ in "xy"]
    table, right = Independent(cycles).table, exact_weights(cycles)
    factors = Elimination(table.outgoing, table.weights)
    rough = np.stack([factors.stationary, np.zeros(table.size)], axis=1)
    assert worst_error(rough, right) <= min(factors.error, 1e-13)
    weights, error = factors.precise_stationary(table.dd_rates)
    assert worst_error(weights, right) <= error < 1e-22


def test_a_plan_knows_the_fill_and_stops_at_its_limit():
    rates = hard_chains.rough_grid((60, 60), seed=0, decades=1)
    graph = Graph.of_matrix(rates)
    plan = cheapest_plan(graph, np.inf)
    order = np.argsort(plan.place)
    matrix = (4 * sparse.eye_array(3600) - rates)[order][:, order].tocsc()
    factors = splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0)
    assert plan.fill == factors.L.nnz + factors.U.nnz - 3600
    # A band would take 3600·60² products.
    assert plan.work < 3600 * 60**2 / 5
    assert cheapest_plan(graph, plan.work - 1) is None


def two_wells(steps):
    """Each step uphill is 16 times rarer. A cycle at either end breaks detailed balance.

    The right well is the mirror image of the left, at half the speed, and so holds 2/3.
    """
    left = [(0, 1, 1), (1, 2, 1), (2, 0, 1)]
    left += [move for i in range(2, steps + 2) for move in ((i, i + 1, 1), (i + 1, i, 16))]
    left.append((steps + 2, steps + 3, 1))
    last = 2 * steps + 5
    moves = left + [(last - old, last - new, rate / 2) for old, new, rate in left]
    return qham.MarkovChain(moves, states=range(last + 1))


@pytest.mark.parametrize("steps", [100, 220, 250, 262, 267, 300])
def test_a_barrier_near_or_past_the_least_float(steps):
    found = qham.stationary(two_wells(steps))
    assert found[: steps + 3].sum() == pytest.approx(1 / 3, rel=1e-10)


def test_such_a_barrier_is_refused_where_fractions_would_take_long():
    with pytest.raises(qham.ConvergenceError, match="probabilities too small for floats"):
        qham.stationary(two_wells(600))


def test_a_slow_state_too_rare_for_floats_does_not_matter():
    """Each state leads on or back to the first, so it is visited half as often as the last."""
    size = 1200
    speeds = np.where(np.arange(size) == size - 50, 1e-40, 1.0)
    moves = [(i, j, speeds[i]) for i in range(size) for j in (0, (i + 1) % size)]
    chain, right = qham.MarkovChain(moves, states=range(size)), 0.5 ** np.arange(1, size + 1)
    assert np.abs(qham.stationary(chain) - right).sum() < 1e-10
    # All the states that matter are left at the rate 2, so the moves are a Poisson process.
    assert qham.cumulants(chain.activity(), 2) == pytest.approx([2, 2], rel=1e-10)
