"""The profile from the series in the entry rate, to the order that is worth its cost."""

import contextlib

from qham.analysis.entry_series import entry_series, expansion, series
from qham.analysis.open_chain.profile import Profile
from qham.analysis.open_profile.request import Request
from qham.arguments import DEFAULT_RTOL
from qham.errors import ConvergenceError, TooLargeError
from qham.models.open_lasep import OpenLASEP

# The first takes under a second and is spent freely. The second is spent only if it may suffice.
_FREE_COEFFICIENTS, _AFFORDABLE_COEFFICIENTS = 50_000_000, 1_200_000_000
_HIGHEST_CHOSEN_ORDER = 20  # On a short chain every order is cheap, so the cost sets no limit.
_SERIES_ROUNDING = 1e-6  # Far below the usual aim, and seldom in need of balls. Errors include it.


def solve(request: Request, chain: OpenLASEP) -> Profile:
    def summed(order: int) -> Profile:
        if order not in request.series:
            any_entry = OpenLASEP(request.rates, chain.ell)
            request.series[order] = entry_series(any_entry, order, rtol=_SERIES_ROUNDING)
        return series.summed(request.series[order], chain.entry)

    def highest(budget: int) -> int:
        orders = range(1, _HIGHEST_CHOSEN_ORDER + 1)
        costs = ((n, expansion.coefficient_count(chain.L, chain.ell, n)) for n in orders)
        return max((n for n, cost in costs if cost <= budget), default=1)

    if request.order:
        return summed(request.order)
    # Order 1 costs nothing, and tells at once if the entry rate is far too large.
    with contextlib.suppress(ConvergenceError):
        if (profile := summed(1)).error <= DEFAULT_RTOL:
            return profile
    profile = summed(first := highest(_FREE_COEFFICIENTS))
    for order in range(first, highest(_AFFORDABLE_COEFFICIENTS)):
        # At best, each order gains a little more than those before it did.
        hoped = (profile.error / 2) ** ((order + 1) / order)
        if request.is_met_by(profile) or hoped > request.aim:
            break
        try:
            profile = summed(order + 1)
        except TooLargeError:
            break
    return profile
