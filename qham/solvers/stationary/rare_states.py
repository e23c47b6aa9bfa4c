"""Stationary probabilities that are each accurate relative to their own size.

A bound in the 1-norm settles the likely states. The rare ones are enclosed between two vectors,
which Gauss–Seidel sweeps of P = inflow/escape rate draw together. A sweep has no subtraction and is
monotone, so the truth stays between the two.
"""

import numpy as np

from qham.arrays import Floats, Integers
from qham.errors import ConvergenceError
from qham.generator.matrices import escape_rates
from qham.generator.rows import Rows, entry, row
from qham.runtime.kernels import kernel
from qham.runtime.progress import Progress
from qham.solvers.methods import Evidence
from qham.solvers.stationary.null_vector import NullVector

# The share of the probability that is left to the sweeps; and if they are slow, a smaller one.
_RARE_SHARES = (1e-2, 1e-8)
# Sweeps that need more than this are crossing a slow mode, which the smaller share avoids.
_MOST_SWEEPS = 3000
# Rounding keeps the two vectors this far apart.
_NARROWEST = 1e-13
# Floats lose digits soon after this.
_LEAST_ENCLOSED = 1e-300


def entrywise_probabilities(vector: NullVector, rtol: float) -> Floats:
    """The stationary vector, with every entry that does not underflow within `rtol`."""
    weights, table = vector.weights, vector.weights.generator.table
    if weights.entrywise:
        return weights.probabilities()
    vector.refine(rtol)
    escape = escape_rates(table)
    for share in _RARE_SHARES:
        vector.refine(rtol * max(weights.probabilities().min() / 2, share / table.size))
        middle, error = weights.probabilities(), 0 if weights.entrywise else weights.error
        rare = np.flatnonzero(error > rtol * middle)
        bounds = np.stack([middle, middle], axis=1)
        bounds[rare] = np.maximum(bounds[rare] + [-error, error], 0)
        with Progress("rare states") as progress:
            for _ in range(_MOST_SWEEPS):
                width = _sweep(table.incoming, table.weights, escape, rare, bounds)
                if width <= max(rtol, _NARROWEST):
                    Evidence("bound", "two sweeps enclose each", width).report("rare states")
                    return bounds.mean(axis=1)
                rare = rare[::-1].copy()
                progress.advance()
    raise ConvergenceError(
        f"the rarest states of the stationary start did not reach a relative error of {rtol:.1e}; "
        "give qham.stationary(model) as initial if they do not matter"
    )


@kernel
def _sweep(rows: Rows, rates: Floats, escape: Floats, states: Integers, bounds: Floats) -> float:
    """Narrow the lower and upper bound of each state. Return the greatest relative width."""
    widest = 0.0
    for i in states:
        lower = upper = 0.0
        for k in row(rows, i):
            j, channel = entry(rows, k)
            lower += rates[channel] * bounds[j, 0]
            upper += rates[channel] * bounds[j, 1]
        bounds[i, 0], bounds[i, 1] = lower / escape[i], upper / escape[i]
        if bounds[i, 1] > _LEAST_ENCLOSED:
            widest = max(widest, 1 - lower / upper)
    return widest
