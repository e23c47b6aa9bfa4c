"""Run kernels on several threads.

Work is cut into blocks that depend on its size alone, and results come back in block order. So
the digits do not depend on the number of threads.
"""

import contextlib
import contextvars
import functools
import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

import numba

Item = TypeVar("Item")
Result = TypeVar("Result")

#: Products that a kernel may do at a stretch: a fraction of a second, after which Ctrl-C is heard.
WORK_BETWEEN_CHECKS = 2**28
# Long enough to hide the cost of handing a span to a thread.
_VECTOR_SPAN = 2**17
_sharers = contextvars.ContextVar("sharers", default=1)


def thread_count() -> int:
    """The number of threads: what `numba.set_num_threads` or NUMBA_NUM_THREADS asks for."""
    try:
        numba.threading_layer()
    except ValueError:
        # Nobody has called set_num_threads, and asking would start Numba's own threads.
        return int(numba.config.NUMBA_NUM_THREADS)
    return int(numba.get_num_threads())


@contextlib.contextmanager
def shared_among(processes: int) -> Iterator[None]:
    """Use only a share of the threads, unless NUMBA_NUM_THREADS has set their number."""
    token = _sharers.set(1 if "NUMBA_NUM_THREADS" in os.environ else processes)
    try:
        yield
    finally:
        _sharers.reset(token)


def threads_in_use() -> int:
    """This process's share of the threads."""
    return max(1, thread_count() // _sharers.get())


def in_threads(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`[work(item) for item in items]`, shared among the threads. `work` must not call this."""
    helpers = min(threads_in_use(), len(items)) - 1 if len(items) > 1 else 0
    if helpers <= 0:
        return [work(item) for item in items]
    results: list[Any] = [None] * len(items)
    tickets = itertools.count()
    stopped = False

    def drain() -> None:
        nonlocal stopped
        try:
            while not stopped and (index := next(tickets)) < len(items):
                results[index] = work(items[index])
        except BaseException:
            stopped = True
            raise

    # Each helper gets the caller's context, which holds NumPy's handling of float errors.
    pool = _pool(os.getpid())
    futures = [pool.submit(contextvars.copy_context().run, drain) for _ in range(helpers)]
    try:
        drain()
    finally:
        # Another caller may hold the pool, and a helper that has not started has nothing to do.
        futures = [future for future in futures if not future.cancel()]
        wait(futures)
    for future in futures:
        future.result()
    return results


def spans(start: int, stop: int, longest: int) -> list[tuple[int, int]]:
    """Cut start…stop into the fewest equal spans that are no longer than `longest`."""
    count = max(1, -((start - stop) // longest))
    return list(itertools.pairwise(start + (stop - start) * i // count for i in range(count + 1)))


def over_spans(work: Callable[[int, int], Result], size: int) -> list[Result]:
    """Call `work(start, stop)` on spans that cover a vector of this size."""
    return in_threads(lambda span: work(*span), spans(0, size, _VECTOR_SPAN))


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """A pool for each process, because threads do not survive a fork."""
    return ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS, thread_name_prefix="qham")
