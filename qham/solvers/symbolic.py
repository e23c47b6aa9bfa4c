"""The stationary vector and the cumulant rates as factored rational functions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import sympy

from qham.arguments import Rate, to_sympy
from qham.errors import ArgumentError
from qham.generator.table import TransitionTable
from qham.runtime.progress import Progress
from qham.solvers.field_chain import FieldChain
from qham.solvers.fraction_free import FractionFree
from qham.solvers.rational_functions import FunctionField


def stationary(table: TransitionTable) -> list[sympy.Expr]:
    """The stationary vector of an irreducible table."""
    return _solve(table, [], lambda chain, steps: chain.stationary)


def cumulant_rates(
    table: TransitionTable, increments: Sequence[Rate], order: int
) -> list[sympy.Expr]:
    """c₁…c_order for an irreducible table."""
    return _solve(table, increments, lambda chain, steps: chain.cumulant_rates(steps, order))


def _solve(
    table: TransitionTable,
    increments: Sequence[Rate],
    ask: Callable[[FieldChain, list[Any]], list[Any]],
) -> list[sympy.Expr]:
    given = [to_sympy(number) for number in (*table.rates, *increments)]
    field = FunctionField(given)
    try:
        elements = list(map(field.element, given))
        rates, steps = elements[: len(table.rates)], elements[len(table.rates) :]
        chain = FieldChain(table, rates, field.one, partial(FractionFree, one=field.one))
        results, expressions = ask(chain, steps), []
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
