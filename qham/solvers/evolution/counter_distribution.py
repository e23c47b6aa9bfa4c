"""The methods for the distribution of a counter. Short times have a bound, long ones an estimate.

A step has no subtraction, so it adds no more than its own rounding. A counter that has stopped
spreading evolves with the state, by finite state projection (Munsky and Khammash 2006): the edges
of its window absorb, and the error is at most twice what they hold. Whatever else is proposed is
judged by its mean and variance.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from qham.arrays import Floats, Integers
from qham.errors import ConvergenceError, TooLargeError
from qham.generator.extended import extended_table
from qham.generator.table import TransitionTable
from qham.messages import counted, format_count
from qham.solvers.evolution import certificates
from qham.solvers.evolution.counted_chain import ADVICE, CountedChain, Counts
from qham.solvers.evolution.hierarchy import Hierarchy
from qham.solvers.evolution.propagation import evolve_vector
from qham.solvers.evolution.times import MOST_SECONDS, Proposal, solve_times
from qham.solvers.graph.closed_classes import reachable
from qham.solvers.methods import Evidence, Method

# Up to here, by trial, steps take less time than the moments that would choose among the methods.
_FEW_STEPS = 3000
# For costs: a Gaussian is above the probability that is cut off for 12 deviations on each side.
_WIDTH_IN_DEVIATIONS = 24
# A counter whose mean and variance change this little in the time's second half may be bounded.
# This only chooses a method, whose own bound then judges the result.
_STANDSTILL = 1e-3
# If the other methods take less than this, a window that may prove too narrow is not worth trying.
_SECONDS_FOR_A_WINDOW = 0.5
# Each doubles the window. A counter that leaves one so far beyond its moments is hardly bounded.
_MOST_WIDENINGS = 4


class DistributionRequest:
    """At rising times. `moments(times, rtol=…)` gives the means and the variances, as two rows."""

    def __init__(
        self,
        table: TransitionTable,
        weights: Floats,
        jumps: Integers,
        moments: Callable[..., Floats],
        rtol: float,
    ) -> None:
        self.table, self.weights, self.jumps, self._moments = table, weights, jumps, moments
        self.chain, self.start = CountedChain(table, jumps), weights / weights.sum()
        self.rtol, self.pending = rtol, dict[int, float]()

    def solve(self, times: Floats) -> list[Counts]:
        """The distribution at each time, within `rtol` in the 1-norm."""
        self.pending.update(enumerate(times.tolist()))
        certificate = partial(certificates.distribution, lambda key: self.moments[key], self.rtol)
        name = f"distribution on {counted(self.chain.size, 'state')}"
        return solve_times(name, METHODS, self, certificate)

    def early(self) -> dict[int, float]:
        """The times that few steps reach, with the bound on their rounding."""
        steps = {key: self.chain.steps_for(time) for key, time in self.pending.items()}
        errors = {key: n * self.chain.rounding for key, n in steps.items() if n <= _FEW_STEPS}
        return {key: error for key, error in errors.items() if error <= self.rtol}

    @cached_property
    def standstill(self) -> tuple[list[int], int]:
        """The last times, if a fixed window is worth trying for them; and how far x has gone."""
        times = np.array(list(self.pending.values()))
        now, midway = np.hsplit(self._moments(np.append(times, times / 2), rtol=1e-5), 2)
        changed = (abs(now - midway) > _STANDSTILL * (1 + abs(now))).any(axis=0)
        reach = (abs(now[0]) + _WIDTH_IN_DEVIATIONS * np.sqrt(abs(now[1]))).max()
        costs = self.chain.stepping_seconds, self.chain.squaring_seconds
        slow = min(cost(float(times[-1]), reach) for cost in costs) > _SECONDS_FOR_A_WINDOW
        keys = list(self.pending)[np.flatnonzero(changed).max(initial=-1) + 1 :]
        return (keys, int(reach)) if slow else ([], 0)

    @cached_property
    def moments(self) -> dict[int, tuple[float, float]]:
        """The mean and the standard deviation at the times that are left without a bound."""
        rows = self._moments(np.array(list(self.pending.values())), rtol=max(self.rtol / 10, 1e-15))
        found = zip(self.pending, *rows.tolist(), strict=True)
        return {key: (mean, math.sqrt(max(variance, 0))) for key, mean, variance in found}

    @cached_property
    def widths(self) -> list[float]:
        return [_WIDTH_IN_DEVIATIONS * deviation + 8 for _, deviation in self.moments.values()]

    @cached_property
    def stepping_seconds(self) -> float:
        return self.chain.stepping_seconds(max(self.pending.values()), max(self.widths))

    @cached_property
    def squaring_seconds(self) -> float:
        return sum(map(self.chain.squaring_seconds, self.pending.values(), self.widths))

    def refusal(self, reason: object) -> str:
        if min(self.stepping_seconds, self.squaring_seconds) <= MOST_SECONDS:
            return f"{reason}; try a larger rtol"
        return (
            f"t = {max(self.pending.values()):g} is out of reach: x spreads over about "
            f"{format_count(max(self.widths))} values on each of {format_count(self.chain.size)} "
            f"states; {ADVICE}"
        )


def _stepped(request: DistributionRequest) -> Iterator[Proposal]:
    errors = request.early()
    keys = list(errors or request.pending)
    found = request.chain.stepped(request.start, [request.pending[key] for key in keys])
    for key, counts in zip(keys, found, strict=True):
        bound = Evidence("bound", "the rounding of each step", errors[key]) if errors else None
        yield Proposal(key, counts, bound)


def _in_fixed_window(request: DistributionRequest) -> Iterator[Proposal]:
    (keys, reach), weights, rtol = request.standstill, request.weights, request.rtol
    reach += int(abs(request.jumps).max())
    for _ in range(_MOST_WIDENINGS):
        reach = 2 * reach + 8
        width, times = 2 * reach + 1, np.array([request.pending[key] for key in keys])
        try:
            table = extended_table(request.table, request.jumps, reach)
            states = reachable(table, np.flatnonzero(weights) * width + reach)
            start = np.where(states % width == reach, weights[states // width], 0)
            table = table.restricted(states, irreducible=False)
            vectors = evolve_vector(Hierarchy(table, start[None] / start.sum()), times, rtol / 2)
        except (ConvergenceError, TooLargeError):
            return
        rows = np.array([np.bincount(states % width, vector, width) for vector in vectors], float)
        if (error := rtol / 2 + 2 * rows[-1][[0, -1]].sum()) <= rtol:
            bound = Evidence("bound", "what has left the window, plus the error above", error)
            for key, row in zip(keys, rows, strict=True):
                yield Proposal(key, Counts(-reach, row[None, :, None]), bound)
            return


def _squared(request: DistributionRequest, fourier: bool = False) -> Iterator[Proposal]:
    for key, time in list(request.pending.items()):
        counts = request.chain.squared(request.start, time, *request.moments[key], fourier)
        yield Proposal(key, counts)


#: Each gets a `DistributionRequest`, and yields a `Proposal` for some of its pending times.
METHODS: tuple[Method[Iterator[Proposal]], ...] = (
    Method("uniformization at short times", _stepped, DistributionRequest.early),
    Method("finite state projection", _in_fixed_window, lambda r: r.standstill[0]),
    Method(
        "uniformization",
        _stepped,
        lambda r: r.stepping_seconds <= min(r.squaring_seconds, MOST_SECONDS),
    ),
    Method(
        "scaling and squaring with the FFT",
        partial(_squared, fourier=True),
        lambda r: r.squaring_seconds <= min(r.stepping_seconds, MOST_SECONDS),
    ),
    Method("scaling and squaring", _squared, lambda r: r.squaring_seconds <= MOST_SECONDS),
)
