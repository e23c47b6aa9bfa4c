"""A pattern says which states are joined by which channels, and nothing about rates."""

from __future__ import annotations

import contextlib
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qham.arguments import as_integer
from qham.arrays import Floats, Integers, Words
from qham.errors import ArgumentError
from qham.messages import counted, excerpt

# One thread sorts the transitions, and the others wait for it.
_sorting = threading.Lock()


class RowBlock(NamedTuple):
    """Consecutive rows. Row i has the entries ends[i−1]…ends[i]−1, each a state and a channel."""

    ends: Integers
    states: Integers
    channels: NDArray[np.int32]

    @classmethod
    def empty(cls, rows: int, entries: int) -> RowBlock:
        return cls(
            np.empty(rows, np.int64), np.empty(entries, np.int64), np.empty(entries, np.int32)
        )


class Edges(NamedTuple):
    """Transitions as three parallel arrays."""

    sources: Integers
    targets: Integers
    channels: Integers


class ZeroRange(NamedTuple):
    """Particles on a ring of sites, which send them off at rates that their own occupation sets.

    `right` and `left` have the channel for each site and for 1, 2, … particles; the last holds from
    there on. `occupations(start, stop)` has a row for each of some states.
    """

    right: Integers
    left: Integers
    particles: int
    occupations: Callable[[int, int], Integers]
    #: If the pattern has renumbered those states, the new number of each.
    numbers: Words | None = None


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
    #: If a reflection reverses time, what gives the image i′ of each state i, which has the same
    #: multiplicity. Each channel then has as many transitions j′ → i′ as i → j, counted with the
    #: multiplicities of their sources, and as many out of i′ as out of i.
    mirror_images: Callable[[], Words] | None = None
    #: Where runs of states begin that have no transition among them, and the size; or None.
    wavefronts: Integers | None = None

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
    def write(self, start: int, stop: int, incoming: bool, block: RowBlock) -> None:
        """Fill the block with the rows start…stop−1. Several threads call this at once.

        The block has room for one entry more than the rows can hold.
        """

    def prepare(self) -> None:  # noqa: B027
        """Build whatever `write` looks things up in, before the threads start."""

    def reverse_channels(self, count: int) -> Integers | None:
        """If every transition has a reverse, the channel that undoes each of `count` channels."""
        return None

    def zero_range(self) -> ZeroRange | None:
        """The process, if these are the moves of one. Its weights are then tried first."""
        return None

    def multiplicity(self, start: int, stop: int) -> Floats:
        """How many configurations each state stands for, up to a common factor."""
        return np.ones(stop - start)

    def require_fit(self, states: int, channels: int) -> None:
        """Refuse a model with so many states and channels, if this is no pattern for it."""
        if self.size != states:
            raise ArgumentError(f"the pattern has size {self.size}, but the basis has {states}")


class EdgePattern(Pattern):
    """Transition k leads from state sources[k] to state targets[k], by channel channels[k].

    The `size` states and the channels are numbered from 0, in the model's order.
    """

    def __init__(
        self, size: int, sources: ArrayLike, targets: ArrayLike, channels: ArrayLike
    ) -> None:
        self._size = as_integer("size", size)
        self._edges = Edges(*map(_as_numbers, Edges._fields, (sources, targets, channels)))
        if len(set(lengths := list(map(len, self._edges)))) > 1:
            raise ArgumentError(f"sources, targets and channels differ in length: {lengths}")
        _require_below("sources", self._edges.sources, self._size, "state")
        _require_below("targets", self._edges.targets, self._size, "state")

    def require_fit(self, states: int, channels: int) -> None:
        super().require_fit(states, channels)
        _require_below("the pattern's channels", self._edges.channels, channels, "channel")

    @property
    def size(self) -> int:
        return self._size

    @cached_property
    def longest_row(self) -> int:
        return max(int(self._row_lengths(own).max()) for own in self._edges[:2])

    @property
    def entry_bound(self) -> int:
        return len(self._edges.sources)

    def write(self, start: int, stop: int, incoming: bool, block: RowBlock) -> None:
        with _sorting:
            starts, order = self._incoming if incoming else self._outgoing
        first, last = starts[start], starts[stop]
        places = slice(first, last) if order is None else order[first:last]
        block.ends[:] = starts[start + 1 : stop + 1] - first
        block.states[: last - first] = self._edges[0 if incoming else 1][places]
        block.channels[: last - first] = self._edges.channels[places]

    @cached_property
    def _outgoing(self) -> tuple[Integers, Integers | None]:
        return self._sorted(self._edges.sources, self._edges.targets)

    @cached_property
    def _incoming(self) -> tuple[Integers, Integers | None]:
        return self._sorted(self._edges.targets, self._edges.sources)

    def _sorted(self, own: Integers, other: Integers) -> tuple[Integers, Integers | None]:
        """Where each row starts, and the order of the transitions, unless they are in order."""
        starts = np.append(0, np.cumsum(self._row_lengths(own)))
        rising = (own[1:] > own[:-1]) | ((own[1:] == own[:-1]) & (other[1:] >= other[:-1]))
        return starts, None if rising.all() else np.lexsort((other, own))

    def _row_lengths(self, own: Integers) -> Integers:
        return np.bincount(own, minlength=self._size)


def _as_numbers(name: str, values: ArrayLike) -> Integers:
    with contextlib.suppress(TypeError, ValueError, OverflowError), np.errstate(invalid="ignore"):
        if (given := np.asarray(values)).ndim == 1:
            numbers = given if given.dtype == np.int32 else given.astype(np.int64, copy=False)
            if given.dtype.kind == "i" or (numbers == given).all():
                return numbers
    raise ArgumentError(f"{name} must list a whole number for each transition: {excerpt(values)}")


def _require_below(name: str, numbers: Integers, count: int, noun: str) -> None:
    """Kernels check no index. Read as unsigned, a negative number is too large as well."""
    if len(numbers) and (unsigned := numbers.view(f"u{numbers.itemsize}")).max() >= count:
        raise ArgumentError(
            f"{name} has {numbers[unsigned.argmax()]}, which is outside the "
            f"{counted(count, noun)}; they are numbered from 0"
        )
