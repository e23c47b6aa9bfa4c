"""Kolmogorov's criterion (1936) in exact numbers, and the verdict on any table.

Detailed balance holds if every cycle has the same product of rates both ways. A breadth-first
search gives each state a weight, and every link outside its tree closes one cycle to check.
"""

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from fractions import Fraction
from typing import Any

from qham.arguments import EPSILON, to_fraction, to_sympy
from qham.errors import UndecidedError
from qham.expressions.zero import first_nonzero, vanishes
from qham.generator.table import TransitionTable
from qham.numerics.double_double import to_double_doubles
from qham.runtime.precision import one_thread_at_a_time
from qham.runtime.progress import Progress
from qham.solvers.graph.closed_classes import rates_not_positive
from qham.solvers.graph.detailed_balance import ROUNDED_ARITHMETIC, detailed_balance
from qham.solvers.methods import Evidence, Job, Method, Rejected

# A float that was computed has 15 to 17 digits, and rarely fewer.
_TYPED_DIGITS = 13


def are_balanced(table: TransitionTable, rtol: float | None) -> bool:
    """Whether the cycles have the same product of rates both ways: exactly, if `rtol` is None.

    Symbolic rates must balance exactly. There `rtol` is the misfit that floats may have caused.
    """
    verdict = Job("detailed balance", METHODS, table, rtol).propose()
    kind: Any = "exact" if rtol is None or table.symbolic else "bound"
    Evidence(kind, "Kolmogorov's criterion on a basis of the cycles").report("detailed balance")
    return verdict


def clashes(
    rates_from: Callable[[int], Mapping[int, Any]],
    roots: Iterable[int],
    one: Any,
    weights: dict[int, Any],
    onward: Callable[[Any, Any, Any], Any] = lambda weight, out, back: weight * out / back,
) -> Iterator[tuple[Any, Any]]:
    """Fill in `weights`, and yield the two values of each weight that two paths disagree on.

    A transition with no way back ends the search with (None, None).
    """
    for root in roots:
        if root in weights:
            continue
        weights[root], queue = one, [root]
        for old in queue:
            for new, out in rates_from(old).items():
                if (back := rates_from(new).get(old)) is None:
                    yield None, None
                    return
                if new not in weights:
                    weights[new] = onward(weights[old], out, back)
                    queue.append(new)
                elif old < new and (found := onward(weights[old], out, back)) != weights[new]:
                    yield found, weights[new]


def _balance_in_floats(table: TransitionTable, rtol: float) -> bool:
    balance = detailed_balance(table, rtol)
    # A float is within ε/2 of its decimal, which is what `exact` goes by.
    if balance and balance.misfit + EPSILON > rtol:
        raise Rejected("a misfit lies within rounding of rtol")
    return balance is not None


def _balance_in_decimals(table: TransitionTable, rtol: float) -> bool:
    decimals = to_double_doubles(map(to_fraction, table.rates))
    return detailed_balance(table, rtol, decimals, ROUNDED_ARITHMETIC) is not None


def _balance_in_fractions(table: TransitionTable, rtol: None) -> bool:
    return not any(_misfits(table, list(map(to_fraction, table.rates))))


@one_thread_at_a_time()
def _balance_in_symbols(table: TransitionTable, rtol: float | None) -> bool:
    """A misfit that the user's own arithmetic in floats may have caused is no verdict."""
    import sympy

    from qham.expressions.witnesses import at_one_point

    rates = _in_real_symbols(table.rates)
    positive = tuple(dict.fromkeys(rate for rate in rates if not rate.is_number))
    if first_nonzero(((True, m) for m in _misfits(table, rates)), positive) is None:
        return True
    rounded = sorted(filter(_looks_rounded, sympy.Tuple(*rates).atoms(sympy.Rational)))
    if rtol is None or not rounded:
        return False
    for misfit in _misfits(table, rates):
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


def _misfits(table: TransitionTable, rates: list[Any]) -> Iterator[Any]:
    """For the cycles that do not plainly balance, the relative difference between the two ways.

    Most models have few distinct rates and weights, so each is numbered and worked on once.
    """
    table.require_memory(per_state=400, per_entry=80)
    values: list[Any] = []

    @functools.cache
    def number(value: Any) -> int:
        values.append(value)
        return len(values) - 1

    @functools.cache
    def onward(weight: int, out: int, back: int) -> int:
        product = values[weight] * values[out] / values[back]
        return number(product.cancel() if cancels else product)

    @functools.cache
    def rates_from(old: int) -> dict[int, int]:
        progress.advance()
        row: dict[int, int] = {}
        parallel = set()
        for entry in entries[starts[old] : starts[old + 1]].tolist():
            new, rate = entry >> shift, numbers[entry & mask]
            if new in row:
                rate = number(values[row[new]] + values[rate])
                parallel.add(new)
            if new != old:
                row[new] = rate
        if any(vanishes(values[row[new]]) for new in parallel):
            raise rates_not_positive()
        return row

    # SymPy's `cancel` takes exp(0.123456·E) for a power of a high degree.
    cancels = table.symbolic and all(rate.is_rational_function() for rate in rates)
    (starts, entries, shift), numbers = table.outgoing, list(map(number, rates))
    one, mask = number(to_sympy(1) if table.symbolic else Fraction(1)), (1 << shift) - 1
    seen = set()
    with Progress("checking cycles", table.size, "states") as progress:
        for clash in clashes(rates_from, range(table.size), one, {}, onward):
            if clash not in seen:
                seen.add(clash)
                # As a quotient, so that the path which the two ways share drops out.
                yield -values[one] if None in clash else values[clash[0]] / values[clash[1]] - 1


METHODS: tuple[Method[bool], ...] = (
    Method("products of symbols", _balance_in_symbols, lambda table, _: table.symbolic),
    Method("products of fractions", _balance_in_fractions, lambda _, rtol: rtol is None),
    Method("products of floats, in double-double", _balance_in_floats),
    Method("products of their decimals, in double-double", _balance_in_decimals),
)
