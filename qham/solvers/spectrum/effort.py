"""The work that the search through one block may take, counted so that it never depends on a clock.

Its unit is one product of a sparse matrix's entry, which takes a little under a nanosecond.
"""

from qham.errors import ConvergenceError
from qham.runtime.progress import Progress
from qham.solvers.spectrum.block import MomentumBlock

_MOST_WORK = 5.5e10  # Under a minute, for the gap of a block of up to `_ORDINARY_SIZE` states.
_ORDINARY_SIZE = 300_000


class Effort:
    """More eigenvalues get more work. So do larger blocks, whose steps are more and dearer."""

    def __init__(self, block: MomentumBlock, count: int, progress: Progress) -> None:
        self.progress, self._block, self.spent = progress, block, 0.0
        self._most = _MOST_WORK * max(1, count / 2) * max(1, block.size / _ORDINARY_SIZE) ** 2
        #: The methods that have had some of it, in order.
        self.tried: list[str] = []

    @property
    def exhausted(self) -> bool:
        return self.spent > self._most

    def spend(self, work: float, method: str) -> None:
        """Call it before the work is done. Once none is left, it raises the `refusal`."""
        if not self.exhausted and method not in self.tried:
            self.tried.append(method)
        self.spent += work * (1 if self._block.real else 2)
        if self.exhausted:
            raise self.refusal()

    def refusal(self) -> ConvergenceError:
        return ConvergenceError(
            f"the lowest eigenvalues of {self._block} were not found with the work allowed, "
            f"after trying {', '.join(self.tried)}; try a smaller k or a smaller system"
        )

    def step(self, work: float, vectors: int) -> float:
        """The work of a Krylov step: its filter's, Gram–Schmidt's, and that of the Ritz values."""
        return work + 3 * vectors * self._block.size + 5 * vectors**3
