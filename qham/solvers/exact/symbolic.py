"""The stationary vector and the cumulant rates as factored rational functions."""

from collections.abc import Callable, Sequence

import sympy
from flint import fmpq

from qham.arguments import Rate, to_sympy
from qham.expressions.rational_functions import FunctionField, Ratio
from qham.expressions.zero import vanishes
from qham.generator.table import TransitionTable
from qham.runtime.progress import Progress
from qham.solvers.exact import rational
from qham.solvers.exact.field_chain import FieldChain
from qham.solvers.exact.fraction_free import FractionFree
from qham.solvers.exact.interpolation import RateLine, interpolate
from qham.solvers.graph.closed_classes import closed_classes, rates_not_positive, with_plain_zeros
from qham.solvers.methods import Job, Method, series

# Elimination is quicker than interpolation on few states, and on a chain that is a mere line.
_FEW_STATES, _TRANSITIONS_ON_A_LINE = 20, 2


def stationary(table: TransitionTable) -> list[sympy.Expr]:
    """The stationary vector of an irreducible table."""
    return _solve(_with_true_rates(table), [], lambda chain, rates, steps: chain.stationary)


def cumulant_rates(
    table: TransitionTable, increments: Sequence[Rate], order: int
) -> list[sympy.Expr]:
    """c₁…c_order for an irreducible table."""
    table = _with_true_rates(table)

    def find(chain: FieldChain, rates: list[Ratio], steps: list[Ratio]) -> list[Ratio]:
        branched = len(table.outgoing.entries) > _TRANSITIONS_ON_A_LINE * table.size
        large = any(steps) and branched and table.size > _FEW_STATES
        methods = (
            Method(
                "rational interpolation",
                lambda: _interpolated(table, rates, steps, order),
                lambda: large and RateLine(rates, steps).exists,
            ),
            Method("rational functions throughout", lambda: chain.cumulant_rates(steps, order)),
        )
        return Job("symbolic cumulants", methods).propose()

    return _solve(table, increments, find)


def _with_true_rates(table: TransitionTable) -> TransitionTable:
    """Without the rates that are zero in disguise. The chain must be irreducible even so."""
    rational.require_room(table)
    if (plain := with_plain_zeros(table)) is not table:
        closed_classes(table)
    return plain


def _solve(
    table: TransitionTable,
    increments: Sequence[Rate],
    find: Callable[[FieldChain, list[Ratio], list[Ratio]], list[Ratio]],
) -> list[sympy.Expr]:
    """The field takes exp(g) and cosh(g) as independent, so a pivot may stand for zero.

    That does no harm: the result is an identity, and holds where its own denominator is not zero.
    """
    given = [to_sympy(number) for number in (*table.rates, *increments)]
    field = FunctionField(given)
    try:
        elements = list(map(field.element, given))
        rates, steps = elements[: len(table.rates)], elements[len(table.rates) :]
        chain = FieldChain(
            table, rates, field.one, [Method("fraction-free elimination", FractionFree)]
        )
        results, expressions = find(chain, rates, steps), []
        related = _may_be_related(field)
        with Progress("factoring", len(results), "results") as progress:
            for result in results:
                expression = field.expression(result)
                expressions.append(_without_hidden_zero(expression) if related else expression)
                progress.advance()
    except ZeroDivisionError:
        raise rates_not_positive() from None
    return expressions


def _may_be_related(field: FunctionField) -> bool:
    """Whether the zero test may know more of the variables than the field does."""
    values = field.values
    return not all(value.is_Symbol for value in values) and None not in map(vanishes, values)


def _without_hidden_zero(product: sympy.Expr) -> sympy.Expr:
    """0 if a factor above the line is zero, and ZeroDivisionError if one below it is."""
    powers = (factor.as_base_exp() for factor in sympy.Mul.make_args(product))
    zeros = [exponent for base, exponent in powers if base.is_Add and vanishes(base)]
    if any(exponent.is_negative for exponent in zeros):
        raise ZeroDivisionError
    return sympy.S.Zero if zeros else product


def _interpolated(
    table: TransitionTable, rates: list[Ratio], steps: list[Ratio], order: int
) -> list[Ratio]:
    line = RateLine(rates, steps)

    def evaluate(point: int) -> list[fmpq]:
        numbers = [line.value(rate, point) for rate in rates]
        if any(rate and not number for rate, number in zip(rates, numbers, strict=True)):
            raise ZeroDivisionError("a rate vanishes here, so the chain may fall apart")
        chain = FieldChain(table, numbers, fmpq(1), rational.FACTORIZATIONS)
        return chain.cumulant_rates([line.value(step, point) for step in steps], order)

    with series():
        return [line.cumulant(*quotient) for quotient in interpolate(evaluate)]
