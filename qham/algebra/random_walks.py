"""Averages over symmetric random walks, each accurate relative to its own size."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, sparse

from qham.arguments import DEFAULT_RTOL, EPSILON
from qham.arrays import Floats
from qham.numerics import poisson
from qham.runtime.memory import require_memory
from qham.runtime.progress import Progress

# A sum is cut off where the rest is this small beside it, which is well within the tolerance.
_CUTOFF_RTOL = DEFAULT_RTOL / 100
# The kernel ends before the subnormal floats, which are slow and have lost their digits.
_LEAST_KERNEL_VALUE = 1e-305
# A Python float in a list, and its copies in a few arrays.
_BYTES_PER_DISTANCE = 100


def diffuse(profile: Floats, t: float, progress: Progress) -> Floats:
    """Solve dρ_k/dt = ρ_{k−1} − 2ρ_k + ρ_{k+1} with reflecting ends, from ρ between 0 and 1.

    The cosine transform gives every value with a small absolute error. Values that are too small
    for that to suffice are summed again from the walk's kernel, whose terms are all positive.
    """
    K, scale = len(profile), float(profile.max())
    if t == 0 or scale == 0:
        progress.advance(K)
        return profile
    unit = profile / scale
    with np.errstate(over="ignore"):
        damping = np.exp(-t * (2 * np.sin(np.pi / (2 * K) * np.arange(K))) ** 2)
    modes = damping * fft.dct(unit, norm="ortho")
    result = fft.idct(modes, norm="ortho")
    # Each transform errs by about ε log K in the 2-norm. The first one's error is then damped.
    damped = np.linalg.norm(unit) * min(1, np.linalg.norm(damping) * math.sqrt(2 / K))
    error = 2 * EPSILON * math.log2(2 * K) * (damped + np.linalg.norm(modes))
    too_small = np.flatnonzero(result * DEFAULT_RTOL < error)
    progress.advance(K - len(too_small))
    if len(too_small):
        result[too_small] = _sum_over_images(unit, t, too_small, progress)
    return np.asarray(np.minimum(result, 1) * scale)


def expectations(H: Any, observable: Floats, state: int, times: list[float]) -> list[float]:
    """(e^{−Ht} f)[state] at each time, for a symmetric H and an observable 0 ≤ f ≤ 1.

    By uniformization, so nothing is ever subtracted.
    """
    clock = float(H.diagonal().max()) + 1
    step = sparse.eye_array(H.shape[0], format="csr") - H / clock
    history, current, settled = [float(observable[state])], observable, False

    def after(steps: float) -> float:
        nonlocal current, settled
        while len(history) <= steps and not settled:
            current = step @ current
            history.append(float(current[state]))
            # Every later value is an average of the present ones.
            settled = np.ptp(current) <= _CUTOFF_RTOL * current[state]
            progress.advance()
        return history[int(min(steps, len(history) - 1))]

    def average(mean: float) -> float:
        first = int(poisson.first_step(mean))
        limit = after(first)
        if settled and first >= len(history) - 1:
            return limit
        weights = poisson.weights(mean, poisson.steps_needed(mean)).values[:, 0]
        total = 0.0
        for offset, tail in enumerate(np.cumsum(weights[::-1])[::-1]):
            if tail <= _CUTOFF_RTOL * total:
                break
            total += weights[offset] * after(first + offset)
        return float(total)

    with Progress("evolving the dual particles") as progress:
        return [average(min(clock * t, 1e300)) for t in times]


def _sum_over_images(profile: Floats, t: float, sites: NDArray[Any], progress: Progress) -> Floats:
    """The free walk's kernel, summed over the profile and its mirror images."""
    half = _walk_kernel(t)
    kernel, reach = np.concatenate([half[:0:-1], half]), len(half) - 1
    mirrored, centres = np.pad(profile, reach, mode="symmetric"), sites + reach
    occupied = np.flatnonzero(mirrored)
    # The term of the nearest occupied site is a lower bound, and so says how far to sum.
    after = np.searchsorted(occupied, centres)
    neighbours = occupied.take([after - 1, after], mode="clip")
    nearest = np.append(half, 0).take(abs(neighbours - centres), mode="clip") * mirrored[neighbours]
    tails = 2 * np.cumsum(half[::-1])[::-1]
    radii = np.minimum(np.searchsorted(-tails, -_CUTOFF_RTOL * nearest.max(axis=0)), reach)
    firsts, stops = np.searchsorted(occupied, [centres - radii, centres + radii + 1]).tolist()
    values = np.zeros(len(sites))
    for i, (site, first, stop) in enumerate(zip(sites.tolist(), firsts, stops, strict=True)):
        if first < stop:
            low, high = occupied[first], occupied[stop - 1] + 1
            values[i] = np.einsum("i,i", kernel[low - site : high - site], mirrored[low:high])
        progress.advance()
    return values


def _walk_kernel(t: float) -> Floats:
    """e^{−2t} I_d(2t) for d = 0, 1, …, by Miller's backward recurrence for I_d / I_{d−1}."""
    # By Bernstein's inequality, the walk passes this distance with a chance below e^−750.
    reach, ratios = math.ceil(40 * math.sqrt(2 * t) + 500), [0.0]
    require_memory(reach * _BYTES_PER_DISTANCE, f"the kernel of a walk of duration {t:g}")
    for distance in range(reach, 0, -1):
        ratios.append(t / (distance + t * ratios[-1]))
    kernel = np.cumprod([1.0, *reversed(ratios)])
    kernel /= 2 * kernel.sum() - 1
    return np.asarray(kernel[kernel > _LEAST_KERNEL_VALUE])
