"""Starts that follow a density profile.

Particles stand where the profile's running sum passes whole numbers, after a random shift. So every
run holds the right number of them, and the mean over runs is the profile itself.
"""

from typing import Any

import numpy as np

from qham.arguments import as_floats, sampled
from qham.arrays import Floats, Integers
from qham.errors import ArgumentError
from qham.theory.values import require_density


def is_even(initial: Any) -> bool:
    """Whether the start asked for is the evenly spaced one."""
    return isinstance(initial, str) and initial == "even"


def read_profile(profile: Any, sites: int, total: int | None, ell: float | None = None) -> Floats:
    """A density for each site, from a list or a function of the sites, scaled to hold `total`."""
    values = sampled(profile, np.arange(1, sites + 1)) if callable(profile) else profile
    density = as_floats("profile", values)
    if density.shape != (sites,):
        raise ArgumentError(f"profile must give {sites} densities, one for each site")
    if ell is not None:
        require_density("profile", density, ell)
    elif (density < 0).any():
        raise ArgumentError(f"profile must not be negative, but it holds {density.min():g}")
    if total is None:
        return density
    if abs(density.sum() - total) >= 1:
        raise ArgumentError(
            f"profile adds up to {density.sum():.6g} particles, but the model has {total}; "
            f"give the model {round(density.sum())}, or scale the profile"
        )
    return density * (total / density.sum()) if total else 0 * density


def occupations(density: Floats, total: int, rng: np.random.Generator, runs: int) -> Integers:
    """The particles on each site of a ZRP."""
    passed = np.minimum(density.cumsum() + rng.random((runs, 1)), total).astype(np.int64)
    passed[:, -1] = total
    return np.diff(passed, prepend=0)


def positions(density: Floats, marks: Floats) -> Integers:
    """The sites on which the running sum of the density reaches each mark."""
    return np.searchsorted(density.cumsum(), marks) + 1


def rods(
    density: Floats, lengths: Integers, ring: bool, rng: np.random.Generator, runs: int
) -> Integers:
    """Right ends, in rod order. Rods that would overlap, or pierce a wall, are pushed aside."""
    covered = lengths.cumsum()
    marks = np.arange(1, len(lengths) + 1) - rng.random((runs, 1))
    holes_behind = np.maximum.accumulate(positions(density, marks) - covered, axis=1)
    first = holes_behind[:, :1] if ring else 0
    return covered + np.clip(holes_behind, first, first + len(density) - covered[-1])


def even_rods(
    L: int, lengths: Integers, ring: bool, rng: np.random.Generator, runs: int
) -> Integers:
    """Right ends, with gaps that differ by one at most. On a ring, rod 1 starts at site 1."""
    holes, count = L - int(lengths.sum()), len(lengths)
    gaps = count if ring else count + 1
    shares = (np.arange(count) + (not ring)) * holes + rng.integers(gaps, size=(runs, 1))
    return lengths.cumsum() + shares // gaps
