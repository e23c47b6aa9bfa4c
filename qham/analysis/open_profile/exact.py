"""The profile from the stationary vector. The current is the exit rate times the last density."""

from qham.analysis.open_chain.profile import Profile
from qham.analysis.open_profile.request import Request
from qham.analysis.stationary import density
from qham.arguments import DEFAULT_RTOL
from qham.errors import TooLargeError
from qham.messages import format_count
from qham.models.open_lasep import OpenLASEP

_QUICK_STATES = 3_000_000  # A few seconds' work.


def is_quick(chain: OpenLASEP) -> bool:
    return chain.basis.has_at_most(_QUICK_STATES)


def solve(request: Request, chain: OpenLASEP) -> Profile:
    rtol = min(request.aim, DEFAULT_RTOL)
    try:
        profile = density(chain, rtol=rtol)
    except TooLargeError as error:
        cause = str(error).partition(";")[0]
        raise TooLargeError(f"{cause}; use the method 'series' or 'simulate'") from None
    current = float(request.rates[-1] * profile[-1])
    errors = (rtol * float(value) for value in (current, profile.max(), profile.mean()))
    states = f"{format_count(chain.basis.size)} states"
    return Profile(float(chain.entry), current, profile, "exact", states, *errors)
