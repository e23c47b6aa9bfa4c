"""What the user asks of an open chain, at whatever entry rate."""

from typing import Any

from qham.analysis.entry_series import EntrySeries
from qham.analysis.open_chain.profile import Profile
from qham.arguments import as_choice, as_integer, as_positive, as_tolerance, to_floats
from qham.errors import ArgumentError
from qham.models.open_lasep import as_open_chain

_DEFAULT_AIM = 1e-2  # A simulation of a real gene reaches this in seconds.


class Request:
    """The checked arguments of `open_profile`. An `rtol` must be met, and an `aim` is tried for."""

    def __init__(
        self, chain: Any, method: Any, order: Any, rtol: Any, seed: Any, max_hops: Any
    ) -> None:
        self.ell = as_open_chain(chain).ell
        self.method = as_choice("method", method, ("auto", "exact", "series", "simulate"))
        self.order = None if order is None else as_integer("order", order, minimum=1)
        if self.order and self.method in ("exact", "simulate"):
            raise ArgumentError(f"order is for the series, and the method is {method!r}; drop one")
        self.rtol = None if rtol is None else as_tolerance(rtol)
        self.aim = self.rtol or _DEFAULT_AIM
        self.seed, self.max_hops = as_integer("seed", seed), as_positive("max_hops", max_hops)
        self.rates = to_floats("a rate", chain.rates)
        #: By order. They do not depend on the entry rate, so a fit computes each once.
        self.series: dict[int, EntrySeries] = {}

    def is_met_by(self, profile: Profile) -> bool:
        """A bound is the tolerance that the solver met, which was no looser than the aim."""
        return profile.evidence.kind == "bound" or profile.error <= self.aim
