"""(H − pole)⁻¹ by sparse LU. One factorization serves the adjoint and every scaling of a block."""

from functools import cached_property

import numpy as np
from scipy.sparse import eye_array

from qham.errors import TooLargeError
from qham.numerics.arnoldi import LinearMap
from qham.numerics.dissection import Graph, Plan, cheapest_plan
from qham.numerics.sparse_lu import SparseLU
from qham.solvers.methods import Rejected
from qham.solvers.spectrum.block import MomentumBlock
from qham.solvers.spectrum.effort import Effort

_MOST_PRODUCTS = 2e10  # In one factorization. A search takes several, and hundreds of solves.
_MOST_KEPT = 2  # The left eigenvectors come back to the poles of the right ones.
# Above the lowest eigenvalue the matrix is indefinite, and a small pivot could spoil the factors.
_MOST_BACKWARD_ERROR = 1e-13
_MOST_BITS = 400  # In the ratio of two scalings, so that no solve overflows.
_MOST_DOUBTS = 3  # By trial: a rescaling may still mend the first few.
_METHOD = "sparse LU"


class Inverses:
    """The latest factorizations of one block."""

    def __init__(self, block: MomentumBlock, effort: Effort) -> None:
        self._block, self._effort = block, effort
        self._kept: dict[float, tuple[MomentumBlock, SparseLU]] = {}
        self._doubts = 0

    @cached_property
    def plan(self) -> Plan | None:
        """None if a factorization would take too long."""
        return cheapest_plan(Graph.of_matrix(self._block.matrix), _MOST_PRODUCTS)

    @property
    def poles(self) -> list[float]:
        return list(self._kept)

    @property
    def factoring_work(self) -> float:
        """In the unit of `Effort`, by measurement, as is `solving_work`."""
        assert self.plan
        return self.plan.work / 3 + 25 * self.plan.fill

    @property
    def solving_work(self) -> float:
        assert self.plan
        return 1.7 * self.plan.fill

    def at(self, pole: float, block: MomentumBlock, adjoint: bool) -> LinearMap:
        """The inverse for `block`, which may be scaled in any way."""
        kept = self._kept.pop(pole, None)
        if (
            not kept
            or np.abs(block.scaling.exponents - kept[0].scaling.exponents).max() > _MOST_BITS
        ):
            kept = self._factor(pole, block)
        factored, lu = self._kept[pole] = kept
        (new, new_exponents), (old, old_exponents) = block.scaling, factored.scaling
        ratios = np.ldexp(new / old, new_exponents - old_exponents)
        if adjoint:
            return lambda vector: lu.solve(vector.conj() * ratios, transposed=True).conj() / ratios
        return lambda vector: lu.solve(vector / ratios) * ratios

    def doubt(self) -> None:
        """Note a result that rounding may have made up. After a few, no more is factorized."""
        self._doubts += 1
        self._effort.hopeful = False
        if self._doubts > _MOST_DOUBTS:
            self.plan = None
            self._kept.clear()
            raise Rejected("its eigenvalues are too sensitive")

    def _factor(self, pole: float, block: MomentumBlock) -> tuple[MomentumBlock, SparseLU]:
        assert self.plan
        self._effort.spend(self.factoring_work, _METHOD)
        if len(self._kept) == _MOST_KEPT:
            del self._kept[self.poles[0]]
        shifted = block.matrix - pole * eye_array(block.size)
        try:
            lu = SparseLU(shifted, self.plan)
        except (TooLargeError, MemoryError):
            if not self._kept:
                raise Rejected("its factors do not fit in memory") from None
            self._kept.clear()
            return self._factor(pole, block)
        except RuntimeError:
            raise Rejected("the shifted matrix is singular") from None
        probe = np.random.default_rng(0).standard_normal(block.size).astype(shifted.dtype)
        solution = lu.solve(probe)
        allowed = _MOST_BACKWARD_ERROR * block.magnitude * np.linalg.norm(solution)
        if not np.linalg.norm(shifted @ solution - probe) <= allowed < np.inf:
            raise Rejected("the factors of the shifted matrix are inaccurate")
        return block, lu
