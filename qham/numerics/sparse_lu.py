"""SciPy's sparse LU in an order whose cost is known, for matrices that need no pivoting.

Those are the diagonally dominant ones and their scaled copies, such as a shifted generator.
"""

from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import splu

from qham.arrays import Numbers
from qham.messages import counted
from qham.numerics.dissection import Plan
from qham.runtime.memory import require_memory

# SuperLU copies its arrays as they grow.
_COPIES_OF_THE_FILL = 4


class SparseLU:
    """The factors of a real or complex matrix, for a plan from `dissection.cheapest_plan`."""

    def __init__(self, matrix: Any, plan: Plan) -> None:
        needed = bytes_needed(plan, matrix.dtype)
        require_memory(needed, f"the factors for {counted(len(plan.place), 'state')}")
        self._place, self._order = plan.place, np.argsort(plan.place)
        self._factors = splu(
            csr_array(matrix)[self._order][:, self._order].tocsc(),
            permc_spec="NATURAL",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )

    def solve(self, right_side: Numbers, transposed: bool = False) -> Numbers:
        """For a vector, or for each column of an array."""
        return self._factors.solve(right_side[self._order], "T" if transposed else "N")[self._place]


def bytes_needed(plan: Plan, dtype: Any) -> int:
    return _COPIES_OF_THE_FILL * (np.dtype(dtype).itemsize + 4) * plan.fill
