import re

import networkx as nx
import pytest

import qham
from qham.generator import reachable
from qham.runtime import memory

HOPS = {"A0 -> 0A": 1}
PATH = nx.path_graph(3)


def gas(rules=HOPS, L=4, **options):
    return qham.LatticeGas(None if "graph" in options else L, rules, **options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gas({"A0 0A": 1}), "one arrow"),
        (lambda: gas({"A -> B -> C": 1}), "one arrow"),
        (lambda: gas({("A0", "0A"): 1}), "one arrow"),
        (lambda: gas({"A0 <-> 0A": 1}), "each direction"),
        (lambda: gas({"A0 -> A": 1}), "2 and 1 letters"),
        (lambda: gas({" -> ": 1}), "0 and 0 letters"),
        (lambda: gas({"A + B -> 0 + 0": 1}), "'+' is neither"),
        (lambda: gas({"exit() -> 000000": 1}), "'(' is neither"),
        (lambda: gas({"A0 -> A0": 1}), "changes nothing"),
        (lambda: gas({"A0 -> 0A": 1, "A0->0A": 2}), "twice"),
        (lambda: gas(["A0 -> 0A"]), "rules must be a dict"),
        (lambda: gas({}), "rules is empty"),
        (lambda: gas({"A0 -> 0A": -1}), "rules['A0 -> 0A'] is a rate and must not be negative"),
        (lambda: gas({"A0 -> 0A": "1+1"}), "finite number"),
        (lambda: gas({"A0 -> 0A": [1, 2, float("nan"), 1]}), "at site 3 must be a finite"),
        (lambda: gas({"A0 -> 0A": [1, 2, 3, 4]}, boundary="closed"), "give one, or 3"),
        (lambda: gas({"A0 -> 0A": {0: 1}}), "its places are [1, 2, 3, 4]"),
        (lambda: gas({"AA0 -> 0AA": 1}, L=2), "spans 3 sites, but L is 2"),
        (lambda: gas(L=None), "give L"),
        (lambda: gas(L=0), "L must be at least 1"),
        (lambda: gas(boundary="periodic"), "'ring', 'closed', 'open'"),
        (lambda: gas(boundary="ring", left={"0 -> A": 1}), "left needs boundary='open'"),
        (lambda: gas(right=0.5), "right must be a dict"),
        (lambda: gas(left={"0 -> A": 1}, counts={"A": 2}), "left['0 -> A'] does not conserve"),
        (lambda: gas({"AA -> 00": 1}, counts={"A": 2}), "rules['AA -> 00'] does not conserve"),
        (lambda: gas(counts={"A": 5}), "add up to 5 sites"),
        (lambda: gas(counts={"A": 1, "0": 1}), "add up to 2 sites"),
        (lambda: gas(counts={"A": -1}), "counts['A'] must be at least 0"),
        (lambda: gas(counts={"B": 1}), "letters 0, A"),
        (lambda: gas(counts=2), "counts must be a dict"),
        (lambda: gas(HOPS | {"AB -> BA": 1}, counts={"A": 1}), "leaves out B"),
        (lambda: gas(HOPS | {"AB -> BA": 1}, counts={"A": 1, "AB": 2}), "in two keys"),
        (lambda: gas(counts={"A": 2}, start="AA00"), "only one"),
        (lambda: gas(start="AA0"), "start is no word"),
        (lambda: gas(start="AB00"), "each one of 0, A"),
        (lambda: gas(graph=[(0, 1)]), "NetworkX graph"),
        (lambda: gas(graph=nx.Graph([(0, 0)])), "to itself"),
        (lambda: gas(graph=PATH, boundary="ring"), "no boundary"),
        (lambda: gas(graph=PATH, left={"0 -> A": 1}), "no left end"),
        (lambda: gas({"AA0 -> 0AA": 1}, graph=PATH), "one or two"),
        (lambda: gas({"A0 -> 0A": [1, 2]}, graph=PATH), "edges as keys"),
        (lambda: gas({"AA -> 00": {(0, 1): 1, (1, 0): 2}}, graph=PATH), "twice"),
        (lambda: qham.LatticeGas(4, HOPS, graph=PATH), "the graph has 3 nodes"),
        (lambda: gas(graph=PATH).current(), "give bond=(u, v)"),
        (lambda: gas(graph=PATH).current((0, 2)), "must be an edge"),
        (lambda: gas().current(0), "bond must be at least 1"),
        (lambda: gas(boundary="closed").current(4), "bond must be at most 3"),
        (lambda: gas().current(species="B"), "letters 0, A"),
        (lambda: gas({"AB -> BA": 1}).current(), "give species"),
        (lambda: gas(left={"0 -> A": 1}).counter("0 -> A"), "left['0 -> A']"),
        (lambda: gas().counter(), "give a rule"),
        (lambda: gas(counts={"A": 2}).basis.index("AAA0"), "the sector has 2"),
        (lambda: gas(boundary="closed", start="0A00").basis.index("A000"), "cannot be reached"),
        (lambda: gas(boundary="closed").translation(), "not a ring"),
        (lambda: gas({"A0 -> 0A": [1, 1, 1, 2]}).translation(), "all alike"),
        (lambda: gas({"A00 -> 00A": 1}, start="A000").translation(), "no momentum"),
        (lambda: qham.stationary(gas()), "5 closed classes"),
        (
            lambda: qham.algebra.lattice_gas_hamiltonian(qham.LSEP(4, 2)),
            "must be a qham.LatticeGas",
        ),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(qham.ArgumentError, match=re.escape(message)):
        make()


@pytest.mark.parametrize("sector", [{}, {"counts": {"A": 50}}])
def test_what_cannot_fit_is_refused(sector):
    with pytest.raises(qham.TooLargeError, match=r"e\+\d+ states"):
        gas(L=100, **sector).hamiltonian()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("N", "ell", "holes"), [(17, 1, 17), (20, 1, 20), (500, 1, 500), (20, 3, 20)]
)
def test_a_hopeless_search_is_refused_by_its_lower_bound(N, ell, holes, monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 16 * 10**9)
    monkeypatch.setattr(reachable.Reachable, "reserve", small_only(reachable.Reachable.reserve))
    rod = "A" * ell
    rules = {f"{rod}0 -> 0{rod}": 2, f"0{rod} -> {rod}0": 1}
    with pytest.raises(qham.TooLargeError, match=r"at least .* states reachable from the start"):
        len(qham.LatticeGas(rules=rules, start=rod * N + "0" * holes).basis)


def small_only(reserve):
    def checked(words, room):
        assert room <= 2**21
        reserve(words, room)

    return checked


def test_a_search_stops_before_it_outgrows_memory(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 2 * 10**7)
    with pytest.raises(qham.TooLargeError, match=r"room for .* states reachable from the start"):
        len(gas(L=22, start="A" * 11 + "0" * 11).basis)
