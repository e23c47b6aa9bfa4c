"""Who does the work: here one process. `distributed` has the same for the ranks of an MPI job."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from qham.arrays import Floats, Integers
    from qham.generator.table import TransitionTable
    from qham.models.model import Model
    from qham.solvers.sparse_generator import SparseGenerator


class ClosedClass(NamedTuple):
    """Its states among those of `Backend.span` (None for all), and a way to build its generator."""

    states: Integers | None
    generator: Callable[[], SparseGenerator]


class Backend:
    """It hands the solvers their generators, and the caller its results."""

    #: Whether this process holds every state, and whether it is the one to print and save.
    whole = speaks = True

    @contextmanager
    def together(self, **arguments: Any) -> Iterator[None]:
        """Work for which all processes must give the same arguments, and all fail alike."""
        yield

    def agree_on(self, table: TransitionTable, exact: bool = False, **arguments: Any) -> None:
        """Refuse a chain or arguments that differ between processes, or exact work it cannot do."""

    def closed_classes(
        self, model: Model, start: Integers | None, transients_matter: bool = False
    ) -> list[ClosedClass]:
        """Those that the start leads to. A backend may refuse several, or a transient start."""
        from qham.solvers.graph.closed_classes import closed_classes
        from qham.solvers.sparse_generator import SparseGenerator

        def generator(states: Integers | None) -> SparseGenerator:
            return SparseGenerator(table if states is None else table.restricted(states))

        table = model.table
        found = [None] if table.irreducible else closed_classes(table, start)
        return [ClosedClass(states, partial(generator, states)) for states in found]

    def span(self, size: int) -> tuple[int, int]:
        """Where this process's part of a vector starts and stops."""
        return 0, size

    def vector(self, part: Floats, size: int) -> Any:
        """A vector as the user gets it."""
        return part

    def last_words(self, say: Callable[[], object], status: int = 1) -> int:
        """Before a failing exit: `say` why, once for all processes, and agree on the status."""
        say()
        return status


SERIAL = Backend()
#: The backend that runs this program: that of MPI, once it has been started.
running = SERIAL
