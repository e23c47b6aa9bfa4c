"""Any finite continuous-time Markov chain."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from qham.bases.labels import Labels
from qham.errors import ArgumentError
from qham.generator.pattern import EdgePattern
from qham.generator.rows import index_type
from qham.generator.table import TransitionTable
from qham.messages import counted, excerpt
from qham.models.increments import ends, read_increments
from qham.models.model import Channel, Counter, Model, ready
from qham.models.rate_matrices import is_matrix
from qham.models.transitions import is_graph, read_graph, read_list, read_matrix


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
        names = (f"{old} -> {new}" for old, new in ends(self._transitions))
        return list(map(Channel, names, self._transitions.rates))

    @cached_property
    def table(self) -> TransitionTable:
        # A large matrix's rates stay one array, and its channels need no names.
        given = self._transitions
        return TransitionTable(self._call("pattern"), given.rates, binary=given.binary)

    def counter(self, increments: Any = None, *, name: str = "counter") -> Counter:
        """The sum of the increments that came with the transitions, or of others.

        `increments` is a dict {(from, to): increment}, a function of from and to, a sparse or dense
        matrix laid out as the rate matrix is, or an array with a number for each of `channels`.

        >>> import qham
        >>> chain = MarkovChain([[-1, 1], [2, -2]], convention="rows")
        >>> qham.transport(chain.counter({(1, 0): 1}), exact=True).v
        2/3
        """
        given = self._transitions
        steps = (
            given.increments
            if increments is None
            else read_increments(increments, given, self.basis)
        )
        if steps is None:
            raise ArgumentError(
                "no transition came with an increment; pass increments as {(from, to): 1}, "
                "or use activity() to count every transition"
            )
        return Counter(ready(self, steps), name, self)

    def pattern(self) -> EdgePattern:
        states, sources, targets, *_ = self._transitions
        channels = np.arange(len(sources), dtype=index_type(len(sources)))
        return EdgePattern(len(states), sources, targets, channels)

    def __repr__(self) -> str:
        transitions = counted(len(self._transitions.rates), "transition")
        return f"MarkovChain(<{counted(self.basis.size, 'state')}, {transitions}>)"

    def _channel_rates(self) -> Any:
        return self._transitions.rates
