"""`simulate`: its arguments, and the choice of a method for each model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, overload

from numpy.typing import ArrayLike

from qham.analysis.simulation import open_chain, zero_range
from qham.analysis.simulation.process import Bins, Setup, Simulator
from qham.analysis.simulation.results import Snapshots, TimeAverages
from qham.analysis.simulation.snapshots import snapshots
from qham.analysis.simulation.time_averages import ensemble_warmup, time_averages
from qham.arguments import as_floats, as_integer, as_positive, as_time, as_times, is_sequence
from qham.errors import ArgumentError
from qham.models.lasep import LASEP
from qham.models.model import Counter, Model, as_model, require_one_species
from qham.models.open_lasep import OpenLASEP
from qham.models.zrp import ZRP
from qham.runtime.memory import require_memory
from qham.runtime.progress import with_progress
from qham.solvers.methods import Job, Method

_ENSEMBLE_RUNS = 1000  # A mean is then good to 3 % of the spread.
_STATIONARY_RUNS = 32  # A standard error is then itself good to 13 %.
# Each run pays for its own warm-up, which is most of the work on a long chain.
_LONG_CHAIN, _LONG_CHAIN_RUNS = 2000, 16
_FEWEST_RUNS_TO_JUDGE = 8  # Four from each extreme start, for the t-test.
_HIGHEST_SAMPLED_MOMENT = 8  # Higher ones rest on a few extreme runs, and so do their errors.


@overload
def simulate(model: Model | Counter, times: None = None, **options: Any) -> TimeAverages: ...
@overload
def simulate(model: Model | Counter, times: ArrayLike, **options: Any) -> Snapshots: ...
@with_progress  # type: ignore[misc]
def simulate(
    model: Model | Counter,
    times: ArrayLike | None = None,
    *,
    initial: Any = None,
    profile: Any = None,
    runs: int | None = None,
    seed: int = 0,
    bin_width: int = 1,
    order: int = 4,
    species: str | None = None,
    warmup: float | None = None,
    duration: float | None = None,
    rtol: float = 3e-3,
    max_hops: float = 3e9,
) -> TimeAverages | Snapshots:
    """Simulate a model or a counter in continuous time, with standard errors over independent runs.

    Without `times`, measure the stationary density and current. The runs warm up until they forget
    their start, and go on until the relative errors are `rtol` or `max_hops` are spent; `warmup`
    and `duration` fix these two times instead. With `times`, measure the density and the counter's
    moments up to `order` at each. A model's counter is the current through a bond.

    The start is stationary, unless `initial` is a state or "even", or `profile` gives a density for
    each site. Densities are means over `bin_width` sites. A `seed` gives the same digits on any
    number of threads.

    >>> import qham
    >>> ring = qham.LASEP(L=3000, N=1000, ell=2, p=0.7, q=0.3)
    >>> mean = simulate(ring.tracer(), times=50, runs=100).mean
    >>> round(mean.value), mean.error < 0.02
    (10, True)
    >>> chain = simulate(qham.OpenLASEP(rates=[1] * 6, entry=1))
    >>> round(chain.current.value, 2), chain.relaxed
    (0.31, True)
    """
    if initial is not None and profile is not None:
        raise ArgumentError("give initial or profile, not both")
    seed, bin_width = as_integer("seed", seed), as_integer("bin_width", bin_width, minimum=1)
    order = as_integer("order", order, minimum=1, maximum=_HIGHEST_SAMPLED_MOMENT)
    rtol, max_hops = as_positive("rtol", rtol), as_positive("max_hops", max_hops)
    warmup = None if warmup is None else as_time("warmup", warmup)
    duration = None if duration is None else as_positive("duration", duration)
    if runs is not None:
        runs = as_integer("runs", runs, minimum=_FEWEST_RUNS_TO_JUDGE if times is None else 1)
    if times is not None:
        times = as_times("times", times)
        if not times.size:
            raise ArgumentError("times is empty; leave it out for stationary averages")
        if duration is not None:
            raise ArgumentError("duration is for stationary averages; give it or times, not both")

    counter = model if isinstance(model, Counter) else None
    origin = as_model(model if counter is None else counter.origin)
    direct = isinstance(origin, LASEP | ZRP | OpenLASEP) and not _is_mixture(model, initial)
    if direct:
        require_one_species(species)
    setup = Setup(origin, counter, initial, profile, species, times is None, direct)
    process = Job("simulation", METHODS, setup).propose()
    require_memory(64 * process.sites, f"a profile of {process.sites:,} sites")
    bins = Bins(process.sites, bin_width)
    if times is None:
        long_chain = process.sites > _LONG_CHAIN and process.start_kind != "stationary"
        runs = runs or (_LONG_CHAIN_RUNS if long_chain else _STATIONARY_RUNS)
        return time_averages(process, bins, runs, seed, warmup, duration, rtol, max_hops)
    if warmup is None and process.start_kind == "extremes":
        warmup = ensemble_warmup(process, seed, max_hops)
    return snapshots(process, bins, times, runs or _ENSEMBLE_RUNS, seed, warmup or 0.0, order)


def _from_table(setup: Setup) -> Simulator:
    if setup.profile is not None:
        raise ArgumentError("profile is for LASEP, ZRP and OpenLASEP; give a state as initial")
    from qham.analysis.simulation.table import TableProcess

    return TableProcess(setup)


METHODS: tuple[Method[Simulator], ...] = (
    open_chain.ROD_BY_ROD,
    zero_range.NO_RODS,
    zero_range.PARTICLES,
    zero_range.RODS,
    Method("Gillespie's method on the transition table", _from_table),
)


def _is_mixture(subject: Any, initial: Any) -> bool:
    """Whether a start gives probabilities for the states of the basis, as a dict or a vector."""
    if isinstance(initial, tuple) or not is_sequence(initial):
        return isinstance(initial, Mapping)
    given = as_floats("initial", initial)
    return abs(given.sum() - 1) < 0.01 and given.size == subject.basis.size
