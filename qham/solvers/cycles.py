"""Kolmogorov's criterion on any table, exactly or to a tolerance.

A spanning forest gives each state a weight, and every other transition closes a cycle to check.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np

from qham.arguments import EPSILON, to_fraction, to_sympy
from qham.bases.paths import Integers
from qham.generator.table import TransitionTable
from qham.runtime.progress import Progress
from qham.solvers.balance import detailed_balance
from qham.solvers.classes import adjacency


class _Pairs(NamedTuple):
    """The ordered pairs of states that transitions join.

    Pair k has the channels from `starts[k]` to the next start, and `reverse[k]` is its way back.
    `tree` lists the pairs of a spanning forest, each after the one that leads to it.
    """

    sources: Integers
    targets: Integers
    reverse: Integers
    starts: Integers
    channels: Integers
    tree: Integers


def are_balanced(table: TransitionTable, rtol: float | None) -> bool:
    """Whether every cycle has the same product of rates both ways: exactly, if `rtol` is None."""
    if rtol is not None and table.irreducible and detailed_balance(table):
        return True
    table.require_memory(per_state=120, per_entry=120)
    if (pairs := _pairs(table)) is None:
        return False
    if not len(pairs.sources):
        return True
    return _balance_exactly(table, pairs) if rtol is None else _balance_nearly(table, pairs, rtol)


def _pairs(table: TransitionTable) -> _Pairs | None:
    """None if some transition has no way back."""
    sources, targets, channels = table.edges()
    moving = sources != targets
    keys, starts = np.unique((sources * table.size + targets)[moving], return_index=True)
    sources, targets = np.divmod(keys, table.size)
    back = targets * table.size + sources
    reverse = np.minimum(np.searchsorted(keys, back), len(keys) - 1)
    if (keys[reverse] != back).any():
        return None
    from scipy.sparse.csgraph import connected_components, dijkstra

    graph = adjacency(table)
    roots = np.unique(connected_components(graph)[1], return_index=True)[1]
    depths, parents, _ = dijkstra(
        graph, indices=roots, min_only=True, unweighted=True, return_predecessors=True
    )
    children = np.argsort(depths, kind="stable")[len(roots) :]
    tree = np.searchsorted(keys, parents[children].astype(np.int64) * table.size + children)
    return _Pairs(sources, targets, reverse, starts, channels[moving], tree)


def _balance_nearly(table: TransitionTable, pairs: _Pairs, rtol: float) -> bool:
    """In logarithms, which cannot overflow, with their own rounding allowed for."""
    logs = np.log(np.add.reduceat(table.weights[pairs.channels], pairs.starts))
    gains, sizes = logs - logs[pairs.reverse], 1 + abs(logs) + abs(logs[pairs.reverse])
    weights, rounding = [0.0] * table.size, [0.0] * table.size
    columns = (column[pairs.tree].tolist() for column in (*pairs[:2], gains, sizes))
    for parent, child, gain, size in zip(*columns, strict=True):
        weights[child] = weights[parent] + gain
        rounding[child] = rounding[parent] + size + abs(weights[child])
    misfit = np.take(weights, pairs.sources) + gains - np.take(weights, pairs.targets)
    slack = np.take(rounding, pairs.sources) + sizes + np.take(rounding, pairs.targets)
    return bool((abs(misfit) <= rtol + EPSILON * slack).all())


def _balance_exactly(table: TransitionTable, pairs: _Pairs) -> bool:
    """Most models have few distinct rates and weights, so each is numbered and worked on once."""
    values: list[Any] = []

    @functools.cache
    def number(value: Any) -> int:
        values.append(value)
        return len(values) - 1

    @functools.cache
    def onward(weight: int, out: int, back: int) -> int:
        product = values[weight] * values[out] / values[back]
        return number(product.cancel() if table.symbolic else product)

    exact = to_sympy if table.symbolic else to_fraction
    rates = np.array([number(exact(rate)) for rate in table.rates])
    out, lengths = (
        rates[pairs.channels[pairs.starts]],
        np.diff(pairs.starts, append=len(pairs.channels)),
    )
    for k in np.flatnonzero(lengths > 1):
        parallel = pairs.channels[pairs.starts[k] :][: lengths[k]]
        out[k] = number(sum(values[rate] for rate in rates[parallel]))
    back, weights = out[pairs.reverse], [number(exact(1))] * table.size
    columns = (column[pairs.tree].tolist() for column in (*pairs[:2], out, back))
    for parent, child, *step in zip(*columns, strict=True):
        weights[child] = onward(weights[parent], *step)
    rising = pairs.sources < pairs.targets
    ends = (np.take(weights, states[rising]).tolist() for states in pairs[:2])
    cycles = set(zip(*ends, out[rising].tolist(), back[rising].tolist(), strict=True))
    with Progress("checking cycles", len(cycles), "cycles") as progress:
        for weight, expected, *step in cycles:
            found = onward(weight, *step)
            if found != expected and not (
                table.symbolic and values[found].equals(values[expected])
            ):
                return False
            progress.advance()
    return True
