"""A user's transitions, read from a list, a NetworkX graph or a rate matrix."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qham.arguments import Rate, as_number, as_rate, is_sequence
from qham.arrays import Floats
from qham.bases.labels import number_of, numbered
from qham.errors import ArgumentError
from qham.generator.kinds import as_numbers
from qham.messages import excerpt
from qham.models.rate_matrices import rate_entries


class Transitions(NamedTuple):
    """Parallel columns with an entry for each transition. Sources and targets index `states`.

    `binary` has the unrounded rates, if some are sums of a sparse matrix's repeated floats.
    `convention` says how to read a matrix of increments. The first release's pickles have none.
    """

    states: Sequence[Hashable]
    sources: NDArray[Any]
    targets: NDArray[Any]
    rates: Sequence[Rate] | Floats
    increments: Sequence[Rate] | None
    binary: Sequence[Rate] | None = None
    convention: str | None = None


def is_graph(value: object) -> bool:
    """Whether a value is a NetworkX graph, without importing NetworkX to find out."""
    # Another thread may be halfway through importing it.
    return isinstance(value, getattr(sys.modules.get("networkx"), "Graph", ()))


def read_list(transitions: Any, states: Any) -> Transitions:
    """Rows of (from, to, rate) or (from, to, rate, increment)."""
    if not is_sequence(transitions):
        raise ArgumentError(
            "transitions must be a list of (from, to, rate, increment), a NetworkX digraph "
            f"or a rate matrix, not {excerpt(transitions)}"
        )
    rows = ((f"transitions[{i}]", row) for i, row in enumerate(transitions))
    return _read_rows(rows, states)


def read_graph(graph: Any, states: Any, rate: Hashable, increment: Hashable) -> Transitions:
    """The edges of a (multi)digraph, with the names of the two attributes to read."""
    if not graph.is_directed():
        raise ArgumentError(
            "the graph is undirected; pass graph.to_directed() for the same rate both ways"
        )
    rows = []
    for old, new, data in graph.edges(data=True):
        name = f"the edge {old!r} -> {new!r}"
        if rate not in data:
            raise ArgumentError(
                f"{name} has no attribute {rate!r}, only {list(data)}; "
                "set it, or say with rate= which attribute holds the rates"
            )
        counted = [data[increment]] if increment in data else []
        rows.append((name, (old, new, data[rate], *counted)))
    found = _read_rows(rows, list(graph) if states is None else states)
    if increment != "increment" and found.increments is None:
        raise ArgumentError(f"no edge has the attribute {increment!r} that increment names")
    return found


def read_matrix(matrix: Any, states: Any, convention: Any) -> Transitions:
    """The entries off the diagonal, in the order of their old states and then of their new ones."""
    entries = rate_entries(matrix, convention)
    size, rows, columns, values, sums, _ = entries
    labels = range(size) if states is None else list(numbered("states", states))
    if len(labels) != size:
        raise ArgumentError(f"states names {len(labels)} states, but the matrix has {size} rows")
    kept = rows != columns
    old, new = (states[kept] for states in entries.ends(convention))
    rates = -values[kept] if convention == "hamiltonian" else values[kept]
    binary = None
    if sums:
        given = zip(rows[kept].tolist(), columns[kept].tolist(), rates.tolist(), strict=True)
        binary = [sums.get((row, column), rate) for row, column, rate in given]
    listed = rates if rates.dtype == float else as_numbers(lambda k: "a rate", rates)
    return Transitions(labels, old, new, listed, None, binary, convention)


def _read_rows(rows: Iterable[tuple[str, Any]], states: Any) -> Transitions:
    numbers = {} if states is None else numbered("states", states)
    listed = len(numbers)
    ends, rates, increments, counted = [], [], [], False
    for name, row in rows:
        fields = tuple(row) if is_sequence(row) else ()
        if len(fields) not in (3, 4):
            raise ArgumentError(
                f"{name} must be (from, to, rate) or (from, to, rate, increment), "
                f"not {excerpt(row)}; for a rate matrix, state its convention"
            )
        ends.append([number_of(state, numbers, name) for state in fields[:2]])
        if states is not None and len(numbers) > listed:
            raise ArgumentError(f"{name} has the state {list(numbers)[listed]!r}, not in states")
        rates.append(as_rate(f"the rate of {name}", fields[2]))
        increments.append(as_number(f"the increment of {name}", fields[3]) if fields[3:] else 0)
        counted = counted or len(fields) == 4
    if not numbers:
        raise ArgumentError("the chain has no states; give at least one transition or state")
    sources, targets = np.array(ends, dtype=np.int64).reshape(-1, 2).T
    steps = increments if counted else None
    return Transitions(list(numbers), sources, targets, rates, steps, convention="rows")
