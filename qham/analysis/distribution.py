"""The distribution of a counter at a finite time, and its generating function."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qham.analysis.dyson import mean_and_variance
from qham.analysis.finite_time import increments_of, started_chain
from qham.arguments import DEFAULT_RTOL, as_floats, as_times, as_tolerance, shaped
from qham.arrays import Floats
from qham.errors import ArgumentError, ConvergenceError
from qham.generator.extended import grid
from qham.generator.matrices import escape_rates
from qham.messages import format_count
from qham.models.model import Counter, as_counter
from qham.runtime.memory import require_memory
from qham.runtime.progress import with_progress
from qham.solvers.evolution.counter_distribution import DistributionRequest
from qham.solvers.evolution.hierarchy import Hierarchy
from qham.solvers.evolution.propagation import generating
from qham.solvers.methods import series

# Values this unlikely, beside all but the likeliest, are left out: far below any tolerance, and
# well above what the window cuts off, so that those kept have digits.
_OMITTED_TAIL = 1e-22
# e^700 is still a float.
_STRONGEST_TILT = 700
# Stationary weights below this are too near underflow to have kept their digits.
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
    started = started_chain(counter.model, initial, tolerance)
    spacing, jumps = grid(counter.by_kind, started.table.live)
    times, places = np.unique(when.ravel(), return_inverse=True)
    moments = partial(mean_and_variance, counter, initial=initial, spacing=spacing)
    request = DistributionRequest(started.table, started.weights, jumps, moments, tolerance)
    results = [
        counts.trimmed(_OMITTED_TAIL * np.sort(counts.weights.ravel())[:-1].sum())
        for counts in request.solve(times)
    ]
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
    unit, steps, kinds = increments_of(counter)
    strongest = float(np.abs(fields).max(initial=0)) * float(unit)
    if strongest > _STRONGEST_TILT:
        raise ArgumentError(
            f"s times an increment must be at most {_STRONGEST_TILT} in size, not {strongest:g}"
        )
    started = started_chain(counter.model, initial, tolerance)
    system = Hierarchy(started.table, started.weights[None], steps=steps, kinds=kinds)
    underflowed = initial is None and started.weights.min() < _LEAST_WEIGHT
    solve = _from_underflowed_start if underflowed else generating
    results = np.full(fields.shape, 0.0 if log else 1.0)
    if escape_rates(started.table, started.table.weights * (counter.steps != 0)).any():
        with series():
            for field in np.unique(fields[fields != 0]).tolist():
                asked = (fields == field) & (when > 0)
                tilted = replace(system, tilt=Fraction(field) * unit)
                results[asked] = solve(tilted, when[asked], field, log, tolerance)
    return shaped(results, when)


def _from_underflowed_start(
    system: Hierarchy, times: Floats, s: float, log: bool, rtol: float
) -> list[float]:
    """A tilt can favour the starts whose weights have underflowed; so enclose those weights."""
    ends = (np.where(system.starts < _LEAST_WEIGHT, w, system.starts) for w in (0, _LEAST_WEIGHT))
    lower, upper = (generating(replace(system, starts=end), times, s, log, rtol) for end in ends)
    if not np.allclose(lower, upper, rtol=rtol / 2, atol=0):
        raise ConvergenceError(
            "the generating function hangs on stationary probabilities below the range of floats; "
            "try a milder s or a shorter time, or give a start as initial"
        )
    return lower
