"""ln ⟨s|exp(−H(s)·t)|P⟩, for tilts that spread the entries beyond the range of floats.

With Λ the greatest escape rate, B = Λ − H(s) has no negative entry, so its Taylor series has no
subtraction. Every entry keeps a binary exponent of its own. If B·y/y lies between two numbers on
all states, it stays there (Collatz and Wielandt), which gives all later times at once.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from qham.arrays import DoubleDoubles, Floats, Integers, Words
from qham.numerics.balls import as_ball
from qham.numerics.double_double import dd_product, dd_quotient, dd_sum
from qham.runtime.kernels import inlined, kernel
from qham.runtime.precision import working_precision
from qham.runtime.progress import Progress
from qham.runtime.threads import in_threads, spans
from qham.solvers.evolution import routes, walk
from qham.solvers.evolution.problem import Problem
from qham.solvers.evolution.projection import WORKING_BITS
from qham.solvers.evolution.squaring import Squaring
from qham.solvers.evolution.stepping import Stepper

_ZERO_EXPONENT = -(2**60)
# A term this many binary places below a sum is dropped. Once all are, the Taylor series ends.
_PLACES = 128
_HALVES = 0.5 ** np.arange(_PLACES + 1)
_HALVES[-1] = 0
_LEAST_STRIDE = 256
_TRIAL_STEPS = 48
_ROWS_PER_SPAN = 2**13


class _Wide(NamedTuple):
    """The numbers pairs·2^exponents."""

    pairs: DoubleDoubles
    exponents: Integers

    @classmethod
    def of(cls, pairs: DoubleDoubles) -> _Wide:
        exponents = np.frexp(pairs[:, 0])[1].astype(np.int64)
        scaled = np.ldexp(pairs, -exponents[:, None])
        return cls(scaled, np.where(pairs[:, 0] != 0, exponents, _ZERO_EXPONENT))

    @classmethod
    def of_balls(cls, balls: Sequence[Any]) -> _Wide:
        wide = cls(np.zeros((len(balls), 2)), np.full(len(balls), _ZERO_EXPONENT))
        for i, ball in enumerate(balls):
            mantissa, exponent = map(int, ball.mid().man_exp())
            if mantissa:
                exact = Fraction(mantissa, 2 ** mantissa.bit_length())
                wide.pairs[i] = float(exact), exact - Fraction(float(exact))
                wide.exponents[i] = exponent + mantissa.bit_length()
        return wide

    def copy(self) -> _Wide:
        return _Wide(self.pairs.copy(), self.exponents.copy())

    def total(self) -> Any:
        top = int(self.exponents.max())
        parts = (self.pairs * _HALVES[np.minimum(top - self.exponents, _PLACES), None]).ravel()
        high = math.fsum(parts)
        return (arb(high) + math.fsum(np.append(parts, -high))) * arb(2) ** top


def log_generating(
    problem: Problem, field: Fraction, times: Floats, accept: Callable[[Any, float], Any]
) -> list[Any]:
    """For each time, what `accept` makes of ln ⟨e^(field·x)⟩. It declines a ball with None."""

    def tilts() -> list[Any]:
        return [as_ball(field * step).exp() for step in problem.steps]

    def squared(squaring: Squaring, late: Sequence[float]) -> list[Any]:
        start, *sums = (readings[0].ball for readings in squaring.readings([0.0, *late]))
        return [(total / start).log() for total in sums]

    def judge(runs: Sequence[Any], time: float) -> Any:
        return accept(runs[0], time)

    return routes.climb(problem, times, partial(_March, tilts=tilts), squared, judge, tilts)


class _March(Stepper):
    """Goes from time to time in strides, each one Taylor series."""

    def __init__(
        self, problem: Problem, pending: Mapping[int, float], tilts: Callable[[], list[Any]]
    ) -> None:
        super().__init__(problem, pending)
        table = problem.table
        table.require_memory(per_state=200)
        self.seconds_per_step *= 3
        self._tilts, self._shift = tilts, 1 / self.tick
        self._stay = _Wide.of(walk.complement_of_escape(problem, self._shift))
        self._vector = _Wide.of(np.stack([problem.starts[0], np.zeros(table.size)], axis=1))
        self._start, self._now, self._taken = self._vector.copy(), 0.0, 0
        self._stride, self._pace = 0.0, self._shift
        self._rounding = walk.rounding_of(problem, walk.longest_row(problem))

    def run(self, most_steps: float) -> Iterator[tuple[int, Any]]:
        with working_precision(WORKING_BITS):
            tilts, kinds = self._tilts(), self.problem.channel_kinds.tolist()
            rates = [arb(high) + low for high, low in self.problem.rates.tolist()]
            weights = _Wide.of_balls(
                [rate * tilts[k] for rate, k in zip(rates, kinds, strict=True)]
            )
            if most_steps and not self._stride:
                pace = self._first_pace(weights, max(tilts))
                self._stride = max(1e-300, float(_LEAST_STRIDE / pace))
        patience = max(routes.PATIENT_STEPS, routes.PATIENT_SECONDS / self.seconds_per_step)
        with Progress("evolving") as progress:
            while ahead := [time for time in self.pending.values() if time > self._now]:
                foreseen = self._pace * (min(ahead) - self._now) if self._taken > patience else 0
                if self._taken + foreseen >= most_steps:
                    return
                with working_precision(WORKING_BITS):
                    self._advance(weights, min(*ahead, self._now + self._stride), progress)
                    logarithm = (self._vector.total() / self._start.total()).log()
                    logarithm += arb(0, self._rounding * self._taken) - arb(self._shift) * self._now
                    growth = self._growth(weights)
                    offers = [
                        (
                            key,
                            logarithm
                            + (growth * (arb(time) - self._now) if time > self._now else 0),
                        )
                        for key, time in sorted(self.pending.items(), key=lambda item: item[1])
                        if time >= self._now
                    ]
                for key, offer in offers:
                    yield key, offer
                    if key in self.pending:
                        break

    def _first_pace(self, weights: _Wide, tilt: Any) -> Any:
        """Roughly B's top eigenvalue. A strong tilt on a few hops leaves it far below B's norm."""
        if tilt < _LEAST_STRIDE:
            return tilt * self._shift
        term = _Wide.of(np.ones_like(self._vector.pairs) * [1.0, 0.0])
        spare, ignored, totals = term.copy(), term.copy(), []
        for _ in range(2):
            for _ in range(_TRIAL_STEPS):
                self._term(weights, arb(1), term, spare, ignored)
                term, spare = spare, term
            totals.append(term.total())
        return 4 * (totals[1] / totals[0]).root(_TRIAL_STEPS)

    def _advance(self, weights: _Wide, until: float, progress: Progress) -> None:
        before, length = self._vector.total(), arb(until) - self._now
        term, spare, order = self._vector.copy(), self._vector.copy(), 1
        while self._term(weights, length / order, term, spare, self._vector) > -_PLACES:
            term, spare, order = spare, term, order + 1
            progress.advance()
        self._taken += order
        # The logarithm of the growth is about the number of steps that were of use.
        work = max(float((self._vector.total() / before).log()), 1e-300)
        self._pace = work / float(length)
        goal = max(_LEAST_STRIDE, self._taken / 4)
        self._stride = min(64 * self._stride, goal / self._pace)
        self._now = until

    def _growth(self, weights: _Wide) -> Any:
        """A ball that holds the rate of growth at all later times."""
        image, vector = self._vector.copy(), self._vector
        self._term(weights, arb(1), vector, image, vector.copy())
        if not vector.pairs[:, 0].all():
            return arb(0, math.inf)
        ratios, gaps = np.empty_like(vector.pairs), image.exponents - vector.exponents
        _divide(image.pairs, vector.pairs, ratios)
        top = int(gaps.max())
        ratios *= _HALVES[np.minimum(top - gaps, _PLACES), None]
        high, low = ratios[0].tolist()
        spread = np.abs((ratios[:, 0] - high) + (ratios[:, 1] - low)).max()
        ball = arb(high) + arb(low, 2 * float(spread) + self._rounding)
        return ball * arb(2) ** top - self._shift

    def _term(self, weights: _Wide, factor: Any, old: _Wide, new: _Wide, total: _Wide) -> int:
        """new = factor·B·old is added to the total. Return its greatest binary place in that."""
        rows = self.problem.table.incoming
        numbers = (weights, self._stay, _Wide.of_balls([factor]), old, new, total)
        arrays: list[Any] = [*(array for wide in numbers for array in wide), _HALVES]
        return max(
            in_threads(
                lambda span: _next_term(*rows, *span, *arrays), spans(0, rows.size, _ROWS_PER_SPAN)
            )
        )


@inlined
def _store(
    pairs: DoubleDoubles, exponents: Integers, i: int, high: float, low: float, power: int
) -> None:
    high, low = dd_sum(high, 0.0, low, 0.0)
    if high == 0:
        pairs[i, 0], pairs[i, 1], exponents[i] = 0.0, 0.0, _ZERO_EXPONENT
    else:
        mantissa, more = math.frexp(high)
        pairs[i, 0], pairs[i, 1], exponents[i] = mantissa, low * (mantissa / high), power + more


@kernel
def _next_term(
    starts: Words,
    entries: Words,
    shift: int,
    start: int,
    stop: int,
    weights: DoubleDoubles,
    weight_powers: Integers,
    stay: DoubleDoubles,
    stay_powers: Integers,
    factor: DoubleDoubles,
    factor_power: Integers,
    old: DoubleDoubles,
    old_powers: Integers,
    new: DoubleDoubles,
    new_powers: Integers,
    total: DoubleDoubles,
    total_powers: Integers,
    halves: Floats,
) -> int:
    bits, mask, greatest = np.uint64(shift), np.uint64((1 << shift) - 1), _ZERO_EXPONENT
    for i in range(start, stop):
        first, last = np.uint64(starts[i]), np.uint64(starts[i + 1])
        top = own = stay_powers[i] + old_powers[i]
        for e in range(first, last):
            top = max(top, weight_powers[entries[e] & mask] + old_powers[entries[e] >> bits])
        scale = halves[min(top - own, _PLACES)]
        high, low = dd_product(stay[i, 0] * scale, stay[i, 1] * scale, old[i, 0], old[i, 1])
        for e in range(first, last):
            j, c = entries[e] >> bits, entries[e] & mask
            scale = halves[np.uint64(min(top - weight_powers[c] - old_powers[j], _PLACES))]
            term, term_low = dd_product(weights[c, 0], weights[c, 1], old[j, 0], old[j, 1])
            high, low = dd_sum(high, low, term * scale, term_low * scale)
        high, low = dd_product(high, low, factor[0, 0], factor[0, 1])
        _store(new, new_powers, i, high, low, top + factor_power[0])
        if high != 0:
            top = max(new_powers[i], total_powers[i])
            greatest = max(greatest, new_powers[i] - top)
            a = halves[min(top - total_powers[i], _PLACES)]
            b = halves[min(top - new_powers[i], _PLACES)]
            high, low = dd_sum(total[i, 0] * a, total[i, 1] * a, new[i, 0] * b, new[i, 1] * b)
            _store(total, total_powers, i, high, low, top)
    return greatest


@kernel
def _divide(a: DoubleDoubles, b: DoubleDoubles, out: DoubleDoubles) -> None:
    for i in range(len(out)):
        out[i, 0], out[i, 1] = dd_quotient(a[i, 0], a[i, 1], b[i, 0], b[i, 1])
