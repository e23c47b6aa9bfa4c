"""Stored rows: one machine word for each transition, in place of an index and a float."""

import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qham.arrays import Integers, Words
from qham.generator.pattern import Edges, Pattern, RowBlock
from qham.runtime.kernels import inlined, kernel
from qham.runtime.progress import Progress
from qham.runtime.threads import in_threads, spans

# A block's scratch arrays should stay in the processor's cache.
_ENTRIES_PER_BLOCK = 2**18
_NARROW_BITS = 32  # Words of this width halve the memory, where they suffice.


class Rows(NamedTuple):
    """Row i is entries[starts[i]:starts[i+1]]. An entry is (state << shift) | channel.

    The entries of a row rise, so those below and above the diagonal lie at its two ends.
    """

    starts: Words
    entries: Words
    shift: int

    @property
    def size(self) -> int:
        return len(self.starts) - 1

    def edges(self) -> Edges:
        """Each entry's row, state and channel: for outgoing rows, source, target and channel."""
        rows = np.repeat(np.arange(self.size), np.diff(self.starts).astype(np.int64))
        entries = self.entries.astype(np.int64)
        return Edges(rows, entries >> self.shift, entries & ((1 << self.shift) - 1))


@inlined
def row(rows: Any, i: Any) -> Any:
    """The places of a state's entries, for kernels. Unsigned indices need no check of sign."""
    return range(np.uint64(rows.starts[i]), np.uint64(rows.starts[np.uint64(i) + np.uint64(1)]))


@inlined
def entry(rows: Any, k: Any) -> tuple[Any, Any]:
    """The state and the channel at a place, for kernels."""
    word = rows.entries[k]
    return word >> np.uint64(rows.shift), word & np.uint64((1 << rows.shift) - 1)


def word_type(pattern: Pattern, channel_count: int) -> tuple[type[np.unsignedinteger[Any]], int]:
    """The narrowest word that holds every entry and every offset, and the bits of its channel."""
    shift = max(channel_count - 1, 0).bit_length()
    narrow = max(pattern.size << shift, pattern.entry_bound) < 2**_NARROW_BITS
    return np.uint32 if narrow else np.uint64, shift


def index_type(greatest: int) -> type[np.int32 | np.int64]:
    """The narrowest of SciPy's index types that holds a number."""
    return np.int32 if 2 * greatest < 2**_NARROW_BITS else np.int64


def stored_bytes(pattern: Pattern, channel_count: int) -> int:
    """The memory that the rows of one direction take."""
    word, _ = word_type(pattern, channel_count)
    return np.dtype(word).itemsize * (pattern.entry_bound + pattern.size)


def for_blocks(
    pattern: Pattern,
    incoming: bool,
    work: Callable[[int, RowBlock], None],
    span: tuple[int, int] | None = None,
) -> None:
    """Write the rows block by block, in threads, and call `work(first_row, block)` on each."""
    pattern.prepare()
    first, last = span or (0, pattern.size)
    rows = max(1, min(last - first, _ENTRIES_PER_BLOCK // (pattern.longest_row + 1)))
    scratch = threading.local()

    def write(rows_of_block: tuple[int, int]) -> None:
        start, stop = rows_of_block
        if not hasattr(scratch, "block"):
            scratch.block = RowBlock.empty(rows, rows * pattern.longest_row + 1)
        block = scratch.block._replace(ends=scratch.block.ends[: stop - start])
        pattern.write(start, stop, incoming, block)
        work(start, block)
        progress.advance(stop - start)

    with Progress("writing transitions", last - first, "states") as progress:
        in_threads(write, spans(first, last, rows) if last > first else [])


class Appender:
    """Joins blocks of rows, which threads finish in any order, into whole arrays."""

    def __init__(
        self, starts: NDArray[Any], columns: Sequence[NDArray[Any]], first: int = 0
    ) -> None:
        self._starts, self._columns, self._first = starts, columns, first
        self._next_row, self._filled = first, 0
        self._waiting: dict[int, tuple[Integers, Sequence[NDArray[Any]]]] = {}
        self._lock = threading.Lock()
        starts[0] = 0

    def add(self, first_row: int, ends: Integers, pieces: Sequence[NDArray[Any]]) -> None:
        """Hand over a block. It is copied once all the blocks before it have been sized."""
        placed = []
        with self._lock:
            self._waiting[first_row] = (ends, pieces)
            while self._next_row in self._waiting:
                block = self._waiting.pop(self._next_row)
                placed.append((self._next_row - self._first, self._filled, *block))
                self._next_row += len(block[0])
                self._filled += int(block[0][-1])
        for row, offset, block_ends, block_pieces in placed:
            self._starts[row + 1 :][: len(block_ends)] = block_ends + offset
            for column, piece in zip(self._columns, block_pieces, strict=True):
                column[offset : offset + block_ends[-1]] = piece[: block_ends[-1]]


def build_rows(
    pattern: Pattern, live: NDArray[np.bool_], incoming: bool, span: tuple[int, int] | None = None
) -> Rows:
    """Store all the rows, or a span of them, without the channels that are not `live`."""
    word, shift = word_type(pattern, len(live))
    first, last = span or (0, pattern.size)
    starts = np.empty(last - first + 1, dtype=word)
    # Pages that are never written cost nothing, so a generous bound is harmless.
    entries = np.empty(min(pattern.entry_bound, (last - first) * pattern.longest_row), dtype=word)
    appender = Appender(starts, [entries], first)

    def store(start: int, block: RowBlock) -> None:
        ends, packed = np.empty_like(block.ends), np.empty(block.ends[-1], dtype=word)
        _pack(block, live, shift, ends, packed)
        appender.add(start, ends, [packed])

    for_blocks(pattern, incoming, store, span)
    return Rows(starts, entries[: starts[-1]], shift)


def transpose(rows: Rows) -> Rows:
    """Incoming rows from outgoing ones."""
    starts, entries = np.zeros(rows.size + 2, dtype=rows.starts.dtype), np.empty_like(rows.entries)
    _transpose(rows, starts, entries)
    return Rows(starts[:-1], entries, rows.shift)


@kernel
def _pack(
    block: RowBlock, live: NDArray[np.bool_], shift: int, new_ends: Integers, packed: Words
) -> None:
    """Sort each row by insertion, for it is nearly sorted."""
    ends, states, channels = block
    one = np.uint64(1)
    count = np.uint64(0)
    for i in range(len(ends)):
        first = count
        for k in range(np.uint64(ends[i - 1] if i else 0), np.uint64(ends[i])):
            if live[np.uint32(channels[k])]:
                word, place = (states[k] << shift) | channels[k], count
                while place > first and np.int64(packed[place - one]) > word:
                    packed[place] = packed[place - one]
                    place -= one
                packed[place] = word
                count += one
        new_ends[i] = count


@kernel
def _transpose(rows: Rows, starts: Words, entries: Words) -> None:
    for word in rows.entries:
        starts[(np.int64(word) >> rows.shift) + 2] += 1
    for i in range(2, len(starts)):
        starts[i] += starts[i - 1]
    for i in range(len(rows.starts) - 1):
        for k in row(rows, i):
            j, channel = entry(rows, k)
            entries[starts[j + np.uint64(1)]] = np.uint64(i << rows.shift) | channel
            starts[j + np.uint64(1)] += 1
