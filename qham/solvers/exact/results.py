"""Exact results as SymPy values, from rational rates or symbolic ones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from qham.arguments import Rate, is_symbolic, to_sympy
from qham.generator.table import TransitionTable
from qham.solvers.exact import rational

if TYPE_CHECKING:
    import sympy


def stationary(table: TransitionTable) -> list[sympy.Expr]:
    """The stationary vector of an irreducible table."""
    if table.symbolic:
        from qham.solvers.exact import symbolic

        return symbolic.stationary(table)
    return list(map(to_sympy, rational.stationary(table)))


def cumulant_rates(
    table: TransitionTable, increments: Sequence[Rate], order: int
) -> list[sympy.Expr]:
    """c₁…c_order for an irreducible table."""
    if table.symbolic or any(map(is_symbolic, increments)):
        from qham.solvers.exact import symbolic

        return symbolic.cumulant_rates(table, increments, order)
    return list(map(to_sympy, rational.cumulant_rates(table, increments, order)))
