"""Try each way to evolve, cheapest first, until the result at each time meets its tolerance."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from flint import arb

from qham.arguments import EPSILON
from qham.arrays import Floats
from qham.errors import ConvergenceError
from qham.messages import format_count
from qham.runtime.precision import working_precision
from qham.solvers.evolution import stepping
from qham.solvers.evolution.problem import Estimate, Probabilities, Problem
from qham.solvers.evolution.projection import WORKING_BITS
from qham.solvers.evolution.squaring import PAIR_BITS, Squaring

#: Work that is sure to give the answer may take this long, by a rough count.
MOST_SECONDS = 1800.0
#: A search for relaxation, which may fail, gets this long or this many steps.
PATIENT_SECONDS, PATIENT_STEPS = 30.0, 30_000
_MOST_STEPS = 3_000_000
_MOST_SQUARING_SECONDS = 600.0
# A result this far below its terms has cancelled, and its tolerance stops shrinking with it.
_CANCELLED = 1e-6
# An estimate: the error of two runs is taken to be this many times their difference. It is used
# only where a bound from FLINT would take longer than `_QUICK_SECONDS`.
_SAFETY = 100
_QUICK_SECONDS = 1.0
# At shorter times two runs could agree on leaving out a state that is many hops away.
_HOPS_FOR_TWINS = 1e4
# Beyond this many doublings of their rounding, double-length numbers have no digits to compare.
_MOST_PAIR_ROUNDS = 80
_MILD_TILT = 25
_UNDERFLOW = 1e-305


def propagate(
    problem: Problem,
    times: Floats,
    finish: Callable[[list[Estimate], float], Sequence[Estimate]],
    rtol: float,
    atol: float = _UNDERFLOW,
) -> list[list[float]]:
    """For each time, what `finish` makes of the readings, each number within `rtol` or `atol`."""

    def accept(runs: Sequence[list[Estimate]], time: float) -> list[float] | None:
        if len(runs) == 1:
            return as_accurate_floats(finish(runs[0], time), rtol, atol)
        middles = ([Estimate(ball.mid(), terms) for ball, terms in run] for run in runs)
        first, second = (finish(problem.with_underflow(run, time), time) for run in middles)
        pairs = zip(first, second, strict=True)
        return as_accurate_floats(
            [Estimate(compared(a.ball, b.ball), a.terms) for a, b in pairs], rtol, atol
        )

    return climb(problem, times, stepping.Readings, Squaring.readings, accept)


def evolve_vector(
    problem: Problem, times: Floats, rtol: float, entrywise: bool = False
) -> list[Floats]:
    """For each time, the probability vector within `rtol`, in the 1-norm or else `entrywise`."""

    def judged(vector: Floats, errors: Floats) -> Probabilities:
        with np.errstate(all="ignore"):
            relative = (errors / abs(vector))[~(errors <= _UNDERFLOW)].max(initial=0)
        return Probabilities(vector, errors.sum() + EPSILON, relative + EPSILON)

    def squared(squaring: Squaring, late: Sequence[float]) -> list[Probabilities]:
        (level,), _ = squaring.levels(late)
        middles, radii = level.floats()
        return list(map(judged, middles.T, radii.T))

    def accept(runs: Sequence[Probabilities], time: float) -> Floats | None:
        with np.errstate(all="ignore"):
            first, *others = (np.maximum(run.vector, 0) / run.vector.sum() for run in runs)
        run = judged(first, _SAFETY * abs(first - others[0])) if others else runs[0]
        return first if (run.entry_error if entrywise else run.error) <= rtol else None

    return climb(problem, times, partial(stepping.Vectors, entrywise=entrywise), squared, accept)


def compared(first: Any, second: Any) -> Any:
    """An estimate of the error, from two results with independent rounding."""
    return first + arb(0, (_SAFETY * (first - second)).abs_upper())


def as_accurate_floats(
    estimates: Sequence[Estimate], rtol: float, atol: float = _UNDERFLOW
) -> list[float] | None:
    """The estimates as floats, if each meets the tolerance. One that may be zero is zero."""
    values = []
    for ball, terms in estimates:
        radius, allowed = ball.rad(), rtol / 2 * ball.abs_lower()
        if not (radius <= allowed or radius <= rtol * _CANCELLED * terms or radius <= atol):
            return None
        values.append(0.0 if ball.abs_lower() <= _UNDERFLOW * (radius > 0) else float(ball))
    if not np.isfinite(values).all():
        raise ConvergenceError(
            "the result is beyond the range of floats; lower the order or the time"
        )
    return values


def climb(
    problem: Problem,
    times: Floats,
    make_stepper: Callable[[Problem, dict[int, float]], stepping.Stepper],
    squared: Callable[[Squaring, Sequence[float]], Sequence[Any]],
    accept: Callable[[Sequence[Any], float], Any],
    tilts: Callable[[], Sequence[Any]] | None = None,
) -> list[Any]:
    """Sparse steps go first, for as long as the next kind of squaring would take.

    `accept` judges one run by its bounds, or two by their difference: the bounds of squaring grow
    with t far faster than its errors do. A tilted problem needs the bound, as two runs would share
    what underflows.
    """
    pending = dict(enumerate(times.tolist()))
    results: list[Any] = [None] * len(pending)
    if not pending:
        return results

    @working_precision(WORKING_BITS)
    def take(key: int, *runs: Any) -> None:
        if (result := accept(runs, pending[key])) is not None:
            results[key] = result
            del pending[key]

    def square(squaring: Squaring) -> dict[int, Any]:
        with working_precision(max(squaring.bits, WORKING_BITS)):
            return dict(zip(pending, squared(squaring, list(pending.values())), strict=True))

    def plan(bits: int) -> tuple[Squaring, float]:
        with working_precision(max(bits, WORKING_BITS)):
            squaring = Squaring(problem, bits, tilts() if tilts else ())
        return squaring, squaring.seconds(list(pending.values()))

    stepper = make_stepper(problem, pending)
    precisions = _precisions(problem, max(pending.values()), tilts)
    for bits in precisions:
        squaring, seconds = plan(bits)
        affordable = seconds <= _MOST_SQUARING_SECONDS
        for key, run in stepper.run(_step_budget(stepper, seconds if affordable else math.inf)):
            take(key, run)
        first = square(squaring) if pending and affordable else {}
        for key, run in first.items():
            take(key, run)
        late = max(pending.values(), default=0) * problem.fastest >= _HOPS_FOR_TWINS
        twins = first and late and bits == PAIR_BITS and not tilts
        if twins and plan(precisions[1])[1] > _QUICK_SECONDS:
            for key, run in square(squaring.twin()).items():
                if pending[key] * problem.fastest >= _HOPS_FOR_TWINS:
                    take(key, first[key], run)
        if not pending:
            return results
        if not affordable:
            break
    raise out_of_reach(problem, min(pending.values()), stepper.steps_for(min(pending.values())))


def out_of_reach(problem: Problem, time: float, steps: float) -> ConvergenceError:
    """The refusal of a time, with its reason."""
    states = f"{format_count(problem.table.size)} states"
    if steps <= PATIENT_STEPS:
        return ConvergenceError(
            f"at t = {time:g} rounding hides the result on {states}; "
            "try a larger rtol, a lower order or a smaller system"
        )
    return ConvergenceError(
        f"t = {time:g} is out of reach: it takes {steps:.1e} steps at the fastest rate, the chain "
        f"was not seen to relax well enough before that, and {states} are too many to square the "
        "propagator; try a shorter time, a larger rtol or a smaller system, or ask for long-time "
        "results such as qham.cumulants and qham.stationary"
    )


@working_precision(WORKING_BITS)
def _precisions(
    problem: Problem, time: float, tilts: Callable[[], Sequence[Any]] | None
) -> list[int]:
    """Each squaring costs a bit, and more where powers of t cancel."""
    rounds = max(0, math.frexp(time)[1] + math.frexp(problem.fastest)[1])
    fields = [float(tilt.log()) for tilt in tilts()] if tilts else [0.0]
    rounds, mild = rounds + int(max(fields) / math.log(2)), max(map(abs, fields)) <= _MILD_TILT
    bits = 128 + rounds * min(2, 1 + max(problem.degrees))
    finest = 1100 + bits + rounds * max(problem.degrees)
    return [PAIR_BITS] * (rounds <= _MOST_PAIR_ROUNDS and mild) + [
        bits,
        2 * bits + 128,
        finest + bits,
    ]


def _step_budget(stepper: stepping.Stepper, rival_seconds: float) -> float:
    """How many steps to take, before a rival that is sure to reach every time."""
    cost = stepper.seconds_per_step
    needs = [stepper.steps_for(time) for time in stepper.pending.values()]
    limit = min(_MOST_STEPS, MOST_SECONDS / cost)
    if max(needs) <= min(limit, 2 * rival_seconds / cost):
        return min(limit, 4 * rival_seconds / cost + 2000)
    return min(limit, max(PATIENT_STEPS, PATIENT_SECONDS / cost), rival_seconds / cost / 2)
