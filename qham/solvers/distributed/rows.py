"""One rank's rows, and the exchange of values with the ranks that they lead to."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from qham.arrays import DoubleDoubles, Floats, Integers
from qham.generator.rows import Rows, build_rows, word_type
from qham.generator.table import TransitionTable
from qham.messages import format_count
from qham.numerics import double_double
from qham.runtime.memory import require_memory
from qham.runtime.threads import spans
from qham.solvers.distributed.libraries import petsc, require_indices, solver_bytes
from qham.solvers.distributed.mpi import Ranks
from qham.solvers.sparse_generator import SparseGenerator

# Scratch arrays of this length stay at a few megabytes.
_ENTRIES_AT_ONCE = 2**18
# What the least demanding caller keeps for each state. A table is refused if even that cannot fit.
_LEAST_BYTES_PER_STATE = 48
#: A ghost's value on its way, and what PETSc keeps of it.
BYTES_PER_GHOST = 32


class DistributedGenerator(SparseGenerator):
    """The states first…first+size−1 of a chain whose ranks hold consecutive runs of them.

    `ghosts` has the numbers in that chain of the other states in `rows`, rising. A row keeps the
    order of those numbers. The states come from the rows `span` of the table: all of them, or
    those at the places `kept` in it.
    """

    whole = False
    #: The matrix of the linear solves: whether it is H or Hᵀ, PETSc's object, the escape rates.
    jumps: tuple[bool, Any, Floats] | None = None

    def __init__(
        self,
        table: TransitionTable,
        ranks: Ranks,
        rows: Rows,
        ghosts: Integers,
        kept: Integers | None = None,
    ) -> None:
        self.table, self.ranks, self._rows = table, ranks, rows
        self.ghosts, self.kept = ghosts, kept
        self.span = span_of(table.size, ranks.rank, ranks.count)
        self.size, self.extent = rows.size, rows.size + len(ghosts)
        #: Where each rank's states begin, and where the last one's end.
        self.firsts = np.cumsum([0, *ranks.every(self.size)])
        self.first, self.total = int(self.firsts[ranks.rank]), int(self.firsts[-1])
        self._borrowed_counts = np.diff(np.searchsorted(ghosts, self.firsts))
        self._lent_counts = np.array(ranks.swap(self._borrowed_counts.tolist()))
        self._lent = np.empty(self._lent_counts.sum(), dtype=np.int64)
        ranks.exchange(ghosts, self._borrowed_counts, self._lent, self._lent_counts)
        self._lent -= self.first

    @classmethod
    def of(cls, table: TransitionTable, ranks: Ranks) -> Self:
        """Build this rank's rows of a table, or refuse before anything is allocated."""
        # PETSc cannot free what earlier calls have dropped until all the ranks ask at once.
        ranks.roll_call()
        petsc().garbage_cleanup(ranks.comm)
        first, stop = span_of(table.size, ranks.rank, ranks.count)
        size, entries = -(-table.size // ranks.count), table.pattern.entry_bound // ranks.count
        require_indices(table.size, size + entries)
        word = np.dtype(word_type(table.pattern, len(table.rates))[0]).itemsize
        own = word * (size + entries) + _LEAST_BYTES_PER_STATE * size
        require_on_each(ranks, table.size, own + solver_bytes(size, entries))
        rows = build_rows(table.pattern, table.live, incoming=False, span=(first, stop))
        ghosts = find_ghosts(rows, first)
        return cls(table, ranks, _renumbered(rows, first, ghosts), ghosts)

    @property
    def rows(self) -> Rows:
        return self._rows

    def multiplicity(self, start: int, stop: int) -> Floats:
        first, pattern = self.span[0], self.table.pattern
        if self.kept is None or start == stop:
            return pattern.multiplicity(first + start, first + stop)
        states = first + self.kept[start:stop]
        return pattern.multiplicity(states[0], states[-1] + 1)[states - states[0]]

    def update_ghosts(self, vector: NDArray[Any]) -> None:
        sent = vector[self._lent]
        self.ranks.exchange(sent, self._lent_counts, vector[self.size :], self._borrowed_counts)

    def add_ghosts_to_owners(self, vector: DoubleDoubles) -> None:
        for places, terms in self.returned(vector):
            double_double.add_by_place(vector, places, terms)

    def gather(self, value: Any) -> list[Any]:
        return self.ranks.every(value)

    def argmax(self, values: Floats) -> slice:
        owner = np.argmax(self.gather(values.max(initial=-np.inf)))
        return super().argmax(values) if owner == self.ranks.rank else slice(0)

    def returned(self, vector: NDArray[Any]) -> Iterator[tuple[Integers, NDArray[Any]]]:
        """For each rank, the own states that are its ghosts, and what its vector holds for them."""
        received = np.empty((len(self._lent), *vector.shape[1:]), dtype=vector.dtype)
        self.ranks.exchange(vector[self.size :], self._borrowed_counts, received, self._lent_counts)
        ends = np.cumsum(self._lent_counts)
        for start, stop in zip(ends - self._lent_counts, ends, strict=True):
            for a, b in spans(start, stop, _ENTRIES_AT_ONCE):
                yield self._lent[a:b], received[a:b]

    def require_memory(self, per_state: int, per_entry: int = 0, per_ghost: int = 16) -> None:
        entries = len(self.rows.entries)
        own = per_state * self.size + per_entry * entries + solver_bytes(self.size, entries)
        self.require_bytes(own + (per_ghost + BYTES_PER_GHOST) * len(self.ghosts))

    def require_bytes(self, needed: int) -> None:
        """Refuse unless every rank has the bytes that it asks for."""
        require_on_each(self.ranks, self.total, needed)

    def numbers(self) -> Integers:
        """The number in the whole chain of each own state and each ghost."""
        return np.concatenate([np.arange(self.first, self.first + self.size), self.ghosts])


def span_of(size: int, rank: int, count: int) -> tuple[int, int]:
    """The rows of a table that one of `count` ranks builds."""
    return size * rank // count, size * (rank + 1) // count


def require_on_each(ranks: Ranks, states: int, needed: int) -> None:
    """No rank goes on to allocate while another on its machine is still reading what is free."""
    ranks.roll_call()
    what = f"each rank's share of {format_count(states)} states"
    require_memory(needed, what, "spread the ranks over more machines, or choose a smaller system")
    ranks.roll_call()


def find_ghosts(rows: Rows, first: int) -> Integers:
    """The states outside first…first+size−1 that these rows lead to, rising."""
    found, merged = [np.zeros(0, dtype=np.int64)], 0
    for start, stop in spans(0, len(rows.entries), _ENTRIES_AT_ONCE):
        states = (rows.entries[start:stop] >> rows.shift).astype(np.int64)
        found.append(_distinct(states[(states < first) | (states >= first + rows.size)]))
        if sum(map(len, found)) > 2 * merged + _ENTRIES_AT_ONCE:
            found = [_distinct(np.concatenate(found))]
            merged = len(found[0])
    return _distinct(np.concatenate(found))


def _distinct(states: Integers) -> Integers:
    """Sorting is several times quicker than the hash table behind `np.unique`."""
    states.sort()
    return states[np.diff(states, prepend=-1) > 0]


def _renumbered(rows: Rows, first: int, ghosts: Integers) -> Rows:
    """Number the own states from 0 and the ghosts after them, in narrower words if those do."""
    narrow = max((rows.size + len(ghosts)) << rows.shift, len(rows.entries)) < 2**32
    word = np.dtype(np.uint32) if narrow else rows.entries.dtype
    entries = rows.entries if word == rows.entries.dtype else np.empty(len(rows.entries), word)
    for start, stop in spans(0, len(entries), _ENTRIES_AT_ONCE):
        old = rows.entries[start:stop].astype(np.int64)
        places = (old >> rows.shift) - first
        outside = (places < 0) | (places >= rows.size)
        places[outside] = rows.size + np.searchsorted(ghosts, places[outside] + first)
        entries[start:stop] = places << rows.shift | old & ((1 << rows.shift) - 1)
    return Rows(rows.starts.astype(word, copy=False), entries, rows.shift)
