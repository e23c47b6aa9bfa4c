"""How far a counter can go: without bound only where some cycle of transitions carries it."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from qham.solvers.perron.problem import Problem


def level_entries(problem: Problem, sign: int) -> NDArray[np.bool_] | None:
    """None if some cycle adds to sign·x. Otherwise entries whose cycles are those that add nothing.

    Bellman and Ford's rounds find, in whole numbers, the most that a path from each state can add.
    """
    problem.table.require_memory(per_state=48, per_entry=56)
    sources, targets, channels = problem.rows.edges()
    if not len(sources):
        return np.zeros(0, dtype=bool)
    denominator = math.lcm(*(step.denominator for step in problem.steps))
    whole = [int(sign * step * denominator) for step in problem.steps]
    fits = max(map(abs, whole)) * (problem.size + 2) < 2**62
    steps = np.array(whole, dtype=np.int64 if fits else object)[problem.kinds[channels]]
    most = np.zeros(problem.size, dtype=steps.dtype)
    # The next state on each best path. Paths end in one more state, which leads to itself.
    onward = np.full(problem.size + 1, problem.size)
    firsts = problem.rows.starts[:-1].astype(np.int64)
    for round_number in range(1, problem.size + 2):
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


def is_bounded(problem: Problem) -> bool:
    """Whether no cycle changes x, so that λ does not depend on s."""
    return all(level_entries(problem, sign) is not None for sign in (1, -1))


def _has_cycle(onward: NDArray[np.int64]) -> bool:
    for _ in range(len(onward).bit_length()):
        onward = onward[onward]
    return bool((onward != len(onward) - 1).any())
