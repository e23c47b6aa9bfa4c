"""Results at given times from the steps of a walk, and at later ones once it has relaxed."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from flint import arb

from qham.arguments import EPSILON
from qham.arrays import Floats
from qham.numerics import double_double, poisson
from qham.runtime.memory import require_memory
from qham.runtime.precision import working_precision
from qham.runtime.progress import Progress
from qham.solvers.evolution import walk
from qham.solvers.evolution.extrapolation import Extrapolation
from qham.solvers.evolution.moment_bounds import MomentBounds
from qham.solvers.evolution.problem import Estimate, Probabilities, Problem
from qham.solvers.evolution.projection import WORKING_BITS, Projection, SlowModeSearch

#: Steps are taken until the chance of needing more is e^−DEPTH.
DEPTH = 64
_FIRST_CHECK = 256
_CHECK_GROWTH = 1.2
# An extrapolation is not worth trying until the residual times the steps is below this.
_PROMISING = 1e-4
# From the rounding of double-double numbers, 10⁻³², to their underflow takes ten times the steps.
_PATIENCE_ONCE_RELAXED = 16


class Stepper:
    """Offers results for the times in `pending`. The caller removes those that it accepts."""

    def __init__(self, problem: Problem, pending: Mapping[int, float]) -> None:
        self.problem, self.pending = problem, pending
        self.tick, self.seconds_per_step = walk.tick_of(problem), walk.seconds_per_step(problem)

    def steps_for(self, time: float, depth: float = DEPTH) -> float:
        return poisson.steps_needed(time / self.tick, depth)

    def run(self, most_steps: float) -> Iterator[tuple[int, Any]]:
        """DoubleDoubles of a key of `pending` and its result, within a total number of steps."""
        raise NotImplementedError


class _Walker(Stepper):
    """Takes the steps of a walk, and tries now and then to extrapolate from them."""

    _next_check = _FIRST_CHECK

    @cached_property
    def walk(self) -> walk.Walk:
        return walk.Walk(self.problem)

    @cached_property
    def _search(self) -> SlowModeSearch:
        return SlowModeSearch(self.walk)

    @cached_property
    def _moments(self) -> MomentBounds:
        return MomentBounds(self.walk)

    def _is_useful(self, need: float, most_steps: float) -> bool:
        """Long after relaxation, more steps serve only the times that they reach."""
        patient = self.walk.taken < _PATIENCE_ONCE_RELAXED * self._search.relaxed_at
        return need <= most_steps or patient

    def _is_ready(self, projection: Projection, time: float) -> bool:
        residuals, total = projection.residuals, projection.sizes[0, 0]
        settled = (residuals <= _PROMISING * projection.sizes.max() / self.walk.taken).all()
        return bool(settled and residuals[:, 0].max() * time / self.tick <= _PROMISING * total)

    def _extrapolated(
        self, result: Callable[[Extrapolation, float], Any], most_steps: float, progress: Progress
    ) -> Iterator[tuple[int, Any]]:
        if (taken := self.walk.taken) < self._next_check:
            return
        self._next_check, now = int(taken * _CHECK_GROWTH), taken * self.tick
        later = sorted((time, key) for key, time in self.pending.items() if time >= 2 * now)
        if not later:
            return
        extra_steps = min(later[-1][0] / self.tick / 4, 2 * most_steps)
        for projection in self._search.projections(extra_steps, progress):
            extrapolation = Extrapolation(projection, self._moments)
            for time, key in later:
                if key in self.pending and self._is_ready(projection, time):
                    self._moments.improve()
                    yield key, result(extrapolation, time)
                    # Later times are harder, so a failure ends the round, unless it came early.
                    if key in self.pending and (len(projection.basis) == 1 or time > 64 * now):
                        break
            if not self.pending:
                return


class Readings(_Walker):
    """Each result is a list of estimates, one for each of the problem's readings."""

    def run(self, most_steps: float) -> Iterator[tuple[int, Any]]:
        for depth in (DEPTH, poisson.FULL_DEPTH):
            needs = {key: self.steps_for(time, depth) for key, time in self.pending.items()}
            with Progress("evolving", min(most_steps, max(needs.values(), default=0))) as progress:
                while most_steps and (last := self._last_step(needs.values(), most_steps)):
                    while self.walk.taken < min(last, self._next_check):
                        self.walk.step()
                        progress.advance()
                    for key in [key for key, need in needs.items() if need < self.walk.taken + 1]:
                        del needs[key]
                        yield key, self._read(self.pending[key])
                    yield from self._extrapolated(Extrapolation.readings, most_steps, progress)
                    needs = {key: need for key, need in needs.items() if key in self.pending}
                    if self.walk.taken >= last:
                        break

    def _last_step(self, needs: Iterable[float], most_steps: float) -> int:
        useful = [need for need in needs if self._is_useful(need, most_steps)]
        return int(min(most_steps, max(useful, default=0)))

    @working_precision(WORKING_BITS)
    def _read(self, time: float) -> list[Estimate]:
        steps = self.walk.taken
        window = poisson.weights(time, steps, self.tick)
        sums = window.average(self.walk.history)
        # An estimate: a bound for probabilities, but it supposes that the roundings of a level
        # with both signs are not amplified beyond its terms.
        rounding = self.walk.rounding * (time / self.tick + DEPTH)
        # After k steps, a reading of degree d is at most its bound times (3k)^d/d!.
        tails = [window.tail * arb(6 * steps) ** d / arb.fac_ui(d) for d in self.problem.degrees]
        readings = [
            Estimate(arb(high) + arb(low, rounding * terms) + arb(0, tail * bound), arb(terms))
            for (high, low, terms), bound, tail in zip(
                sums.tolist(), self.walk.bounds.tolist(), tails, strict=True
            )
        ]
        return self.problem.with_underflow(self.problem.with_growths(readings), time)


class Vectors(_Walker):
    """Each result is the first level's distribution. Steps reach every entry if `entrywise`."""

    def __init__(self, problem: Problem, pending: Mapping[int, float], entrywise: bool) -> None:
        super().__init__(problem, pending)
        size = problem.table.size
        require_memory(32 * size * len(pending), "the probabilities", "ask for fewer times")
        self._depth = poisson.FULL_DEPTH if entrywise else DEPTH
        self._waiting = sorted(pending, key=pending.__getitem__, reverse=True)
        self._open: dict[int, tuple[poisson.PoissonWeights, Floats]] = {}

    def run(self, most_steps: float) -> Iterator[tuple[int, Any]]:
        last = min(most_steps, self.steps_for(max(self.pending.values()), self._depth))
        with Progress("evolving", last) as progress:
            while self.pending and most_steps and self.walk.taken < most_steps:
                yield from self._gather()
                if not self._open and not (self._waiting and self._is_wanted(most_steps)):
                    return
                self.walk.step()
                progress.advance()
                yield from self._extrapolated(Extrapolation.distribution, most_steps, progress)

    def _is_wanted(self, most_steps: float) -> bool:
        return self._is_useful(self.steps_for(self.pending[self._waiting[-1]]), most_steps)

    def _is_ready(self, projection: Projection, time: float) -> bool:
        """Going on to the digits that floats can show costs little."""
        if len(projection.basis) == 1 and projection.lowest_unrelaxed():
            return bool(projection.residuals[0, 0] * time / self.tick <= 10 * EPSILON)
        return super()._is_ready(projection, time)

    def _gather(self) -> Iterator[tuple[int, Any]]:
        """Add the present vector to each time that it has weight in."""
        step, vector = self.walk.taken, self.walk.vectors[0, :, 0]
        while self._waiting:
            if (time := self.pending.get(self._waiting[-1])) is not None:
                if poisson.first_step(time / self.tick, self._depth) >= step + 1:
                    break
                window = poisson.weights(time, self.steps_for(time, self._depth), self.tick)
                self._open[self._waiting[-1]] = window, np.zeros((len(vector), 2))
            self._waiting.pop()
        for key, (window, total) in list(self._open.items()):
            if step >= window.first:
                double_double.add(total, window.values[step - window.first, 0] * vector)
            if step + 1 == window.first + len(window.values) or key not in self.pending:
                del self._open[key]
                if key in self.pending:
                    error = 2 * EPSILON + step * self.walk.rounding
                    entry_error = error if self._depth == poisson.FULL_DEPTH else math.inf
                    yield key, Probabilities(total[:, 0], error, entry_error)
