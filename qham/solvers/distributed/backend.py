"""The backend "petsc"."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np

from qham.arrays import Floats, Integers
from qham.errors import ArgumentError, ReducibleError
from qham.generator.table import TransitionTable
from qham.models.model import Model
from qham.solvers import backend
from qham.solvers.backend import Backend, ClosedClass
from qham.solvers.distributed import detailed_balance, krylov, perron, recurrence
from qham.solvers.distributed.libraries import load, petsc
from qham.solvers.distributed.mpi import Ranks
from qham.solvers.distributed.rows import DistributedGenerator, span_of
from qham.solvers.distributed.vector import DistributedVector
from qham.solvers.graph.detailed_balance import Balance


def started() -> PetscBackend:
    """The backend of this job. Without mpiexec it has one rank."""
    # MPI starts first, so that it ends last, and so that one rank alone says if PETSc is missing.
    load("mpi4py.MPI")
    if not isinstance(backend.running, PetscBackend):
        backend.running = PetscBackend()
    petsc()
    return backend.running


class _PetscGenerator(DistributedGenerator):
    methods: ClassVar = {
        "linear": krylov.METHODS,
        "perron": perron.METHODS,
        "newton": perron.STEP_METHODS,
    }
    balance = detailed_balance.detailed_balance

    def estimated_error(self, balance: Balance) -> float:
        return balance.error_along(self.max(balance.depth), self.total)


class PetscBackend(Backend):
    whole = False

    def __init__(self) -> None:
        self.ranks = Ranks()
        self.speaks = self.ranks.rank == 0

    @contextmanager
    def together(self, **arguments: Any) -> Iterator[None]:
        with self.ranks.together():
            if arguments:
                self.ranks.require_same(**arguments)
            yield

    def agree_on(self, table: TransitionTable, exact: bool = False, **arguments: Any) -> None:
        if exact:
            raise ArgumentError(
                "backend 'petsc' computes in floats; "
                "for exact or symbolic results use backend 'serial'"
            )
        self.ranks.require_same(model=(table.size, table.pattern.entry_bound))
        self.ranks.require_same(model=table.rates if table.symbolic else table.weights, **arguments)
        # A serial call on one rank may have found this out.
        table.irreducible = any(self.ranks.every(table.irreducible))

    def closed_classes(
        self, model: Model, start: Integers | None, transients_matter: bool = False
    ) -> list[ClosedClass]:
        self.agree_on(model.table, initial=start)
        generator: DistributedGenerator = _PetscGenerator.of(model.table, self.ranks)
        if model.table.irreducible:
            return [ClosedClass(None, lambda: generator)]
        everywhere = np.ones(generator.extent, dtype=bool)
        seen = everywhere if start is None else recurrence.reached(generator, start)
        if len(recurrent := recurrence.recurrent_states(generator, seen)) > 1:
            first, second = map(model.basis.label, recurrent)
            raise ReducibleError(
                f"{'the chain has' if start is None else 'this start leads to'} several closed "
                f"classes, such as those of {first} and of {second}; with backend 'petsc', give as "
                "initial a state that leads to one of them only"
            )
        closed = recurrence.reached(generator, np.array(recurrent))
        if transients_matter and generator.any((seen & ~closed).any()):
            raise ArgumentError(
                "initial is a transient state, which backend 'petsc' does not follow here; "
                "start in the closed class, or use backend 'serial'"
            )
        generator = recurrence.restricted(generator, closed)
        return [ClosedClass(generator.kept, lambda: generator)]

    def span(self, size: int) -> tuple[int, int]:
        return span_of(size, self.ranks.rank, self.ranks.count)

    def vector(self, part: Floats, size: int) -> DistributedVector:
        return DistributedVector(part, *self.span(size), size, self.ranks)

    def last_words(self, say: Callable[[], object], status: int = 1) -> int:
        self.ranks.last_words(say)
        return self.ranks.every(status)[0]
