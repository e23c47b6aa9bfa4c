"""The entry rate that gives a measured mean density."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from qham.analysis.open_chain.profile import Profile
from qham.analysis.open_profile.methods import profile_at
from qham.analysis.open_profile.request import Request
from qham.arguments import DEFAULT_RTOL, as_float
from qham.errors import ArgumentError, ConvergenceError
from qham.models.open_lasep import OpenLASEP
from qham.runtime.progress import Progress, with_progress
from qham.solvers.methods import Evidence, series

# This far above every other rate, a rod enters as soon as there is room.
_SATURATING = 1e8
_MOST_TRIALS = 80  # Halving at every second trial narrows a bracket by 10⁻¹⁰ within these.
# A difference of this many errors measures a slope.
_CLEAR = 3
# Within this relative change of the density, a secant's slope is the local one.
_NEAR = 0.02


@with_progress
def fit_entry(
    chain: OpenLASEP,
    mean_density: Any,
    *,
    method: str = "auto",
    order: int | None = None,
    rtol: float | None = None,
    seed: int = 0,
    max_hops: float = 3e9,
) -> Profile:
    """The profile at the entry rate that gives `mean_density` rods per site.

    The chain's own entry rate plays no part. The result's `entry_error` is an estimate: the
    method's error over the density's slope. It is infinite if any higher rate would fit too. The
    options are those of `open_profile`.

    >>> import qham
    >>> fitted = fit_entry(qham.OpenLASEP(rates=[1] * 6), mean_density=0.5)
    >>> round(fitted.entry, 6), round(fitted.current, 6)
    (1.0, 0.307692)
    """
    request = Request(chain, method, order, rtol, seed, max_hops)
    target, full = as_float("mean_density", mean_density), chain.basis.most_rods / chain.L
    if not 0 < target < full:
        raise ArgumentError(
            f"the mean density counts rods per site, and must lie between 0 and {full:.4g} (a full "
            f"chain), not {mean_density}; divide a coverage by ell, or rods per chain by L"
        )
    with Progress("entry rate", unit="trials") as progress, series():
        search = _SecantSearch(request, target, progress)
        root = search.root()
        spread = max(search.spread(root, side) for side in (-1, 1))
    best = search.trials[root]
    Evidence("estimate", "the density's relative error over its slope", spread).report("entry rate")
    return replace(best, entry_error=best.entry * spread)


class _SecantSearch:
    """A secant search on logarithms, where the density is nearly linear in the entry rate."""

    def __init__(self, request: Request, target: float, progress: Progress) -> None:
        self._request, self._target, self._progress = request, target, progress
        self._highest = math.log(_SATURATING) + math.log(request.rates.max())
        self.trials: dict[float, Profile] = {}

    def root(self) -> float:
        """The logarithm of the entry rate."""
        low, high, previous, failure, reach = -math.inf, math.inf, None, None, 1.0
        # Rods that never met would have this density.
        guess = math.log(self._target) - math.log(np.mean(1 / self._request.rates))
        for trial in range(_MOST_TRIALS):
            try:
                miss = self._try(guess)
            except ConvergenceError as error:
                # A series fails above some rate, and the root may still lie below that.
                high, failure, step = guess, error, -reach
            else:
                if abs(miss) <= self._resolution(guess):
                    return guess
                if miss < 0 and guess >= self._highest:
                    raise self._saturated()
                low, high = (guess, high) if miss < 0 else (low, guess)
                slope = 1 if previous is None else self._slope(previous, guess)
                step = -miss / slope if slope > 0 else math.copysign(reach, -miss)
                previous = guess
            if high - low < (DEFAULT_RTOL if high in self.trials else _NEAR / 10):
                break
            guess = min(guess + max(-reach, min(step, reach)), self._highest)
            bracketed = math.isfinite(high - low)
            # Halving now and then keeps the pace where the density jumps at a phase transition.
            if bracketed and (not low < guess < high or (trial > 7 and trial % 2)):
                guess = (low + high) / 2
            reach *= 1 if bracketed else 2
        if failure and high not in self.trials:
            raise failure
        # The search can end on the small step between one method's result and another's.
        ends = self.trials.keys() & {low, high}
        close = [u for u in ends if abs(self._miss(u)) <= 2 * self._error(u)]
        if close:
            return min(close, key=lambda u: abs(self._miss(u)))
        raise ConvergenceError(
            f"no entry rate was found for the mean density {self._target:g}, which lies in a jump "
            f"near the rate {math.exp(guess):.3g}; raise max_hops"
        )

    def spread(self, root: float, side: int) -> float:
        """The relative error of the entry rate, from the slope of the density on one side."""
        error = self._error(root) + abs(self._miss(root))

        def clear(u: float) -> bool:
            change = side * (self._miss(u) - self._miss(root))
            return side * (u - root) > 0 and change > _CLEAR * error

        near = max(_NEAR, 4 * _CLEAR * error)
        known = [u for u in self.trials if clear(u) and abs(self._miss(u)) < near]
        distance = max(2 * _CLEAR * error, _NEAR / 10)
        while not known:
            probe = root + side * distance
            if distance > 2 * math.log(_SATURATING) or probe > self._highest:
                return math.inf
            try:
                self._try(probe)
            except ConvergenceError:
                if side < 0:
                    raise
                # The method ends here, and the other side gives the slope.
                return 0.0
            known, distance = [probe] * clear(probe), 4 * distance
        nearest = min(known, key=lambda u: abs(u - root))
        return math.expm1(error / self._slope(root, nearest))

    def _try(self, u: float) -> float:
        self.trials[u] = profile_at(self._request, math.exp(u))
        self._progress.advance()
        return self._miss(u)

    def _miss(self, u: float) -> float:
        return math.log(self.trials[u].mean_density / self._target)

    def _error(self, u: float) -> float:
        return self.trials[u].mean_density_error / self._target

    def _resolution(self, u: float) -> float:
        """How near a trial must come. Only a simulation's noise is a reason to stop early."""
        noisy = self.trials[u].method == "simulate" and self._error(u) < 10 * _NEAR
        return self._error(u) / 2 if noisy else DEFAULT_RTOL

    def _slope(self, a: float, b: float) -> float:
        return (self._miss(b) - self._miss(a)) / (b - a)

    def _saturated(self) -> ArgumentError:
        most = max(profile.mean_density for profile in self.trials.values())
        return ArgumentError(
            f"no entry rate gives a mean density of {self._target:g}: with these rates it levels "
            f"off at {most:.4g} rods per site; check the density's unit, and the rates"
        )
