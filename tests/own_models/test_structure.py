import math
from collections import defaultdict
from fractions import Fraction

import networkx as nx
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import qham

STATES = list(range(5))
pairs = st.lists(st.tuples(st.sampled_from(STATES), st.sampled_from(STATES)), max_size=8)


def triangle(forward, backward):
    return qham.MarkovChain(
        [(i, (i + 1) % 3, rate) for i, rate in enumerate(forward)]
        + [((i + 1) % 3, i, rate) for i, rate in enumerate(backward)]
    )


@pytest.mark.parametrize(
    "x",
    [
        qham.LASEP(5, 1, 2, "7/10", "3/10").tracer(),
        qham.LASEP(7, 2, 2, 2, 1).current(bond=3),
        qham.ZRP(2, 3, 2, 1, g=lambda n: n).current(),
        qham.OpenLASEP([2, 1, 3], 2, 0.2).current(),
    ],
)
def test_a_chain_survives_the_round_trip_through_its_graph(x):
    chain = qham.MarkovChain(qham.configuration_graph(x))
    assert list(chain.basis) == list(x.basis)
    assert chain.counter().tilted(1, exact=True) == x.tilted(1, exact=True)


@given(pairs)
def test_closed_classes_are_the_attracting_components(edges):
    chain = qham.MarkovChain([(*edge, 1) for edge in edges] + [(0, 4, 0)], states=STATES)
    graph = nx.DiGraph(edges)
    graph.add_nodes_from(STATES)
    expected = sorted(map(sorted, nx.attracting_components(graph)))
    assert qham.closed_classes(chain) == expected
    ahead = [members for members in expected if nx.has_path(graph, 0, members[0])]
    assert qham.closed_classes(chain, initial=0) == ahead


@given(pairs, st.data())
def test_detailed_balance_is_kolmogorovs_criterion(edges, data):
    rates = st.sampled_from([1, 1, 1, 2, 2, 2, 0])
    transitions = [(*way, data.draw(rates)) for edge in edges for way in (edge, edge[::-1])]
    total = defaultdict(int)
    for old, new, rate in transitions:
        total[old, new] += rate
    live = [pair for pair, rate in total.items() if rate]
    expected = all(total[new, old] for old, new in live) and all(
        math.prod(total[pair] for pair in nx.utils.pairwise(cycle, cyclic=True))
        == math.prod(total[pair] for pair in nx.utils.pairwise(cycle[::-1], cyclic=True))
        for cycle in nx.simple_cycles(nx.DiGraph(live))
    )
    for unit in (1, 0.1, sympy.Symbol("k", positive=True)):
        scaled = [(old, new, rate * unit) for old, new, rate in transitions]
        assert qham.has_detailed_balance(qham.MarkovChain(scaled, states=STATES)) is expected


def test_rational_rates_are_tested_exactly_and_floats_to_rtol():
    assert not qham.has_detailed_balance(triangle([1, 1, 1 + Fraction(1, 10**30)], [1, 1, 1]))
    nearly = triangle([1, 1, 1 + 1e-12], [1, 1, 1])
    assert qham.has_detailed_balance(nearly)
    assert not qham.has_detailed_balance(nearly, rtol=1e-13)
    assert not qham.has_detailed_balance(nearly, exact=True)
    assert qham.has_detailed_balance(triangle([0.1, 3, 1], [0.3, 1, 1]), exact=True)


def test_a_zero_range_process_with_float_rates_is_tested_to_rtol():
    ring = qham.ZRP(3, 2, right=[1 / 3, 3, 1], left=1, g=lambda n: 2 * n)
    assert qham.has_detailed_balance(ring)
    assert not qham.has_detailed_balance(ring, exact=True)


def test_rates_from_energies_balance_in_floats_and_in_symbols():
    for exp, energies in ((math.exp, [0.1, 47.3, -212.9]), (sympy.exp, sympy.symbols("a b c"))):
        rises = [energies[(i + 1) % 3] - energies[i] for i in range(3)]
        up, down = ([1 / (1 + exp(sign * rise)) for rise in rises] for sign in (1, -1))
        assert qham.has_detailed_balance(triangle(up, down))
        assert not qham.has_detailed_balance(triangle([2 * up[0], *up[1:]], down))


def test_built_in_models():
    p, q = sympy.symbols("p q", positive=True)
    assert qham.has_detailed_balance(qham.LASEP(8, 3, 2, p, q, boundary="closed"))
    assert qham.has_detailed_balance(qham.LASEP(8, 3, 2, p, p))
    assert not qham.has_detailed_balance(qham.LASEP(8, 3, 2, p, q))
    assert not qham.has_detailed_balance(qham.LASEP(8, 3, 2, 1, 0, boundary="closed"))
    # The weights span 10^-2400, far beyond floats.
    assert qham.has_detailed_balance(qham.LASEP(402, 2, 1, 1.0, 0.001, boundary="closed"))


@pytest.mark.parametrize(("b_count", "expected"), [(2, True), (1, False)])
def test_the_abc_model_balances_only_at_equal_densities(b_count, expected):
    q = sympy.Symbol("q", positive=True)
    rules = {f"{x}{y} -> {y}{x}": q for x, y in ("AB", "BC", "CA")}
    rules |= {f"{y}{x} -> {x}{y}": 1 for x, y in ("AB", "BC", "CA")}
    gas = qham.LatticeGas(6, rules, counts={"A": 2, "B": b_count})
    assert qham.has_detailed_balance(gas) is expected


@pytest.mark.parametrize("ask", ["configuration_graph", "closed_classes", "has_detailed_balance"])
def test_bad_input(ask):
    with pytest.raises(qham.ArgumentError, match="must be a model"):
        getattr(qham, ask)("ring")
    with pytest.raises(qham.TooLargeError):
        getattr(qham, ask)(qham.LSEP(80, 40))
