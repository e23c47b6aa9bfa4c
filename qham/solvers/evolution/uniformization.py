"""Uniformization (Jensen 1953; see `numerics.poisson`), and extrapolation once the chain relaxes.

The result at a time is the Poisson average of the steps. Its error is the weight of the steps left
out, times a bound on what they could give, and the rounding of each step, which the later steps of
a probability vector do not amplify, as B contracts the 1-norm.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from flint import arb

from qham.arguments import EPSILON
from qham.arrays import DoubleDoubles, Floats
from qham.numerics import double_double, poisson
from qham.runtime.memory import require_memory
from qham.runtime.precision import working_precision
from qham.runtime.progress import Progress
from qham.solvers.evolution.extrapolation import Extrapolation
from qham.solvers.evolution.hierarchy import WORKING_BITS, BallSum, Hierarchy, Probabilities
from qham.solvers.evolution.moment_bounds import MomentBounds
from qham.solvers.evolution.projection import Projection, SlowModeSearch, ball_sum
from qham.solvers.evolution.times import MOST_SECONDS, Proposal
from qham.solvers.evolution.uniformized_chain import UniformizedChain
from qham.solvers.methods import Evidence

#: A search for relaxation may fail, so it gets only this long, or this many steps if that is more.
SEARCH_SECONDS, SEARCH_STEPS = 30.0, 30_000
# The outputs of every step are kept, at some hundred bytes a step.
_LONGEST_HISTORY = 3_000_000
# At first the steps end where Poisson's tail is e^−64 = 10⁻²⁸, about the rounding of 10⁴ steps.
_USUAL_DEPTH = 64
# When to try extrapolation: by trial, the cost of a try against that of needless steps.
_FIRST_CHECK, _CHECK_SPACING = 256, 1.2
# A try cannot meet a usual tolerance until the residual times the steps is below this (by trial).
_PROMISING_CHANGE = 1e-4
# From the rounding of double-double numbers, 10⁻³², to their underflow takes ten times the steps.
_PATIENCE_ONCE_RELAXED = 16

_OF_VECTOR = Evidence("bound", "Poisson's tail, and the rounding of each step")
# It supposes that the rounding of a level with both signs is not amplified beyond its terms.
_OF_OUTPUTS = Evidence("estimate", "Poisson's tail is bounded, rounding and underflow estimated")


class Stepper:
    """Proposes values for the times in `pending`. Asked again, it goes on where it stopped."""

    def __init__(self, system: Hierarchy, pending: Mapping[int, float]) -> None:
        self.system, self.pending, self.tick = system, pending, poisson.tick_for(system.fastest)
        table, passes = system.table, max(1, len(system.levels) - 1) + len(system.links) / 4
        entries = passes * table.pattern.entry_bound + len(system.functionals) * table.size
        # Rough, and from sizes alone, so that the same call always takes the same method.
        self.seconds_per_step = 2e-5 + 2e-9 * entries

    def steps_for(self, time: float, depth: float = _USUAL_DEPTH) -> float:
        return poisson.steps_needed(time / self.tick, depth)

    @property
    def search_steps(self) -> float:
        return max(SEARCH_STEPS, SEARCH_SECONDS / self.seconds_per_step)

    @property
    def _limit(self) -> float:
        return min(_LONGEST_HISTORY, MOST_SECONDS / self.seconds_per_step)

    def seconds(self) -> float:
        """For the steps to the latest time. It is infinite if they are too many."""
        steps = self.steps_for(max(self.pending.values()))
        return steps * self.seconds_per_step if steps <= self._limit else math.inf

    def proposals(self, rival_seconds: float, search: float = 0.5) -> Iterator[Proposal]:
        """Go all the way if the next method is not much quicker; else search a part of its time."""
        rival, limit = rival_seconds / self.seconds_per_step, self._limit
        if self.steps_for(max(self.pending.values())) <= min(limit, 2 * rival):
            return self._run(min(limit, 4 * rival + 2000))
        return self._run(min(limit, self.search_steps, rival * search))

    def _run(self, most_steps: float) -> Iterator[Proposal]:
        raise NotImplementedError


class _ExtrapolatingStepper(Stepper):
    """Takes steps, and tries now and then to extrapolate from them."""

    _extrapolate: Callable[[Extrapolation, float], tuple[Any, Evidence]]

    def __init__(self, system: Hierarchy, pending: Mapping[int, float]) -> None:
        super().__init__(system, pending)
        self.chain, self._next_check = UniformizedChain(system), _FIRST_CHECK
        self._search = SlowModeSearch(self.chain)

    @cached_property
    def _moments(self) -> MomentBounds:
        return MomentBounds(self.chain)

    def _is_useful(self, need: float, most_steps: float) -> bool:
        """Long after relaxation, more steps serve only the times that they reach."""
        patient = self.chain.taken < _PATIENCE_ONCE_RELAXED * self._search.relaxed_at
        return need <= most_steps or patient

    def _is_ready(self, projection: Projection, time: float) -> bool:
        residuals, total = projection.residuals, projection.sizes[0, 0]
        settled = (residuals <= _PROMISING_CHANGE * projection.sizes.max() / self.chain.taken).all()
        change = residuals[:, 0].max() * time / self.tick
        return bool(settled and change <= _PROMISING_CHANGE * total)

    def _extrapolated(self, most_steps: float, progress: Progress) -> Iterator[Proposal]:
        if (taken := self.chain.taken) < self._next_check:
            return
        self._next_check, now = int(taken * _CHECK_SPACING), taken * self.tick
        later = sorted((time, key) for key, time in self.pending.items() if time >= 2 * now)
        if not later:
            return
        extra_steps = min(later[-1][0] / self.tick / 4, 2 * most_steps)
        for projection in self._search.projections(extra_steps, progress):
            extrapolation = Extrapolation(projection, self._moments)
            for time, key in later:
                if key in self.pending and self._is_ready(projection, time):
                    self._moments.improve()
                    yield Proposal(key, *self._extrapolate(extrapolation, time))
                    # Later times are harder, so a failure ends the round, unless it came early.
                    if key in self.pending and (len(projection.basis) == 1 or time > 64 * now):
                        break
            if not self.pending:
                return


class OutputStepper(_ExtrapolatingStepper):
    """Each value is the list of the system's outputs."""

    _extrapolate = staticmethod(Extrapolation.outputs)

    def _run(self, most_steps: float) -> Iterator[Proposal]:
        for depth in (_USUAL_DEPTH, poisson.FULL_DEPTH):
            needs = {key: self.steps_for(time, depth) for key, time in self.pending.items()}
            with Progress("evolving", min(most_steps, max(needs.values(), default=0))) as progress:
                while last := self._last_step(needs.values(), most_steps):
                    while self.chain.taken < min(last, self._next_check):
                        self.chain.step()
                        progress.advance()
                    for key in [key for key, need in needs.items() if need < self.chain.taken + 1]:
                        del needs[key]
                        yield Proposal(key, self._read(self.pending[key]), _OF_OUTPUTS)
                    yield from self._extrapolated(most_steps, progress)
                    needs = {key: need for key, need in needs.items() if key in self.pending}
                    if self.chain.taken >= last:
                        break

    @working_precision(WORKING_BITS)
    def value(self, vectors: DoubleDoubles, errors: Floats) -> list[BallSum]:
        """For vectors of every level, with these errors in the 1-norm."""
        functions = [*self.chain.functions, np.ones((vectors.shape[1], 1)) * [1.0, 0.0, 1.0]]
        outputs = []
        for j, b in [(-1, level) for level in range(len(vectors))] + self.system.functionals:
            sizes = functions[j][:, 2]
            ball = ball_sum(functions[j], vectors[b]) + arb(0, errors[b]) * sizes.max()
            outputs.append(BallSum(ball, arb((sizes * abs(vectors[b, :, 0])).sum())))
        return self.system.with_derivatives(outputs)

    def _last_step(self, needs: Iterable[float], most_steps: float) -> int:
        useful = [need for need in needs if self._is_useful(need, most_steps)]
        return int(min(most_steps, max(useful, default=0)))

    @working_precision(WORKING_BITS)
    def _read(self, time: float) -> list[BallSum]:
        steps = self.chain.taken
        window = poisson.weights(time, steps, self.tick)
        sums = window.average(self.chain.history)
        rounding = self.chain.rounding * (time / self.tick + _USUAL_DEPTH)
        # After k steps, an output of degree d is at most its bound times (3k)^d/d!.
        tails = [window.tail * arb(6 * steps) ** d / arb.fac_ui(d) for d in self.system.degrees]
        outputs = [
            BallSum(arb(high) + arb(low, rounding * terms) + arb(0, tail * bound), arb(terms))
            for (high, low, terms), bound, tail in zip(
                sums.tolist(), self.chain.bounds.tolist(), tails, strict=True
            )
        ]
        return self.system.with_underflow(self.system.with_derivatives(outputs), time)


class VectorStepper(_ExtrapolatingStepper):
    """Each value is the first level's vector. The steps reach every entry if `entrywise`."""

    _extrapolate = staticmethod(Extrapolation.distribution)

    def __init__(self, system: Hierarchy, pending: Mapping[int, float], entrywise: bool) -> None:
        size = system.table.size
        require_memory(32 * size * len(pending), "the probabilities", "ask for fewer times")
        super().__init__(system, pending)
        self._depth = poisson.FULL_DEPTH if entrywise else _USUAL_DEPTH
        self._waiting = sorted(pending, key=pending.__getitem__, reverse=True)
        self._open: dict[int, tuple[poisson.PoissonWeights, Floats]] = {}

    def _run(self, most_steps: float) -> Iterator[Proposal]:
        last = min(most_steps, self.steps_for(max(self.pending.values()), self._depth))
        with Progress("evolving", last) as progress:
            while self.pending and self.chain.taken < most_steps:
                yield from self._gather()
                if not self._open and not (self._waiting and self._is_wanted(most_steps)):
                    return
                self.chain.step()
                progress.advance()
                yield from self._extrapolated(most_steps, progress)

    def value(self, vectors: DoubleDoubles, errors: Floats) -> Probabilities:
        """For vectors with these errors in the 1-norm. Normalizing may double them."""
        return Probabilities(vectors[0, :, 0].copy(), 2 * errors[0] + 2 * EPSILON, math.inf)

    def _is_wanted(self, most_steps: float) -> bool:
        return self._is_useful(self.steps_for(self.pending[self._waiting[-1]]), most_steps)

    def _is_ready(self, projection: Projection, time: float) -> bool:
        """Going on to the digits that floats can show costs little."""
        if len(projection.basis) == 1 and projection.lowest_unrelaxed():
            return bool(projection.residuals[0, 0] * time / self.tick <= 10 * EPSILON)
        return super()._is_ready(projection, time)

    def _gather(self) -> Iterator[Proposal]:
        """Add the present vector to each time that it has weight in."""
        step, vector = self.chain.taken, self.chain.vectors[0, :, 0]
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
                    error = 2 * EPSILON + step * self.chain.rounding
                    entry_error = error if self._depth == poisson.FULL_DEPTH else math.inf
                    yield Proposal(key, Probabilities(total[:, 0], error, entry_error), _OF_VECTOR)
