"""A generator as the iterative solvers see it: stored rows, and reductions over its states.

Solvers that keep to this class also run on a generator that `distributed` has cut into pieces.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from qham.arrays import DoubleDoubles, Floats
from qham.generator.rows import Rows, entry, row
from qham.generator.table import TransitionTable
from qham.generator.wavefronts import in_wavefronts
from qham.numerics.geometry import Geometry
from qham.runtime.kernels import kernel
from qham.solvers.graph.detailed_balance import Balance, detailed_balance, estimated_error
from qham.solvers.methods import Method


class SparseGenerator:
    """`size` of the `total` states of a table. Unless it is `whole`, others hold the rest.

    The entries of `rows` number these states first. After them, up to `extent`, come the ghosts:
    states held elsewhere that a transition leads to. A whole generator has none.
    """

    whole = True
    #: By the name of a job, the methods that take the place of its usual ones.
    methods: ClassVar[Mapping[str, Sequence[Method[Any]]]] = {}

    def __init__(self, table: TransitionTable) -> None:
        self.table = table
        self.size = self.extent = self.total = table.size

    @property
    def rows(self) -> Rows:
        return self.table.outgoing

    @cached_property
    def geometry(self) -> Geometry:
        return Geometry(self.rows)

    def in_wavefronts(self) -> "SparseGenerator":
        """The same chain, renumbered if that lets threads share its sweeps."""
        table = in_wavefronts(self.table) if self.whole else self.table
        return self if table is self.table else SparseGenerator(table)

    def multiplicity(self, start: int, stop: int) -> Floats:
        """How many configurations each of some states stands for."""
        return self.table.pattern.multiplicity(start, stop)

    def balance(self) -> Balance | None:
        """The weights that detailed balance gives, if it holds."""
        return detailed_balance(self.table)

    def estimated_error(self, balance: Balance) -> float:
        """Their relative error, counting only the paths that matter."""
        return estimated_error(self.table, balance)

    def require_memory(self, per_state: int, per_entry: int = 0, per_ghost: int = 16) -> None:
        """Refuse at once unless this much is free, besides what the rows take."""
        self.table.require_memory(per_state, per_entry)

    def update_ghosts(self, vector: NDArray[Any]) -> None:
        """Fill in the ghosts of a vector of length `extent`."""

    def add_ghosts_to_owners(self, vector: DoubleDoubles) -> None:
        """Add what the ghosts of a vector hold to the states that they stand for."""

    def gather(self, value: Any) -> list[Any]:
        """A value from each piece of the generator. The other reductions rest on this one."""
        return [value]

    def sum(self, value: Any) -> Any:
        """The sum of a number or an array over the pieces."""
        first, *others = self.gather(value)
        return sum(others, first)

    def any(self, condition: Any) -> bool:
        return any(self.gather(bool(condition)))

    def max(self, values: Any) -> float:
        """The greatest entry, or NaN if there is one."""
        return float(np.max(self.gather(np.asarray(values, float).max(initial=-np.inf))))

    def min(self, values: Any) -> float:
        """The least entry, or NaN if there is one."""
        return float(np.min(self.gather(np.asarray(values, float).min(initial=np.inf))))

    def max_norm(self, values: Any) -> float:
        """The greatest absolute value, found without a copy."""
        return self.max([values.max(initial=0), -values.min(initial=0)])

    def argmax(self, values: Floats) -> slice:
        """The one state with the greatest value, as a slice; an empty one if held elsewhere."""
        place = int(np.argmax(values))
        return slice(place, place + 1)

    def largest_row_sum(self, values: Floats) -> float:
        """The greatest sum, over the transitions out of a state, of a value for each channel."""
        return self.max(_largest_row_sum(self.rows, values))

    @cached_property
    def longest_row(self) -> int:
        """The most transitions out of any state."""
        return int(self.max(np.diff(self.rows.starts).max(initial=0)))

    @cached_property
    def fastest_escape(self) -> float:
        """The greatest total rate out of any state."""
        return self.largest_row_sum(self.table.weights)


@kernel
def _largest_row_sum(rows: Rows, values: Floats) -> float:
    largest = 0.0
    for i in range(len(rows.starts) - 1):
        total = 0.0
        for k in row(rows, i):
            total += values[entry(rows, k)[1]]
        largest = max(largest, total)
    return largest
