"""The states renumbered by wavefronts, so that threads can share a Gauss–Seidel sweep.

A state's wavefront is the one after the latest of its lower neighbours' (level scheduling, Anderson
and Saad 1989). No transition joins two states of one wavefront, and each still leads up or down as
it did, so the sweeps are the same. Within a wavefront, rows of the same shape are put together,
which lets the processor foresee where each ends.
"""

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qham.arrays import Floats, Integers, Words
from qham.generator.pattern import Pattern, RowBlock, ZeroRange
from qham.generator.rows import Rows, entry, row
from qham.generator.table import TransitionTable
from qham.runtime.kernels import kernel
from qham.runtime.threads import in_threads, over_spans, spans

# Smaller chains are solved in about the time that renumbering and its kernels take.
_LEAST_SIZE = 2**18
# Narrower wavefronts, such as those of queues, keep threads waiting for most of the time.
_LEAST_MEAN_WIDTH = 2**9
# Chains with shorter rows are grids, for which sweeps are no good. Sorting takes quadratic time.
_LEAST_MEAN_ROW, _LONGEST_ROW = 8, 2**7
# Rows with more entries to one side than this count as alike.
_SHAPES = 2**4
# The rows are rearranged in place, a slab of consecutive states at a time, and each slab has its
# own wavefronts. The copy of one then takes less memory than a solver's vectors will.
_SLAB_BYTES_PER_STATE = 44
_LONGEST_SLAB = 2**21
# Rows that are sorted at once, which fit in the nearest cache, and those of a thread's task.
_TILE, _ROWS_PER_TASK = 2**8, 2**15


class Renumbered(Pattern):
    """A pattern whose state i has become `numbers[i]`, with the rows that it then has."""

    writes_incoming = False

    def __init__(self, original: Pattern, numbers: Words, rows: Rows, wavefronts: Integers) -> None:
        self._original, self._numbers, self._rows = original, numbers, rows
        self.wavefronts = wavefronts
        if images := original.mirror_images:
            self.mirror_images = lambda: _moved(numbers[images()], numbers)
        # Nearly all states have the same multiplicity, so only the others are kept.
        self._usual = original.multiplicity(self.size // 2, self.size // 2 + 1)[0]

        def unusual(start: int, stop: int) -> tuple[Words, Floats]:
            counts = original.multiplicity(start, stop)
            places = np.flatnonzero(counts != self._usual)
            return numbers[start + places], counts[places]

        states, counts = map(np.concatenate, zip(*over_spans(unusual, self.size), strict=True))
        self._unusual, self._counts = np.sort(states), counts[np.argsort(states)]

    @property
    def size(self) -> int:
        return self._original.size

    @property
    def longest_row(self) -> int:
        return self._original.longest_row

    @property
    def entry_bound(self) -> int:
        return self._original.entry_bound

    def write(self, start: int, stop: int, incoming: bool, block: RowBlock) -> None:
        starts, entries, shift = self._rows
        words = entries[starts[start] : starts[stop]]
        block.ends[:] = starts[start + 1 : stop + 1] - starts[start]
        block.states[: len(words)] = words >> shift
        block.channels[: len(words)] = words & ((1 << shift) - 1)

    def multiplicity(self, start: int, stop: int) -> Floats:
        counts = np.full(stop - start, self._usual)
        inside = slice(*np.searchsorted(self._unusual, [start, stop]))
        counts[self._unusual[inside] - start] = self._counts[inside]
        return counts

    def zero_range(self) -> ZeroRange | None:
        process = self._original.zero_range()
        return process and process._replace(numbers=self._numbers)

    def moved(self, values: NDArray[Any]) -> NDArray[Any]:
        """A value for each of the original states, in the new order."""
        return _moved(values, self._numbers)

    def restored(self, values: NDArray[Any]) -> NDArray[Any]:
        """The inverse of `moved`."""
        return values[self._numbers]


def _moved(values: NDArray[Any], numbers: Words) -> NDArray[Any]:
    moved = np.empty_like(values)
    over_spans(lambda a, b: moved.__setitem__(numbers[a:b], values[a:b]), len(numbers))
    return moved


def in_wavefronts(table: TransitionTable) -> TransitionTable:
    """The same chain, renumbered if that pays. The table then forgets its rows, to save memory."""
    dense = table.size >= _LEAST_SIZE and table.pattern.entry_bound > _LEAST_MEAN_ROW * table.size
    if not dense or table.pattern.longest_row > _LONGEST_ROW:
        return table
    rows = table.release_rows()
    share = min(1, _SLAB_BYTES_PER_STATE * rows.size / max(1, rows.entries.nbytes))
    slabs = spans(0, rows.size, min(_LONGEST_SLAB, max(1, int(share * rows.size))))
    numbers, shapes = np.zeros(rows.size, rows.starts.dtype), np.empty(rows.size, np.uint8)
    depths = in_threads(lambda slab: _find_wavefronts(rows, *slab, numbers, shapes), slabs)
    if sum(depths) * _LEAST_MEAN_WIDTH > rows.size:
        table.outgoing = rows
        return table

    def number(slab: int) -> Integers:
        (first, last), places = slabs[slab], np.zeros(depths[slab] * _SHAPES**2 + 1, np.int64)
        _sort_states(first, last, shapes, places, numbers, order)
        return places[_SHAPES**2 - 1 :: _SHAPES**2]

    order = np.empty_like(numbers)
    wavefronts = np.concatenate([[0], *in_threads(number, range(len(slabs)))])
    _rearrange(rows, slabs, numbers, order)
    renumbered = copy.copy(table)
    renumbered.pattern = Renumbered(table.pattern, numbers, rows, wavefronts)
    renumbered.outgoing = rows
    return renumbered


def _rearrange(rows: Rows, slabs: list[tuple[int, int]], numbers: Words, order: Words) -> None:
    starts, entries, shift = rows
    room = np.empty(max(starts[last] - starts[first] for first, last in slabs), entries.dtype)

    def rearrange(first: int, last: int) -> None:
        slab = entries[starts[first] : starts[last]]
        old = Rows(starts[first : last + 1] - starts[first], room, shift)
        over_spans(lambda a, b: _renumber(slab[a:b], shift, numbers, room[a:b]), len(slab))
        _place_rows(old, order[first:last], starts[first : last + 1])

        def move(start: int, stop: int) -> None:
            tile = np.empty((_LONGEST_ROW, _TILE), entries.dtype)
            _move_rows(old, order[start:stop], starts[start:], entries, tile)

        in_threads(lambda span: move(*span), spans(first, last, _ROWS_PER_TASK))

    for slab in slabs:
        rearrange(*slab)


@kernel
def _find_wavefronts(rows: Rows, first: int, last: int, fronts: Words, shapes: Words) -> int:
    """The wavefront and the shape of each state of a slab. Returns the number of wavefronts."""
    depth, start, stop = np.int64(0), np.uint64(first), np.uint64(last)
    for i in range(start, stop):
        front, below, above = np.int64(fronts[i]), 0, 0
        # The row rises, so the wavefront is known when the higher states come.
        for k in row(rows, i):
            j, _ = entry(rows, k)
            if j < i:
                below += 1
                if j >= start:
                    front = max(front, np.int64(fronts[j]) + 1)
            elif j > i:
                above += 1
                if j < stop:
                    fronts[j] = max(np.int64(fronts[j]), front + 1)
        fronts[i], depth = front, max(depth, front + 1)
        shapes[i] = min(below, _SHAPES - 1) * _SHAPES + min(above, _SHAPES - 1)
    return int(depth)


@kernel
def _sort_states(
    first: int, last: int, shapes: Words, places: Integers, numbers: Words, order: Words
) -> None:
    """A counting sort, which turns the wavefronts in `numbers` into the new numbers.

    `order` gets the old place in the slab of each state, and `places` where each kind of row ends.
    """
    for i in range(first, last):
        places[np.int64(numbers[i]) * _SHAPES**2 + shapes[i] + 1] += 1
    places[0] = first
    for kind in range(1, len(places)):
        places[kind] += places[kind - 1]
    for i in range(first, last):
        kind = np.int64(numbers[i]) * _SHAPES**2 + shapes[i]
        numbers[i], order[places[kind]] = places[kind], i - first
        places[kind] += 1


@kernel
def _renumber(words: Words, shift: int, numbers: Words, out: Words) -> None:
    bits, mask = np.uint64(shift), np.uint64((1 << shift) - 1)
    for k in range(len(words)):
        out[k] = (numbers[words[k] >> bits] << bits) | (words[k] & mask)


@kernel
def _place_rows(old: Rows, order: Words, starts: Words) -> None:
    for i in range(len(order)):
        starts[i + 1] = starts[i] + old.starts[order[i] + np.uint64(1)] - old.starts[order[i]]


@kernel
def _move_rows(old: Rows, order: Words, starts: Words, entries: Words, tile: Words) -> None:
    """Rows are sorted many at once, as the columns of a tile, by vector instructions."""
    for first in range(0, len(order), _TILE):
        sources, places, longest = order[first : first + _TILE], starts[first:], np.int64(0)
        for i in range(len(sources)):
            longest = max(longest, np.int64(places[i + 1]) - np.int64(places[i]))
        tile[:longest] = ~tile.dtype.type(0)
        for i in range(len(sources)):
            offset = np.uint64(old.starts[sources[i]])
            for k in row(old, sources[i]):
                tile[k - offset, i] = old.entries[k]
        for count in range(1, longest):
            for k in range(count):
                low, high = tile[k], tile[count]
                for i in range(len(low)):
                    low[i], high[i] = min(low[i], high[i]), max(low[i], high[i])
        for i in range(len(sources)):
            offset = np.uint64(places[i])
            for k in range(offset, np.uint64(places[i + 1])):
                entries[k] = tile[k - offset, i]
