"""Rough solutions of H·x = b and Hᵀ·x = b, for iterative refinement.

A method only has to shrink the residual, and its caller judges the result. An `Elimination` also
has a stationary vector and hitting times, with bounds from its own rounding analysis.
"""

from typing import Any

import numpy as np

from qham.arrays import Floats
from qham.messages import counted
from qham.numerics.aggregation import Aggregation
from qham.solvers.methods import Job, Method, Rejected
from qham.solvers.sparse_generator import SparseGenerator
from qham.solvers.stationary import elimination, iteration, multilevel

#: Each gives an `Elimination`, or something with the `solve` of an `Iteration`.
METHODS: tuple[Method[Any], ...] = (
    elimination.CHEAP,
    multilevel.ALGEBRAIC,
    elimination.FLAT,
    iteration.SINGLE,
    iteration.DOUBLE,
    elimination.MODEST,
    multilevel.AGGREGATION,
    elimination.AFFORDABLE,
    iteration.PATIENT,
)

# Refinement gives up when a round fails to halve the error, so a solve must do well beyond that.
_USEFUL_GAIN = 0.2


class LinearSolver:
    """Solves with an irreducible generator, by the first method that has not given way."""

    def __init__(self, generator: SparseGenerator) -> None:
        other = "exact=True" if generator.whole else "the serial backend, which can also eliminate"
        self._generator = generator
        self._job = Job(
            f"linear solves on {counted(generator.total, 'state')}",
            generator.methods.get("linear", METHODS),
            generator,
            advice=f"try a larger rtol, a smaller system, or {other}",
        )
        self._method = self._job.propose()

    @property
    def name(self) -> str:
        """That of the method in use."""
        return self._job.method.name

    @property
    def elimination(self) -> elimination.Elimination | None:
        """The factors, if elimination is the method in use."""
        return self._method if isinstance(self._method, elimination.Elimination) else None

    @property
    def lumps(self) -> Aggregation | None:
        """The lumps and their rough weights, if aggregation is the method in use."""
        return self._method.lumps if isinstance(self._method, multilevel.Aggregated) else None

    @property
    def deep_wells(self) -> Aggregation | None:
        """The same, if it has found wells too deep for linear solves to weigh."""
        return self.lumps if self.lumps and self._method.deep else None

    def solve(self, right_side: Floats, tolerance: float, forward: bool = False) -> Floats:
        """Solve with H if `forward`, else with Hᵀ. The right side must lie in the range.

        The residual may shrink by less than `tolerance`, but it does shrink.
        """
        while (vector := self.try_solve(right_side, tolerance, forward)) is None:
            pass
        return vector

    def try_solve(self, right_side: Floats, tolerance: float, forward: bool) -> Floats | None:
        """The same by the present method alone, or None if that has given way."""
        if not self._generator.any(right_side.any()):
            return np.zeros(len(right_side))
        if self.elimination:
            return self.elimination.solve(right_side, forward)
        tolerance = min(tolerance, _USEFUL_GAIN / 2)
        try:
            vector, gain, steps = self._method.solve(right_side, tolerance, forward)
            if gain <= _USEFUL_GAIN:
                return vector
            reason = f"the iteration stalled after {steps} steps"
        except Rejected as rejection:
            reason = str(rejection)
        self.give_way(reason)
        return None

    def give_way(self, reason: str) -> None:
        """Turn to the next method, or raise. No method can succeed where elimination fails."""
        if self.elimination:
            raise self._job.refusal(reason)
        self._job.give_way(reason)
        self._method = self._job.propose()


def require_memory(generator: SparseGenerator, per_state: int, per_ghost: int = 16) -> None:
    """Refuse at once unless this much is free, besides what the rows and the first method take."""
    own = iteration.bytes_per_state(generator.table) if generator.whole else 0
    generator.require_memory(per_state + own, per_ghost=per_ghost)
