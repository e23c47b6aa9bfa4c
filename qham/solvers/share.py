"""The rows of a table that one process holds, and all that refinement asks of a backend.

On one machine the share is the whole table. `distributed.rows` cuts it among MPI ranks.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from qham.generator.pattern import Floats
from qham.generator.rows import Rows, Words
from qham.generator.table import TransitionTable
from qham.runtime.kernels import kernel
from qham.runtime.ranks import ALONE, Ranks
from qham.solvers import singular
from qham.solvers.balance import detailed_balance, estimated_error
from qham.solvers.elimination import Elimination
from qham.solvers.singular import SingularSolver, Solution


class Solver(Protocol):
    """What `SingularSolver` offers, on the states of a share."""

    elimination: Elimination | None

    def solve(self, right_side: Floats, tolerance: float, forward: bool = False) -> Solution: ...
    def strengthen(self, failure: str) -> None: ...


class Share:
    """`size` of the `total` states of an irreducible chain, with the rates of `table`.

    The entries of `rows` number the share's own states first. After them, up to `extent`, come its
    ghosts: the states of other ranks that its transitions lead to.
    """

    ranks: Ranks = ALONE

    def __init__(self, table: TransitionTable) -> None:
        self.table = table
        self.size = self.extent = self.total = table.size

    @property
    def rows(self) -> Rows:
        return self.table.outgoing

    def multiplicity(self, start: int, stop: int) -> Floats:
        """How many configurations each of some own states stands for."""
        return self.table.pattern.multiplicity(start, stop)

    def largest_row_sum(self, values: Floats) -> float:
        """The greatest sum, over the transitions out of a state, of a value for each channel."""
        return self.ranks.max(_largest_row_sum(*self.rows, values))

    @cached_property
    def longest_row(self) -> int:
        """The most transitions out of any state."""
        return int(self.ranks.max(np.diff(self.rows.starts).max(initial=0)))

    @cached_property
    def fastest_escape(self) -> float:
        """The greatest total rate out of any state."""
        return self.largest_row_sum(self.table.weights)

    def fetch(self, vector: NDArray[Any]) -> None:
        """Copy the values of the ghosts from their owners, into a vector of length `extent`."""

    def collect(self, pairs: Floats) -> None:
        """Add what the ghosts hold to their owners, in a vector of pairs of length `extent`."""

    def solver(self) -> Solver:
        return SingularSolver(self.table)

    def balanced_weights(self) -> tuple[Floats, float] | None:
        """The weights that detailed balance gives, if it holds, and their relative error."""
        balance = detailed_balance(self.table)
        return balance and (balance.weights(), balance.error)

    @cached_property
    def estimated_balance_error(self) -> float:
        """An estimate of that error, which is often far below its bound; infinite across ranks."""
        balance = detailed_balance(self.table) if self.ranks is ALONE else None
        return np.inf if balance is None else estimated_error(self.table, balance)

    def require_memory(self, per_state: int, per_entry: int = 0, per_ghost: int = 16) -> None:
        """Refuse at once unless this much is free, besides what the rows and the solver take."""
        self.table.require_memory(per_state + singular.bytes_per_state(self.table), per_entry)

    def place_of_greatest(self, values: Floats) -> slice:
        """The one state with the greatest value, as a slice that is empty on the other ranks."""
        owner = int(np.argmax(self.ranks.every(values.max(initial=-np.inf))))
        place = int(np.argmax(values)) if owner == self.ranks.rank else len(values)
        return slice(place, min(place + 1, len(values)))


def as_share(subject: TransitionTable | Share) -> Share:
    """A share, or a table as the share of the only process."""
    return subject if isinstance(subject, Share) else Share(subject)


@kernel
def _largest_row_sum(starts: Words, entries: Words, shift: int, values: Floats) -> float:
    mask, largest = np.uint64((1 << shift) - 1), 0.0
    for i in range(len(starts) - 1):
        total = 0.0
        for k in range(starts[i], starts[i + 1]):
            total += values[entries[k] & mask]
        largest = max(largest, total)
    return largest
