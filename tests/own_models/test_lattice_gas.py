import pickle
from fractions import Fraction
from math import comb

import networkx as nx
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import qham
from qham.algebra import Chain, exclusion_hamiltonian, lattice_gas_hamiltonian
from qham.generator import reachable, rows
from tests import oracle
from tests.own_models.oracle import all_words, line_places, reached, transitions

HOPS = {"A0 -> 0A": 2, "0A -> A0": 1}
TWO_SPECIES = {"A0 -> 0A": 3, "B0 -> 0B": 1, "AB -> BA": 2, "0B -> B0": 5}


@st.composite
def rule_sets(draw, L, conserving=False, most=4):
    rules = {}
    for _ in range(draw(st.integers(1, most))):
        old = draw(st.text("0AB", min_size=1 + conserving, max_size=min(3, L)))
        free = st.text("0AB", min_size=len(old), max_size=len(old))
        new = "".join(draw(st.permutations(old) if conserving else free))
        if new != old:
            rules[f"{old} -> {new}"] = draw(st.integers(0, 5))
    # A dead rule brings all three letters into the alphabet.
    return {"0A -> BB": 0} | rules


def assert_same_chain(gas, words, places):
    assert list(gas.basis) == words == gas.basis[:]
    assert [gas.basis.index(word) for word in words] == list(range(len(words)))
    expected = transitions(words, places)
    H = oracle.hamiltonian(words, expected)
    np.testing.assert_array_equal(gas.hamiltonian().toarray(), H)
    table = gas.table
    if table.irreducible:
        assert all(reached(word, places) == words for word in words[::5])
    assert table.pattern.entry_bound == len(expected)
    sources, targets, channels = table.outgoing.edges()
    forward = sorted(zip(targets, sources, channels, strict=True))
    assert forward == sorted(zip(*table.incoming.edges(), strict=True))
    for direction in (table.outgoing, table.incoming):
        assert np.diff(direction.starts).max() <= table.pattern.longest_row


def assert_same_counter(counter, words, places, count):
    expected = oracle.hamiltonian(words, transitions(words, places, count), 0.4)
    np.testing.assert_allclose(counter.tilted(0.4).toarray(), expected, rtol=1e-14)


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(rows, "_ENTRIES_PER_BLOCK", 64)
    monkeypatch.setattr(reachable, "_KEY_COLUMNS_PER_BLOCK", 64)
    monkeypatch.setattr(reachable, "_QUICK_SEARCH", 8)
    monkeypatch.setattr(reachable, "_ATTEMPTS_BETWEEN_SNAPSHOTS", 100)


@settings(max_examples=40)
@given(st.data(), st.integers(2, 5), st.sampled_from(["ring", "closed", "open"]), st.booleans())
def test_any_rules_give_the_brute_force_matrix(data, L, boundary, from_start):
    rules = data.draw(rule_sets(L))
    if data.draw(st.booleans()):
        rules |= {" -> ".join(rule.split(" -> ")[::-1]): 2 * rate for rule, rate in rules.items()}
    sides = ("left", "right") if boundary == "open" else ()
    ends = {side: data.draw(rule_sets(L, most=2)) for side in sides}
    places = line_places(L, boundary, rules, **ends)
    start = data.draw(st.text("0AB", min_size=L, max_size=L)) if from_start else None
    gas = qham.LatticeGas(L, rules, boundary=boundary, start=start, **ends)
    assert_same_chain(gas, reached(start, places) if start else all_words(L, "0AB"), places)


@settings(max_examples=40)
@given(st.data(), st.integers(2, 7), st.sampled_from(["ring", "closed"]), st.booleans())
def test_sectors_of_counts_give_the_brute_force_matrix(data, L, boundary, grouped):
    rules = data.draw(rule_sets(L, conserving=True))
    a = data.draw(st.integers(0, L))
    counts = {"BA": a} if grouped else {"B": data.draw(st.integers(0, L - a)), "A": a}
    rules |= {"A -> B": 7} if grouped else {}
    gas = qham.LatticeGas(L, rules, boundary=boundary, counts=counts)
    assert_same_chain(gas, all_words(L, "0AB", counts), line_places(L, boundary, rules))


@pytest.mark.parametrize("sector", [{"counts": {"A": 3, "B": 2}}, {"start": "AB0A0BA"}])
def test_rows_do_not_depend_on_where_blocks_start(small_blocks, sector):
    rules = TWO_SPECIES | {"BA -> AB": [1, 2, 3, 4, 5, 6, 7]}
    words = all_words(7, "0AB", {"A": 3, "B": 2})
    assert_same_chain(qham.LatticeGas(7, rules, **sector), words, line_places(7, "ring", rules))


@pytest.mark.parametrize(
    ("start", "rules"), [("A" + "0" * 64 + "A", HOPS), ("AB" + "0" * 33, TWO_SPECIES)]
)
def test_words_longer_than_a_machine_word(start, rules):
    places = line_places(len(start), "ring", rules)
    words = reached(start, places)
    counts = {letter: start.count(letter) for letter in set(start) - {"0"}}
    expected = sorted((old, new, rate) for old, new, rate, _ in transitions(words, places))
    for sector in ({"start": start}, {"counts": counts}):
        graph = qham.configuration_graph(qham.LatticeGas(len(start), rules, **sector))
        assert list(graph) == words
        assert sorted(graph.edges(data="rate")) == expected


@pytest.mark.slow
def test_two_particles_on_500_sites():
    gas = qham.LatticeGas(500, HOPS, counts={"A": 2})
    assert len(gas.basis) == comb(500, 2)
    H, word = gas.hamiltonian(), "A" + "0" * 498 + "A"
    column = H[:, [gas.basis.index(word)]].tocoo()
    assert {gas.basis[i]: value for i, value in zip(column.row, column.data, strict=True)} == {
        word: 3,
        "0A" + "0" * 497 + "A": -2,
        "A" + "0" * 497 + "A0": -1,
    }
    assert not H.sum(axis=0).any() and not H.sum(axis=1).any()


def test_a_basis_too_large_to_list_is_still_counted_and_indexed():
    basis = qham.LatticeGas(300, TWO_SPECIES, counts={"A": 100, "B": 50}).basis
    assert basis.size == comb(300, 100) * comb(200, 50)
    assert basis.index(basis[basis.size // 3]) == basis.size // 3
    assert next(iter(basis)) == "0" * 150 + "A" * 100 + "B" * 50


@pytest.mark.parametrize("boundary", ["ring", "closed"])
@pytest.mark.parametrize(("L", "N", "ell"), [(2, 1, 1), (7, 3, 1), (12, 4, 2), (11, 2, 3)])
def test_reproduces_rods(L, N, ell, boundary):
    rods, rod = qham.LASEP(L, N, ell, 0.7, 0.3, boundary=boundary), "A" * ell
    sector = {"counts": {"A": N}} if ell == 1 else {"start": (rod * N).ljust(L, "0")}
    rules = {f"{rod}0 -> 0{rod}": 0.7, f"0{rod} -> {rod}0": 0.3}
    gas = qham.LatticeGas(L, rules, boundary=boundary, **sector)
    words = [rods.basis.word(state) for state in rods.basis]
    assert sorted(words) == list(gas.basis)
    order = [gas.basis.index(word) for word in words]
    assert gas.hamiltonian(exact=True).extract(order, order) == rods.hamiltonian(exact=True)


@pytest.mark.slow
def test_a_letter_for_the_right_end_gives_the_currents_of_rods():
    rods = qham.LASEP(10, 3, 2, 2, 1)
    gas = qham.LatticeGas(rules={"aA0 -> 0aA": 2, "0aA -> aA0": 1}, start="aAaAaA0000")
    ends = [tuple(i for i, letter in enumerate(word, 1) if letter == "A") for word in gas.basis]
    order = [rods.basis.index(state) for state in ends]
    for bond in (None, 1, 4, 10):
        ours, theirs = gas.current(bond, "A"), rods.current(bond)
        expected = theirs.tilted(0.3).toarray()[np.ix_(order, order)]
        np.testing.assert_allclose(ours.tilted(0.3).toarray(), expected, rtol=1e-14)
        assert qham.cumulants(ours, 3, exact=True) == qham.cumulants(theirs, 3, exact=True)


def test_reproduces_the_open_chain_with_a_rate_for_each_site():
    chain = qham.OpenLASEP([2, 1, 3, 0.5], entry=0.2)
    gas = qham.LatticeGas(4, {"A0 -> 0A": [2, 1, 3]}, left={"0 -> A": 0.2}, right={"A -> 0": 0.5})
    words = ["".join("0A"[site in state] for site in (1, 2, 3, 4)) for state in chain.basis]
    order, s = [gas.basis.index(word) for word in words], sympy.Symbol("s")
    for bond in (None, 0, 2, 4):
        assert gas.current(bond).tilted(s).extract(order, order) == chain.current(bond).tilted(s)
    assert qham.density(gas, exact=True) == qham.density(chain, exact=True)


def test_reproduces_the_zero_range_process_with_a_letter_for_each_occupation():
    zrp = qham.ZRP(4, 3, right=2, left=1, g=lambda n: n)
    pairs = [(n, m) for n in (1, 2, 3) for m in range(4 - n)]
    rules = {f"{n}{m} -> {n - 1}{m + 1}": 2 * n for n, m in pairs}
    rules |= {f"{m}{n} -> {m + 1}{n - 1}": n for n, m in pairs}
    gas = qham.LatticeGas(rules=rules, start="3000")
    assert [tuple(map(int, word)) for word in gas.basis] == list(zrp.basis)
    assert gas.hamiltonian(exact=True) == zrp.hamiltonian(exact=True)


@pytest.mark.parametrize("langmuir", [{}, {"0 -> A": 1, "A -> 0": 2}])
@pytest.mark.parametrize("bond", [None, 0, 1, 2, 3])
def test_currents_of_an_open_segment(bond, langmuir):
    rules = HOPS | {"A00 -> 00A": 4} | langmuir
    ends = {
        "left": {"0 -> A": 1, "00 -> AA": 3},
        "right": {"A -> 0": 2, "A0 -> 00": 1, "0 -> A": 5},
    }
    crossed = {
        ("left", "0 -> A"): [0],
        ("left", "00 -> AA"): [0, 0, 1],
        ("right", "A -> 0"): [3],
        ("right", "A0 -> 00"): [2, 3],
        ("bulk", "A00 -> 00A"): [1, 2],
    }
    number = 3 if bond is None else bond

    def count(end, rule, site):
        if rule in HOPS:
            return (site == number) * (1 if rule == "A0 -> 0A" else -1)
        if (end, rule) == ("right", "0 -> A"):
            return -(number == 3)
        return crossed.get((end, rule), []).count(number)

    words, places = all_words(3, "0A"), line_places(3, "open", rules, **ends)
    x = qham.LatticeGas(3, rules, **ends).current(bond)
    assert_same_counter(x, words, places, count)
    expected = oracle.cumulants(words, transitions(words, places, count), 3)
    assert qham.cumulants(x, 3, exact=True) == expected


@pytest.mark.parametrize("boundary", ["ring", "closed"])
@pytest.mark.parametrize("bond", [None, 2])
@pytest.mark.parametrize(("species", "steps"), [(None, [1, 1, 0, -1]), ("B", [0, 1, -1, -1])])
def test_currents_of_species(species, steps, bond, boundary):
    step_of = dict(zip(TWO_SPECIES, steps, strict=True))

    def count(end, rule, site):
        return step_of[rule] * (bond in (None, site))

    counts = {"A": 2, "B": 1}
    words, places = all_words(5, "0AB", counts), line_places(5, boundary, TWO_SPECIES)
    x = qham.LatticeGas(5, TWO_SPECIES, boundary=boundary, counts=counts).current(bond, species)
    assert_same_counter(x, words, places, count)
    expected = oracle.cumulants(words, transitions(words, places, count), 2)
    assert qham.cumulants(x, 2, exact=True) == expected


@pytest.mark.parametrize("start", [None, "A000"])
def test_counters_on_any_rule(start):
    rules, ends = HOPS | {"A -> 0": [1, 0, 2, 2]}, {"left": {"A -> 0": 3, "0 -> A": 1}}
    gas = qham.LatticeGas(4, rules, start=start, **ends)
    words, places = all_words(4, "0A"), line_places(4, "open", rules, **ends)
    assert_same_counter(gas.activity(), words, places, lambda *label: 1)
    assert_same_counter(
        gas.counter("A->0"), words, places, lambda *at: at[:2] == ("bulk", "A -> 0")
    )
    steps = {("bulk", "A0 -> 0A", 2): 0.5, ("left", "A -> 0", 1): -2}
    x = gas.counter({"A0 -> 0A": {2: "1/2"}}, left={"A -> 0": -2})
    assert_same_counter(x, words, places, lambda *label: steps.get(label, 0))


def test_a_directed_cycle_is_the_ring():
    ring = qham.LatticeGas(5, TWO_SPECIES, counts={"A": 2, "B": 1})
    cycle = nx.cycle_graph("vwxyz", nx.DiGraph)
    gas = qham.LatticeGas(graph=cycle, rules=TWO_SPECIES, counts={"A": 2, "B": 1})
    for ours, theirs, s in (
        (gas.current(), ring.current(), 1),
        (gas.current(("z", "v"), "B"), ring.current(5, "B"), 1),
        (gas.current(("x", "w")), ring.current(2), -1),
    ):
        assert ours.tilted(1, exact=True) == theirs.tilted(s, exact=True)


def test_an_undirected_graph_applies_each_distinct_orientation_of_each_edge():
    graph = nx.MultiGraph([(0, 1), (0, 1), (0, 3), (3, 1), (2, 3)])
    site = {node: k for k, node in enumerate(graph)}
    rules = {"A0 -> 0A": 2, "AA -> 00": 3, "0 -> A": {2: 5}, "00 -> AA": {(1, 3): 7}}
    places = [([site[2]], "0", "A", 5, ()), ([site[3], site[1]], "00", "AA", 7, ())]
    for u, v in graph.edges():
        edge = [site[u], site[v]]
        places += [(edge, "A0", "0A", 2, ()), (edge, "0A", "A0", 2, ()), (edge, "AA", "00", 3, ())]
    assert_same_chain(qham.LatticeGas(graph=graph, rules=rules), all_words(4, "0A"), places)


def test_exclusion_on_a_graph_has_the_gap_of_one_walker():
    graph = nx.lollipop_graph(4, 3)
    H = qham.LatticeGas(graph=graph, rules={"A0 -> 0A": 1}, counts={"A": 3}).hamiltonian()
    assert np.linalg.eigvalsh(H.toarray())[1] == pytest.approx(nx.laplacian_spectrum(graph)[1])


@pytest.mark.slow
def test_densities_of_species():
    counts = {"A": 2, "B": 1}
    rules = TWO_SPECIES | {"0A -> A0": 1}
    words = all_words(5, "0AB", counts)
    weights = oracle.stationary(words, transitions(words, line_places(5, "closed", rules)))
    gas = qham.LatticeGas(5, rules, boundary="closed", counts=counts)
    for species, letters in ((None, "AB"), ("A", "A"), ("B", "B"), ("0", "0")):
        expected = [sum(weights[w] for w in words if w[k] in letters) for k in range(5)]
        assert list(qham.density(gas, species=species, exact=True)) == expected
        found = qham.density(gas, species=species)
        np.testing.assert_allclose(found, np.array(expected, dtype=float), rtol=1e-10)


@pytest.mark.parametrize("L", [1, 2, 5])
def test_the_open_tasep_has_its_known_current(L):
    gas = qham.LatticeGas(L, {"A0 -> 0A": 1}, left={"0 -> A": 1}, right={"A -> 0": 1})
    assert qham.transport(gas.current(), exact=True).v == Fraction(L + 2, 4 * L + 2)


def test_symbolic_rates_give_the_matrix_product_current():
    a, b = sympy.symbols("a b", positive=True)
    gas = qham.LatticeGas(2, {"A0 -> 0A": 1}, left={"0 -> A": a}, right={"A -> 0": b})
    expected = (1 / a + 1 / b) / (1 / a**2 + 1 / (a * b) + 1 / b**2 + 1 / a + 1 / b)
    assert sympy.cancel(qham.transport(gas.current()).v - expected) == 0


@pytest.mark.parametrize("sector", [{}, {"counts": {"A": 2, "B": 1}}, {"start": "AAB00"}])
def test_translation_moves_each_word_right(sector):
    gas = qham.LatticeGas(5, TWO_SPECIES, **sector)
    assert [gas.basis[i] for i in gas.translation()] == [w[-1] + w[:-1] for w in gas.basis]


def test_the_operator_has_the_same_matrix():
    p = sympy.Symbol("p", positive=True)
    for gas in (
        qham.LatticeGas(
            4, {"A0 -> 0A": [p, 0.7, 1]}, left={"0 -> B": 1}, right={"BA -> 00": "1/3"}
        ),
        qham.LatticeGas(rules={"AA0 -> 0AA": p}, start="AAAA000"),
        qham.LatticeGas(graph=nx.star_graph(3), rules=HOPS, counts={"A": 2}),
    ):
        assert lattice_gas_hamiltonian(gas).matrix(gas.basis) == gas.hamiltonian(exact=True)
    rods = qham.LatticeGas(6, {"AA0 -> 0AA": p, "0AA -> AA0": 1}, boundary="closed")
    assert lattice_gas_hamiltonian(rods) == exclusion_hamiltonian(Chain(6), 2, p, 1)


def test_repr_can_be_typed_back_and_counters_pickle():
    gas = qham.LatticeGas(3, {"A0→0A": Fraction(1, 3)}, right={"A -> 0": 0.5}, start="AA0")
    assert repr(gas) == (
        "LatticeGas(L=3, rules={'A0 -> 0A': '1/3'}, right={'A -> 0': 0.5}, "
        "boundary='open', start='AA0')"
    )
    twin = pickle.loads(pickle.dumps(gas.current(1)))
    assert twin.tilted(1, exact=True) == gas.current(1).tilted(1, exact=True)


@pytest.mark.slow
@given(st.data(), st.integers(2, 40))
@settings(max_examples=10)
def test_the_lower_bound_never_exceeds_the_reachable_set(data, L):
    start = "".join(data.draw(st.permutations("AB".ljust(L, "0"))))
    gas = qham.LatticeGas(rules={"A -> B": 1, "A0 -> 0A": 1, "0B -> B0": 1}, start=start)
    assert max(reachable.lower_bounds(gas.alphabet, start, gas.moves)) <= len(gas.basis)
