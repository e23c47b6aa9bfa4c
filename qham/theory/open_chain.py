"""Closed forms for the open chain with hopping rate 1 (MacDonald and Gibbs's model)."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from qham.arguments import as_integer, is_symbolic
from qham.messages import format_count
from qham.runtime.progress import with_progress
from qham.theory.transport import density_at_maximal_current, maximal_current
from qham.theory.values import (
    Value,
    checked,
    formula,
    require_digits,
    require_positive,
    sqrt,
    taking_symbols,
)


@dataclass(frozen=True)
class OpenPhase:
    """The `phase` of an infinitely long chain, its `current`, and the bulk `density` of rods."""

    phase: Value
    current: Value
    density: Value


@formula
def critical_rate(ell: Value = 1) -> Value:
    """1/(1 + √ℓ): the entry or exit rate above which that end no longer limits the current."""
    (ell,) = checked(ell=ell)
    return 1 / (1 + sqrt(ell))


@taking_symbols
def open_phase(entry: Value, exit: Value, ell: Value = 1) -> OpenPhase:
    """The phase, current and bulk density at entry rate α and exit rate β, for L → ∞.

    The phase is "low density", "high density", "maximal current" or "coexistence". In the last,
    α = β and a shock wanders over the chain; the density is then the mean of the two sides'.
    Symbols give piecewise expressions.

    >>> open_phase("1/5", 1, ell=4)
    OpenPhase(phase='low density', current=Fraction(1, 10), density=Fraction(1, 8))
    """
    alpha, beta, ell = checked(entry=entry, exit=exit, ell=ell)
    require_positive("entry + exit", alpha + beta, "a chain shut at both ends keeps its start")
    critical = critical_rate(ell)
    low, high = alpha / (1 + (ell - 1) * alpha), (1 - beta) / ell
    saturated = (alpha >= critical) & (beta >= critical)
    cases = [
        (saturated, "maximal current", maximal_current(ell), density_at_maximal_current(ell)),
        (alpha < beta, "low density", (1 - alpha) * low, low),
        (alpha > beta, "high density", beta * (1 - beta) / (1 + (ell - 1) * beta), high),
        (True, "coexistence", (1 - alpha) * low, (low + high) / 2),
    ]
    conditions, *columns = zip(*cases, strict=True)
    return OpenPhase(*(_first_that_holds(conditions, column) for column in columns))


def open_tasep_current(L: int) -> Fraction:
    """J = (L+2)/(2(2L+1)), for ℓ = 1 on L sites with every rate 1.

    >>> open_tasep_current(6)
    Fraction(4, 13)
    """
    L = as_integer("L", L, minimum=1)
    return Fraction(L + 2, 2 * (2 * L + 1))


@with_progress
def open_tasep_diffusion(L: int) -> Fraction:
    """D = d Var/dt of the number of exits, with no factor ½, for ℓ = 1 with every rate 1.

    >>> open_tasep_diffusion(1)
    Fraction(1, 4)
    """
    L, f = as_integer("L", L, minimum=1), math.factorial
    digits = 4 * min(L, sys.maxsize) * math.log10(L)
    require_digits(digits, f"the exact D for L = {format_count(L)}", "choose a shorter chain")
    return Fraction(3 * f(4 * L + 1) * (f(L) * f(L + 2)) ** 2, 2 * f(2 * L + 1) ** 3 * f(2 * L + 3))


def _first_that_holds(conditions: tuple[Value, ...], values: tuple[Value, ...]) -> Value:
    if any(is_symbolic(condition) and not condition.is_Atom for condition in conditions):
        import sympy

        terms = (sympy.Symbol(value) if isinstance(value, str) else value for value in values)
        return sympy.Piecewise(*zip(terms, conditions, strict=True))
    if any(map(np.ndim, conditions)):
        return np.select(conditions[:-1], values[:-1], default=values[-1])
    value = next(value for holds, value in zip(conditions, values, strict=True) if holds)
    return value.item() if isinstance(value, np.generic) else value
