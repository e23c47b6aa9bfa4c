"""What a simulation returns. Every error is a standard error over independent runs."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from qham.arrays import Floats


@dataclass(frozen=True, repr=False, eq=False)
class Estimate:
    """A `value` and its standard `error`: two numbers, or two arrays that are indexed together.

    >>> Estimate(0.123456, 0.00123)
    0.1235 ± 0.0012
    """

    value: Any
    error: Any

    @classmethod
    def from_runs(cls, samples: Floats) -> Estimate:
        """The mean over the first axis. One run alone has an error of NaN."""
        runs, mean = len(samples), samples.mean(axis=0)
        # `hypot` adds squares without overflow, whatever the unit of time.
        spread = np.hypot.reduce(samples - mean, axis=0)
        return cls(mean, spread / (math.sqrt(runs * (runs - 1)) or math.nan))[...]

    def __getitem__(self, index: Any) -> Estimate:
        value, error = (np.asarray(part)[index] for part in (self.value, self.error))
        return Estimate(value, error) if np.ndim(value) else Estimate(float(value), float(error))

    def __repr__(self) -> str:
        if np.ndim(self.value):
            if np.ndim(self.value) == 1 and len(self.value) <= 8:
                return repr([self[i] for i in range(len(self.value))])
            return f"<Estimate of shape {np.shape(self.value)}: see .value and .error>"
        if not self.error > 0:
            return f"{self.value:.10g} ± {self.error:g}"
        decimals = 1 - math.floor(math.log10(self.error))
        if 0 <= decimals <= 8:
            return f"{self.value:.{decimals}f} ± {self.error:.{decimals}f}"
        return f"{self.value:.6g} ± {self.error:.2g}"


@dataclass(frozen=True, repr=False, eq=False)
class TimeAverages:
    """The stationary `density` at each of `sites`, and the `current`: the counter's mean rate.

    Each of the `runs` was measured for `duration` after `warmup`. If `relaxed` is false, the runs
    still remembered their start, and the errors have been widened to the size of that memory.
    """

    sites: Floats
    density: Estimate
    mean_density: Estimate
    current: Estimate
    relaxed: bool
    warmup: float
    duration: float
    runs: int
    hops: int

    def __repr__(self) -> str:
        state = "relaxed" if self.relaxed else "NOT RELAXED: raise warmup or max_hops"
        return (
            f"TimeAverages(current={self.current}, mean_density={self.mean_density}, "
            f"{self.runs} runs of duration {self.duration:.3g} after {self.warmup:.3g}, {state})"
        )


@dataclass(frozen=True, repr=False, eq=False)
class Snapshots:
    """An ensemble at given `times`, which index the first axis of each estimate.

    `density` has an entry for each of `sites`. `mean`, `variance` and `moments` (⟨x⟩, ⟨x²⟩, …) are
    those of the counter x, and `current` is its mean rate since the time before. `counts` holds x
    itself, with a row for each run.
    """

    times: Floats
    sites: Floats
    density: Estimate
    current: Estimate
    mean: Estimate
    variance: Estimate
    moments: Estimate
    counts: Floats
    runs: int
    hops: int

    def __repr__(self) -> str:
        last = np.unravel_index(self.times.argmax(), self.times.shape)
        return (
            f"Snapshots({self.runs} runs; at t={self.times[last]:g}: "
            f"mean={self.mean[last]}, variance={self.variance[last]})"
        )
