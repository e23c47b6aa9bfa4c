"""The profile from kinetic Monte Carlo, repeated at greater length until it meets the aim."""

import math
from dataclasses import replace

from qham.analysis.open_chain.profile import Profile
from qham.analysis.open_profile.request import Request
from qham.errors import ConvergenceError
from qham.models.open_lasep import OpenLASEP

_STANDARD_ERRORS = 3  # The usual width: a normal deviate exceeds it once in 370 times.
# The worst site is noisier than the mean square over sites, at which the simulation aims.
_NOISE_MARGIN = 1.5


def is_hopeless(request: Request, chain: OpenLASEP) -> bool:
    """Whether `rtol` is out of reach. An error of 1/√n takes n rods through the whole chain."""
    hops = chain.L * (_STANDARD_ERRORS / request.aim) ** 2
    return request.rtol is not None and hops > 2 * request.max_hops


def solve(request: Request, chain: OpenLASEP) -> Profile:
    from qham.analysis.simulation import simulate

    if is_hopeless(request, chain):
        raise ConvergenceError(
            f"a simulation of {request.max_hops:.1e} hops cannot reach a relative error of "
            f"{request.rtol:.1e} on {chain.L:,} sites; raise rtol or max_hops"
        )
    noise = request.aim / (_STANDARD_ERRORS * _NOISE_MARGIN)
    while True:
        run = simulate(chain, seed=request.seed, rtol=noise, max_hops=request.max_hops)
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
        if request.is_met_by(profile) or 2 * run.hops > request.max_hops:
            return profile
        noise *= max(0.8 * request.aim / profile.error, math.sqrt(run.hops / request.max_hops))
