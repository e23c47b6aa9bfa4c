"""Nonlinear Gauss–Seidel sweeps, which level the cliffs that a long Newton step leaves in ln ψ.

A trap of the Doob chain multiplies its defect by the time that it holds, so a step may lift or sink
it by thousands. But no state can lie far below one that it jumps to. The sweeps raise such states
until their own equation holds, and so a trap that has won spreads over the chain in one step.
"""

import math

import numpy as np

from qham.arrays import Floats
from qham.generator.rows import Rows, entry, row
from qham.runtime.kernels import kernel

# Newton's method does well below a defect of this size.
_CLIFF = 1.0
_DEFECTS_IN_A_SWEEP = 10
# A front turns a corner in each. This is only a safeguard.
_MOST_SWEEPS = 100
# A cycle that gains rises in every sweep, and may leave larger defects for the next step. A float
# holds a logarithm of this size to four decimals.
_HIGHEST = 1e12


def level_cliffs(rows: Rows, jumps: Floats, defects: Floats, delta: Floats) -> None:
    """Raise the step `delta` in place. `defects` are those that γ alone would leave."""
    # A cycle gains about its defects in each sweep, so a rise of that size is no cliff.
    cliff = _CLIFF + _DEFECTS_IN_A_SWEEP * max(defects.max(), 0)
    if np.ptp(delta) > cliff:
        raised = delta.copy()
        for _ in range(_MOST_SWEEPS):
            if _sweep(rows, jumps, defects, raised) <= cliff:
                break
        if raised.max() <= _HIGHEST:
            delta[:] = raised


@kernel
def _sweep(rows: Rows, jumps: Floats, defects: Floats, delta: Floats) -> float:
    """Up and down. Return the greatest rise."""
    size, greatest = len(delta), 0.0
    for turn in range(2 * size):
        i, top, total = min(turn, 2 * size - 1 - turn), -math.inf, 0.0
        for k in row(rows, i):
            if jumps[k]:
                top = max(top, delta[entry(rows, k)[0]])
        if top + defects[i] > delta[i] + _CLIFF / 10:
            for k in row(rows, i):
                if jumps[k]:
                    total += jumps[k] * math.exp(delta[entry(rows, k)[0]] - top)
            rise = max(top + math.log(total) + defects[i] - delta[i], 0.0)
            delta[i], greatest = delta[i] + rise, max(greatest, rise)
    return greatest
