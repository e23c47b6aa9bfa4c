"""Where a chain can go, and where it ends up."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qham.bases.paths import Integers
from qham.generator.rows import index_type
from qham.generator.table import TransitionTable

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def adjacency(table: TransitionTable) -> csr_array:
    """A matrix with an entry [old, new] for each pair of states that a transition joins."""
    from scipy.sparse import csr_array

    table.require_memory(per_state=40, per_entry=24)
    starts, entries, shift = table.outgoing
    index = index_type(max(len(entries), table.size))
    parts = np.ones(len(entries)), (entries >> shift).astype(index), starts.astype(index)
    matrix = csr_array(parts, shape=(table.size, table.size))
    # SciPy's search for strong components can loop for ever on repeated entries.
    matrix.sum_duplicates()
    return matrix


def reachable(table: TransitionTable, start: Integers) -> Integers:
    """The states that can be reached from any of the given ones, in rising order."""
    if table.irreducible:
        return np.arange(table.size)
    from scipy.sparse.csgraph import dijkstra

    distances = dijkstra(adjacency(table), indices=start, min_only=True, unweighted=True)
    return np.flatnonzero(np.isfinite(distances))


def closed_classes(table: TransitionTable, start: Integers | None = None) -> list[Integers]:
    """The sets of states that reach one another and no others; or those that `start` reaches."""
    if table.irreducible or table.size == 1:
        table.require_memory(per_state=8, directions=0)
        return [np.arange(table.size)]
    from scipy.sparse.csgraph import connected_components

    graph = adjacency(table)
    count, labels = connected_components(graph, connection="strong")
    from_labels = np.repeat(labels, np.diff(graph.indptr))
    closed = np.ones(count, dtype=bool)
    closed[from_labels[from_labels != labels[graph.indices]]] = False
    candidates = np.arange(table.size) if start is None else reachable(table, start)
    states = candidates[closed[labels[candidates]]]
    states = states[np.argsort(labels[states], kind="stable")]
    classes = np.split(states, np.flatnonzero(np.diff(labels[states])) + 1)
    return sorted(classes, key=lambda members: members[0])
