"""The stationary vector and the cumulant rates as factored rational functions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import sympy
from flint import fmpq

from qham.arguments import Rate, to_sympy
from qham.errors import ArgumentError
from qham.expressions.rational_functions import FunctionField, Ratio
from qham.generator.table import TransitionTable
from qham.runtime.progress import Progress
from qham.solvers import rational
from qham.solvers.field_chain import FieldChain
from qham.solvers.fraction_free import FractionFree
from qham.solvers.interpolation import Line, interpolate

# Elimination is quicker than interpolation on few states, and on a chain that is a mere line.
_FEW_STATES = 20
_TRANSITIONS_ON_A_LINE = 2


def stationary(table: TransitionTable) -> list[sympy.Expr]:
    """The stationary vector of an irreducible table."""
    return _solve(table, [], lambda chain, rates, steps: chain.stationary)


def cumulant_rates(
    table: TransitionTable, increments: Sequence[Rate], order: int
) -> list[sympy.Expr]:
    """c₁…c_order for an irreducible table."""

    def find(chain: FieldChain, rates: list[Ratio], steps: list[Ratio]) -> list[Ratio]:
        branched = len(table.outgoing.entries) > _TRANSITIONS_ON_A_LINE * table.size
        if any(steps) and branched and table.size > _FEW_STATES and Line(rates, steps).exists:
            return _interpolated(table, rates, steps, order)
        return chain.cumulant_rates(steps, order)

    return _solve(table, increments, find)


def _solve(
    table: TransitionTable,
    increments: Sequence[Rate],
    find: Callable[[FieldChain, list[Ratio], list[Ratio]], list[Ratio]],
) -> list[sympy.Expr]:
    rational.require_room(table)
    given = [to_sympy(number) for number in (*table.rates, *increments)]
    field = FunctionField(given)
    try:
        elements = list(map(field.element, given))
        rates, steps = elements[: len(table.rates)], elements[len(table.rates) :]
        if any(live and not rate for live, rate in zip(table.live, rates, strict=True)):
            raise ZeroDivisionError
        chain = FieldChain(table, rates, field.one, partial(FractionFree, one=field.one))
        results, expressions = find(chain, rates, steps), []
        with Progress("factoring", len(results), "results") as progress:
            for result in results:
                expressions.append(field.expression(result))
                progress.advance()
    except ZeroDivisionError:
        raise ArgumentError(
            "the symbolic rates cannot all be positive: one of them, or a sum of them, is zero "
            "for every value of the symbols; check their signs, and write a zero rate as 0"
        ) from None
    return expressions


def _interpolated(
    table: TransitionTable, rates: list[Ratio], steps: list[Ratio], order: int
) -> list[Ratio]:
    line = Line(rates, steps)

    def evaluate(point: int) -> list[fmpq]:
        numbers = [line.value(rate, point) for rate in rates]
        if any(rate and not number for rate, number in zip(rates, numbers, strict=True)):
            raise ZeroDivisionError("a rate vanishes here, so the chain may fall apart")
        chain = FieldChain(table, numbers, fmpq(1), rational.factorize)
        return chain.cumulant_rates([line.value(step, point) for step in steps], order)

    return [line.cumulant(*quotient) for quotient in interpolate(evaluate)]
