"""The precisions of FLINT and mpmath: settings of the whole process, lent to one thread at a time.

All ball arithmetic runs inside `working_precision`, so that it neither depends on what the user has
set nor leaves that changed.
"""

import contextlib
import os
import threading
from collections.abc import Iterator

_lock = threading.RLock()


@contextlib.contextmanager
def working_precision(bits: int) -> Iterator[None]:
    """Compute with this many bits. It may be nested, but must not span a `yield`."""
    from flint import ctx

    with _lock, ctx.workprec(bits):
        yield


@contextlib.contextmanager
def one_thread_at_a_time() -> Iterator[None]:
    """For SymPy, which sets mpmath's precision for a moment whenever it evaluates a function.

    It does so even to find the sign of a number. Two threads would each restore what the other set.
    """
    with _lock:
        yield


def _renew_lock() -> None:
    """The thread that held the lock does not survive a fork."""
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)
