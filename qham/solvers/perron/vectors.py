"""The eigenvector, with a bound on the relative error of every entry.

The true vector is ψ times the mean of exp ∫(ratio − λ)dt along the Doob chain of ψ, up to the time
at which that reaches a chosen state. So the enclosure's width, times the longest mean of that time,
bounds the error. A slow mode, which λ need not notice, makes the time long.
"""

from __future__ import annotations

import math

import numpy as np

from qham.errors import ConvergenceError
from qham.generator.pattern import EdgePattern, Floats
from qham.generator.table import TransitionTable
from qham.solvers.null_vector import NullVector
from qham.solvers.perron.curve import Curve
from qham.solvers.perron.problem import Problem

_MOST_ROUNDS = 8
_FLOAT_RANGE = 745.0
# Rates are kept above this share of the largest. A time that such a rate could set is refused.
_LEAST_RATE = 1e-200


def log_eigenvector(problem: Problem, s: float, rtol: float) -> Floats:
    """ln ψ at s, with the ratio of any two entries of ψ within `rtol`."""
    problem.table.require_memory(per_state=500, per_entry=140)
    sources, targets, channels = problem.rows.edges()
    rates = problem.table.weights[channels]
    if not len(rates) or (s == 0 and problem.closed):
        return np.zeros(problem.size)
    pattern = EdgePattern(problem.size, sources, targets, np.arange(len(rates)))
    search = Curve(problem).search(s)
    search.converge(1e-6, 1e-6 * rates.min())
    for _ in range(_MOST_ROUNDS):
        rates = search.ratios.jumps * np.exp(search.ratios.log_totals)[sources]
        time = _longest_time(pattern, rates) if problem.size > 1 else 0.0
        if not time * rates.max() < _LEAST_RATE**-0.5:
            break
        if search.width * time <= rtol / 4:
            return _checked(search.vector.logs(), rtol)
        try:
            search.converge(0, rtol / 8 / time)
        except ConvergenceError:
            break
    raise ConvergenceError(
        f"the vectors at s = {s:g} are not determined in floats, because the tilted chain has "
        "parts that it almost never leaves; lower |s|, or ask for λ alone"
    )


def _checked(logs: Floats, rtol: float) -> Floats:
    """Logarithms carry a rounding of their own, which grows with their size."""
    rounding = math.ulp(min(float(np.ptp(logs)), _FLOAT_RANGE))
    if rounding > rtol / 2:
        raise ConvergenceError(f"these vectors need an rtol of at least {4 * rounding:.1e}")
    return logs


def _longest_time(pattern: EdgePattern, rates: Floats) -> float:
    unit = rates.max()
    if not unit:
        return np.inf
    table = TransitionTable(pattern, np.maximum(rates / unit, _LEAST_RATE), irreducible=True)
    try:
        return float(NullVector(table).hitting_times.max()) / float(unit)
    except ConvergenceError:
        return np.inf
