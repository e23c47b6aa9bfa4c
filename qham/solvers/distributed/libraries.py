"""PETSc and SLEPc, loaded on first use, and what this build of them can hold."""

import functools
import importlib
import os
from typing import Any

import numpy as np

from qham.errors import MissingExtraError, TooLargeError
from qham.messages import format_count

# Six of BiCGStab, two of the sweep, the right side, the solution, the border and the rates.
_VECTORS = 13


@functools.cache
def petsc() -> Any:
    # Its handler would answer a scheduler's request to stop with a crash report from every rank.
    load("petsc4py").init(["qham", "-no_signal_handler"])
    return load("petsc4py.PETSc")


def slepc() -> Any:
    return load("slepc4py.SLEPc")


def has_hypre() -> bool:
    return bool(petsc().Sys.hasExternalPackage("hypre"))


def require_indices(states: int, entries_on_rank: int) -> None:
    """Refuse what this build of PETSc cannot index."""
    limits = np.iinfo(petsc().IntType)
    wider = "build PETSc with --with-64-bit-indices" if limits.bits < 64 else "choose fewer states"
    build = f"this PETSc has {limits.bits}-bit indices, which cannot number"
    if states > limits.max:
        raise TooLargeError(f"{build} {format_count(states)} states; {wider}")
    if entries_on_rank > limits.max:
        raise TooLargeError(
            f"{build} {format_count(entries_on_rank)} transitions on one rank; "
            f"use more ranks, or {wider}"
        )


def matrix_bytes(size: int, entries: int) -> int:
    """The memory of one matrix on one rank."""
    index = np.dtype(petsc().IntType).itemsize
    return (8 + index) * (size + entries) + 7 * index * size


def solver_bytes(size: int, entries: int) -> int:
    """The memory of the first linear method on one rank."""
    return matrix_bytes(size, entries) + 8 * _VECTORS * size


def load(module: str) -> Any:
    """A module of the mpi extra."""
    # The ranks already fill the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        return importlib.import_module(module)
    except (ImportError, RuntimeError) as error:
        reason = str(error).partition("\n")[0]
        raise MissingExtraError(
            f"backend 'petsc' needs the mpi extra ({reason}); in qham's source folder run "
            'pip install ".[mpi]", after installing PETSc as docs/clusters.md describes'
        ) from None
