"""The choice between exact solution, series and simulation."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from qham.analysis.open_chain.profile import Profile
from qham.analysis.stationary import density
from qham.arguments import (
    DEFAULT_RTOL,
    as_choice,
    as_float,
    as_integer,
    as_positive,
    as_tolerance,
    to_floats,
)
from qham.errors import ArgumentError, ConvergenceError, TooLargeError
from qham.messages import format_count
from qham.models.open_lasep import OpenLASEP, as_open_chain
from qham.runtime.progress import with_progress

if TYPE_CHECKING:
    from qham.analysis.entry_series import EntrySeries

METHODS = ("auto", "exact", "series", "simulate")

# What `auto` spends freely is a few seconds of exact solution, or under a second of series.
_AUTO_STATES = 3_000_000
_FREE_COEFFICIENTS = 50_000_000
_MOST_COEFFICIENTS = 1_200_000_000
_HIGHEST_FREE_ORDER = 20
_DEFAULT_AIM = 1e-2
_STANDARD_ERRORS = 3
# The worst site is noisier than the mean square over sites, at which the simulation aims.
_NOISE_MARGIN = 1.5
_SERIES_ROUNDING = 1e-6


@with_progress
def open_profile(
    chain: OpenLASEP,
    *,
    method: str = "auto",
    order: int | None = None,
    rtol: float | None = None,
    seed: int = 0,
    max_hops: float = 3e9,
) -> Profile:
    """The stationary current and densities of an open chain of any length, with their errors.

    "auto" solves up to three million states exactly. Beyond that it takes the series in the entry
    rate if that reaches a relative error of 1 %, and otherwise simulates. A given `rtol` replaces
    the 1 %, and is met or raises ConvergenceError. `order` fixes the series' order; `seed` and
    `max_hops` go to the simulation.

    >>> import qham
    >>> open_profile(qham.OpenLASEP(rates=[1] * 6, entry=1))
    Profile(entry=1, current=0.307692, mean_density=0.5, method='exact', error=1.0e-10)
    >>> open_profile(qham.OpenLASEP(rates=[10] * 100, ell=9, entry=0.1)).method
    'series'
    """
    profiles = Profiles(chain, method, order, rtol, seed, max_hops)
    return profiles.at(as_float("entry", chain.entry))


class Profiles:
    """One chain at any entry rate. The series does not depend on that rate, so it is kept."""

    def __init__(
        self, chain: OpenLASEP, method: str, order: Any, rtol: Any, seed: Any, max_hops: Any
    ) -> None:
        self._chain, self._method = as_open_chain(chain), as_choice("method", method, METHODS)
        self._order = None if order is None else as_integer("order", order, minimum=1)
        if self._order and self._method in ("exact", "simulate"):
            raise ArgumentError(f"order is for the series, and the method is {method!r}; drop one")
        self._rtol = None if rtol is None else as_tolerance(rtol)
        self._aim = self._rtol or _DEFAULT_AIM
        self._seed, self._max_hops = as_integer("seed", seed), as_positive("max_hops", max_hops)
        self.rates = to_floats("a rate", chain.rates)
        self._series: dict[int, EntrySeries] = {}

    def at(self, entry: float) -> Profile:
        chain = OpenLASEP(self.rates, self._chain.ell, entry)
        routes = {"exact": self._exact, "series": self._summed, "simulate": self._simulated}
        profile = routes.get(self._method, self._chosen)(chain)
        if self._rtol and not _meets(profile, self._rtol):
            mend = "raise the order" if profile.method == "series" else "raise max_hops"
            raise ConvergenceError(
                f"the method {profile.method!r} ({profile.source}) reached a relative error of "
                f"{profile.error:.1e}, not {self._rtol:.1e}; {mend}, or raise rtol"
            )
        return profile

    def _chosen(self, chain: OpenLASEP) -> Profile:
        if chain.basis.has_at_most(_AUTO_STATES):
            with contextlib.suppress(ConvergenceError, TooLargeError):
                return self._exact(chain)
        summed = None
        with contextlib.suppress(ConvergenceError, TooLargeError):
            if _meets(summed := self._summed(chain), self._aim):
                return summed
        if self._rtol and not self._can_simulate(chain):
            with contextlib.suppress(TooLargeError):
                return self._exact(chain)
            if summed:
                return summed
        simulated = self._simulated(chain)
        return summed if summed and summed.error < simulated.error else simulated

    def _exact(self, chain: OpenLASEP) -> Profile:
        rtol = min(self._aim, DEFAULT_RTOL)
        try:
            profile = density(chain, rtol=rtol)
        except TooLargeError as error:
            cause = str(error).partition(";")[0]
            raise TooLargeError(f"{cause}; use the method 'series' or 'simulate'") from None
        current = float(self.rates[-1] * profile[-1])
        errors = (rtol * float(value) for value in (current, profile.max(), profile.mean()))
        states = f"{format_count(chain.basis.size)} states"
        return Profile(float(chain.entry), current, profile, "exact", states, *errors)

    def _summed(self, chain: OpenLASEP) -> Profile:
        if self._order:
            return self._expanded(self._order).at(chain.entry)
        # Order 1 costs nothing, and tells at once if the entry rate is far too large.
        with contextlib.suppress(ConvergenceError):
            if _meets(profile := self._expanded(1).at(chain.entry), DEFAULT_RTOL):
                return profile
        orders = self._orders()
        profile = self._expanded(order := next(orders)).at(chain.entry)
        for higher in orders:
            # At best, each order gains a little more than those before it did.
            hoped = (profile.error / 2) ** (higher / order)
            if _meets(profile, self._aim) or hoped > self._aim:
                break
            try:
                profile, order = self._expanded(higher).at(chain.entry), higher
            except TooLargeError:
                break
        return profile

    def _orders(self) -> Iterator[int]:
        """The highest order that costs little, then those that are worth it if they suffice."""
        from qham.analysis.entry_series import expansion

        L, ell = self._chain.L, self._chain.ell

        def highest(budget: int) -> int:
            orders = range(1, _HIGHEST_FREE_ORDER + 1)
            costs = ((n, expansion.coefficient_count(L, ell, n)) for n in orders)
            return max((n for n, cost in costs if cost <= budget), default=1)

        return iter(range(highest(_FREE_COEFFICIENTS), highest(_MOST_COEFFICIENTS) + 1))

    def _expanded(self, order: int) -> EntrySeries:
        from qham.analysis.entry_series import entry_series

        if order not in self._series:
            chain = OpenLASEP(self.rates, self._chain.ell)
            self._series[order] = entry_series(chain, order, rtol=_SERIES_ROUNDING)
        return self._series[order]

    def _can_simulate(self, chain: OpenLASEP) -> bool:
        """An error of 1/√n takes n rods through the whole chain."""
        return chain.L * (_STANDARD_ERRORS / self._aim) ** 2 <= 2 * self._max_hops

    def _simulated(self, chain: OpenLASEP) -> Profile:
        from qham.analysis.simulation import simulate

        if self._rtol and not self._can_simulate(chain):
            raise ConvergenceError(
                f"a simulation of {self._max_hops:.1e} hops cannot reach a relative error of "
                f"{self._rtol:.1e} on {chain.L:,} sites; raise rtol or max_hops"
            )
        noise = self._aim / (_STANDARD_ERRORS * _NOISE_MARGIN)
        while True:
            run = simulate(chain, seed=self._seed, rtol=noise, max_hops=self._max_hops)
            errors = (run.current.error, run.density.error.max(), run.mean_density.error)
            profile = Profile(
                float(chain.entry),
                run.current.value,
                run.density.value,
                "simulate",
                f"{run.runs} runs, {run.hops:.2g} hops",
                *(_STANDARD_ERRORS * float(error) for error in errors),
            )
            if not run.relaxed:
                return replace(profile, source=f"{profile.source}, not yet stationary")
            # A few sites, such as the tail of a queue, may be far noisier than the rest.
            if _meets(profile, self._aim) or 2 * run.hops > self._max_hops:
                return profile
            noise *= max(0.8 * self._aim / profile.error, math.sqrt(run.hops / self._max_hops))


def _meets(profile: Profile, rtol: float) -> bool:
    return profile.method == "exact" or profile.error <= rtol
