"""Any finite continuous-time Markov chain."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any

from qham.arguments import Rate, as_number
from qham.bases.labels import Labels
from qham.errors import ArgumentError
from qham.generator.pattern import EdgePattern
from qham.generator.table import TransitionTable
from qham.messages import counted, excerpt
from qham.models.model import Channel, Counter, Model, ready
from qham.models.transitions import is_graph, is_matrix, read_graph, read_list, read_matrix


class MarkovChain(Model):
    """A chain given by its transitions, each of which is a channel.

    The transitions may be given as

    - a list of (from, to, rate) or (from, to, rate, increment), with any hashable states;
    - a NetworkX (multi)digraph, whose edges have the attributes that `rate` and `increment` name;
    - a NumPy, SciPy or SymPy matrix, with its `convention`: "rows" if Q[old, new] = rate,
      "columns" if W[new, old] = rate, or "hamiltonian" if H[new, old] = −rate.

    `states` orders the states, or names those of a matrix, which are otherwise 0, 1, ….

    >>> import qham
    >>> dot = MarkovChain([("empty", "full", 0.1, 0), ("full", "empty", 0.5, +1)])
    >>> qham.cumulants(dot.counter(), 2, exact=True)
    [1/12, 13/216]
    """

    def __init__(
        self,
        transitions: Any,
        *,
        convention: str | None = None,
        states: Sequence[Hashable] | None = None,
        rate: Hashable = "rate",
        increment: Hashable = "increment",
    ) -> None:
        for name, attribute in (("rate", rate), ("increment", increment)):
            if not isinstance(attribute, Hashable):
                raise ArgumentError(
                    f"{name} must name an attribute of a graph's edges, not be {excerpt(attribute)}"
                )
        if is_graph(transitions):
            if convention is not None:
                raise ArgumentError("convention is for a rate matrix; leave it out for a graph")
            self._transitions = read_graph(transitions, states, rate, increment)
        elif (rate, increment) != ("rate", "increment"):
            raise ArgumentError("rate and increment name a graph's attributes; leave them out")
        elif convention is not None or is_matrix(transitions):
            self._transitions = read_matrix(transitions, states, convention)
        else:
            self._transitions = read_list(transitions, states)
        self._freeze()

    @cached_property
    def basis(self) -> Labels:
        return Labels(self._transitions.states)

    @cached_property
    def channels(self) -> list[Channel]:
        names = (f"{old} -> {new}" for old, new in self._ends())
        return list(map(Channel, names, self._transitions.rates))

    @cached_property
    def table(self) -> TransitionTable:
        # A large matrix's rates stay one array, and its channels need no names.
        given = self._transitions
        return TransitionTable(self._call("pattern"), given.rates, binary=given.binary)

    def counter(self, increments: Any = None, *, name: str = "counter") -> Counter:
        """The sum of the increments that came with the transitions, or of others.

        `increments` is a dict {(from, to): increment}, or a function of from and to.

        >>> import qham
        >>> chain = MarkovChain([[-1, 1], [2, -2]], convention="rows")
        >>> qham.transport(chain.counter({(1, 0): 1}), exact=True).v
        2/3
        """
        steps = self._transitions.increments if increments is None else self._steps(increments)
        if steps is None:
            raise ArgumentError(
                "no transition came with an increment; pass increments as {(from, to): 1}, "
                "or use activity() to count every transition"
            )
        return Counter(ready(self, steps), name, self)

    def pattern(self) -> EdgePattern:
        states, sources, targets, *_ = self._transitions
        return EdgePattern(len(states), sources, targets, range(len(sources)))

    def __repr__(self) -> str:
        transitions = counted(len(self._transitions.rates), "transition")
        return f"MarkovChain(<{counted(self.basis.size, 'state')}, {transitions}>)"

    def _ends(self) -> list[tuple[Hashable, Hashable]]:
        states, sources, targets, *_ = self._transitions
        pairs = zip(sources.tolist(), targets.tolist(), strict=True)
        return [(states[old], states[new]) for old, new in pairs]

    def _steps(self, increments: Any) -> list[Rate]:
        ends = self._ends()
        if isinstance(increments, Mapping):
            known = set(ends)
            if unknown := [pair for pair in increments if pair not in known]:
                raise ArgumentError(
                    f"increments has the key {unknown[0]!r}, which is no (from, to) of a transition"
                )
            given = [increments.get(pair, 0) for pair in ends]
        elif callable(increments):
            given = [increments(*pair) for pair in ends]
        else:
            raise ArgumentError(
                "increments must be a dict {(from, to): increment} or a function of from and to, "
                f"not {excerpt(increments)}"
            )
        return [
            as_number(f"the increment of {pair!r}", step)
            for pair, step in zip(ends, given, strict=True)
        ]
