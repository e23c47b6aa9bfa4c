"""Try each way to evolve, cheapest first, until the result at each time meets its tolerance."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from flint import ctx

from qham.errors import ConvergenceError
from qham.generator.pattern import Floats
from qham.runtime.memory import format_count
from qham.solvers.propagation import stepping
from qham.solvers.propagation.problem import Estimate, Problem
from qham.solvers.propagation.squaring import PAIR_BITS, Squaring

#: Work that is sure to give the answer may take this long, by a rough count.
MOST_SECONDS = 1800.0
#: A search for relaxation, which may fail, gets this long or this many steps.
PATIENT_SECONDS, PATIENT_STEPS = 30.0, 30_000
#: The bits for what is done with readings, which are never the limit.
WORKING_BITS = 256
_MOST_STEPS = 3_000_000
_MOST_SQUARING_SECONDS = 600.0
# A result this far below its terms has cancelled, and its tolerance stops shrinking with it.
_CANCELLED = 1e-6
_UNDERFLOW = 1e-305
_EPSILON = float(np.finfo(float).eps)


def propagate(
    problem: Problem,
    times: Floats,
    finish: Callable[[list[Estimate], float], Sequence[Estimate]],
    rtol: float,
) -> list[list[float]]:
    """For each time, what `finish` makes of the readings, each number within `rtol`."""

    def accept(readings: list[Estimate], time: float) -> list[float] | None:
        return as_accurate_floats(finish(readings, time), rtol)

    return climb(problem, times, stepping.Readings, Squaring.readings, accept)


def evolve_vector(problem: Problem, times: Floats, rtol: float) -> list[Floats]:
    """For each time, the probability vector within `rtol` in the 1-norm."""

    def squared(squaring: Squaring, late: Sequence[float]) -> list[tuple[Floats, float]]:
        middles, radii = squaring.levels(late)[0].floats()
        return list(zip(middles.T, radii.sum(axis=0) + _EPSILON, strict=True))

    def accept(offer: tuple[Floats, float], time: float) -> Floats | None:
        vector, error = offer
        # Going on to the digits that floats can show costs little.
        if not error <= min(rtol, 1e-14):
            return None
        vector = np.maximum(vector, 0)
        return vector / vector.sum()

    return climb(problem, times, stepping.Vectors, squared, accept)


def as_accurate_floats(estimates: Sequence[Estimate], rtol: float) -> list[float] | None:
    """The estimates as floats, if each meets the tolerance. One that may be zero is zero."""
    values = []
    for ball, terms in estimates:
        radius, allowed = ball.rad(), rtol / 2 * ball.abs_lower()
        if not (radius <= allowed or radius <= rtol * _CANCELLED * terms or radius <= _UNDERFLOW):
            return None
        values.append(0.0 if ball.contains(0) else float(ball))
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
    accept: Callable[[Any, float], Any],
    tilts: Callable[[], Sequence[Any]] | None = None,
) -> list[Any]:
    """Sparse steps go first, for as long as the next kind of squaring would take."""
    pending = dict(enumerate(times.tolist()))
    results: list[Any] = [None] * len(pending)
    if not pending:
        return results

    def take(offers: Any) -> None:
        for key, offer in offers:
            if (result := accept(offer, pending[key])) is not None:
                results[key] = result
                del pending[key]

    stepper = make_stepper(problem, pending)
    for bits in _precisions(problem, max(pending.values()), tilts):
        with ctx.workprec(max(bits, WORKING_BITS)):
            squaring = Squaring(problem, bits, tilts() if tilts else ())
            seconds = squaring.seconds(list(pending.values()))
            affordable = seconds <= _MOST_SQUARING_SECONDS
            take(stepper.run(_step_budget(stepper, seconds if affordable else math.inf)))
            if pending and affordable:
                take(zip(list(pending), squared(squaring, list(pending.values())), strict=True))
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


def _precisions(
    problem: Problem, time: float, tilts: Callable[[], Sequence[Any]] | None
) -> list[int]:
    """Each squaring costs a bit, and more where powers of t cancel."""
    rounds = max(0, math.frexp(time)[1] + math.frexp(problem.fastest)[1])
    if tilts:
        rounds += int(max(0.0, *(float(tilt.log()) for tilt in tilts())) / math.log(2))
    bits = 128 + rounds * min(2, 1 + max(problem.degrees))
    finest = 1100 + bits + rounds * max(problem.degrees)
    return [PAIR_BITS] * (not tilts) + [bits, 2 * bits + 128, finest + bits]


def _step_budget(stepper: stepping.Stepper, rival_seconds: float) -> float:
    """How many steps to take, before a rival that is sure to reach every time."""
    cost, table = stepper.seconds_per_step, stepper.problem.table
    needs = [stepper.steps_for(time) for time in stepper.pending.values()]
    limit = min(_MOST_STEPS, MOST_SECONDS / cost)
    search = min(limit, max(PATIENT_STEPS, PATIENT_SECONDS / cost), rival_seconds / cost / 2)
    if max(needs) <= min(limit, 2 * rival_seconds / cost):
        return min(limit, 4 * rival_seconds / cost + 2000)
    slowest = table.weights[table.live].min(initial=math.inf)
    # A chain has hardly begun to relax before its slowest channel has had a chance.
    return search if search * stepper.tick * slowest > 1e-2 else 0
