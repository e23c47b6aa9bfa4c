"""Stationary averages over time, with a warm-up that lasts until the runs forget their start."""

import math

import numpy as np
from scipy import special

from qham.analysis.simulation.process import Batch, Bins, Driver, Simulator
from qham.analysis.simulation.results import Estimate, TimeAverages
from qham.arrays import Floats
from qham.errors import ConvergenceError
from qham.runtime.memory import require_memory
from qham.runtime.progress import Progress
from qham.solvers.methods import Evidence

# Relaxation is judged on the counter and on the density in this many parts of the lattice.
_PARTS = 8
_FALSE_ALARM = 2e-4  # For each of those nine t-tests, so one steady window in 500 fails.
_WARMUP_FACTOR = 5  # The warm-up's work beside max_hops. A bias is worse than noise.
_UNSEEN_DRIFT = 1e-9  # Runs without noise, as in a jam, still differ by the rounding of long sums.
# The first window's hops for each run, at most, and the work spent waiting for the rarest hop.
_FIRST_HOPS, _WAITING_WORK = 1e5, 1e8


class _Window:
    """What each run has gathered since the warm-up: its counter, then its time on each site."""

    def __init__(self, process: Simulator, first: Floats, second: Floats, span: float) -> None:
        self._process, self._parts = process, Bins(process.sites, -(-process.sites // _PARTS))
        self.early, self.late = first, second
        self.early_span = self.late_span = span / 2

    @property
    def span(self) -> float:
        return self.early_span + self.late_span

    def extend(self, gathered: Floats, span: float) -> None:
        """Add a stretch, and keep the earlier and the later part of similar length."""
        if span + self.late_span > 3 * self.early_span:
            self.early, self.early_span = self.early + self.late, self.span
            self.late, self.late_span = gathered, span
        else:
            self.late, self.late_span = self.late + gathered, self.late_span + span

    def means(self, view: Bins) -> Floats:
        return _binned((self.early + self.late) / self.span, view)

    def memory(self, view: Bins) -> Estimate:
        """What is left of the start: half the gap between the two extremes, or else the drift."""
        if self._process.start_kind == "extremes":
            means = self.means(view)
            even, odd = Estimate.from_runs(means[::2]), Estimate.from_runs(means[1::2])
            return Estimate((even.value - odd.value) / 2, np.hypot(even.error, odd.error) / 2)
        drift = self.early / self.early_span - self.late / self.late_span
        return Estimate.from_runs(_binned(drift, view))

    def is_steady(self) -> bool:
        if self._process.start_kind == "stationary":
            return True
        memory, runs = self.memory(self._parts), len(self.early)
        limit = -special.stdtrit(runs - 2, _FALSE_ALARM / 2)
        scale = np.abs(self.means(self._parts)).max(axis=0)
        scale[1:] = scale[1:].max()
        return bool((np.abs(memory.value) <= limit * memory.error + _UNSEEN_DRIFT * scale).all())


class _Runs:
    """All the runs, moved on together."""

    def __init__(self, process: Simulator, runs: int, seed: int) -> None:
        require_memory(8 * runs * (8 * process.sites + process.state_size), f"{runs:,} runs")
        self.process, self.elapsed = process, 0.0
        self._driver = Driver(process, runs, seed)
        self._batches = self._driver.each(self._driver.launch, self._driver.groups)

    @property
    def work(self) -> int:
        return sum(batch.work for batch in self._batches)

    @property
    def hops(self) -> int:
        return sum(batch.hops for batch in self._batches)

    @property
    def first_span(self) -> float:
        process = self.process
        affordable = max(_FIRST_HOPS, 10 * process.state_size) / (process.pace or math.inf)
        return min(process.settling_time, affordable or math.inf)

    def is_hasty(self, span: float) -> bool:
        """Whether a span is too short for the slowest rate to act, and a longer one is cheap."""
        return span < self.process.settling_time and self.work < _WAITING_WORK

    def gather(self, span: float, progress: Progress) -> Floats:
        def advance(batch: Batch) -> Floats:
            integral = np.zeros((len(batch.state), self.process.sites))
            before = self.process.counts(batch)[:, 0]
            self._driver.advance(batch, span, progress, integral)
            return np.column_stack([self.process.counts(batch)[:, 0] - before, integral])

        self.elapsed += span
        return np.vstack(self._driver.each(advance, self._batches))

    def window(self, span: float, progress: Progress) -> _Window:
        first, second = self.gather(span / 2, progress), self.gather(span / 2, progress)
        return _Window(self.process, first, second, span)

    def relax(self, span: float, most_work: float, progress: Progress) -> _Window:
        """Run ever longer windows until one is steady or the work is spent, and return the last."""
        # A drift shows only over a time like that which has passed; a gap between starts, at once.
        growth = 0.25 if self.process.start_kind == "extremes" else 1.0
        while True:
            window = self.window(max(span, growth * self.elapsed), progress)
            if (window.is_steady() and not self.is_hasty(self.elapsed)) or self.work >= most_work:
                return window


def ensemble_warmup(process: Simulator, seed: int, max_hops: float) -> float:
    """The time to forget the start, with a margin: a large ensemble sees what 32 runs cannot."""
    runs = _Runs(process, 32, seed)
    with Progress("warm-up", unit="time units") as progress:
        window = runs.relax(runs.first_span, _WARMUP_FACTOR * max_hops, progress)
    if not window.is_steady():
        raise ConvergenceError(
            "the chain did not reach its stationary state within max_hops; "
            "raise that, or give initial or warmup"
        )
    return 3 * runs.elapsed


def time_averages(
    process: Simulator,
    bins: Bins,
    runs: int,
    seed: int,
    warmup: float | None,
    duration: float | None,
    rtol: float,
    max_hops: float,
) -> TimeAverages:
    """Warm up, then measure for `duration`, or until `rtol` is met or `max_hops` are spent."""
    ensemble = _Runs(process, runs, seed)
    judged = warmup is None and process.start_kind != "stationary"
    most_work, span = _WARMUP_FACTOR * max_hops, ensemble.first_span
    known = None if judged or duration is None else runs * (duration + (warmup or 0))
    with Progress("simulation", known, unit="time units") as progress:
        if warmup:
            ensemble.gather(warmup, progress)
        while True:
            if judged:
                span = ensemble.relax(span, most_work, progress).span
            spent = ensemble.work
            window = ensemble.window(duration or span, progress)
            while duration is None and (not judged or window.is_steady()):
                work = ensemble.work - spent
                wanted = _shortfall(window, bins) / rtol**2
                wanted = math.inf if ensemble.is_hasty(window.span) else wanted
                if wanted <= 1 or work > 0.9 * max_hops or (not work and wanted < math.inf):
                    break
                # Aiming past the target keeps a lucky small error from ending the run.
                extra = window.span * (min(1.3 * wanted, 4, max_hops / max(work, 1)) - 1)
                window.extend(ensemble.gather(extra, progress), extra)
            relaxed = window.is_steady()
            if relaxed or not judged or ensemble.work >= most_work:
                break

    widened = "" if relaxed else ", widened because they still remember their start"
    Evidence("estimate", f"standard errors over {runs} runs{widened}").report("simulation")
    whole = Bins(process.sites, process.sites)
    profile, overall = (_estimates(window, view, relaxed) for view in (bins, whole))
    return TimeAverages(
        sites=bins.centres,
        density=profile[1:],
        mean_density=overall[1],
        current=overall[0],
        relaxed=relaxed,
        warmup=max(0.0, ensemble.elapsed - window.span) if judged else warmup or 0.0,
        duration=window.span,
        runs=runs,
        hops=ensemble.hops,
    )


def _binned(gathered: Floats, bins: Bins) -> Floats:
    return np.column_stack([gathered[:, 0], bins.sums(gathered[:, 1:]) / bins.widths])


def _estimates(window: _Window, bins: Bins, relaxed: bool) -> Estimate:
    estimate = Estimate.from_runs(window.means(bins))
    if relaxed:
        return estimate
    return Estimate(estimate.value, np.hypot(estimate.error, window.memory(bins).value))


def _shortfall(window: _Window, bins: Bins) -> float:
    """The square of the larger relative error: that of the profile, or that of the counter's rate.

    A rate that is lost in its own noise, as at p = q, is left out: no time would resolve it.
    """
    estimate = Estimate.from_runs(window.means(bins))
    rate, profile = estimate[0], estimate[1:]
    size = math.sqrt(np.mean(profile.value**2))
    relative = math.sqrt(np.mean(profile.error**2)) / size if size else 0.0
    if abs(rate.value) > 5 * rate.error:
        relative = max(relative, rate.error / abs(rate.value))
    return relative**2
