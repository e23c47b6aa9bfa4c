"""Results at given times from the steps of a walk, and at later ones once it has relaxed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from flint import arb

from qham.arguments import EPSILON
from qham.generator.pattern import Floats
from qham.runtime.memory import require_memory
from qham.runtime.progress import Progress
from qham.solvers import precise
from qham.solvers.propagation import poisson, walk
from qham.solvers.propagation.problem import Estimate, Problem
from qham.solvers.propagation.trend import Trend

#: Steps are taken until the chance of needing more is e^−DEPTH.
DEPTH = 64
_NODE_DEPTH = 90
_FIRST_CHECK = 256
_CHECK_GROWTH = 1.2


class Stepper:
    """Offers results for the times in `pending`. The caller removes those that it accepts."""

    def __init__(self, problem: Problem, pending: Mapping[int, float]) -> None:
        self.problem, self.pending = problem, pending
        self.tick, self.seconds_per_step = walk.tick_of(problem), walk.seconds_per_step(problem)

    @cached_property
    def walk(self) -> walk.Walk:
        return walk.Walk(self.problem)

    def steps_for(self, time: float, depth: float = DEPTH) -> float:
        return poisson.steps_needed(time / self.tick, depth)

    def run(self, most_steps: float) -> Iterator[tuple[int, Any]]:
        """Pairs of a key of `pending` and its result, within a total number of steps."""
        raise NotImplementedError


class Readings(Stepper):
    """Each result is a list of estimates, one for each of the problem's readings."""

    _relaxed, _calm_checks = False, 0

    def run(self, most_steps: float) -> Iterator[tuple[int, Any]]:
        for depth in (DEPTH, poisson.DEEPEST):
            needs = {key: self.steps_for(time, depth) for key, time in self.pending.items()}
            with Progress("evolving", min(most_steps, max(needs.values(), default=0))) as progress:
                while last := self._last_step(needs, most_steps):
                    stop = min(last, max(_FIRST_CHECK, int(self.walk.taken * _CHECK_GROWTH)))
                    while self.walk.taken < stop:
                        self.walk.step()
                        progress.advance()
                    yield from self._offers(needs)
                    needs = {key: need for key, need in needs.items() if key in self.pending}
                    if stop == last:
                        break

    def _last_step(self, needs: dict[int, float], most_steps: float) -> int:
        """After relaxation, more steps serve only the times that they reach."""
        useful = [need for need in needs.values() if need <= most_steps or not self._relaxed]
        return int(min(most_steps, max(useful, default=0)))

    def _offers(self, needs: dict[int, float]) -> Iterator[tuple[int, Any]]:
        for key in [key for key, need in needs.items() if need < self.walk.taken + 1]:
            del needs[key]
            yield key, self._read(self.pending[key])
        reached = self.tick * poisson.mean_reached(self.walk.taken, _NODE_DEPTH)
        later = [key for key in needs if self.pending[key] >= reached]
        if later and self.walk.taken >= _FIRST_CHECK:
            trend = Trend(self.problem, self._read, reached)
            self._calm_checks += trend.readings.relaxed
            self._relaxed = trend.cumulants.relaxed or self._calm_checks > 3
            # Later times are harder, so a failure ends the round.
            for key in sorted(later, key=self.pending.__getitem__):
                yield key, trend.at(self.pending[key])
                if key in self.pending:
                    break

    def _read(self, time: float) -> list[Estimate]:
        steps = self.walk.taken
        window = poisson.window(time, self.tick, steps)
        sums = poisson.mix(window, self.walk.history)
        rounding = walk.ROUNDING * (time / self.tick + DEPTH)
        # After k steps, a reading of degree d is at most its bound times (3k)^d/d!.
        tails = [window.tail * arb(6 * steps) ** d / arb.fac_ui(d) for d in self.problem.degrees]
        return [
            Estimate(
                arb(high) + arb(low, rounding * terms) + arb(0, tail * bound),
                arb(terms),
            )
            for (high, low, terms), bound, tail in zip(
                sums.tolist(), self.walk.bounds.tolist(), tails, strict=True
            )
        ]


class Vectors(Stepper):
    """Each result is the first level's vector, and its error in the 1-norm."""

    def __init__(self, problem: Problem, pending: Mapping[int, float]) -> None:
        super().__init__(problem, pending)
        size = problem.table.size
        require_memory(32 * size * len(pending), "the probabilities", "ask for fewer times")
        self._waiting = sorted(pending, key=pending.__getitem__, reverse=True)
        self._open: dict[int, tuple[poisson.Window, Floats]] = {}

    def run(self, most_steps: float) -> Iterator[tuple[int, Any]]:
        last = min(most_steps, self.steps_for(max(self.pending.values())))
        with Progress("evolving", last) as progress:
            while self.pending and (self._open or self._waiting) and self.walk.taken < most_steps:
                yield from self._gather()
                self.walk.step()
                progress.advance()
                if self.walk.taken % 64 == 0:
                    yield from self._extrapolated()

    def _gather(self) -> Iterator[tuple[int, Any]]:
        """Add the present vector to each time that it has weight in."""
        step, vector = self.walk.taken, self.walk.vectors[0, :, 0]
        while self._waiting:
            if (time := self.pending.get(self._waiting[-1])) is not None:
                mean = time / self.tick
                if mean * (1 - (2 * DEPTH / max(mean, 1)) ** 0.5) >= step + 1:
                    break
                window = poisson.window(time, self.tick, int(self.steps_for(time)))
                self._open[self._waiting[-1]] = window, np.zeros((len(vector), 2))
            self._waiting.pop()
        for key, (window, total) in list(self._open.items()):
            precise.add(total, window.weights[step - window.first, 0] * vector)
            if step + 1 == window.first + len(window.weights) or key not in self.pending:
                del self._open[key]
                if key in self.pending:
                    yield key, (total[:, 0], 2 * EPSILON)

    def _extrapolated(self) -> Iterator[tuple[int, Any]]:
        """No later step changes a probability vector by more than the latest did."""
        change = self.walk.last_change() + walk.ROUNDING
        for key in [key for key in reversed(self._waiting) if key in self.pending]:
            error = EPSILON + change * self.steps_for(self.pending[key])
            # Going on to the digits that floats can show costs little.
            if error > 100 * EPSILON and change > 4 * walk.ROUNDING:
                break
            yield key, (self.walk.vectors[0, :, 0], error)
            if key in self.pending:
                break
