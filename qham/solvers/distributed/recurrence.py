"""The closed class of a chain that is not known to be irreducible, found without gathering it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qham.arrays import Integers
from qham.generator.rows import Rows, entry, row
from qham.runtime.kernels import kernel
from qham.runtime.progress import Progress
from qham.solvers.distributed.rows import DistributedGenerator

Marks = NDArray[np.bool_]


def reached(generator: DistributedGenerator, start: Integers) -> Marks:
    """Which own states and ghosts can be reached from the states with these numbers."""
    generator.require_bytes(32 * generator.extent)
    return _flood(generator, np.isin(generator.numbers(), start).astype(np.int64), onward=True) > 0


def recurrent_states(generator: DistributedGenerator, among: Marks) -> list[int]:
    """A state of the only closed class among the marked ones, or one each of two such classes."""
    generator.require_bytes(32 * generator.extent)
    highest = _flood(generator, generator.numbers())
    # Whatever the least of these reaches has it for its highest too, and so leads back to it.
    first = int(generator.min(highest[among]))
    leads_there = _flood(generator, (generator.numbers() == first).astype(np.int64))
    others = highest[among & (leads_there == 0)]
    return [first, int(generator.min(others))] if generator.any(len(others)) else [first]


def restricted(generator: DistributedGenerator, closed: Marks) -> DistributedGenerator:
    """This rank's part of the chain on a closed set of states. Each stays with its rank."""
    kept = np.flatnonzero(closed[: generator.size])
    counts = generator.gather(len(kept))
    if sum(counts) == generator.total:
        return generator
    starts, entries, shift = generator.rows
    generator.require_bytes(48 * generator.extent + 2 * entries.nbytes)
    places = np.cumsum(closed) - 1
    numbers = places + sum(counts[: generator.ranks.rank])
    generator.update_ghosts(numbers)
    lengths = np.diff(starts)
    new_starts = np.zeros(len(kept) + 1, dtype=starts.dtype)
    np.cumsum(lengths[kept], out=new_starts[1:])
    new_entries = entries[np.repeat(closed[: generator.size], lengths.astype(np.int64))]
    _move_states(new_entries, shift, places)
    ghosts = numbers[generator.size :][closed[generator.size :]]
    return type(generator)(
        generator.table, generator.ranks, Rows(new_starts, new_entries, shift), ghosts, kept
    )


def _flood(generator: DistributedGenerator, values: Integers, onward: bool = False) -> Integers:
    """Raise each value to the highest that its state reaches; or, `onward`, that reaches it."""
    with Progress("following transitions", unit="sweeps") as progress:
        while generator.any(_sweep(generator.rows, onward, values)):
            if onward:
                for places, theirs in generator.returned(values):
                    values[places] = np.maximum(values[places], theirs)
            generator.update_ghosts(values)
            progress.advance()
    return values


@kernel
def _sweep(rows: Rows, onward: bool, values: Integers) -> bool:
    """One sweep up and one down. Return whether anything changed."""
    size, changed = len(rows.starts) - 1, False
    for step in range(2 * size):
        i = min(step, 2 * size - 1 - step)
        for k in row(rows, i):
            j = np.int64(entry(rows, k)[0])
            giver, taker = (i, j) if onward else (j, i)
            if values[giver] > values[taker]:
                values[taker], changed = values[giver], True
    return changed


@kernel
def _move_states(entries: NDArray[Any], shift: int, places: Integers) -> None:
    for k in range(len(entries)):
        word = np.int64(entries[k])
        entries[k] = places[word >> shift] << shift | word & ((1 << shift) - 1)
