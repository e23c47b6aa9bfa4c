"""The distribution of a counter at a finite time, and its generating function."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from flint import arb
from numpy.typing import ArrayLike

from qham.analysis.dyson import dyson_transport
from qham.analysis.finite_time import Process, counted_process, process_of, steps_of
from qham.arguments import DEFAULT_RTOL, EPSILON, as_floats, as_times, as_tolerance, shaped
from qham.errors import ArgumentError, ConvergenceError
from qham.generator.extended import grid
from qham.generator.matrices import escape_rates
from qham.generator.pattern import Floats
from qham.models.counter import Counter, as_counter
from qham.runtime.memory import format_count, require_memory
from qham.runtime.progress import with_progress
from qham.solvers.propagation.counts import CountedChain, Counts
from qham.solvers.propagation.problem import Estimate, Problem
from qham.solvers.propagation.routes import MOST_SECONDS, PATIENT_SECONDS, as_accurate_floats
from qham.solvers.propagation.tilted import log_generating

# Up to here, steps are taken without asking whether squaring would be quicker.
_FEW_STEPS = 3000
# Values this unlikely, beside all but the likeliest, are left out.
_TAIL = 1e-22
_WIDTH_IN_DEVIATIONS = 24
_LOG_RANGE = (math.log(np.finfo(float).tiny), math.log(np.finfo(float).max))
_STRONGEST_TILT = 700


class Distribution(NamedTuple):
    """The evenly spaced values of x, and their probabilities, with a row for each time."""

    values: Any
    probabilities: Floats


@with_progress
def distribution(
    counter: Counter, t: ArrayLike, *, initial: Any = None, rtol: float = DEFAULT_RTOL
) -> Distribution:
    """The values that x takes at the time t, and their probabilities within `rtol` in the 1-norm.

    The range of values is chosen so that what lies beyond it is negligible.

    >>> import qham
    >>> values, probabilities = qham.distribution(qham.LASEP(L=5, N=1).tracer(), t=2)
    >>> values[:3].tolist(), probabilities[:3].round(4).tolist()  # Poisson's
    ([0, 1, 2], [0.1353, 0.2707, 0.2707])
    """
    counter, when, tolerance = as_counter(counter), as_times("t", t), as_tolerance(rtol)
    process = counted_process(counter, initial, tolerance)
    spacing, jumps = grid(counter.increments, process.table.live)
    chain, start = CountedChain(process.table, jumps), process.weights / process.weights.sum()
    times, places = np.unique(when.ravel(), return_inverse=True)
    # A step has no subtraction, so it adds no more than its own rounding.
    few = min(_FEW_STEPS, tolerance / (4 * EPSILON))
    early = [time for time in times.tolist() if chain.steps_for(time) <= few]
    results = list(chain.stepped(start, early)) if early else []
    if late := times[len(early) :].tolist():
        known = dyson_transport(counter, late, initial=initial, rtol=max(tolerance / 10, 1e-15))
        means, variances = known.mean / float(spacing), known.variance / float(spacing) ** 2
        results += _late(chain, start, late, means.tolist(), variances.tolist(), tolerance)

    results = [_without_tails(counts) for counts in results]
    first = min((counts.first for counts in results), default=0)
    width = max((counts.first + counts.width for counts in results), default=0) - first
    what = f"a distribution on {format_count(width)} values"
    require_memory(16 * width * (when.size + 1), what, "ask for one time at once")
    rows = np.zeros((when.size, width))
    for row, place in zip(rows, places, strict=True):
        row[results[place].first - first :][: results[place].width] = results[place].weights.ravel()
    values: Any = first + np.arange(width)
    if spacing.denominator == 1 and (abs(first) + width) * spacing < 2**62:
        values = values * spacing.numerator
    else:
        values = np.array([value * spacing for value in values.tolist()], dtype=float)
    return Distribution(values, rows.reshape(*when.shape, width))


@with_progress
def generating_function(
    counter: Counter,
    s: ArrayLike,
    t: ArrayLike,
    *,
    initial: Any = None,
    log: bool = False,
    rtol: float = DEFAULT_RTOL,
) -> Any:
    """⟨e^(sx)⟩ at the time t, or with `log` its logarithm. s and t are broadcast together.

    >>> import qham
    >>> walker = qham.LASEP(L=5, N=1).tracer()
    >>> round(qham.generating_function(walker, s=1, t=2, log=True), 6)  # t·(e^s − 1)
    3.436564
    """
    counter, tolerance = as_counter(counter), as_tolerance(rtol)
    fields, when = as_floats("s", s), as_times("t", t)
    try:
        fields, when = np.broadcast_arrays(fields, when)
    except ValueError:
        raise ArgumentError(
            f"s and t have the shapes {fields.shape} and {when.shape}, which do not broadcast; "
            "for a table give s[:, None]"
        ) from None
    unit, steps, kinds = steps_of(counter)
    strongest = float(np.abs(fields).max(initial=0)) * float(unit)
    if strongest > _STRONGEST_TILT:
        raise ArgumentError(
            f"s times an increment must be at most {_STRONGEST_TILT} in size, not {strongest:g}"
        )
    process = process_of(counter.model, initial, tolerance, partial(_rarity, strongest))
    problem = Problem(process.table, process.weights[None], steps=steps, kinds=kinds)
    results = np.full(fields.shape, 0.0 if log else 1.0)
    if escape_rates(process.table, process.table.weights * (counter.steps != 0)).any():
        for field in np.unique(fields[fields != 0]).tolist():
            asked = (fields == field) & (when > 0)
            accept = _accepting(field, log, tolerance)
            results[asked] = log_generating(problem, Fraction(field) * unit, when[asked], accept)
    return shaped(results, when)


def _late(
    chain: CountedChain,
    start: Floats,
    times: list[float],
    means: list[float],
    variances: list[float],
    rtol: float,
) -> list[Counts]:
    """The quicker of steps and squaring, checked against the mean and variance of another route."""
    deviations = [math.sqrt(max(variance, 0)) for variance in variances]
    widths = [_WIDTH_IN_DEVIATIONS * deviation + 8 for deviation in deviations]
    stepping = chain.stepping_seconds(times[-1], max(widths))
    squaring = sum(map(chain.squaring_seconds, times, widths))
    # A counter that has stopped spreading may have settled long before these times.
    budget = min(stepping / 4, squaring / 4, PATIENT_SECONDS)
    settled = _settled(chain, start, budget, max(widths), rtol / 100)
    if settled and settled[0] <= times[-1]:
        since, counts = settled
        earlier = sum(time < since for time in times)
        later = zip(means[earlier:], deviations[earlier:], strict=True)
        if all(_mismatch(counts, *known) <= rtol / 100 for known in later):
            parts = (times[:earlier], means[:earlier], variances[:earlier])
            before = _late(chain, start, *parts, rtol) if earlier else []
            return before + [counts] * (len(times) - earlier)
    if min(stepping, squaring) > MOST_SECONDS:
        raise ConvergenceError(
            f"t = {times[-1]:g} is out of reach: x spreads over about {format_count(max(widths))} "
            f"values on each of {format_count(chain.size)} states; try a shorter time or a smaller "
            "system, or use qham.moments or qham.rate_function"
        )
    stepped = list(chain.stepped(start, times)) if stepping <= squaring else []
    results = []
    for i, (time, mean, deviation) in enumerate(zip(times, means, deviations, strict=True)):
        counts = stepped[i] if stepped else chain.squared(start, time, mean, deviation, True)
        if not _mismatch(counts, mean, deviation) <= rtol and squaring <= MOST_SECONDS:
            counts = chain.squared(start, time, mean, deviation, False)
        if not (error := _mismatch(counts, mean, deviation)) <= rtol:
            raise ConvergenceError(
                f"the distribution at t = {time:g} reached an error of {error:.1e}, not "
                f"{rtol:.1e}; try a larger rtol"
            )
        results.append(counts)
    return results


def _settled(
    chain: CountedChain, start: Floats, seconds: float, width: float, change: float
) -> tuple[float, Counts] | None:
    """A time from which the distribution was seen to stand still, and that distribution."""
    doubling = (math.ldexp(chain.tick, power) for power in range(7, 24))
    times = [time for time in doubling if chain.stepping_seconds(time, width) <= seconds]
    if len(times) > 1:
        for time, (a, b) in zip(times[1:], pairwise(chain.stepped(start, times)), strict=True):
            if a.distance(b) <= change:
                return time, b
    return None


def _mismatch(counts: Counts, mean: float, deviation: float) -> float:
    """About the 1-norm of the error that would move the mean and the variance as they are moved."""
    probabilities, scale = counts.weights.ravel(), max(deviation, 1.0)
    offsets = np.arange(counts.width) + float(counts.first - Fraction(mean))
    shift = float((offsets * probabilities).sum())
    variance = float(((offsets - shift) ** 2 * probabilities).sum())
    return max(abs(shift) / scale, abs(variance - deviation**2) / scale**2 / 2)


def _without_tails(counts: Counts) -> Counts:
    return counts.trimmed(_TAIL * np.sort(counts.weights.ravel())[:-1].sum())


def _rarity(tilt: float, process: Process) -> float:
    """A tilt favours some starts by up to e^(tilt·distance), and they may be unlikely ones."""
    distance = math.log2(process.table.size) ** 2 / 4
    return max(float(process.weights.min()), math.exp(-tilt * distance))


def _accepting(field: float, log: bool, rtol: float) -> Callable[[Any, float], float | None]:
    def accept(logarithm: Any, time: float) -> float | None:
        if not log and (logarithm < _LOG_RANGE[0] or logarithm > _LOG_RANGE[1]):
            raise ArgumentError(
                f"at s = {field:g} and t = {time:g} the generating function is beyond the range of "
                "floats; ask for its logarithm with log=True"
            )
        # The error of the logarithm is the relative error of the function.
        if not log and not logarithm.rad() <= rtol / 4:
            return None
        value = as_accurate_floats([Estimate(logarithm if log else logarithm.exp(), arb(0))], rtol)
        return None if value is None else value[0]

    return accept
