"""`entry_series`: its arguments, its arithmetic and its result."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qham.analysis.entry_series.expansion import Expansion, coefficient_count, stored_count
from qham.analysis.entry_series.truncation import partial_sum
from qham.analysis.open_chain.profile import Profile
from qham.arguments import (
    DEFAULT_RTOL,
    EPSILON,
    as_float,
    as_floats,
    as_integer,
    as_rate,
    as_tolerance,
    is_symbolic,
    to_floats,
    to_fmpq,
    to_sympy,
)
from qham.arrays import Floats
from qham.errors import ConvergenceError, TooLargeError
from qham.messages import format_count
from qham.models.open_lasep import OpenLASEP, as_open_chain
from qham.runtime.memory import require_memory
from qham.runtime.precision import working_precision
from qham.runtime.progress import Progress, with_progress
from qham.solvers.methods import Evidence, Job, Method, Rejected

_HIGHEST_SERIES_ORDER = 1000  # Coefficients that double at each order leave the floats here.
# About an hour's work.
_MOST_COEFFICIENTS = {"float": 10**12, "exact": 10**8}
_BYTES_PER_EXACT_NUMBER = 1000  # A guess, since fractions grow with the order.
# The same chain in another unit of time has the same series and different rounding errors.
_OTHER_UNIT = 1.001
# Ball arithmetic runs in Python, and takes a few seconds for this many coefficients.
_MOST_IN_BALLS = 10**6
# The first precision does for most chains, and the last for rates that span the range of floats.
_SERIES_BITS = (256, 2048, 16384)
_ADVICE = (
    "raise rtol, lower the order, bring the fastest rates nearer to the slowest, or use exact=True"
)


@dataclass(frozen=True, repr=False, eq=False)
class EntrySeries:
    """J = Σ current[n]·αⁿ⁺¹ and ρ_i = Σ density[i − 1, n]·αⁿ, in the entry rate α of `chain`.

    `rounding` estimates the error of float coefficients, relative to the largest of their order.
    """

    current: Any
    density: Any
    chain: OpenLASEP
    rounding: float = 0.0

    @property
    def order(self) -> int:
        return len(self.current) - 1

    @property
    def mean_density(self) -> Any:
        """The coefficients of the mean density over the sites."""
        if isinstance(self.density, np.ndarray):
            return self.density.mean(axis=0)
        means = (sum(self.density[:, n]) / to_sympy(self.chain.L) for n in range(self.order + 1))
        return [mean.factor() for mean in means]

    @property
    def error(self) -> float:
        """The estimated relative error at the chain's entry rate; infinite if that is too large."""
        try:
            return summed(self).error
        except ConvergenceError:
            return math.inf

    def at(self, entry: Any = None) -> Profile:
        """The sums and their errors at an entry rate, by default the chain's.

        Raises ConvergenceError if the rate is too large for the series.
        """
        profile = summed(self, entry)
        profile.evidence.report("the sum of the entry series")
        return profile

    def __repr__(self) -> str:
        text = f"EntrySeries(order={self.order}, L={self.chain.L}"
        if self.order == 0 or _is_symbolic(self.chain):
            return f"{text})"
        verdict = "too large for the series" if math.isinf(error := self.error) else ""
        return f"{text}, entry={self.chain.entry}: {verdict or f'error {error:.1e}'})"


@with_progress
def entry_series(
    chain: OpenLASEP, order: int = 3, *, exact: bool = False, rtol: float = DEFAULT_RTOL
) -> EntrySeries:
    """The coefficients of the current and the densities in the entry rate, up to `order`.

    Order n involves at most n rods, so it costs about Lⁿ/n! and reaches real genes. The results are
    arrays, with each order within `rtol` of its largest coefficient, or SymPy values if `exact` or
    if a rate is symbolic.

    >>> import qham
    >>> chain = qham.OpenLASEP(rates=[2, 1, 3, 0.5], ell=2, entry=0.05)
    >>> qham.entry_series(chain, order=2, exact=True).current
    [1, -3/2, -287/180]
    >>> qham.entry_series(chain, order=6).at()
    Profile(entry=0.05, current=0.0461366, mean_density=0.0462298, method='series', error=1.5e-05)
    """
    chain, tolerance = as_open_chain(chain), as_tolerance(rtol)
    order = as_integer("order", order, maximum=_HIGHEST_SERIES_ORDER)
    name = f"the entry series to order {order}"
    if exact or _is_symbolic(chain):
        series = _exact_series(chain, order)
        Evidence("exact", "no step rounds").report(name)
        return series

    def certificate(series: EntrySeries) -> Evidence:
        if not (error := series.rounding) <= tolerance:
            raise Rejected(f"rounding leaves the series good to {error:.0e}, not {tolerance:.0e}")
        return Evidence("estimate", "rounding, beside each order's largest coefficient", error)

    return Job(name, METHODS, chain, order, advice=_ADVICE).solve(certificate)


def summed(series: EntrySeries, entry: Any = None) -> Profile:
    """`EntrySeries.at` without the log, for a caller that has yet to judge the sum."""
    rate = as_float("entry", series.chain.entry if entry is None else as_rate("entry", entry))
    current, density = (as_floats("a rate", part) for part in (series.current, series.density))
    return partial_sum(current, density, series.chain.ell, rate, max(series.rounding, 4 * EPSILON))


def _is_symbolic(chain: OpenLASEP) -> bool:
    return is_symbolic(chain.entry) or any(map(is_symbolic, chain.rates))


def _exact_series(chain: OpenLASEP, order: int) -> EntrySeries:
    import sympy

    field, rates = sympy.construct_domain(list(map(to_sympy, chain.rates)), field=True)
    current, density = _expand(np.fromiter(rates, dtype=object)[None], chain, order)

    def tidy(value: Any) -> Any:
        return field.to_sympy(value).factor()

    rows = [list(map(tidy, site)) for site in density[0]]
    return EntrySeries(list(map(tidy, current[0])), sympy.Matrix(rows), chain)


def _float_series(chain: OpenLASEP, order: int) -> EntrySeries:
    """Its rounding is estimated from a second run, disturbed where digits may be lost."""
    rates = to_floats("rates", chain.rates)
    with np.errstate(all="ignore"):
        current, density = _expand(np.array([rates, rates * _OTHER_UNIT]), chain, order)
        other = density[1] * _OTHER_UNIT ** np.arange(order + 1)
        rounding = _relative(np.abs(density[0] - other).max(axis=0)[1:], density[0, :, 1:])
    return EntrySeries(current[0], density[0], chain, rounding)


def _ball_series(chain: OpenLASEP, order: int, bits: int) -> EntrySeries:
    """Floats rounded from ball arithmetic, whose radii bound their error."""
    from flint import arb

    with working_precision(bits):
        rates = np.array([[arb(to_fmpq(rate)) for rate in chain.rates]], dtype=object)
        current, density = (part[0] for part in _expand(rates, chain, order))
        radii = np.array([[float(ball.rad()) for ball in site] for site in density])
        current, density = current.astype(float), density.astype(float)
    # A coefficient of the current is a sum over ℓ sites.
    error = _relative(radii.sum(axis=0)[1:], density[:, 1:])
    return EntrySeries(current, density, chain, error + EPSILON)


def _few(chain: OpenLASEP, order: int) -> bool:
    return coefficient_count(chain.L, chain.ell, order) <= _MOST_IN_BALLS


METHODS = (
    Method("floats", _float_series),
    *(Method(f"balls of {n} bits", partial(_ball_series, bits=n), _few) for n in _SERIES_BITS),
)


def _expand(rates: NDArray[Any], chain: OpenLASEP, order: int) -> tuple[NDArray[Any], ...]:
    """The coefficients of current and density for each row of rates, with the order last."""
    exact = rates.dtype == object
    what = f"order {order} on {chain.L:,} sites"
    count = coefficient_count(chain.L, chain.ell, order)
    if count > _MOST_COEFFICIENTS["exact" if exact else "float"]:
        mend = "lower the order, or work in floats" if exact else "lower the order, or simulate"
        raise TooLargeError(f"{what} would take {format_count(count)} coefficients; {mend}")
    each = _BYTES_PER_EXACT_NUMBER if exact else rates.itemsize * len(rates)
    require_memory(each * stored_count(chain.L, chain.ell, order), what, "lower the order")
    with Progress("series", count, "coefficients") as progress:
        terms = list(Expansion(rates, chain.ell, order, progress))
    return tuple(np.stack(part, axis=-1) for part in zip(*terms, strict=True))


def _relative(errors: Floats, density: Floats) -> float:
    """The largest of the orders' errors, each beside its largest coefficient."""
    sizes = np.abs(density).max(axis=0)
    tiny = np.finfo(float).tiny / EPSILON
    if not (np.isfinite(density).all() and np.isfinite(errors).all() and (sizes > tiny).all()):
        raise ConvergenceError(
            "the coefficients are beyond the range of floats; "
            "use a unit of time in which the slow rates are near 1, or lower the order"
        )
    return float((errors / sizes).max(initial=0))
