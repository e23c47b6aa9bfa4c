"""FLINT's precision, which is one setting for the whole process, borrowed by one thread at a time.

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


def _renew_lock() -> None:
    """The thread that held the lock does not survive a fork."""
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)
