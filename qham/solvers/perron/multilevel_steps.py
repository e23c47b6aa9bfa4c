"""Newton's step by BiCGStab, preconditioned by a multigrid cycle for the Doob chain.

A rough stationary vector of that chain gives γ, as the ratio of the mean defect to the mean slope.
The cycle then gives δ for the defects that are left, and BiCGStab mends both.
"""

import math
from typing import Any

import numpy as np

from qham.arrays import Floats
from qham.numerics import aggregation, algebraic_multigrid
from qham.numerics.bicgstab import Effort, bicgstab
from qham.numerics.multigrid import Hierarchy, Level
from qham.solvers.methods import Method
from qham.solvers.perron.tilted_block import TiltedBlock

# The weights change little from step to step, so a cycle or two renews them.
_ROUGH = (2.0, 3)


class _MultilevelSteps:
    """A `RoughSolver`."""

    effort: Effort

    def __init__(self, block: TiltedBlock) -> None:
        self._rows = block.rows

    def __call__(
        self, jumps: Floats, defects: Floats, slopes: Floats, discount: float, tolerance: float
    ) -> tuple[Floats, float, float]:
        def step(vector: Floats) -> tuple[Floats, float]:
            gamma = float(np.einsum("i,i", weights, vector))
            return hierarchy.cycle(vector - gamma * slopes, forward=False), gamma

        def apply(vector: Any, out: Any) -> None:
            delta, gamma = step(vector)
            out[:] = chain.product(delta, forward=False) + gamma * slopes

        chain = Level.of(self._rows, jumps, discount)
        if not (found := self._coarsen(chain)):
            return defects, 0.0, math.inf
        hierarchy, weights = found
        weights /= np.einsum("i,i", weights, slopes)
        vector, gain, _ = bicgstab(apply, defects.copy, tolerance, self.effort)
        return *step(vector), gain

    def _coarsen(self, chain: Level) -> tuple[Hierarchy, Floats] | None:
        """The hierarchy and the stationary weights."""
        raise NotImplementedError


class _AlgebraicSteps(_MultilevelSteps):
    effort = algebraic_multigrid.EFFORT

    def _coarsen(self, chain: Level) -> tuple[Hierarchy, Floats] | None:
        if not (hierarchy := algebraic_multigrid.hierarchy(chain)):
            return None
        # What is lost in the pinned state comes back there.
        return hierarchy, hierarchy.cycle(hierarchy.finest.losses - chain.losses, forward=True)


class AggregatedSteps(_MultilevelSteps):
    effort = aggregation.EFFORT
    _logs: Floats | None = None

    def _coarsen(self, chain: Level) -> tuple[Hierarchy, Floats]:
        start = np.zeros(chain.size) if self._logs is None else self._logs
        lumps = aggregation.Aggregation(chain, start)
        lumps.settle(*_ROUGH)
        self._logs = lumps.logs
        return lumps.hierarchy(), np.exp(lumps.logs)


ALGEBRAIC = Method(
    "algebraic multigrid", _AlgebraicSteps, lambda block: algebraic_multigrid.suits(block.geometry)
)
AGGREGATION = Method(
    "multilevel aggregation", AggregatedSteps, lambda block: aggregation.suits(block.geometry)
)
