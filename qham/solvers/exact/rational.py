"""A chain in rational numbers, and the methods that factor its generator."""

from flint import fmpq, fmpq_mat

from qham.arguments import to_fmpq
from qham.generator.table import TransitionTable
from qham.solvers.exact.field_chain import Factors, FieldChain, RateRows, require_bytes
from qham.solvers.methods import Method

# A transition as Python objects: in the list of edges, in its row, and in the pinned matrix.
_BYTES_PER_TRANSITION = 600
# Up to here a dense solve takes less time than loading the sparse one.
_DENSE_STATES = 100


def require_room(table: TransitionTable) -> None:
    """Refuse a table whose transitions would not fit. Its factors are sized when they are due."""
    require_bytes(_BYTES_PER_TRANSITION * (table.pattern.entry_bound + table.size), table.size)


def chain(table: TransitionTable) -> FieldChain:
    """For an irreducible table."""
    require_room(table)
    return FieldChain(table, list(map(to_fmpq, table.rates)), fmpq(1), FACTORIZATIONS)


def _lifting(rates: RateRows, one: fmpq) -> Factors:
    # Its kernels take a while to load.
    from qham.solvers.exact.lifting import Lifting

    return Lifting(rates)


class _Dense:
    """Hᵀ, with 1 added to the last state's escape rate, which pins that state."""

    def __init__(self, rates: RateRows, one: fmpq) -> None:
        self._size = len(rates)
        self._matrix = fmpq_mat(self._size, self._size)
        for old, row in enumerate(rates):
            self._matrix[old, old] = sum(row.values()) + (old == self._size - 1)
            for new, rate in row.items():
                self._matrix[old, new] = -rate

    def weights(self) -> list[fmpq]:
        return self._solve(self._matrix.transpose(), [0] * (self._size - 1) + [1])

    def solve(self, right_side: list[fmpq]) -> list[fmpq]:
        return self._solve(self._matrix, right_side)

    def _solve(self, matrix: fmpq_mat, right_side: list[fmpq]) -> list[fmpq]:
        return list(matrix.solve(fmpq_mat(self._size, 1, right_side), algorithm="dixon").entries())


FACTORIZATIONS: tuple[Method[Factors], ...] = (
    Method("dense p-adic lifting", _Dense, lambda rates, _: len(rates) <= _DENSE_STATES),
    Method("sparse p-adic lifting", _lifting),
)
