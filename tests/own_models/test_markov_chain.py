import re
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import qham
from tests import oracle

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


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: matrix(Q.T), "it fits convention='columns'"),
        (lambda: matrix(sparse.csr_array(Q), "columns"), "it fits convention='rows'"),
        (lambda: matrix(-Q.T, "columns"), "it fits convention='hamiltonian'"),
        (lambda: matrix(sympy.Matrix(Q.T) * sympy.Symbol("p")), "it fits convention='columns'"),
        (lambda: matrix([[0.5, 0.5], [0.1, 0.9]]), "row 0 sums to 1"),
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
        (lambda: matrix(Q).counter(), "no transition came with an increment"),
        (lambda: matrix(Q).counter({(1, 2): 1}), "no (from, to) of a transition"),
        (lambda: matrix(Q).counter([1, 2]), "must be a dict"),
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
