"""Hierarchies from PyAMG, for chains like planes. Their cost grows only as the number of states.

Classical coarsening (Ruge and Stüben 1987) suits moves that go both ways, and diverges on a flow
that goes one way. For that there is approximate ideal restriction, or AIR (Manteuffel, Ruge and
Southworth 2018). Its coarse levels may fill up, so they are made one at a time.
"""

import numpy as np

from qham.arrays import Floats
from qham.numerics.bicgstab import Effort
from qham.numerics.geometry import Geometry
from qham.numerics.multigrid import Coarsening, Hierarchy, Level, off_diagonal
from qham.runtime.blas import one_blas_thread

#: For BiCGStab. A hierarchy that suits its chain gains a digit in a step or two.
EFFORT = Effort(4, 20)

# The levels with their transposes, and what PyAMG takes while it works.
_BYTES_PER_MOVE = 200
_COARSEST_SIZE = 100
# On planes the levels together have 2 to 5 times the moves of the finest.
_MOST_GROWTH = 8
# The share of the rates that have a reverse, from which classical coarsening converges. By trial.
_TWO_WAY = 0.15


def suits(geometry: Geometry) -> bool:
    """In more dimensions the coarse levels fill up, and aggregation does better."""
    return geometry.flat and geometry.has_room(_BYTES_PER_MOVE)


def hierarchy(chain: Level) -> Hierarchy | None:
    """For the chain made regular by a loss in one likely state. None if its levels fill up."""
    import pyamg
    from scipy.sparse import csr_array, csr_matrix, diags_array

    two_way = chain.rates.minimum(chain.rates.T).sum() >= _TWO_WAY * chain.escape.sum()
    coarsen = pyamg.ruge_stuben_solver if two_way else pyamg.air_solver
    losses, pinned = chain.losses.copy(), chain.likely_state()
    losses[pinned] += chain.escape[pinned]
    finest, coarsenings, moves = Level(chain.rates, losses), [], 0
    matrix = csr_matrix(diags_array(finest.diagonal) - finest.rates)
    while matrix.shape[0] > _COARSEST_SIZE:
        with np.errstate(all="ignore"):
            fine, *others = coarsen(matrix, max_levels=2, max_coarse=1).levels
        if not others or (moves := moves + others[0].A.nnz) > _MOST_GROWTH * finest.rates.nnz:
            return None
        matrix = csr_matrix(others[0].A)
        level = Level(off_diagonal(csr_array(-matrix)), matrix @ np.ones(matrix.shape[0]))
        coarsenings.append(Coarsening(csr_array(fine.R), csr_array(fine.P), level))
    if not np.isfinite(matrix.data).all():
        return None
    with one_blas_thread():
        inverse = np.linalg.pinv(matrix.toarray())

    def solve_coarsest(right_side: Floats, forward: bool) -> Floats:
        return np.einsum("ji,j" if forward else "ij,j", inverse, right_side)

    return Hierarchy(finest, coarsenings, solve_coarsest, w_cycle=False)
