"""When the result at one time is accepted, whichever method proposed it.

A proposal's error is carried to the final numbers in ball arithmetic, so whatever cancels there is
paid for. Two values with independent rounding give an estimate of the error instead.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb

from qham.arrays import Floats
from qham.errors import ArgumentError, ConvergenceError
from qham.runtime.precision import working_precision
from qham.solvers.evolution.hierarchy import (
    LEAST_RESULT,
    WORKING_BITS,
    BallSum,
    Hierarchy,
    Probabilities,
)
from qham.solvers.evolution.times import Proposal
from qham.solvers.methods import Evidence, Rejected

#: Makes the numbers that the user asked for from the outputs of a hierarchy at a time.
Finish = Callable[[list[BallSum], float], Sequence[BallSum]]

# A result this far below its terms has cancelled, as ⟨x⟩ does at p = q, and its tolerance stops
# shrinking with it. A convention: else a true zero would take all the bits down to underflow.
_LEAST_PART_OF_TERMS = 1e-6
# Two independent errors come this near to each other about once in as many tries.
_TWO_RUNS_MARGIN = 100
_TWO_RUNS = Evidence("estimate", f"{_TWO_RUNS_MARGIN} times the difference of two runs")
# The logarithms of the least and the greatest normal float.
_LOG_RANGE = (math.log(np.finfo(float).tiny), math.log(np.finfo(float).max))


@working_precision(WORKING_BITS)
def numbers(
    system: Hierarchy, finish: Finish, rtol: float, atol: float, proposal: Proposal, time: float
) -> tuple[list[float], Evidence]:
    """Each number that `finish` makes must be within `rtol` or `atol`."""
    if proposal.evidence:
        return _as_floats(finish(proposal.value, time), rtol, atol), proposal.evidence
    runs = ([BallSum(b.mid(), terms) for b, terms in r] for r in (proposal.value, proposal.second))
    first, second = (finish(system.with_underflow(run, time), time) for run in runs)
    compared = [
        BallSum(ball + arb(0, (_TWO_RUNS_MARGIN * (ball - other)).abs_upper()), terms)
        for (ball, terms), (other, _) in zip(first, second, strict=True)
    ]
    return _as_floats(compared, rtol, atol), _TWO_RUNS


def vector(entrywise: bool, rtol: float, proposal: Proposal, _: float) -> tuple[Floats, Evidence]:
    """A probability vector must be within `rtol`, in the 1-norm or else `entrywise`."""
    run, result = proposal.value, _normalized(proposal.value.vector)
    if not proposal.evidence:
        difference = abs(result - _normalized(proposal.second.vector))
        run = Probabilities.within(result, _TWO_RUNS_MARGIN * difference)
    error = run.entry_error if entrywise else run.error
    return result, _within(rtol, (proposal.evidence or _TWO_RUNS)._replace(error=error))


@working_precision(WORKING_BITS)
def generating_function(
    s: float, log: bool, rtol: float, proposal: Proposal, time: float
) -> tuple[float, Evidence]:
    """⟨e^(sx)⟩, or with `log` its logarithm, must be within `rtol`. The proposal is the latter."""
    ball = proposal.value
    assert proposal.evidence, "two runs would lose the same terms to underflow"
    if not log and (ball < _LOG_RANGE[0] or ball > _LOG_RANGE[1]):
        raise ArgumentError(
            f"at s = {s:g} and t = {time:g} the generating function is beyond the range of "
            "floats; ask for its logarithm with log=True"
        )
    # The error of the logarithm is the relative error of the function.
    if not log and not ball.rad() <= rtol / 4:
        raise Rejected(f"reached an error of {float(ball.rad()):.1e}, not {rtol / 4:.1e}")
    return _as_floats([BallSum(ball if log else ball.exp(), arb(0))], rtol)[0], proposal.evidence


def distribution(
    moments: Callable[[int], tuple[float, float]], rtol: float, proposal: Proposal, _: float
) -> tuple[Any, Evidence]:
    """A counter's distribution must be within `rtol` in the 1-norm.

    If it comes without evidence, its error is taken to be one that would move its mean and its
    standard deviation as far as they are from the `moments`, which the hierarchy has given.
    """
    counts, evidence = proposal.value, proposal.evidence
    if not evidence:
        (mean, deviation), probabilities = moments(proposal.key), counts.weights.ravel()
        offsets = np.arange(counts.width) + float(counts.first - Fraction(mean))
        shift, scale = float((offsets * probabilities).sum()), max(deviation, 1.0)
        variance = float(((offsets - shift) ** 2 * probabilities).sum())
        error = max(abs(shift) / scale, abs(variance - deviation**2) / scale**2 / 2)
        evidence = Evidence("estimate", "the misfit of its mean and variance", error)
    return counts, _within(rtol, evidence)


def _within(rtol: float, evidence: Evidence) -> Evidence:
    if evidence.error is None or not evidence.error <= rtol:
        raise Rejected(f"reached an error of {evidence.error:.1e}, not {rtol:.1e}")
    return evidence


def _normalized(vector: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.asarray(np.maximum(vector, 0) / vector.sum())


def _as_floats(sums: Sequence[BallSum], rtol: float, atol: float = LEAST_RESULT) -> list[float]:
    """The middles, if each meets the tolerance. One that may be zero is zero."""
    for ball, terms in sums:
        allowed = rtol / 2 * ball.abs_lower(), rtol * _LEAST_PART_OF_TERMS * terms, atol
        if not any(ball.rad() <= radius for radius in allowed):
            raise Rejected(f"has a number known only as {float(ball):g} ± {float(ball.rad()):.1e}")
    values = [0.0 if b.abs_lower() <= LEAST_RESULT * (b.rad() > 0) else float(b) for b, _ in sums]
    if not np.isfinite(values).all():
        raise ConvergenceError(
            "the result is beyond the range of floats; lower the order or the time"
        )
    return values
