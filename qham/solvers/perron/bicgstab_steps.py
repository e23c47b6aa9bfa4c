"""Newton's step by BiCGStab, preconditioned by symmetric Gauss–Seidel sweeps.

δ is zero at a likely state, the anchor, so the unknown in that place is free to carry γ. That adds
one dense column, the border, to the matrix 1 + discount − P.
"""

import math
from functools import partial

from qham.arrays import Floats, Vector
from qham.numerics.aggregation import effort_after, effort_before
from qham.numerics.bicgstab import Effort, add_multiple, bicgstab
from qham.numerics.gauss_seidel import RELAXATION, GaussSeidel
from qham.numerics.geometry import likely_state
from qham.solvers.methods import Method
from qham.solvers.perron.tilted_block import TiltedBlock

# The walk that finds the anchor is cheap beside a solve.
_WALK_STEPS = 4096


class _BicgstabSteps:
    """A `RoughSolver`."""

    def __init__(self, block: TiltedBlock, effort: Effort) -> None:
        self._rows, self._effort, self._anchor = block.rows, effort, 0
        # A block's rows are some of its generator's, or their transpose.
        self._wavefronts = (
            block.table.pattern.wavefronts if block.size == block.table.size else None
        )

    def __call__(
        self, jumps: Floats, defects: Floats, slopes: Floats, discount: float, tolerance: float
    ) -> tuple[Floats, float, float]:
        def apply(vector: Vector, out: Vector) -> None:
            sweeps.sweep_down(vector, out)
            at_anchor = out[anchor]
            sweeps.sweep_up(vector, out)
            add_multiple(out, at_anchor, border)

        anchor = self._anchor = likely_state(self._rows, jumps, self._anchor, _WALK_STEPS)
        sweeps = GaussSeidel(self._rows, jumps, RELAXATION, discount, True, self._wavefronts)
        unit = 1 / sweeps.precondition(slopes)[anchor]
        border = sweeps.precondition(unit * slopes - discount)
        right_side = partial(sweeps.precondition, defects)
        solution, gain, steps = bicgstab(apply, right_side, tolerance, self._effort)
        if steps == self._effort.most_steps:
            gain = math.inf
        step = sweeps.recover(solution)
        return step - step[anchor], float(step[anchor] * unit), gain


BICGSTAB = Method("BiCGStab", lambda block: _BicgstabSteps(block, effort_before(block.geometry)))
PATIENT_BICGSTAB = Method(
    "BiCGStab through plateaus", lambda block: _BicgstabSteps(block, effort_after(block.geometry))
)
