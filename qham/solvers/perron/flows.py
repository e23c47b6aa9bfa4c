"""The terms that cancel in λ(s): the stationary flows of the steps forward and of the steps back.

They decide whether a λ that lies below the rounding of its enclosure has cancelled, or is merely
small, as that of a rare event is. So they are weighed by the stationary state, and bounded below.
"""

from weakref import WeakKeyDictionary

import numpy as np

from qham.arrays import Floats
from qham.errors import ConvergenceError
from qham.solvers.perron.tilted_block import TiltedBlock
from qham.solvers.stationary.null_vector import NullVector

# A flow below this fraction of its rate counts as none, unless every weight is known to rounding.
_STATIONARY_ERROR = 1e-12

_known: WeakKeyDictionary[TiltedBlock, Floats] = WeakKeyDictionary()


def opposed_flow(block: TiltedBlock, s: float) -> float:
    """The lesser of Σ flow·|step| over the steps of each sign, with no step above 1/|s|."""
    steps = np.array([float(step) for step in block.steps])
    if not (block.closed and steps.min() < 0 < steps.max()):
        return 0.0
    if block not in _known:
        _known[block] = _stationary_flows(block)
    terms = _known[block] * (steps / np.maximum(np.abs(s * steps), 1))[block.kinds]
    return float(min(terms[terms > 0].sum(), -terms[terms < 0].sum()))


def _stationary_flows(block: TiltedBlock) -> Floats:
    """At least how often each channel fires in unit time."""
    rows, channel_count = block.rows, len(block.kinds)
    try:
        vector = NullVector(block.chain())
        weights = vector.weights if vector.weights.entrywise else vector.refine(_STATIONARY_ERROR)
    except ConvergenceError:
        return np.zeros(channel_count)
    lengths = np.diff(rows.starts).astype(np.int64)
    channels = (rows.entries & ((1 << rows.shift) - 1)).astype(np.int64)
    chances = np.bincount(channels, np.repeat(weights.probabilities(), lengths), channel_count)
    chances = block.generator.sum(chances.astype(float))
    error = weights.error * (chances if weights.entrywise else block.generator.max(lengths))
    return block.table.weights * np.maximum(chances - error, 0)
