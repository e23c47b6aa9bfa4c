"""Kolmogorov's criterion on any table, exactly or to a tolerance.

A spanning forest gives each state a weight, and every other transition closes a cycle to check.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from qham.arguments import EPSILON, to_fmpq, to_fraction, to_sympy
from qham.arrays import Integers
from qham.errors import UndecidedError
from qham.expressions.zero import first_nonzero, vanishes
from qham.generator.table import TransitionTable
from qham.runtime.precision import one_thread_at_a_time, working_precision
from qham.runtime.progress import Progress
from qham.solvers.graph.closed_classes import adjacency, rates_not_positive
from qham.solvers.graph.detailed_balance import detailed_balance

# A path of 10⁹ steps still leaves 25 digits, and the finest rtol asks for 15.
_BALL_BITS = 128
# NumPy's vectorized logarithm is within four units in the last place.
_ULPS_OF_A_LOGARITHM = 4
# A float that was computed has 15 to 17 digits, and rarely fewer.
_TYPED_DIGITS = 13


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
    """Whether the cycles have the same product of rates both ways: exactly, if `rtol` is None.

    Symbolic rates must balance exactly. There `rtol` is the misfit that floats may have caused.
    """
    if rtol is not None and not table.symbolic and table.irreducible:
        balance = detailed_balance(table)
        # A float is within ε/2 of its decimal, which is what `exact` goes by.
        if balance and balance.misfit + EPSILON <= rtol:
            return True
    table.require_memory(per_state=120, per_entry=120)
    if (pairs := _pairs(table)) is None:
        return False
    if not len(pairs.sources):
        return True
    if table.symbolic:
        with one_thread_at_a_time():
            return _balance_in_symbols(table, pairs, rtol)
    if rtol is not None:
        return _balance_nearly(table, pairs, rtol)
    return not any(_misfits(table, pairs, list(map(to_fraction, table.rates))))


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
    """In logarithms, which cannot overflow, and in balls where their rounding leaves a doubt."""
    logs = np.logaddexp.reduceat(np.log(table.weights[pairs.channels]), pairs.starts)
    own = np.diff(pairs.starts, append=len(pairs.channels)) * (1 + abs(logs))
    gains, sizes = logs - logs[pairs.reverse], _ULPS_OF_A_LOGARITHM * (own + own[pairs.reverse])
    weights, rounding = [0.0] * table.size, [0.0] * table.size
    columns = (column[pairs.tree].tolist() for column in (*pairs[:2], gains, sizes))
    for parent, child, gain, size in zip(*columns, strict=True):
        weights[child] = weights[parent] + gain
        rounding[child] = rounding[parent] + size + abs(weights[child])
    misfit = np.take(weights, pairs.sources) + gains - np.take(weights, pairs.targets)
    slack = np.take(rounding, pairs.sources) + sizes + np.take(rounding, pairs.targets)
    excess = abs(misfit) - math.log1p(rtol)
    if (excess > EPSILON * slack).any():
        return False
    closing = pairs.sources < pairs.targets
    closing[pairs.tree] = closing[pairs.reverse[pairs.tree]] = False
    doubtful = np.flatnonzero(closing & (excess > -EPSILON * slack))
    return not len(doubtful) or _balance_in_balls(table, pairs, doubtful, rtol)


def _balance_in_balls(
    table: TransitionTable, pairs: _Pairs, closing: Integers, rtol: float
) -> bool:
    """Whether none of the cycles that these pairs close is sure to be off by more than rtol."""
    from flint import arb

    with working_precision(_BALL_BITS):
        rates = np.array([arb(to_fmpq(rate)) for rate in table.rates], dtype=object)
        totals = np.add.reduceat(rates[pairs.channels], pairs.starts)
        weights = np.full(table.size, arb(1), dtype=object)
        for k in pairs.tree.tolist():
            weights[pairs.targets[k]] = (
                weights[pairs.sources[k]] * totals[k] / totals[pairs.reverse[k]]
            )
        most = 1 + arb(rtol)
        for k in closing.tolist():
            out, back = (weights[pairs.sources[way]] * totals[way] for way in (k, pairs.reverse[k]))
            if out > most * back or back > most * out:
                return False
    return True


def _balance_in_symbols(table: TransitionTable, pairs: _Pairs, rtol: float | None) -> bool:
    """A misfit that the user's own arithmetic in floats may have caused is no verdict."""
    import sympy

    from qham.expressions.witnesses import at_one_point

    rates = _in_real_symbols(table.rates)
    positive = tuple(dict.fromkeys(rate for rate in rates if not rate.is_number))
    if first_nonzero(((True, m) for m in _misfits(table, pairs, rates)), positive) is None:
        return True
    rounded = sorted(filter(_looks_rounded, sympy.Tuple(*rates).atoms(sympy.Rational)))
    if rtol is None or not rounded:
        return False
    for misfit in _misfits(table, pairs, rates):
        excess = sympy.Max(0, sympy.Abs(misfit, evaluate=False) - to_sympy(rtol), evaluate=False)
        if at_one_point(excess, positive) is not None:
            return False
    raise UndecidedError(
        "the symbolic rates do not balance exactly, but the cause may be the rounding of floats "
        f"such as {float(rounded[0])}; write fractions, or pass exact=True to take floats as "
        "their decimals"
    )


def _looks_rounded(number: Any) -> bool:
    """Whether it is the decimal of a float with more digits than anyone types."""
    near = float(number)
    typed = float(f"{near:.{_TYPED_DIGITS}g}")
    return math.isfinite(near) and near != typed and to_sympy(near) == number


def _in_real_symbols(rates: Any) -> list[Any]:
    """The rates, in symbols that are real, or positive if a rate such as 2p or √p needs it."""
    import sympy

    given = list(map(to_sympy, rates))
    # Entries such as E[0] and E[1] are independent. E[i] may be either of them.
    entries = sympy.Tuple(*given).atoms(sympy.Indexed)
    if all(index.is_Integer for entry in entries for index in entry.indices):
        plain = {entry: sympy.Dummy(str(entry), **entry.assumptions0) for entry in entries}
        given = [rate.xreplace(plain) for rate in given]
    powers = (rest.as_base_exp() for c, rest in (rate.as_coeff_Mul() for rate in given) if c > 0)
    alone = {base for base, exponent in powers if exponent.is_Rational and not exponent.is_even}
    twins = {}
    for symbol in set().union(
        *(rate.free_symbols for rate in given if not rate.has(sympy.Indexed))
    ):
        fact = "positive" if symbol in alone else "real"
        if getattr(symbol, f"is_{fact}") is None:
            twins[symbol] = sympy.Dummy(symbol.name, **symbol.assumptions0 | {fact: True})
    return [rate.xreplace(twins) for rate in given]


def _misfits(table: TransitionTable, pairs: _Pairs, rates: list[Any]) -> Iterator[Any]:
    """For the cycles that do not plainly balance, the relative difference between the two ways.

    Most models have few distinct rates and weights, so each is numbered and worked on once.
    """
    values: list[Any] = []

    @functools.cache
    def number(value: Any) -> int:
        values.append(value)
        return len(values) - 1

    @functools.cache
    def onward(weight: int, out: int, back: int) -> int:
        product = values[weight] * values[out] / values[back]
        return number(product.cancel() if cancels else product)

    # SymPy's `cancel` takes exp(0.123456·E) for a power of a high degree.
    cancels = table.symbolic and all(rate.is_rational_function() for rate in rates)
    numbers = np.array(list(map(number, rates)))
    out, lengths = (
        numbers[pairs.channels[pairs.starts]],
        np.diff(pairs.starts, append=len(pairs.channels)),
    )
    for k in np.flatnonzero(lengths > 1):
        parallel = pairs.channels[pairs.starts[k] :][: lengths[k]]
        if vanishes(total := sum(values[rate] for rate in numbers[parallel])):
            raise rates_not_positive()
        out[k] = number(total)
    back, weights = out[pairs.reverse], [number(values[out[0]] ** 0)] * table.size
    columns = (column[pairs.tree].tolist() for column in (*pairs[:2], out, back))
    for parent, child, *step in zip(*columns, strict=True):
        weights[child] = onward(weights[parent], *step)
    rising = pairs.sources < pairs.targets
    ends = (np.take(weights, states[rising]).tolist() for states in pairs[:2])
    cycles = set(zip(*ends, out[rising].tolist(), back[rising].tolist(), strict=True))
    with Progress("checking cycles", len(cycles), "cycles") as progress:
        for weight, expected, *step in cycles:
            if (found := onward(weight, *step)) != expected:
                # As a quotient, so that the path which the two ways share drops out.
                yield values[found] / values[expected] - 1
            progress.advance()
