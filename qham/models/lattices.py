"""Where rules apply: along a ring or a segment, or on the nodes and edges of a graph."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeAlias

from qham.arguments import Rate, as_choice, as_integer, is_sequence
from qham.errors import ArgumentError
from qham.messages import excerpt, format_count
from qham.models.rules import Rule
from qham.models.transitions import is_graph
from qham.runtime.memory import require_memory

Sites: TypeAlias = tuple[int, ...]
"""Sites counted from 0, in the order of a rule's letters. The two reservoirs are −1 and L."""

_BYTES_PER_RULED_SITE = 1000  # Roughly, the moves of a few rules that start there.


class Lattice(ABC):
    """L sites. `boundary` is "ring", "closed", "open" or "graph"."""

    L: int
    boundary: str

    @abstractmethod
    def check(self, rule: Rule) -> None:
        """Refuse a rule that has no place here."""

    @abstractmethod
    def places(self, rule: Rule) -> list[Sites]:
        """Everywhere that a rule applies."""

    @abstractmethod
    def bond(self, bond: Any) -> dict[Sites, int]:
        """The ordered pairs of sites that stand for a bond, each with the sign of its flow."""

    @abstractmethod
    def describe(self, sites: Sites) -> str:
        """A place in words."""

    @abstractmethod
    def _names(self, rule: Rule) -> dict[Hashable, Sites]:
        """A rule's places, by the keys that users give them."""

    def spread(
        self, name: str, rule: Rule, value: Any, read: Callable[[str, Any], Rate]
    ) -> Rate | dict[Sites, Rate]:
        """One number for all of a rule's places, or one for each. A dict's missing ones are 0."""
        if not isinstance(value, Mapping) and not is_sequence(value):
            return read(name, value)
        names = self._names(rule)
        if not isinstance(value, Mapping):
            if self.boundary == "graph" and len(rule.old) > 1:
                raise ArgumentError(f"{name} must be one number, or a dict with edges as keys")
            if len(value := list(value)) != len(names):
                raise ArgumentError(
                    f"{name} has {len(value)} numbers; give one, or {len(names)}: "
                    "one for each site where the rule can start"
                )
            value = dict(zip(names, value, strict=True))
        numbers: dict[Sites, Rate] = {}
        for key, number in value.items():
            if key not in names:
                raise ArgumentError(
                    f"{name} has the key {key!r}, but its places are {excerpt(list(names))}"
                )
            if names[key] in numbers:
                raise ArgumentError(f"{name} gives the edge {key!r} twice; give it once")
            numbers[names[key]] = read(f"{name} at {self.describe(names[key])}", number)
        each = {sites: numbers.get(sites, 0) for sites in names.values()}
        distinct = set(each.values())
        return distinct.pop() if len(distinct) == 1 else each


class Line(Lattice):
    """A ring or a segment. A place is named by the site of the rule's first letter."""

    def __init__(self, L: Any, boundary: Any) -> None:
        self.L = as_integer("L", L, minimum=1)
        self.boundary = as_choice("boundary", boundary, ("ring", "closed", "open"))
        require_memory(_BYTES_PER_RULED_SITE * self.L, f"L = {format_count(self.L)} sites")

    def check(self, rule: Rule) -> None:
        if rule.where != "rules" and self.boundary != "open":
            raise ArgumentError(f"{rule.where} needs boundary='open', not {self.boundary!r}")
        # The bulk of a short segment may have no room for a rule, as in an open chain of one site.
        if len(rule.old) > self.L and (self.boundary == "ring" or rule.where != "rules"):
            raise ArgumentError(f"{rule.name} spans {len(rule.old)} sites, but L is {self.L}")

    def places(self, rule: Rule) -> list[Sites]:
        width, L = len(rule.old), self.L
        firsts = range(L if self.boundary == "ring" else L - width + 1)
        firsts = {"rules": firsts, "left": firsts[:1], "right": firsts[-1:]}[rule.where]
        return [tuple(site % L for site in range(first, first + width)) for first in firsts]

    def bond(self, bond: Any) -> dict[Sites, int]:
        lowest, highest = int(self.boundary != "open"), self.L - (self.boundary == "closed")
        number = as_integer("bond", bond, minimum=lowest, maximum=highest)
        return {(number - 1, number % self.L if self.boundary == "ring" else number): 1}

    def describe(self, sites: Sites) -> str:
        return f"site {sites[0] + 1}"

    def _names(self, rule: Rule) -> dict[Hashable, Sites]:
        return {sites[0] + 1: sites for sites in self.places(rule)}


class Network(Lattice):
    """The nodes of a NetworkX graph, in its order. A place is named by its node or its edge.

    A two-site rule has its first letter on the tail of a directed edge. On an undirected edge it
    applies both ways round, unless they are the same.
    """

    boundary = "graph"

    def __init__(self, graph: Any) -> None:
        if not is_graph(graph) or not len(graph):
            raise ArgumentError(
                f"graph must be a NetworkX graph with at least one node, not {excerpt(graph)}"
            )
        self.nodes, self.directed, self.L = list(graph), graph.is_directed(), len(graph)
        self._site_of = {node: site for site, node in enumerate(self.nodes)}
        self._edges: list[Sites] = [(self._site_of[u], self._site_of[v]) for u, v in graph.edges()]
        for tail, head in self._edges:
            if tail == head:
                raise ArgumentError(f"graph joins {self.nodes[tail]!r} to itself; remove that edge")

    def check(self, rule: Rule) -> None:
        if rule.where != "rules":
            raise ArgumentError(
                f"a graph has no {rule.where} end; put the rule in rules, with {{node: rate}}"
            )
        if len(rule.old) > 2:
            raise ArgumentError(
                f"{rule.name} spans {len(rule.old)} sites, but on a graph a rule spans one or two"
            )

    def places(self, rule: Rule) -> list[Sites]:
        if len(rule.old) == 1:
            return [(site,) for site in range(self.L)]
        if self.directed or self._is_symmetric(rule):
            return self._edges
        return [sites for edge in self._edges for sites in (edge, edge[::-1])]

    def bond(self, bond: Any) -> dict[Sites, int]:
        try:
            ends = tuple(self._site_of[node] for node in bond) if is_sequence(bond) else ()
        except (KeyError, TypeError):
            ends = ()
        if ends not in self._edges and ends[::-1] not in self._edges:
            raise ArgumentError(f"bond must be an edge (u, v) of the graph, not {bond!r}")
        return {ends: 1, ends[::-1]: -1}

    def describe(self, sites: Sites) -> str:
        return f"{'node' if len(sites) == 1 else 'edge'} {self._name(sites)!r}"

    def _names(self, rule: Rule) -> dict[Hashable, Sites]:
        names = {self._name(sites): sites for sites in self.places(rule)}
        if not self.directed and self._is_symmetric(rule):
            names |= {self._name(sites[::-1]): sites for sites in self.places(rule)}
        return names

    def _name(self, sites: Sites) -> Hashable:
        return tuple(self.nodes[site] for site in sites) if sites[1:] else self.nodes[sites[0]]

    @staticmethod
    def _is_symmetric(rule: Rule) -> bool:
        return rule.old == rule.old[::-1] and rule.new == rule.new[::-1]


def read_lattice(L: Any, boundary: Any, graph: Any, has_ends: bool) -> Lattice:
    """The graph if there is one. By default a ring, or an open segment if its ends have rules."""
    if graph is None:
        if L is None:
            raise ArgumentError("give L, the number of sites, or a graph")
        return Line(L, ("open" if has_ends else "ring") if boundary is None else boundary)
    network = Network(graph)
    if boundary is not None:
        raise ArgumentError("a graph has no boundary; leave boundary out")
    if L is not None and as_integer("L", L) != network.L:
        raise ArgumentError(f"L is {L}, but the graph has {network.L} nodes; leave L out")
    return network
