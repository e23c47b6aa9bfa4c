"""Rough solves with H by BiCGStab, preconditioned by a multigrid cycle."""

from typing import Any

import numpy as np

from qham.arguments import EPSILON
from qham.arrays import Floats
from qham.numerics import aggregation, algebraic_multigrid
from qham.numerics.bicgstab import Effort, Solution, bicgstab
from qham.numerics.multigrid import Hierarchy, Level
from qham.solvers.methods import Method, Rejected
from qham.solvers.sparse_generator import SparseGenerator
from qham.solvers.stationary.product_form import known_logs

_FINEST_GAIN = 1e-11
# The residual that the rounding of a solution leaves, relative to its greatest entry.
_FLOOR = 100 * EPSILON
# Rough weights serve, unless a well holds for over `_DEEP` moves: its time magnifies their errors.
_ROUGH, _SHARP, _DEEP = (1.0, 6), (1e-12, 40), 1e12


class Multilevel:
    """The solver for a hierarchy whose rates are in the given unit."""

    def __init__(self, hierarchy: Hierarchy, unit: float, effort: Effort) -> None:
        self._hierarchy, self._unit, self._effort = hierarchy, unit, effort

    def solve(self, right_side: Floats, tolerance: float, forward: bool) -> Solution:
        def apply(vector: Any, out: Any) -> None:
            out[:] = hierarchy.finest.product(hierarchy.cycle(vector, forward), forward)

        hierarchy, scale = self._hierarchy, np.abs(right_side).max()
        goal = max(tolerance, _FINEST_GAIN)
        with np.errstate(all="ignore"):
            vector, gain, steps = bicgstab(apply, lambda: right_side / scale, goal, self._effort)
            if steps == self._effort.most_steps and not gain**2 < goal:
                raise Rejected(f"{steps} steps were not enough")
            return Solution(hierarchy.cycle(vector, forward) * (scale / self._unit), gain, steps)


class Aggregated(Multilevel):
    """`lumps` has rough weights too. If `deep`, some well is too deep for solves to find them."""

    def __init__(self, generator: SparseGenerator) -> None:
        chain, unit = _chain(generator)
        logs = known_logs(generator)
        self.lumps = lumps = aggregation.Aggregation(chain, np.zeros(chain.size))
        if logs is None:
            lumps.settle(*_ROUGH)
        else:
            lumps.adopt(logs)
        self.deep = lumps.longest_time() > _DEEP
        if self.deep and logs is None:
            lumps.settle(*_SHARP)
        super().__init__(lumps.hierarchy(), unit, aggregation.EFFORT)

    def solve(self, right_side: Floats, tolerance: float, forward: bool) -> Solution:
        """One cycle finds the level of each well: its time, times the right side.

        That leaves steps on the barriers, with a far larger residual, which BiCGStab then smooths.
        """
        hierarchy, start = self._hierarchy, np.abs(right_side).max()
        with np.errstate(all="ignore"):
            vector, steps, best = hierarchy.cycle(right_side, forward), 0, np.inf
            if not np.isfinite(vector).all():
                raise Rejected("a well is too deep for floats")
            while not (forward and self.deep):
                residual = right_side - hierarchy.finest.product(vector, forward)
                # What is lost beside a huge constant in each well is left to the next round.
                goal = max(max(tolerance, _FINEST_GAIN) * start, _FLOOR * np.abs(vector).max())
                if (size := np.abs(residual).max()) <= goal:
                    break
                if not size < best / 10:
                    return Solution(vector / self._unit, size / start, steps)
                correction, _, more = super().solve(residual, goal / size / 3, forward)
                vector, steps, best = vector + correction * self._unit, steps + more, size
        return Solution(vector / self._unit, 0.0, steps)


def _chain(generator: SparseGenerator) -> tuple[Level, float]:
    rates, unit = generator.table.weights, generator.fastest_escape
    return Level.of(generator.rows, rates[generator.rows.edges().channels] / unit), unit


def _algebraic(generator: SparseGenerator) -> Multilevel:
    chain, unit = _chain(generator)
    if not (hierarchy := algebraic_multigrid.hierarchy(chain)):
        raise Rejected("its coarse levels fill up")
    return Multilevel(hierarchy, unit, algebraic_multigrid.EFFORT)


ALGEBRAIC = Method(
    "algebraic multigrid", _algebraic, lambda g: algebraic_multigrid.suits(g.geometry)
)
AGGREGATION = Method("multilevel aggregation", Aggregated, lambda g: aggregation.suits(g.geometry))
