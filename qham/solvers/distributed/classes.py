"""The closed class of a chain that is not known to be irreducible, found without gathering it."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qham.bases.paths import Integers
from qham.generator.rows import Rows, Words
from qham.runtime.kernels import kernel
from qham.runtime.progress import Progress
from qham.solvers.distributed.rows import RankShare

Marks = NDArray[np.bool_]


def reached(share: RankShare, start: Integers) -> Marks:
    """Which own states and ghosts can be reached from the states with these numbers."""
    share.require_bytes(32 * share.extent)
    return _flood(share, np.isin(share.numbers(), start).astype(np.int64), onward=True) > 0


def recurrent_states(share: RankShare, among: Marks) -> list[int]:
    """A state of the only closed class among the marked ones, or one each of two such classes."""
    share.require_bytes(32 * share.extent)
    highest = _flood(share, share.numbers())
    # Whatever the least of these reaches has it for its highest too, and so leads back to it.
    first = int(share.ranks.min(highest[among]))
    leads_there = _flood(share, (share.numbers() == first).astype(np.int64))
    others = highest[among & (leads_there == 0)]
    return [first, int(share.ranks.min(others))] if share.ranks.any(len(others)) else [first]


def restricted(share: RankShare, closed: Marks) -> RankShare:
    """The share of the chain on a closed set of states. Each stays with its rank."""
    kept = np.flatnonzero(closed[: share.size])
    counts = share.ranks.every(len(kept))
    if sum(counts) == share.total:
        return share
    starts, entries, shift = share.rows
    share.require_bytes(48 * share.extent + 2 * entries.nbytes)
    places = np.cumsum(closed) - 1
    numbers = places + sum(counts[: share.ranks.rank])
    share.fetch(numbers)
    lengths = np.diff(starts)
    new_starts = np.zeros(len(kept) + 1, dtype=starts.dtype)
    np.cumsum(lengths[kept], out=new_starts[1:])
    new_entries = entries[np.repeat(closed[: share.size], lengths.astype(np.int64))]
    _move_states(new_entries, shift, places)
    ghosts = numbers[share.size :][closed[share.size :]]
    return RankShare(share.table, share.ranks, Rows(new_starts, new_entries, shift), ghosts, kept)


def _flood(share: RankShare, values: Integers, onward: bool = False) -> Integers:
    """Raise each value to the highest that its state reaches; or, `onward`, that reaches it."""
    with Progress("following transitions", unit="sweeps") as progress:
        while share.ranks.any(_sweep(*share.rows, onward, values)):
            if onward:
                for places, theirs in share.returned(values):
                    values[places] = np.maximum(values[places], theirs)
            share.fetch(values)
            progress.advance()
    return values


@kernel
def _sweep(starts: Words, entries: Words, shift: int, onward: bool, values: Integers) -> bool:
    """One sweep up and one down. Return whether anything changed."""
    size, changed = len(starts) - 1, False
    for step in range(2 * size):
        i = min(step, 2 * size - 1 - step)
        for k in range(starts[i], starts[i + 1]):
            j = int(np.int64(entries[k]) >> shift)
            giver, taker = (i, j) if onward else (j, i)
            if values[giver] > values[taker]:
                values[taker], changed = values[giver], True
    return changed


@kernel
def _move_states(entries: NDArray[Any], shift: int, places: Integers) -> None:
    for k in range(len(entries)):
        entry = np.int64(entries[k])
        entries[k] = places[entry >> shift] << shift | entry & ((1 << shift) - 1)
