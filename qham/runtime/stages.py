"""Work in stages, each of which threads share, and which begins when the one before has ended.

A stage may last microseconds, so the threads wait for each other inside a kernel. A thread takes a
task only once it can run, and so holds none while it waits. Any thread may then come late or leave:
to sleep, if the cores are busy and the wait is long, or for Ctrl-C. The others finish without it.
"""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qham.arrays import Integers
from qham.runtime.intrinsics import atomic_increment, atomic_read, compare_and_swap
from qham.runtime.kernels import inlined, kernel
from qham.runtime.threads import in_threads, threads_in_use

# Shorter tasks cost more to hand over than they save. Longer ones keep the other threads waiting.
_SHORTEST_TASK, _LONGEST_TASK = 2**7, 2**12
# Some tens of microseconds, in which any task ends unless its thread has lost its core.
_MOST_SPINS = 2**17
_SLEEP_SECONDS = 1e-4
# The counters of the tasks that were taken and ended, in different lines of the cache.
_TAKEN, _ENDED = 0, 16


class Queue(NamedTuple):
    """Task t is the items cuts[t]…cuts[t+1]−1, and may begin when `after[t]` tasks have ended."""

    cuts: Integers
    after: Integers
    counters: Integers


class Stages:
    """Stage s is the items bounds[s]…bounds[s+1]−1. Unless `shared`, they are done in order."""

    def __init__(self, bounds: Integers, shared: bool) -> None:
        self._threads = threads_in_use() if shared else 1
        if self._threads == 1:
            self._cuts, self._after = bounds[[0, -1]], np.zeros(1, dtype=np.int64)
            return
        lengths = np.diff(bounds)
        even = -(-lengths // (_LONGEST_TASK * self._threads)) * self._threads
        tasks = np.maximum(1, np.minimum(even, lengths // _SHORTEST_TASK))
        stage = np.repeat(np.arange(len(tasks)), tasks)
        self._after = (np.cumsum(tasks) - tasks)[stage]
        place = np.arange(len(stage)) - self._after
        self._cuts = np.append(bounds[stage] + lengths[stage] * place // tasks[stage], bounds[-1])

    def run(self, work: Callable[..., None], *arguments: Any) -> None:
        """`work(queue, *arguments)` is a kernel that loops over `take_task` and `next_task`."""
        queue = Queue(self._cuts, self._after, np.zeros(_ENDED + 1, dtype=np.int64))

        def drain(_: int) -> None:
            work(queue, *arguments)
            while queue.counters[_TAKEN] < len(queue.after):
                time.sleep(_SLEEP_SECONDS)
                work(queue, *arguments)

        in_threads(drain, range(self._threads))


@kernel
def take_task(queue: Queue) -> tuple[Any, Any]:
    """Where a task starts and stops. The two are equal if it is time to leave."""
    first = last = np.uint64(0)
    for _ in range(_MOST_SPINS):
        task = atomic_read(queue.counters, _TAKEN)
        if task == len(queue.after):
            break
        ready = atomic_read(queue.counters, _ENDED) >= queue.after[task]
        if ready and compare_and_swap(queue.counters, _TAKEN, task, task + 1):
            first, last = np.uint64(queue.cuts[task]), np.uint64(queue.cuts[task + 1])
            break
    return first, last


@inlined
def next_task(queue: Queue) -> tuple[Any, Any]:
    """End a task, and take another."""
    atomic_increment(queue.counters, _ENDED)
    return take_task(queue)
