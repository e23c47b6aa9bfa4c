"""Rods that start from a step in the density, as if on an endless line."""

import math

import numpy as np

from qham.analysis.simulation.results import Estimate
from qham.analysis.simulation.run import simulate
from qham.models.lasep import LASEP
from qham.runtime.memory import require_memory
from qham.theory.waves import step_reach

_DEFAULT_ATTEMPTS = 5e8  # A few seconds.
_FEWEST_RUNS, _MOST_RUNS = 8, 2000  # Fewer give no fair error, and more no better picture.
_SITE_BYTES = 200  # The profile, the model's lists and a run's state, roughly.


def simulate_step(
    window: range,
    t: float,
    left: float,
    right: float,
    ell: float,
    p: float,
    q: float,
    *,
    runs: int | None = None,
    seed: int = 0,
) -> tuple[Estimate, int]:
    """The mean density between each x of `window` and the next, and the number of runs.

    Site k covers k−1 < x ≤ k, and the step is at x = 0. A fractional ℓ mixes the two whole lengths
    next to it.
    """
    # The ring's seam is a second step. It is put where none of its waves reaches the window.
    backward, forward = step_reach(t, right, left, ell, p, q)
    before, after = math.ceil(forward / window.step) * window.step, math.ceil(-backward)
    end = window.start + len(window) * window.step
    counts = (before - window.start, end + after)
    require_memory(_SITE_BYTES * sum(counts), "the simulated lattice", "choose a shorter time")
    profile = np.repeat([left, right], counts)
    # A few more sites at the seam make the number of rods whole.
    N, extra = math.ceil(profile.sum()), math.ceil(ell)
    profile = np.append(profile, np.full(extra, (N - profile.sum()) / extra))
    lengths = np.diff(np.floor(ell * np.arange(N + 1))).astype(int).tolist()
    ring = LASEP(len(profile), lengths=lengths, p=p, q=q)
    if runs is None:
        affordable = _DEFAULT_ATTEMPTS / (N * (p + q) * t + 20 * ring.L)
        runs = int(np.clip(affordable, _FEWEST_RUNS, _MOST_RUNS))
    result = simulate(ring, t, profile=profile, runs=runs, seed=seed, bin_width=window.step)
    first = before // window.step
    return result.density[first : first + len(window)], runs
