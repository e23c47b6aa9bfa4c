"""What the simulator needs of a model, and the threads that drive its runs."""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np

from qham.arrays import Floats, Integers
from qham.models.model import Counter
from qham.runtime.progress import Progress
from qham.runtime.threads import in_threads, spans

Item = TypeVar("Item")
Result = TypeVar("Result")

# About a tenth of a second, after which Python sees a Ctrl-C.
_WORK_PER_SLICE = 2e7
_FEWEST_BATCHES = 16  # Work for as many threads.
_ENTRIES_PER_BATCH = 2**18  # A batch's tally of 2 MB stays in the processor's cache.
#: What a kernel gets in place of a tally that nobody wants.
NO_TALLY = np.empty((0, 0))


class Setup(NamedTuple):
    """What to simulate. With `long_time`, another counter of the same mean rate will do."""

    model: Any
    counter: Counter | None
    initial: Any
    profile: Any
    species: str | None
    long_time: bool
    #: Whether the model and the start can do without a basis.
    direct: bool


@dataclass
class Batch:
    """Some runs that share a stream of random numbers. Each has a row of `state`."""

    rng: np.random.Generator
    state: Integers
    counted: Floats
    #: The length of the next slice of time, and a run's hops in unit time, as last seen.
    slice: float
    hop_rate: float
    hops: int = 0
    work: int = 0


class Simulator(ABC):
    """The random dynamics of one model, with a start and a counter."""

    #: The entries of a density profile, and the integers in the state of a run.
    sites: int
    state_size: int
    #: A run's hops in unit time, roughly, and a time in which each kind of hop can happen.
    pace: float
    settling_time: float
    #: With "extremes", even and odd runs start as far apart as they can.
    start_kind: Literal["stationary", "extremes", "given"]

    @abstractmethod
    def start(self, rng: np.random.Generator, runs: range) -> Integers:
        """The first state of each of these runs."""

    @abstractmethod
    def advance(self, batch: Batch, span: float, integral: Floats | None) -> None:
        """Move on by `span`, and add each run's occupation, integrated over it, to `integral`."""

    @abstractmethod
    def occupation(self, batch: Batch) -> Floats:
        """The particles on each site now, with a row for each run."""

    def counts(self, batch: Batch) -> Floats:
        """The counter, with a row for each run. Further columns hold counters of the same law."""
        return batch.counted[:, None].copy()


class Driver:
    """Cuts the runs into batches by size alone, so that the threads do not change the digits."""

    def __init__(self, process: Simulator, runs: int, seed: int) -> None:
        self.process, self._seed = process, seed
        longest = min(runs // _FEWEST_BATCHES, _ENTRIES_PER_BATCH // process.sites)
        self.groups = [range(*span) for span in spans(0, runs, max(1, longest))]
        self._stopped = threading.Event()

    def launch(self, runs: range) -> Batch:
        """One of the `groups` of runs, at time 0."""
        rng = np.random.Generator(
            np.random.SFC64(np.random.SeedSequence(self._seed, spawn_key=(runs.start,)))
        )
        pace = self.process.pace
        first_slice = _WORK_PER_SLICE / 64 / (pace * len(runs)) if pace else math.inf
        return Batch(rng, self.process.start(rng, runs), np.zeros(len(runs)), first_slice, pace)

    def advance(
        self, batch: Batch, span: float, progress: Progress, integral: Floats | None = None
    ) -> None:
        """Move a batch on, in slices that lengthen when little happens: a jam costs nothing."""
        while span > 0 and not self._stopped.is_set():
            piece, before = min(span, batch.slice), batch.work
            self.process.advance(batch, piece, integral)
            span -= piece
            work = batch.work - before
            if piece == batch.slice or work > _WORK_PER_SLICE:
                batch.slice = piece * min(8, _WORK_PER_SLICE / max(work, 1))
            progress.advance(piece * len(batch.state))

    def each(self, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """`work` on every item, in threads that all stop when one is interrupted."""

        def guarded(item: Item) -> Result:
            try:
                return work(item)
            except BaseException:
                self._stopped.set()
                raise

        try:
            return in_threads(guarded, items)
        except BaseException:
            self._stopped.set()
            raise


class Bins:
    """Groups of `width` neighbouring sites. The last may be narrower."""

    def __init__(self, sites: int, width: int) -> None:
        self._starts = np.arange(0, sites, min(width, sites))
        self.widths = np.diff(self._starts, append=sites)
        self.centres = self._starts + (self.widths + 1) / 2

    def sums(self, occupation: Floats) -> Floats:
        """The particles in each bin."""
        if len(self._starts) == occupation.shape[-1]:
            return occupation
        return np.add.reduceat(occupation, self._starts, axis=-1)


def settling_time(rates: Floats) -> float:
    """A time in which even the slowest of these rates acts a few times."""
    return 8 / float(rates[rates > 0].min()) if rates.any() else 1.0
