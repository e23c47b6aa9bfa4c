"""The distribution of a counter at a finite time, and its generating function."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from flint import arb
from numpy.typing import ArrayLike

from qham.analysis.dyson import mean_and_variance
from qham.analysis.finite_time import Process, process_of, steps_of
from qham.arguments import DEFAULT_RTOL, as_floats, as_times, as_tolerance, shaped
from qham.arrays import Floats, Integers
from qham.errors import ArgumentError, ConvergenceError, TooLargeError
from qham.generator.extended import extended_table, grid
from qham.generator.matrices import escape_rates
from qham.messages import format_count
from qham.models.model import Counter, as_counter
from qham.runtime.memory import require_memory
from qham.runtime.progress import with_progress
from qham.solvers.evolution.counts import CountedChain, Counts
from qham.solvers.evolution.problem import Estimate, Problem
from qham.solvers.evolution.routes import MOST_SECONDS, as_accurate_floats, evolve_vector
from qham.solvers.evolution.tilted import log_generating
from qham.solvers.graph.closed_classes import reachable

# Up to here, steps are taken without asking whether squaring would be quicker.
_FEW_STEPS = 3000
# Values this unlikely, beside all but the likeliest, are left out.
_TAIL = 1e-22
_WIDTH_IN_DEVIATIONS = 24
# A counter whose mean and variance change this little in the time's second half may be bounded.
_STANDSTILL, _ROUGH = 1e-3, 1e-5
_QUICK_SECONDS = 0.5
_MOST_WIDENINGS = 4
_LOG_RANGE = (math.log(np.finfo(float).tiny), math.log(np.finfo(float).max))
_STRONGEST_TILT = 700
# Stationary weights below this have not kept their digits.
_LEAST_WEIGHT = 1e-299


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
    process = process_of(counter.model, initial, tolerance)
    spacing, jumps = grid(counter.increments, process.table.live)
    chain, start = CountedChain(process.table, jumps), process.weights / process.weights.sum()
    times, places = np.unique(when.ravel(), return_inverse=True)
    # A step has no subtraction, so it adds no more than its own rounding.
    few = min(_FEW_STEPS, tolerance / chain.rounding)
    early = [time for time in times.tolist() if chain.steps_for(time) <= few]
    results = list(chain.stepped(start, early)) if early else []
    if late := times[len(early) :].tolist():
        moments = partial(mean_and_variance, counter, initial=initial, spacing=spacing)
        # These only choose the way, whose own check then judges the result.
        now, midway = np.hsplit(moments(np.append(late, np.divide(late, 2)), rtol=_ROUGH), 2)
        changed = (abs(now - midway) > _STANDSTILL * (1 + abs(now))).any(axis=0)
        reach = (abs(now[0]) + _WIDTH_IN_DEVIATIONS * np.sqrt(abs(now[1]))).max()
        seconds = min(
            chain.stepping_seconds(late[-1], reach), chain.squaring_seconds(late[-1], reach)
        )
        still, settled = late[np.flatnonzero(changed).max(initial=-1) + 1 :], []
        if still and seconds > _QUICK_SECONDS:
            settled = _settled(process, jumps, still, int(reach), tolerance)
        if moving := late[: len(late) - len(settled)]:
            means, variances = moments(np.array(moving), rtol=max(tolerance / 10, 1e-15)).tolist()
            results += _late(chain, start, moving, means, variances, tolerance)
        results += settled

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
    process = process_of(counter.model, initial, tolerance)
    problem = Problem(process.table, process.weights[None], steps=steps, kinds=kinds)
    underflowed = initial is None and process.weights.min() < _LEAST_WEIGHT
    solve = partial(_from_underflowed_start, rtol=tolerance) if underflowed else log_generating
    results = np.full(fields.shape, 0.0 if log else 1.0)
    if escape_rates(process.table, process.table.weights * (counter.steps != 0)).any():
        for field in np.unique(fields[fields != 0]).tolist():
            asked = (fields == field) & (when > 0)
            accept = _accepting(field, log, tolerance)
            results[asked] = solve(problem, Fraction(field) * unit, when[asked], accept)
    return shaped(results, when)


def _late(
    chain: CountedChain,
    start: Floats,
    times: list[float],
    means: list[float],
    variances: list[float],
    rtol: float,
) -> list[Counts]:
    """The quicker of steps and squaring.

    Their error is an estimate, from the mean and the variance that another route has found.
    """
    deviations = [math.sqrt(max(variance, 0)) for variance in variances]
    widths = [_WIDTH_IN_DEVIATIONS * deviation + 8 for deviation in deviations]
    stepping = chain.stepping_seconds(times[-1], max(widths))
    squaring = sum(map(chain.squaring_seconds, times, widths))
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
    process: Process, jumps: Integers, times: list[float], reach: int, rtol: float
) -> list[Counts]:
    """Evolve a counter that has stopped spreading with the state, in a window that holds it.

    The window is widened until next to nothing has ever reached its edge. Return no result if that
    cannot be done.
    """
    reach += int(abs(jumps).max())
    for _ in range(_MOST_WIDENINGS):
        reach = 2 * reach + 8
        width = 2 * reach + 1
        try:
            table = extended_table(process.table, jumps, reach)
            (starts,) = np.nonzero(process.weights)
            states = reachable(table, starts * width + reach)
            start = np.where(states % width == reach, process.weights[states // width], 0)
            problem = Problem(
                table.restricted(states, irreducible=False), start[None] / start.sum()
            )
            vectors = evolve_vector(problem, np.array(times), rtol / 2)
        except (ConvergenceError, TooLargeError):
            break
        rows = np.array([np.bincount(states % width, vector, width) for vector in vectors], float)
        if rows[-1][[0, -1]].sum() <= rtol / 4:
            return [Counts(-reach, row[None, :, None]) for row in rows]
    return []


def _mismatch(counts: Counts, mean: float, deviation: float) -> float:
    """About the 1-norm of the error that would move the mean and the variance as they are moved."""
    probabilities, scale = counts.weights.ravel(), max(deviation, 1.0)
    offsets = np.arange(counts.width) + float(counts.first - Fraction(mean))
    shift = float((offsets * probabilities).sum())
    variance = float(((offsets - shift) ** 2 * probabilities).sum())
    return max(abs(shift) / scale, abs(variance - deviation**2) / scale**2 / 2)


def _without_tails(counts: Counts) -> Counts:
    return counts.trimmed(_TAIL * np.sort(counts.weights.ravel())[:-1].sum())


def _from_underflowed_start(
    problem: Problem,
    field: Fraction,
    times: Floats,
    accept: Callable[[Any, float], Any],
    rtol: float,
) -> list[float]:
    """A tilt can favour the starts whose weights have underflowed; so enclose those weights."""
    lost = problem.starts < _LEAST_WEIGHT
    lower, upper = (
        log_generating(
            replace(problem, starts=np.where(lost, weight, problem.starts)), field, times, accept
        )
        for weight in (0, _LEAST_WEIGHT)
    )
    if not np.allclose(lower, upper, rtol=rtol / 2, atol=0):
        raise ConvergenceError(
            "the generating function hangs on stationary probabilities below the range of floats; "
            "try a milder s or a shorter time, or give a start as initial"
        )
    return lower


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
