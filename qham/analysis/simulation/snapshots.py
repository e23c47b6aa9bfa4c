"""Averages over an ensemble of runs, at given times."""

import math

import numpy as np

from qham.analysis.simulation.process import Bins, Driver, Simulator
from qham.analysis.simulation.results import Estimate, Snapshots
from qham.arrays import Floats
from qham.messages import counted
from qham.runtime.memory import require_memory
from qham.runtime.progress import Progress
from qham.runtime.threads import thread_count
from qham.solvers.methods import Evidence


def snapshots(
    process: Simulator, bins: Bins, times: Floats, runs: int, seed: int, warmup: float, order: int
) -> Snapshots:
    """Follow every run through the times, keeping sums of profiles and moments of counters."""
    distinct, place = np.unique(times, return_inverse=True)
    spans = np.diff(distinct, prepend=0.0)
    at_once = 4 * thread_count()
    profile_bytes = 16 * (at_once + 4) * times.size * len(bins.centres)
    require_memory(
        profile_bytes + 32 * runs * times.size * (order + 3) + 64 * at_once * process.sites,
        f"{runs:,} runs with {times.size:,} profiles of {len(bins.centres):,} densities",
        "ask for fewer times or runs, or give bin_width",
    )
    driver = Driver(process, runs, seed)

    def follow(group: range) -> tuple[Floats, Floats, int]:
        """A batch's sums of profiles, its `_statistics` by run and time, and its hops."""
        batch = driver.launch(group)
        driver.advance(batch, warmup, progress)
        origin = process.counts(batch)
        powers = np.empty((2, len(spans), len(bins.centres)))
        statistics = np.empty((len(group), len(spans), order + 2))
        for index, span in enumerate(spans):
            driver.advance(batch, float(span), progress)
            particles = bins.sums(process.occupation(batch))
            powers[:, index] = particles.sum(axis=0), (particles**2).sum(axis=0)
            statistics[:, index] = _statistics(process.counts(batch) - origin, order)
        return powers, statistics, batch.hops

    # The sums are of whole numbers, so the order in which they are added cannot change them.
    powers, rows, hops = np.zeros((2, len(spans), len(bins.centres))), [], 0
    with Progress("simulation", runs * (warmup + float(distinct[-1])), "time units") as progress:
        for first in range(0, len(driver.groups), at_once):
            for sums, seen, made in driver.each(follow, driver.groups[first : first + at_once]):
                powers += sums
                rows.append(seen)
                hops += made

    statistics = np.concatenate(rows)
    counts, spread, moments = statistics[..., 0], statistics[..., 1], statistics[..., 2:]
    means = moments[..., 0]
    unbiased = runs / (runs - 1) if runs > 1 else math.nan
    variances = spread + unbiased * (means - means.mean(axis=0)) ** 2
    rates = np.diff(means, prepend=0.0) / np.where(spans > 0, spans, math.nan)
    density = powers[0] / runs
    error = np.sqrt(np.maximum(powers[1] / runs - density**2, 0) * unbiased / runs)
    place = place.reshape(times.shape)
    Evidence("estimate", f"standard errors over {counted(runs, 'run')}").report("simulation")
    return Snapshots(
        times=times,
        sites=bins.centres,
        density=Estimate(density / bins.widths, error / bins.widths)[place],
        current=Estimate.from_runs(rates)[place],
        mean=Estimate.from_runs(means)[place],
        variance=Estimate.from_runs(variances)[place],
        moments=Estimate.from_runs(moments)[place],
        counts=counts[:, place],
        runs=runs,
        hops=hops,
    )


def _statistics(counts: Floats, order: int) -> Floats:
    """For each run: its counter, then the variance and the moments over the counters of its law."""
    columns, power = [counts[:, 0], counts.var(axis=1)], np.ones_like(counts)
    for _ in range(order):
        power = power * counts
        columns.append(power.mean(axis=1))
    return np.column_stack(columns)
