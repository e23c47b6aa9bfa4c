"""How far a counter can go: without bound only where some cycle of transitions carries it.

The algorithm of Bellman (1958) and Ford (1956) finds, in whole numbers, the most m_i that a path
from i can add: m_i ← max(m_i, step + m_j). It ends within `size` rounds unless some cycle adds
something. A cycle adds nothing just if each of its entries is tight: m_i = step + m_j.
"""

import math

import numpy as np
from numpy.typing import NDArray

from qham.solvers.perron.tilted_block import TiltedBlock


def tight_entries(block: TiltedBlock, sign: int) -> NDArray[np.bool_] | None:
    """None if some cycle adds to sign·x. Otherwise which entries are tight."""
    block.table.require_memory(per_state=48, per_entry=56)
    sources, targets, channels = block.rows.edges()
    if not len(sources):
        return np.zeros(0, dtype=bool)
    denominator = math.lcm(*(step.denominator for step in block.steps))
    whole = [int(sign * step * denominator) for step in block.steps]
    fits = max(map(abs, whole)) * (block.size + 2) < 2**62
    steps = np.array(whole, dtype=np.int64 if fits else object)[block.kinds[channels]]
    most = np.zeros(block.size, dtype=steps.dtype)
    # The next state on each best path. Paths end in one more state, which leads to itself.
    onward = np.full(block.size + 1, block.size)
    firsts = block.rows.starts[:-1].astype(np.int64)
    for round_number in range(1, block.size + 2):
        offers = steps + most[targets]
        best = np.maximum.reduceat(offers, firsts)
        if not (best > most).any():
            return offers == most[sources]
        taken = (offers > most[sources]) & (offers == best[sources])
        onward[sources[taken]] = targets[taken]
        most = np.maximum(most, best)
        if round_number.bit_count() == 1 and _has_cycle(onward):
            break
    return None


def is_bounded(block: TiltedBlock) -> bool:
    """Whether no cycle changes x, so that λ does not depend on s."""
    return all(tight_entries(block, sign) is not None for sign in (1, -1))


def _has_cycle(onward: NDArray[np.int64]) -> bool:
    for _ in range(len(onward).bit_length()):
        onward = onward[onward]
    return bool((onward != len(onward) - 1).any())
