import itertools
import pickle
import re
import tracemalloc
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import qham
from qham.solvers.sparse_generator import SparseGenerator
from qham.solvers.stationary import residuals
from qham.solvers.stationary.certificates import balances_exactly
from qham.solvers.stationary.weights import Weights
from tests import oracle
from tests.benchmarks.markov_chain import random_chain
from tests.compatibility.test_stored import load as stored_pickle

Q = np.array([[-3.0, 1.0, 2.0], [0.5, -0.5, 0.0], [0.25, 4.0, -4.25]])


@st.composite
def irreducible_chains(draw):
    """A cycle, and more transitions, which may be parallel or lead nowhere new."""
    size = draw(st.integers(1, 5))
    state = st.integers(0, size - 1)
    pairs = [(i, (i + 1) % size) for i in range(size)]
    pairs += draw(st.lists(st.tuples(state, state), max_size=8))
    rates = st.fractions(Fraction(1, 9), 9, max_denominator=9)
    return [(*pair, draw(rates), draw(st.integers(-2, 2))) for pair in pairs]


@given(irreducible_chains())
def test_lists_and_graphs_agree_with_brute_force(transitions):
    graph = nx.MultiDiGraph()
    graph.add_edges_from((old, new, {"k": rate, "n": n}) for old, new, rate, n in transitions)
    for chain in (qham.MarkovChain(transitions), qham.MarkovChain(graph, rate="k", increment="n")):
        states, x = list(chain.basis), chain.counter()
        expected = oracle.hamiltonian(states, transitions, 0.3)
        np.testing.assert_allclose(x.tilted(0.3).toarray(), expected, atol=1e-13)
        assert qham.cumulants(x, 3, exact=True) == oracle.cumulants(states, transitions, 3)
    every = [(*transition[:3], 1) for transition in transitions]
    assert qham.cumulants(chain.activity(), 1, exact=True) == oracle.cumulants(states, every, 1)


def test_a_quantum_dot_has_its_fano_factor():
    a, b = sympy.symbols("a b", positive=True)
    dot = qham.MarkovChain([("empty", "full", a, 0), ("full", "empty", b, +1)])
    found = qham.transport(dot.counter())
    assert sympy.cancel(found.D / found.v - (a**2 + b**2) / (a + b) ** 2) == 0


@pytest.mark.parametrize(
    "kind",
    [np.array, np.float32, np.ndarray.tolist, sparse.csr_array, sparse.coo_matrix, sympy.Matrix],
)
@pytest.mark.parametrize(
    ("convention", "matrix"),
    [("rows", Q), ("columns", Q.T), ("hamiltonian", -Q.T), ("rows", Q - np.diag(np.diag(Q)))],
)
def test_matrices_in_each_convention(kind, convention, matrix):
    chain = qham.MarkovChain(kind(matrix), convention=convention, states=["a", "b", "c"])
    np.testing.assert_array_equal(chain.hamiltonian().toarray(), -Q.T)
    flow = qham.stationary(chain, exact=True)[2] * 4
    for increments in ({("c", "b"): 1}, lambda old, new: int(old + new == "cb")):
        assert qham.transport(chain.counter(increments), exact=True).v == flow


def test_matrices_keep_exact_and_symbolic_rates():
    p = sympy.Symbol("p", positive=True)
    H = qham.LASEP(5, 2, p=p, q="1/3").hamiltonian()
    assert qham.MarkovChain(H, convention="hamiltonian").hamiltonian() == H
    chain = qham.MarkovChain(np.float32([[0, 0.7], [0.1, 0]]), convention="rows")
    assert list(qham.stationary(chain, exact=True)) == [Fraction(1, 8), Fraction(7, 8)]


def test_states_set_the_order_and_may_be_isolated():
    chain = qham.MarkovChain([("a", (1, 2), 1)], states=[(1, 2), "alone", "a"])
    assert qham.closed_classes(chain) == [[(1, 2)], ["alone"]]
    found = qham.stationary(chain, initial={"a": 0.75, "alone": 0.25}, exact=True)
    assert list(4 * found) == [3, 1, 0]
    assert repr(chain) == "MarkovChain(<3 states, 1 transition>)"


def matrix(entries, convention="rows", **options):
    return qham.MarkovChain(entries, convention=convention, **options)


STEPS = np.array([[0, 1, -2], [3, 0, 0], [0, 7, 0]])


def repeated(steps):
    """Each entry in two halves, out of order."""
    rows, columns = np.tile(np.nonzero(steps), 2)[:, ::-1]
    return sparse.coo_array((steps[rows, columns] / 2, (rows, columns)), shape=steps.shape)


@pytest.mark.parametrize("unit", [1, 0.1])
@pytest.mark.parametrize(
    "kind",
    [np.array, np.ndarray.tolist, sparse.csr_array, sparse.csc_matrix, sparse.dok_array, repeated],
)
def test_a_matrix_of_increments_is_laid_out_as_the_rates_are(kind, unit):
    steps = (STEPS * unit).round(1)
    moves = [(i, j, Q[i, j], steps[i, j]) for i, j in np.argwhere(Q > 0).tolist()]
    expected = oracle.hamiltonian(range(3), moves, 0.3)
    for x in (
        matrix(Q).counter(kind(steps)),
        matrix(Q).counter(kind(steps + np.eye(3))),
        matrix(Q).counter(np.array([move[3] for move in moves])),
        matrix(sparse.csr_array(Q.T), "columns").counter(kind(steps.T)),
        matrix(-Q.T, "hamiltonian").counter(kind(steps.T)),
        qham.MarkovChain([move[:3] for move in moves[::-1]], states=range(3)).counter(kind(steps)),
    ):
        np.testing.assert_allclose(x.tilted(0.3).toarray(), expected, rtol=1e-14)
        assert isinstance(x.increments, list)


def test_increments_stay_exact_and_reach_parallel_transitions():
    moves = [(0, 1, 1), (1, 0, 2), (0, 1, 3), (1, 1, 5)]
    chain, a = qham.MarkovChain(moves), sympy.Symbol("a")
    tenths = sparse.csr_array(np.float32([[0, 0.1], [0, 0.7]]))
    assert chain.counter(tenths).increments == [0.1, 0, 0.1, 0.7]
    assert chain.counter({(1, 1): "1/3", (0, 1): a}).increments == [a, 0, a, Fraction(1, 3)]
    assert chain.counter(sympy.Matrix([[9, a], [2, 0]])).increments == [a, 2, a, 0]
    assert chain.counter(np.array([[np.nan, 1], [2, 3]])).increments == [1, 2, 1, 3]
    assert chain.counter(sparse.csr_array((2, 2))).increments == [0] * 4
    assert chain.counter(np.array([2**62 + 1, 0, 0, 0])).increments[0] == 2**62 + 1
    assert chain.counter({}).increments == [0] * 4
    assert chain.counter(np.array(["1/3"] * 4)).increments == [Fraction(1, 3)] * 4
    twice = sparse.coo_array(([0.1, 0.2] * 2, ([0, 0, 1, 1], [1] * 4)))
    assert chain.counter(twice).increments == [0.3, 0, 0.3, 0.3]


def test_an_old_pickle_does_not_guess_the_layout_of_increments():
    chain = stored_pickle("chain from a matrix")
    assert chain.counter([1, 2]).increments == chain.counter({(0, 1): 1, (1, 0): 2}).increments
    with pytest.raises(qham.ArgumentError, match="without its convention"):
        chain.counter(np.eye(2))


def test_a_large_chain_and_its_counter_take_about_the_memory_of_the_matrix():
    rates = random_chain(40_000)
    size, steps = 12 * rates.nnz, sparse.triu(rates, 1, format="csr").sign()
    tracemalloc.start()
    try:
        x = matrix(rates).counter(steps)
        kept, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert kept < 1.5 * size and peak < 4 * size
    # The transitions are more than are handled at once.
    upward = matrix(rates).counter(lambda old, new: int(new > old))
    assert pickle.loads(pickle.dumps(x)).increments == upward.increments
    assert abs(x.tilted(np.log(2)) + (rates + sparse.triu(rates, 1)).T).max() < 1e-14


def test_cumulants_of_a_chain_with_too_many_channels_to_store_their_couplings():
    """Parallel transitions add up to two, whose cumulants are known exactly."""
    parts = np.arange(1, residuals._MOST_STORED_CHANNELS // 2 + 2).tolist()
    moves = [(old, 1 - old, part * (1 + old), 3 * old - 1) for part in parts for old in (0, 1)]
    merged = [(0, 1, sum(parts), -1), (1, 0, 2 * sum(parts), 2)]
    found = qham.cumulants(qham.MarkovChain(moves).counter(), 4)
    expected = np.array(oracle.cumulants([0, 1], merged, 4), dtype=float)
    np.testing.assert_allclose(found, expected, rtol=1e-10)


@pytest.mark.parametrize(("slow", "extra"), [(1e-9, 0), (1e-9, 2e-25), (1e-300, 1e-310)])
def test_equal_weights_are_exact_only_if_every_bit_of_the_rates_balances(slow, extra):
    rates = np.array([[0, 0.7, 0], [0.7, 0, slow], [0, slow + extra, 0]])
    weights = Weights(SparseGenerator(matrix(rates).table))
    assert balances_exactly(weights) == (not extra)


@pytest.mark.parametrize(
    ("precision", "e", "kind"),
    [(float, 1e-14, np.array), (float, 1e-17, np.ndarray.tolist), (np.float32, 1e-6, np.array)],
)
def test_a_stochastic_matrix_less_the_identity(precision, e, kind):
    up, down = np.array([[e / 2, 2 / 3, 1 / 3], [1 / 3, e / 3, e / 2]], dtype=precision)
    P, one = np.diag(up, 1) + np.diag(down, -1), np.eye(4, dtype=precision)
    P += np.diag(1 - P.sum(axis=1))
    weights = np.cumprod(
        [1, *(float(str(a)) / float(str(b)) for a, b in zip(up, down, strict=True))]
    )
    for entries, convention in [(P - one, "rows"), (one - P.T, "hamiltonian")]:
        found = qham.stationary(matrix(kind(entries), convention))
        np.testing.assert_allclose(found, weights / weights.sum(), rtol=1e-13)
    # With an identity of doubles, single-precision rates mean their binary values.
    weights = np.cumprod([1, *up.astype(float) / down])
    found = qham.stationary(matrix(kind(P - np.eye(4))))
    np.testing.assert_allclose(found, weights / weights.sum(), rtol=1e-13)


def test_probabilities_with_an_empty_diagonal_are_rates():
    P = np.array([[0, 0.25, 0.75], [1, 0, 0], [0.5, 0.5, 0]])
    np.testing.assert_array_equal(matrix(P).hamiltonian().toarray(), np.eye(3) - P.T)


STOCHASTIC = np.array([[0.5, 0.5], [0.1, 0.9]])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: matrix(Q.T), "it fits convention='columns'"),
        (lambda: matrix(sparse.csr_array(Q), "columns"), "it fits convention='rows'"),
        (lambda: matrix(-Q.T, "columns"), "it fits convention='hamiltonian'"),
        (lambda: matrix(sympy.Matrix(Q.T) * sympy.Symbol("p")), "it fits convention='columns'"),
        (lambda: matrix([[0.5, 0.5], [0.1, 0.9]]), "row 0 sums to 1"),
        (lambda: matrix(STOCHASTIC), "rows sum to 1, so it looks like a matrix P of probabilities"),
        (lambda: matrix(STOCHASTIC, None), "P minus the identity, with convention='rows'"),
        (lambda: matrix(STOCHASTIC.T), "P minus the identity, with convention='columns'"),
        (lambda: matrix(STOCHASTIC, "hamiltonian"), "Its rows sum to 1"),
        (lambda: matrix(STOCHASTIC * 2), "unless the whole diagonal is left at 0"),
        (lambda: matrix(Q.T * 1e-20), "it fits convention='columns'"),
        (lambda: matrix([[-0.5, 0.5], [1e-14, 0]]), "row 1 sums to"),
        (lambda: matrix(np.array([[-1, 2], [1, -1]])), "row 0 sums to 1;"),
        (lambda: matrix([[-1e9, 1e9], [1e-9, -2e-9]]), "row 1 sums to"),
        (lambda: matrix([[0, -1], [1, 0]]), "entry [0, 1] gives the negative rate -1"),
        (lambda: matrix(Q, None), "needs its convention stated"),
        (lambda: matrix(Q.tolist(), None), "needs its convention stated"),
        (lambda: matrix(Q, "row"), "'rows', 'columns', 'hamiltonian'"),
        (lambda: matrix(Q[:2]), "must be square"),
        (lambda: matrix([[0, 1], [1]]), "must be square"),
        (lambda: matrix(Q * np.nan), "must be a finite number"),
        (lambda: matrix(Q * 1j), "must be a real number"),
        (lambda: matrix(Q, states=["a"]), "the matrix has 3 rows"),
        (lambda: matrix(Q.T.astype(np.float32).astype(float) / 2**40), "it fits convention="),
        (lambda: matrix(aslinearoperator(Q)), "must be a dense or sparse matrix"),
        (lambda: matrix(Q).counter(aslinearoperator(Q)), "must be a dense or sparse matrix"),
        (lambda: matrix(Q).counter(np.ma.masked_equal(STEPS, 7)), "of (2, 1) must be a number"),
        (lambda: matrix(Q).counter(itertools.repeat(1)), "each of the 5 transitions"),
        (lambda: matrix(Q).counter([[np.eye(2)], [Q[:2]]]), "each of the 5 transitions"),
        (lambda: matrix(Q).counter(), "no transition came with an increment"),
        (lambda: matrix(Q).counter({(1, 2): 1}), "no (from, to) of a transition"),
        (lambda: matrix(Q).counter([1, 2]), "must be a dict"),
        (lambda: matrix(Q).counter(np.ones(4)), "for each of the 5 transitions"),
        (lambda: matrix(Q).counter(np.ones((2, 2))), "the chain has 3 states"),
        (lambda: matrix(Q).counter(sparse.csr_array(STEPS.T)), "entry [1, 2], where there is no"),
        (lambda: matrix(Q).counter(np.full((3, 3), np.nan)), "of (0, 1) must be a finite number"),
        (lambda: matrix(Q).counter(sparse.csr_array(STEPS * 1j)), "must be a real number"),
        (lambda: matrix(Q).counter(lambda old, new: old > 1 or 1), "of (2, 0) must be a number"),
        (lambda: matrix(Q).counter({"up": 1}), "the key 'up'"),
        (lambda: matrix(Q).basis.index(3), "not one of the states"),
        (lambda: qham.density(matrix(Q)), "no sites"),
        (lambda: qham.MarkovChain([]), "no states"),
        (lambda: qham.MarkovChain("chain.txt"), "must be a list"),
        (lambda: qham.MarkovChain([("a", "b")]), "transitions[0] must be (from, to, rate)"),
        (lambda: qham.MarkovChain([("a", "b", -1)]), "rate of transitions[0] is a rate"),
        (lambda: qham.MarkovChain([("a", "b", "exit()")]), "must be a finite number"),
        (lambda: qham.MarkovChain([("a", "b", 1, "up")]), "increment of transitions[0]"),
        (lambda: qham.MarkovChain([([0], [1], 1)]), "not hashable"),
        (lambda: qham.MarkovChain([("a", "b", 1)], states=["a"]), "'b', not in states"),
        (lambda: qham.MarkovChain([("a", "b", 1)], states=["a", "b", "a"]), "'a' twice"),
        (lambda: qham.MarkovChain([("a", "b", 1)], rate="k"), "a graph's attributes"),
        (lambda: qham.MarkovChain(nx.path_graph(2)), "undirected"),
        (lambda: qham.MarkovChain(nx.DiGraph([(0, 1, {"weight": 2})])), "only ['weight']"),
        (
            lambda: qham.MarkovChain(nx.DiGraph([(0, 1, {"rate": 2})]), increment="n"),
            "no edge has the attribute 'n'",
        ),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(qham.ArgumentError, match=re.escape(message)):
        make()
