"""The choice between exact solution, series and simulation."""

from qham.analysis.open_chain.profile import Profile
from qham.analysis.open_profile import exact, series, simulation
from qham.analysis.open_profile.request import Request
from qham.arguments import as_float
from qham.errors import ConvergenceError, TooLargeError
from qham.models.open_lasep import OpenLASEP
from qham.runtime.progress import with_progress
from qham.solvers.methods import Evidence, Job, Method, Rejected


def _only_exact_will_do(request: Request, chain: OpenLASEP) -> bool:
    return simulation.is_hopeless(request, chain) and not exact.is_quick(chain)


_NAMED = {
    "exact": Method("the exact solution", exact.solve),
    "series": Method("the series in the entry rate", series.solve),
    "simulate": Method("a simulation", simulation.solve),
}
#: What "auto" tries.
METHODS = (
    _NAMED["exact"]._replace(applies=lambda _, chain: exact.is_quick(chain)),
    _NAMED["series"],
    _NAMED["exact"]._replace(applies=_only_exact_will_do),
    _NAMED["simulate"],
)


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
    request = Request(chain, method, order, rtol, seed, max_hops)
    return profile_at(request, as_float("entry", chain.entry))


def profile_at(request: Request, entry: float) -> Profile:
    """The first profile that meets the aim. If none does and no `rtol` was given, the best."""
    name, missed = "the profile", []

    def certificate(profile: Profile) -> Evidence:
        if not request.is_met_by(profile):
            missed.append(profile)
            raise Rejected(f"its relative error is {profile.error:.1e}, not {request.aim:.1e}")
        return profile.evidence

    methods = METHODS if request.method == "auto" else [_NAMED[request.method]]
    chain = OpenLASEP(request.rates, request.ell, entry)
    try:
        job = Job(name, methods, request, chain, survives=(ConvergenceError, TooLargeError))
        return job.solve(certificate)
    except ConvergenceError:
        if not missed:
            raise
    best = min(missed, key=lambda profile: profile.error)
    if request.rtol:
        mend = "raise the order" if best.method == "series" else "raise max_hops"
        raise ConvergenceError(
            f"the method {best.method!r} ({best.source}) reached a relative error of "
            f"{best.error:.1e}, not {request.rtol:.1e}; {mend}, or raise rtol"
        )
    best.evidence.report(f"{name}, for want of a better")
    return best
