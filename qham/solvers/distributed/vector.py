"""A vector that the ranks hold in pieces."""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from qham.arguments import as_integer
from qham.arrays import Floats
from qham.errors import ArgumentError
from qham.messages import format_count
from qham.runtime.memory import require_memory
from qham.solvers.distributed.mpi import Ranks
from qham.solvers.distributed.rows import span_of


@dataclass(frozen=True, repr=False, eq=False)
class DistributedVector:
    """This rank holds `local`, the entries start…stop−1 of `size`."""

    local: Floats
    start: int
    stop: int
    size: int
    _ranks: Ranks

    def gather(self, root: int | None = None) -> Floats | None:
        """The whole vector: on every rank, or on `root` and None elsewhere. All ranks must call."""
        ranks, whole = self._ranks, None
        with ranks.together():
            if root is None or as_integer("root", root, maximum=ranks.count - 1) == ranks.rank:
                what = f"the whole vector of {format_count(self.size)} entries"
                require_memory(8 * self.size, what, "work on .local, each rank's own part")
                whole = np.empty(self.size)
            edges = [span_of(self.size, rank, ranks.count) for rank in range(ranks.count)]
            pieces = [whole, [stop - start for start, stop in edges]]
            ranks.roll_call()
            if root is None:
                ranks.comm.Allgatherv(self.local, pieces)
            else:
                ranks.comm.Gatherv(self.local, None if whole is None else pieces, root)
        return whole

    def __len__(self) -> int:
        return self.size

    def __array__(self, *arguments: Any, **options: Any) -> NoReturn:
        raise ArgumentError("this vector is spread over the ranks; use .local or .gather()")

    def __repr__(self) -> str:
        return f"DistributedVector(start={self.start}, stop={self.stop}, size={self.size})"
