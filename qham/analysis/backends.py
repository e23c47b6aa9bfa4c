"""The choice between one process and the ranks of an MPI job."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from qham.analysis.start import read_start
from qham.arguments import BACKENDS, as_choice
from qham.errors import ArgumentError, ReducibleError
from qham.models.model import Model
from qham.runtime.ranks import ALONE, Ranks

if TYPE_CHECKING:
    from qham.solvers.distributed.rows import RankShare


def ranks_of(backend: str) -> Ranks:
    """Those who do the work. Every rank of the job must ask."""
    if as_choice("backend", backend, BACKENDS) == "serial":
        return ALONE
    from qham.solvers.distributed.job import world

    return world()


def require_floats(exact: bool) -> None:
    """For the PETSc backend."""
    if exact:
        raise ArgumentError(
            "backend 'petsc' computes in floats; for exact or symbolic results use backend 'serial'"
        )


def agree_on(model: Model) -> None:
    """Make sure that all ranks have the same chain, and know the same about it."""
    ranks, table = ranks_of("petsc"), model.table
    rates = table.rates if table.symbolic else table.weights
    ranks.require_same(model=(table.size, table.pattern.entry_bound))
    ranks.require_same(model=rates)
    # A serial call on one rank may have found this out.
    table.irreducible = ranks.any(table.irreducible)


def closed_class_share(model: Model, initial: Any, transients_matter: bool = False) -> RankShare:
    """This rank's share of the one closed class that the process ends in."""
    from qham.solvers.distributed import classes
    from qham.solvers.distributed.job import world
    from qham.solvers.distributed.rows import RankShare

    agree_on(model)
    start = None if initial is None else read_start(model, initial).states
    world().require_same(initial=start)
    share = RankShare.of(model.table, world())
    if model.table.irreducible:
        return share
    seen = np.ones(share.extent, dtype=bool) if start is None else classes.reached(share, start)
    recurrent = classes.recurrent_states(share, seen)
    if len(recurrent) > 1:
        first, second = map(model.basis.label, recurrent)
        raise ReducibleError(
            f"{'the chain has' if start is None else 'this start leads to'} several closed "
            f"classes, such as those of {first} and of {second}; with backend 'petsc', give as "
            "initial a state that leads to one of them only"
        )
    closed = classes.reached(share, np.array(recurrent))
    if transients_matter and share.ranks.any((seen & ~closed).any()):
        raise ArgumentError(
            "initial is a transient state, which backend 'petsc' does not follow here; "
            "start in the closed class, or use backend 'serial'"
        )
    return classes.restricted(share, closed)
