"""Newton's step by BiCGStab, preconditioned by symmetric Gauss–Seidel sweeps.

δ is zero at a likely state, the anchor, so the unknown in that place is free to carry γ. That adds
one dense column, the border, to the matrix 1 + discount − P.
"""

from functools import partial

import numpy as np

from qham.arrays import Floats, Vector
from qham.generator.rows import Rows, entry
from qham.numerics.bicgstab import PATIENT_EFFORT, USUAL_EFFORT, Effort, add_multiple, bicgstab
from qham.numerics.gauss_seidel import RELAXATION, GaussSeidel
from qham.runtime.kernels import kernel
from qham.solvers.methods import Method
from qham.solvers.perron.tilted_block import TiltedBlock

# For the walk that finds the anchor: fixed, so that results repeat, and cheap beside a solve.
_WALK_DRAWS = np.random.default_rng(0).random(4096)


class _BicgstabSteps:
    """A `RoughSolver`."""

    def __init__(self, block: TiltedBlock, effort: Effort = USUAL_EFFORT) -> None:
        self._rows, self._effort, self._anchor = block.rows, effort, 0

    def __call__(
        self, jumps: Floats, defects: Floats, slopes: Floats, discount: float, tolerance: float
    ) -> tuple[Floats, float, float]:
        def apply(vector: Vector, out: Vector) -> None:
            sweeps.sweep_down(vector, out)
            at_anchor = out[anchor]
            sweeps.sweep_up(vector, out)
            add_multiple(out, at_anchor, border)

        anchor = self._anchor = _likely_state(self._rows, jumps, self._anchor, _WALK_DRAWS)
        sweeps = GaussSeidel(self._rows, jumps, RELAXATION, discount, per_entry=True)
        unit = 1 / sweeps.precondition(slopes)[anchor]
        border = sweeps.precondition(unit * slopes - discount)
        right_side = partial(sweeps.precondition, defects)
        solution, gain, _ = bicgstab(apply, right_side, tolerance, self._effort)
        step = sweeps.recover(solution)
        return step - step[anchor], float(step[anchor] * unit), gain


BICGSTAB = Method("BiCGStab", _BicgstabSteps)
PATIENT_BICGSTAB = Method(
    "BiCGStab through plateaus", partial(_BicgstabSteps, effort=PATIENT_EFFORT)
)


@kernel
def _likely_state(rows: Rows, jumps: Floats, state: int, draws: Floats) -> int:
    """The state that a short walk visits most."""
    likeliest, visits = state, np.zeros(len(rows.starts) - 1, dtype=np.int32)
    for draw in draws:
        k, last = np.int64(rows.starts[state]), np.int64(rows.starts[state + 1]) - 1
        while k < last and draw >= jumps[k]:
            draw -= jumps[k]
            k += 1
        state = int(np.int64(entry(rows, k)[0]))
        visits[state] += 1
        if visits[state] >= visits[likeliest]:
            likeliest = state
    return likeliest
