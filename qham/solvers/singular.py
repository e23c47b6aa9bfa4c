"""Approximate solutions of H·x = b and Hᵀ·x = b, for callers that refine and check them."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from qham.bases.paths import Integers
from qham.errors import ConvergenceError
from qham.generator.pattern import Floats
from qham.generator.table import TransitionTable
from qham.runtime.memory import available_memory, format_count
from qham.solvers import krylov, sweeps
from qham.solvers.classes import adjacency
from qham.solvers.elimination import Elimination, bandwidth
from qham.solvers.sweeps import Sweeps

# Elimination takes size·width² steps. It goes first if they are cheap, and last if affordable.
_CHEAP_WORK = 5e8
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


class SingularSolver:
    """Solves with the generator of an irreducible table, by the cheapest method that works.

    The methods, in turn: BiCGStab in single precision, then in double, then elimination.
    """

    def __init__(self, table: TransitionTable) -> None:
        self._table, rows = table, table.outgoing
        self._sweeps: Sweeps | None = None
        self._precision = _first_precision(table)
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
            if solution.gain <= _USEFUL_GAIN:
                return solution
            self.strengthen(f"the iteration stalled after {solution.steps} steps")
        return Solution(self.elimination.solve(right_side, forward), _FINEST_GAIN[np.float64], 0)

    def strengthen(self, failure: str) -> None:
        """Move on to the next method, or report the failure if there is none."""
        self._sweeps = None
        if self.elimination is None and self._precision is np.float32:
            self._precision = np.float64
            return
        size = self._table.size
        if self.elimination is None and size <= _AFFORDABLE_WORK / 1e4:
            place, width = _narrow_order(self._table)
            if size * width**2 <= _AFFORDABLE_WORK and 20 * size * width <= available_memory():
                self.elimination = Elimination(self._table.outgoing, self._table.weights, place)
                return
        raise ConvergenceError(
            f"{failure}, on {format_count(size)} states; "
            "try a larger rtol, a smaller system, or exact=True"
        )

    def _iterate(self, right_side: Floats, tolerance: float, forward: bool) -> Solution:
        if self._sweeps is None:
            self._sweeps = Sweeps(self._table.outgoing, self._table.weights, self._precision)
        # Scaled to 1, so that single precision can hold it.
        scale = max(right_side.max(), -right_side.min())
        with np.errstate(over="ignore", invalid="ignore"):
            vector, gain, steps = krylov.bicgstab(
                partial(self._sweeps.apply, forward=forward),
                partial(self._sweeps.enter, right_side, scale, forward),
                max(tolerance, _FINEST_GAIN[self._precision]),
            )
            return Solution(self._sweeps.leave(vector, scale, forward), gain, steps)


def bytes_per_state(table: TransitionTable) -> int:
    """The memory that a solve takes for each state, besides the rows and the caller's vectors."""
    return (krylov.VECTORS + sweeps.VECTORS) * np.dtype(_first_precision(table)).itemsize


def _first_precision(table: TransitionTable) -> type[np.float32 | np.float64]:
    rates = table.weights[table.live]
    alike = rates.max(initial=0) <= _SINGLE_RATE_SPREAD * rates.min(initial=np.inf)
    return np.float32 if alike and table.size >= _SINGLE_FROM_SIZE else np.float64


def _narrow_order(table: TransitionTable) -> tuple[Integers, int]:
    """The place of each state in the reverse Cuthill–McKee order, and the band's width there."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    place = np.argsort(reverse_cuthill_mckee(adjacency(table)))
    sources, targets, _ = table.edges()
    return place, int(np.abs(place[sources] - place[targets]).max())
