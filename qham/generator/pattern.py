"""A pattern says which states are joined by which channels, and nothing about rates."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qham.arrays import Floats, Integers


class Block(NamedTuple):
    """Consecutive rows. Row i has the entries ends[i−1]…ends[i]−1, each a state and a channel."""

    ends: Integers
    states: Integers
    channels: NDArray[np.int32]

    @classmethod
    def empty(cls, rows: int, entries: int) -> Block:
        return cls(
            np.empty(rows, np.int64), np.empty(entries, np.int64), np.empty(entries, np.int32)
        )


class Edges(NamedTuple):
    """Transitions as three parallel arrays."""

    sources: Integers
    targets: Integers
    channels: Integers


class Pattern(ABC):
    """Writes any range of rows on request, so that nothing has to be stored.

    An outgoing row lists the transitions that leave a state, with their targets. An incoming row
    lists those that arrive, with their sources. Two entries may name the same state, and an entry
    may name the row's own.
    """

    #: False if only outgoing rows can be written; the table then transposes them.
    writes_incoming = True
    #: Equal for equal patterns, so that a sweep over rates builds the rows once.
    key: Hashable = None

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of states."""

    @property
    @abstractmethod
    def longest_row(self) -> int:
        """A bound on the entries of one row, incoming or outgoing."""

    @property
    @abstractmethod
    def entry_bound(self) -> int:
        """A close upper bound on the number of transitions, known without building them."""

    @abstractmethod
    def write(self, start: int, stop: int, incoming: bool, block: Block) -> None:
        """Fill the block with the rows start…stop−1. Several threads call this at once.

        The block has room for one entry more than the rows can hold.
        """

    def prepare(self) -> None:  # noqa: B027
        """Build whatever `write` looks things up in, before the threads start."""

    def reverse_channels(self, count: int) -> Integers | None:
        """If every transition has a reverse, the channel that undoes each of `count` channels."""
        return None

    def multiplicity(self, start: int, stop: int) -> Floats:
        """How many configurations each state stands for, up to a common factor."""
        return np.ones(stop - start)


class EdgePattern(Pattern):
    """A pattern given as a list of transitions."""

    def __init__(
        self, size: int, sources: ArrayLike, targets: ArrayLike, channels: ArrayLike
    ) -> None:
        self._size = size
        self._edges = Edges(*(np.asarray(a, dtype=np.int64) for a in (sources, targets, channels)))

    @property
    def size(self) -> int:
        return self._size

    @cached_property
    def longest_row(self) -> int:
        return max(int(np.diff(starts).max()) for starts, _, _ in self._rows)

    @property
    def entry_bound(self) -> int:
        return len(self._edges.sources)

    def write(self, start: int, stop: int, incoming: bool, block: Block) -> None:
        starts, states, channels = self._rows[incoming]
        first, last = starts[start], starts[stop]
        block.ends[:] = starts[start + 1 : stop + 1] - first
        block.states[: last - first] = states[first:last]
        block.channels[: last - first] = channels[first:last]

    @cached_property
    def _rows(self) -> list[tuple[Integers, Integers, Integers]]:
        sources, targets, channels = self._edges
        rows = []
        for own, other in ((sources, targets), (targets, sources)):
            order = np.lexsort((other, own))
            starts = np.searchsorted(own[order], np.arange(self._size + 1))
            rows.append((starts, other[order], channels[order]))
        return rows
