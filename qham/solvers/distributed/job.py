"""Starts MPI, PETSc and SLEPc, on first use."""

from __future__ import annotations

import functools
import importlib
import os
from typing import Any

from qham.errors import MissingExtraError
from qham.runtime import ranks
from qham.runtime.mpi import MpiRanks


def world() -> MpiRanks:
    """The ranks of this job. Without mpiexec there is one."""
    # MPI starts first, so that it ends last, and so that one rank alone says if PETSc is missing.
    _load("mpi4py.MPI")
    started = ranks.job if isinstance(ranks.job, MpiRanks) else MpiRanks()
    petsc()
    return started


@functools.cache
def petsc() -> Any:
    # Its handler would answer a scheduler's request to stop with a crash report from every rank.
    _load("petsc4py").init(["qham", "-no_signal_handler"])
    return _load("petsc4py.PETSc")


def slepc() -> Any:
    return _load("slepc4py.SLEPc")


def _load(module: str) -> Any:
    # The ranks already fill the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        return importlib.import_module(module)
    except (ImportError, RuntimeError) as error:
        reason = str(error).partition("\n")[0]
        raise MissingExtraError(
            f"backend 'petsc' needs the mpi extra ({reason}); in qham's source folder run "
            'pip install ".[mpi]", after building PETSc as docs/clusters.md describes'
        ) from None
