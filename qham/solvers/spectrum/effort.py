"""The work that the search through one block may take, counted so that it never depends on a clock.

Its unit is one product of a sparse matrix's entry, which takes a little under a nanosecond.
A search that is converging has its work renewed, so only one that has stalled is refused.
"""

from qham.errors import ConvergenceError
from qham.runtime.progress import Progress
from qham.solvers.spectrum.block import MomentumBlock

# Under a minute, for the gap of a block of up to this many states and moves.
_MOST_WORK, _ORDINARY_SIZE, _ORDINARY_MOVES = 5.5e10, 300_000, 5_000_000
_PART_RENEWED = 0.5


class Effort:
    """More eigenvalues get more work. So do larger blocks, whose steps are more and dearer."""

    def __init__(self, block: MomentumBlock, count: int, progress: Progress) -> None:
        self.progress, self._block, self.spent = progress, block, 0.0
        scale = max(1, block.size / _ORDINARY_SIZE, len(block.moves.sources) / _ORDINARY_MOVES)
        self._most = self._allowance = _MOST_WORK * max(1, count / 2) * scale**2
        #: The methods that have had some of it, in order.
        self.tried: list[str] = []
        #: False once rounding seems to be the obstacle, which converging runs do not remove.
        self.hopeful = True

    def renew(self) -> None:
        """A run has gained a digit or an eigenvalue, so leave it the work for the next."""
        if self.hopeful:
            self._most = max(self._most, self.spent + _PART_RENEWED * self._allowance)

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
