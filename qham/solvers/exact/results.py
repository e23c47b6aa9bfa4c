"""Exact results as SymPy values, from rational rates or symbolic ones."""

from __future__ import annotations

from collections.abc import Sequence

import sympy

from qham.arguments import Rate, is_symbolic, to_fmpq
from qham.generator.table import TransitionTable
from qham.solvers.exact import rational


def stationary(table: TransitionTable) -> list[sympy.Expr]:
    """The stationary vector of an irreducible table."""
    if table.symbolic:
        from qham.solvers.exact import symbolic

        return symbolic.stationary(table)
    return [sympy.Rational(int(x.p), int(x.q)) for x in rational.chain(table).stationary]


def cumulant_rates(
    table: TransitionTable, increments: Sequence[Rate], order: int
) -> list[sympy.Expr]:
    """c₁…c_order for an irreducible table."""
    if table.symbolic or any(map(is_symbolic, increments)):
        from qham.solvers.exact import symbolic

        return symbolic.cumulant_rates(table, increments, order)
    cumulants = rational.chain(table).cumulant_rates(list(map(to_fmpq, increments)), order)
    return [sympy.Rational(int(c.p), int(c.q)) for c in cumulants]
