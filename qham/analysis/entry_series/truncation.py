"""The sum of a truncated series, and an estimate of what was left out.

The terms are judged over the whole chain. J_n depends on the first n·ℓ sites alone, so the
current's own series knows nothing of a queue behind a slow site further on.
"""

import numpy as np

from qham.analysis.open_chain.profile import Profile
from qham.arrays import Floats
from qham.errors import ConvergenceError

# The ratio of successive terms often still grows where the series is cut, so the first term left
# out may be well above its forecast. Over a long tail such accidents average out. The margins were
# chosen on chains like those of tests/benchmarks/series_errors.py, which measures them on others.
_FIRST_TERM_MARGIN, _TAIL_MARGIN, _QUEUE_MARGIN = 3, 2, 1.3
_RATIOS_JUDGED = 2  # One may be small by chance, and earlier ones say little of the tail.
_ENOUGH_ORDERS = 6  # With fewer, the two-step ratios would reach back to the first terms.


def partial_sum(
    current: Floats, density: Floats, ell: int, entry: float, rounding: float
) -> Profile:
    """The profile from coefficients that are good to `rounding`, if their terms shrink."""
    order = len(current) - 1
    if order == 0:
        raise ConvergenceError("order 0 holds no density and no estimate of error; raise the order")
    with np.errstate(all="ignore"):
        powers = entry ** np.arange(order + 1.0)
        windows = np.abs(_window_sums(density, ell))
        # In units of the entry rate, the current is 1 less the sum over the first window.
        windows[:, 0] = 1
        peaks, fullest = np.abs(density).max(axis=0), windows.max(axis=0)
        ratio = entry * max(_late_growth(fullest), _late_growth(peaks[1:]))
        # The fullest window's occupation to first order. Terms that shrink faster may not go on so.
        worst = max(ratio, entry * fullest[1])
        profile, free = density @ powers, float(current @ powers)
    if not worst < 1:
        raise _too_large(entry, f"its terms shrink only below about {entry / worst:.2g}")
    if free <= 0 or profile.min() < 0 or _window_sums(profile, ell).max() > 1:
        raise _too_large(entry, f"order {order} gives probabilities outside 0…1")

    def last_term(sizes: Floats) -> float:
        # A last term that happens to be small must not pass for convergence.
        return float(max(sizes[-1] * powers[-1], sizes[-2] * powers[-2] * ratio))

    def tail(sizes: Floats) -> float:
        beyond = max(_FIRST_TERM_MARGIN * worst, _TAIL_MARGIN * ratio / (1 - ratio))
        return float(last_term(sizes) * beyond + rounding * (sizes @ powers))

    # A queue that is k rods further on reaches the entry k orders later.
    felt = ratio ** np.maximum(0, np.arange(len(density)) // min(ell, len(density)) - order + 1)
    blocking = (windows * felt[:, None]).max(axis=0)
    # At the order at which it does, the term in the number of rods jumps to its length times its
    # chance. Earlier terms give no warning of that.
    jump = float(_QUEUE_MARGIN * (order + 1) * last_term(blocking) * worst / len(density))
    summed = Profile(
        entry=entry,
        current=entry * free,
        density=profile,
        method="series",
        source=f"order {order} in the entry rate",
        current_error=entry * tail(blocking),
        density_error=tail(peaks),
        mean_density_error=max(tail(np.abs(density).mean(axis=0)), min(jump, tail(peaks))),
    )
    if summed.error >= 1:
        raise _too_large(entry, f"at order {order} the error is as large as the result")
    return summed


def _late_growth(sizes: Floats) -> float:
    """The largest of the last ratios of successive coefficients."""
    # With enough orders, a mean over two steps passes over a coefficient that is small by chance.
    steps = 2 if len(sizes) >= _ENOUGH_ORDERS else 1
    ratios = (sizes[steps:] / sizes[:-steps]) ** (1 / steps)
    return float(ratios[-_RATIOS_JUDGED:].max(initial=0))


def _window_sums(density: Floats, ell: int) -> Floats:
    """The sums over each ℓ sites in a row, which hold one rod at most."""
    sums = np.cumsum(density, axis=0)
    sums[ell:] -= sums[:-ell].copy()
    return sums


def _too_large(entry: float, cause: str) -> ConvergenceError:
    return ConvergenceError(
        f"the entry rate {entry:g} is too large for the series: {cause}; "
        "use the method 'exact' or 'simulate'"
    )
