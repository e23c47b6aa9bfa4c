"""BLAS's number of threads, which is one setting for the whole process.

Calls that overlap share one limit. The first sets it, and the last gives the user's setting back.
"""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator

from threadpoolctl import ThreadpoolController

# Looking for the loaded libraries takes longer than a small eigenvalue problem.
_libraries = functools.cache(ThreadpoolController)
_lock = threading.Lock()
_limit = contextlib.ExitStack()
_holders = 0


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS and LAPACK to one thread."""
    global _holders
    with _lock:
        if not _holders:
            _limit.enter_context(_libraries().select(user_api="blas").limit(limits=1))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limit.close()


def _release() -> None:
    """The threads that held the limit do not survive a fork."""
    global _lock, _holders
    _lock, _holders = threading.Lock(), 0
    _limit.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_release)
