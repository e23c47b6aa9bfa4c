import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import qham
from qham.generator.pattern import RowBlock
from tests.open_chain import oracle

SHAPES = [(1, 1), (1, 3), (2, 1), (2, 2), (3, 7), (6, 1), (7, 2), (9, 3), (10, 3), (11, 5)]


def chain_of(L, ell):
    return qham.OpenLASEP([2 + site for site in range(L)], ell, entry=0.5)


@pytest.mark.parametrize(("L", "ell"), SHAPES)
def test_the_basis_holds_each_state_once(L, ell):
    basis = chain_of(L, ell).basis
    assert sorted(basis) == sorted(oracle.states(L, ell))
    for number, state in enumerate(basis):
        assert basis.index(state) == basis.index(basis.label(number)) == number
        assert tuple(end for end in basis.array(0, len(basis))[number] if end) == state
    assert basis.has_at_most(len(basis)) and not basis.has_at_most(len(basis) - 1)


@pytest.mark.parametrize(("L", "ell"), SHAPES)
def test_the_hamiltonian_follows_the_rules(L, ell):
    chain = chain_of(L, ell)
    expected = oracle.hamiltonian(chain.rates, ell, 0.5, list(chain.basis))
    assert np.array_equal(chain.hamiltonian().toarray(), expected)
    tilted = oracle.hamiltonian(chain.rates, ell, 0.5, list(chain.basis), np.exp(0.3))
    assert np.allclose(chain.current().tilted(0.3).toarray(), tilted, rtol=1e-14, atol=0)


@given(st.sampled_from(SHAPES), st.booleans(), st.data())
def test_any_block_of_rows_is_right_and_sorted(shape, incoming, data):
    chain = chain_of(*shape)
    basis, pattern = chain.basis, chain.table.pattern
    start = data.draw(st.integers(0, len(basis) - 1))
    stop = data.draw(st.integers(start + 1, len(basis)))
    block = RowBlock.empty(stop - start, (stop - start) * pattern.longest_row)
    pattern.write(start, stop, incoming, block)
    edges = [
        (basis.index(ends), basis.index(target), bond)
        for ends in basis
        for target, bond in oracle.moves(ends, *shape)
    ]
    assert pattern.entry_bound == len(edges)
    assert all((source < target) == (bond < chain.L) for source, target, bond in edges)
    edges = sorted((b, a, bond) if incoming else (a, b, bond) for a, b, bond in edges)
    rows = np.repeat(range(start, stop), np.diff(block.ends, prepend=0))
    written = list(zip(rows, block.states, block.channels, strict=False))
    assert written == [edge for edge in edges if start <= edge[0] < stop]


def test_symbols_reach_the_hamiltonian():
    a, b = sympy.symbols("a b", positive=True)
    assert qham.OpenLASEP([b], entry=a).hamiltonian() == sympy.Matrix([[a, -b], [-a, b]])


def test_a_word_lets_the_first_rod_hang_over_the_left_end():
    basis = chain_of(8, 3).basis
    assert basis[basis.index("AAAA0AAA")] == (1, 4, 8)
    assert basis[basis.index("00000000")] == ()
    for bad in ("0AA00000", "AAA", "0000000B", (1, 3), (4, 1), (0,), (9,), 3):
        assert bad not in basis


@pytest.mark.parametrize("L", [36_000, 1_000_000])
def test_a_long_gene_is_built_without_its_basis_and_refused_a_matrix(L):
    gene = qham.OpenLASEP(np.full(L, 8.5), ell=9, entry=0.1)
    assert gene.current().origin is gene
    assert repr(gene) == f"OpenLASEP(rates=<{L} rates>, ell=9, entry=0.1)"
    assert "basis" not in vars(gene)
    if L < 10**5:
        with pytest.raises(qham.TooLargeError, match="states"):
            gene.hamiltonian()
    else:
        with pytest.raises(qham.TooLargeError, match="entry_series"):
            len(gene.basis)


def test_one_rate_and_a_length_make_a_uniform_chain():
    assert qham.OpenLASEP("1/2", L=3).rates == qham.OpenLASEP([0.5, 0.5, 0.5]).rates


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rates": []}, "rates is empty"),
        ({"rates": "rates.dat"}, "read_rates"),
        ({"rates": [1, 0.0, 1]}, r"rates\[1\] is 0"),
        ({"rates": [1, -2.0]}, r"rates\[1\].*negative"),
        ({"rates": np.array([1, np.nan])}, r"rates\[1\].*finite"),
        ({"rates": np.ones((2, 2))}, r"rates\[0\] must be a number"),
        ({"rates": [1, 2], "L": 3}, "has 2 rates"),
        ({"rates": [1], "ell": 0}, "ell must be at least 1"),
        ({"rates": [1], "entry": -1}, "entry.*negative"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(qham.ArgumentError, match=message):
        qham.OpenLASEP(**arguments)
