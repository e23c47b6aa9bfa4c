"""Approximate solutions of H·x = b and Hᵀ·x = b, for callers that refine and check them."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from qham.errors import ConvergenceError
from qham.generator.pattern import Floats
from qham.generator.table import TransitionTable
from qham.runtime.memory import available_memory, format_count
from qham.solvers import krylov, sweeps
from qham.solvers.classes import adjacency
from qham.solvers.elimination import Elimination, bandwidth
from qham.solvers.sweeps import Sweeps

# Elimination takes size·width² steps. The less they cost, the sooner it is tried.
_CHEAP_WORK = 5e8
_MODEST_WORK = 1e10
_AFFORDABLE_WORK = 3e11
# Single precision halves the vectors. It is tried on large tables whose rates are alike.
_SINGLE_FROM_SIZE = 2**18
_SINGLE_RATE_SPREAD = 1e3
_FINEST_GAIN = {np.float32: 4e-6, np.float64: 1e-12}
_USEFUL_GAIN = 0.2


class Solution(NamedTuple):
    """A solution, the factor by which it shrank the residual, and the Krylov steps it took."""

    vector: Floats
    gain: float
    steps: int


class _Iteration(NamedTuple):
    precision: type[np.float32 | np.float64]
    effort: krylov.Effort
    relaxation: float | None = None


# A chain that needs more steps than this is too ill-conditioned for single precision.
_SINGLE = _Iteration(np.float32, krylov.USUAL._replace(most_steps=80))
_DOUBLE = _Iteration(np.float64, krylov.USUAL)
_PATIENT = _Iteration(np.float64, krylov.PATIENT, relaxation=0.9)


class SingularSolver:
    """Solves with the generator of an irreducible table, by the cheapest method that works.

    The methods, in turn: BiCGStab in single precision, in double, and with more patience; then
    elimination. Elimination goes ahead of those that it is likely to beat.
    """

    def __init__(self, table: TransitionTable) -> None:
        self._table, rows = table, table.outgoing
        self._sweeps: Sweeps | None = None
        self._iteration = _first_iteration(table)
        self.elimination: Elimination | None = None
        if table.size * bandwidth(*rows) ** 2 <= _CHEAP_WORK:
            self.elimination = Elimination(rows, table.weights, np.arange(table.size))

    def solve(self, right_side: Floats, tolerance: float, forward: bool = False) -> Solution:
        """Solve with H if `forward`, else with Hᵀ. The right side must lie in the range.

        The residual may shrink by less than `tolerance`, but it does shrink.
        """
        if not right_side.any():
            return Solution(np.zeros(len(right_side)), 0.0, 0)
        while self.elimination is None:
            solution = self._iterate(right_side, min(tolerance, _USEFUL_GAIN / 2), forward)
            cut_short = self._iteration is _SINGLE and solution.steps == _SINGLE.effort.most_steps
            if solution.gain <= _USEFUL_GAIN and not cut_short:
                return solution
            self.strengthen(f"the iteration stalled after {solution.steps} steps")
        return Solution(self.elimination.solve(right_side, forward), _FINEST_GAIN[np.float64], 0)

    def strengthen(self, failure: str) -> None:
        """Move on to the next method, or report the failure if there is none."""
        self._sweeps, failed = None, None if self.elimination else self._iteration
        if failed is _SINGLE:
            self._iteration = _DOUBLE
        elif failed is _DOUBLE:
            self._iteration, self.elimination = _PATIENT, _eliminate(self._table, _MODEST_WORK)
        elif failed is _PATIENT and (elimination := _eliminate(self._table, _AFFORDABLE_WORK)):
            self.elimination = elimination
        else:
            raise ConvergenceError(
                f"{failure}, on {format_count(self._table.size)} states; "
                "try a larger rtol, a smaller system, or exact=True"
            )

    def _iterate(self, right_side: Floats, tolerance: float, forward: bool) -> Solution:
        table, (precision, effort, relaxation) = self._table, self._iteration
        if self._sweeps is None:
            self._sweeps = Sweeps(table.outgoing, table.weights, precision, relaxation)
        # Scaled to 1, so that single precision can hold it.
        scale = max(right_side.max(), -right_side.min())
        with np.errstate(over="ignore", invalid="ignore"):
            vector, gain, steps = krylov.bicgstab(
                partial(self._sweeps.apply, forward=forward),
                partial(self._sweeps.enter, right_side, scale, forward),
                max(tolerance, _FINEST_GAIN[precision]),
                effort,
            )
            return Solution(self._sweeps.leave(vector, scale, forward), gain, steps)


def bytes_per_state(table: TransitionTable) -> int:
    """The memory that a solve takes for each state, besides the rows and the caller's vectors."""
    return (krylov.VECTORS + sweeps.VECTORS) * np.dtype(_first_iteration(table).precision).itemsize


def _first_iteration(table: TransitionTable) -> _Iteration:
    rates = table.weights[table.live]
    alike = rates.max(initial=0) <= _SINGLE_RATE_SPREAD * rates.min(initial=np.inf)
    return _SINGLE if alike and table.size >= _SINGLE_FROM_SIZE else _DOUBLE


def _eliminate(table: TransitionTable, most_work: float) -> Elimination | None:
    """The factors in the reverse Cuthill–McKee order, unless they cost too much."""
    if table.size > most_work / 1e4:
        return None
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    place = np.argsort(reverse_cuthill_mckee(adjacency(table)))
    sources, targets, _ = table.edges()
    width = int(np.abs(place[sources] - place[targets]).max())
    del sources, targets
    fits = table.size * width**2 <= most_work and 20 * table.size * width <= available_memory()
    return Elimination(table.outgoing, table.weights, place) if fits else None
