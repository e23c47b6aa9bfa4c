"""The processes that work on one problem together. Here there is one; `mpi` has the many."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

Value = TypeVar("Value")


class Ranks:
    """Every rank must make the same calls in the same order, and each gets the same answers."""

    rank, count = 0, 1

    def every(self, value: Value) -> list[Value]:
        """The value that each rank gives, in the order of the ranks."""
        return [value]

    def sum(self, value: Any) -> Any:
        """The sum of a number or an array over the ranks."""
        first, *others = self.every(value)
        return sum(others, first)

    def max(self, values: Any) -> float:
        """The greatest entry on any rank, or NaN if there is one."""
        return self._extreme(values, "max", -float("inf"))

    def min(self, values: Any) -> float:
        """The least entry on any rank, or NaN if there is one."""
        return self._extreme(values, "min", float("inf"))

    def largest(self, values: Any) -> float:
        """The greatest absolute value, found without a copy."""
        return self.max([values.max(initial=0), -values.min(initial=0)])

    def any(self, condition: Any) -> bool:
        """Whether the condition holds on some rank."""
        return any(self.every(bool(condition)))

    def require_same(self, **arguments: Any) -> None:
        """Refuse arguments that differ between the ranks, such as unseeded random rates."""

    @contextmanager
    def together(self) -> Iterator[None]:
        """Inside this, an error on one rank is raised on all."""
        yield

    def last_words(self, say: Callable[[], object]) -> None:
        """Before a failing exit: `say` why once for the job, and leave no rank waiting."""
        say()

    def _extreme(self, values: Any, kind: str, neutral: float) -> float:
        import numpy as np

        extreme = getattr(np, kind)
        return float(extreme(self.every(extreme(np.asarray(values, float), initial=neutral))))


ALONE = Ranks()
#: Those who run this program: the ranks of MPI, once it has been started.
job = ALONE
