"""Where a chain can go, and where it ends up."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qham.arrays import Integers
from qham.errors import ArgumentError
from qham.expressions.zero import vanishes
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


def with_plain_zeros(table: TransitionTable) -> TransitionTable:
    """The table itself, or a new one with 0 for each rate such as cosh² − sinh² − 1."""
    symbolic = set(table.rates) if table.symbolic else ()
    zeros = {rate for rate in symbolic if rate != 0 and vanishes(rate)}
    if not zeros:
        return table
    return TransitionTable(table.pattern, [0 if rate in zeros else rate for rate in table.rates])


def rates_not_positive() -> ArgumentError:
    """The error for symbolic rates on which the chain falls apart."""
    return ArgumentError(
        "the symbolic rates cannot all be positive: one of them, or a sum of them, is zero "
        "for every value of the symbols; check their signs, and write a zero rate as 0"
    )


def reachable(table: TransitionTable, start: Integers) -> Integers:
    """The states that can be reached from any of the given ones, in rising order."""
    if table.irreducible:
        return np.arange(table.size)
    from scipy.sparse.csgraph import dijkstra

    distances = dijkstra(adjacency(table), indices=start, min_only=True, unweighted=True)
    return np.flatnonzero(np.isfinite(distances))


def closed_classes(table: TransitionTable, start: Integers | None = None) -> list[Integers]:
    """The sets of states that reach one another and no others; or those that `start` reaches."""
    if (plain := with_plain_zeros(table)) is not table:
        # Callers go on with the rates as written, so these must lead to the same classes.
        if len(classes := closed_classes(plain)) > 1 or len(classes[0]) < table.size:
            raise rates_not_positive()
        return classes
    if table.irreducible or table.size == 1:
        table.require_memory(per_state=8, directions=0)
        return [np.arange(table.size)]
    from scipy.sparse.csgraph import connected_components

    graph = adjacency(table)
    count, labels = connected_components(graph, connection="strong")
    if count == 1:
        return [np.arange(table.size)]
    from_labels = np.repeat(labels, np.diff(graph.indptr))
    closed = np.ones(count, dtype=bool)
    closed[from_labels[from_labels != labels[graph.indices]]] = False
    candidates = np.arange(table.size) if start is None else reachable(table, start)
    states = candidates[closed[labels[candidates]]]
    classes = [states[places] for places in places_by_label(labels[states]).values()]
    return sorted(classes, key=lambda members: members[0])


def places_by_label(labels: Integers) -> dict[int, Integers]:
    """Where each label occurs. Both labels and places come in rising order."""
    order = np.argsort(labels, kind="stable")
    starts = np.flatnonzero(np.diff(labels[order], prepend=-1))
    return dict(zip(labels[order[starts]].tolist(), np.split(order, starts)[1:], strict=True))
