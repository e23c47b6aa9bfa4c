"""MPI ranks that fail together.

Every exchange opens with a roll call. A rank that meets an error answers the next roll call with
it, so the others raise it too where they would have waited for ever. If they never come, as when
they are inside PETSc, it prints the error and has MPI end the job.
"""

import hashlib
import pickle
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from qham.errors import ArgumentError, QhamError
from qham.runtime import memory, progress, threads

Value = TypeVar("Value")

# How long a failed rank waits for the others: while they work, and once it is about to exit.
_PATIENCE_SECONDS, _EXIT_PATIENCE_SECONDS = 60.0, 10.0
# It sleeps between looks, so as to leave the core to those that still work.
_POLL_SECONDS = 0.005
# Marks an error that has been passed round already.
_ON_ALL_RANKS = "_qham_on_all_ranks"


class Ranks:
    """All the ranks of the job. Each must make the same calls in the same order.

    Making this silences every rank but the first.
    """

    def __init__(self) -> None:
        from mpi4py import MPI

        self._mpi = MPI
        self.comm, self._roll, self._exits = (MPI.COMM_WORLD.Dup() for _ in range(3))
        self.rank, self.count = self.comm.rank, self.comm.size
        self._on_this_machine = self.comm.Split_type(MPI.COMM_TYPE_SHARED).size
        if self.rank:
            progress.set_mode("silent")
        if self.count > 1:
            usual = sys.excepthook
            sys.excepthook = lambda *error: self.last_words(lambda: usual(*error))

    def every(self, value: Value) -> list[Value]:
        """The value that each rank gives, in the order of the ranks."""
        self.roll_call()
        return self.comm.allgather(value)

    def require_same(self, **arguments: Any) -> None:
        """Refuse arguments that differ between the ranks, such as unseeded random rates."""
        first, *others = self.every({name: _digest(value) for name, value in arguments.items()})
        for name in first:
            if any(other.get(name) != first[name] for other in others):
                raise ArgumentError(
                    f"{name} differs between the ranks, which must all make the same call; "
                    "seed any random numbers alike"
                )

    def swap(self, parcels: Sequence[Value]) -> list[Value]:
        """Send a small parcel to each rank, and return the one that each sent."""
        self.roll_call()
        return self.comm.alltoall(parcels)

    def exchange(
        self, sent: NDArray[Any], sent_counts: Any, received: NDArray[Any], received_counts: Any
    ) -> None:
        """Send consecutive runs of an array to the ranks in turn, and receive theirs likewise."""
        width = int(np.prod(sent.shape[1:]))
        self.roll_call()
        self.comm.Alltoallv([sent, width * sent_counts], [received, width * received_counts])

    def roll_call(self) -> None:
        """Raise the error of any rank that has failed. Call this before anything collective."""
        first = np.array([self.count])
        self._call_roll(first).Wait()
        if first[0] < self.count:
            raise self._spread(int(first[0]), None)

    @contextmanager
    def together(self) -> Iterator[None]:
        """Inside this, an error on one rank is raised on all."""
        neighbours = self._on_this_machine
        try:
            with memory.shared_among(neighbours), threads.shared_among(neighbours):
                yield
            self.roll_call()
        except BaseException as error:
            if vars(error).get(_ON_ALL_RANKS) or self.count == 1:
                raise
            first = np.array([self.rank])
            hurried = isinstance(error, KeyboardInterrupt)
            patience = _EXIT_PATIENCE_SECONDS if hurried else _PATIENCE_SECONDS
            if not _completes(self._call_roll(first), patience):
                print(f"qham: error on rank {self.rank}: {error!r}", file=sys.stderr)
                self._abort()
            if (agreed := self._spread(int(first[0]), error)) is error:
                raise
            raise agreed from None

    def last_words(self, say: Callable[[], object]) -> None:
        """Before a failing exit: `say` why once for the job, and leave no rank waiting."""
        if not _completes(self._exits.Ibarrier(), _EXIT_PATIENCE_SECONDS):
            say()
            self._abort()
        if self.rank == 0:
            say()
            sys.stderr.flush()
        # A launcher may end the job as soon as one rank exits.
        self._exits.Barrier()

    def _call_roll(self, first_failed: NDArray[Any]) -> Any:
        return self._roll.Iallreduce(self._mpi.IN_PLACE, first_failed, self._mpi.MIN)

    def _spread(self, failed: int, own: BaseException | None) -> BaseException:
        """The error of the rank `failed`, on every rank."""
        mine = own if failed == self.rank else None
        copy = self._roll.bcast(mine and _portable(mine), root=failed)
        error = mine or copy
        vars(error)[_ON_ALL_RANKS] = True
        if failed:
            error.add_note(f"This happened on rank {failed}.")
        return error

    def _abort(self) -> None:
        sys.stdout.flush()
        sys.stderr.flush()
        # The launcher needs a moment to pass the message on.
        time.sleep(0.2)
        self._mpi.COMM_WORLD.Abort(1)


def _completes(request: Any, seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not (done := request.Test()) and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)
    return done


def _digest(value: Any) -> bytes:
    content = value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode()
    return hashlib.sha256(content).digest()


def _portable(error: BaseException) -> BaseException:
    """The error, or its words if it would not survive the journey."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return QhamError(f"{type(error).__name__}: {error}")
