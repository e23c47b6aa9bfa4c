"""Uniformization of ln ⟨s|exp(−H(s)·t)|P⟩, where the entries spread beyond the range of floats.

With Λ above the greatest escape rate, B = Λ − H(s) has no negative entry, so its Taylor series has
no subtraction. If the k-th term is below ε of the sum in every entry, the rest is below (k + 1)·ε.
Every entry keeps a binary exponent of its own. If B·y/y lies between two numbers on all states, it
stays there (Collatz 1942, Wielandt 1950), which gives all later times at once.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from qham.arrays import DoubleDoubles, Floats, Integers
from qham.generator.rows import entry, row
from qham.numerics.double_double import dd_product, dd_quotient, dd_sum, to_double_doubles
from qham.runtime.kernels import inlined, kernel
from qham.runtime.precision import working_precision
from qham.runtime.progress import Progress
from qham.runtime.threads import in_threads, spans
from qham.solvers.evolution.hierarchy import WORKING_BITS, Hierarchy
from qham.solvers.evolution.times import Proposal
from qham.solvers.evolution.uniformization import Stepper
from qham.solvers.evolution.uniformized_chain import ROWS_PER_TASK
from qham.solvers.methods import Evidence

# The exponent of 0: below any other, yet a few of them add up without overflow.
_ZERO_EXPONENT = -(2**60)
# A term this many binary places below a sum is far within its rounding, and is dropped.
_PLACES = 128
_HALVES = np.append(0.5 ** np.arange(_PLACES), 0.0)
# A series for n steps needs about 13·√n more terms, so shorter ones would be mostly waste.
_LEAST_STRIDE = 256
# Power iterations for the first stride's length; by trial enough, as the next ones adapt.
_TRIAL_STEPS = 48
# The exponents make a step about this many times as costly as a plain one.
_EXPONENT_COST = 3
_SERIES = Evidence("bound", "a Taylor series of positive terms, and Collatz–Wielandt after it")


class _Scaled(NamedTuple):
    """The numbers mantissas·2^exponents."""

    mantissas: DoubleDoubles
    exponents: Integers

    @classmethod
    def of(cls, values: DoubleDoubles) -> _Scaled:
        exponents = np.frexp(values[:, 0])[1].astype(np.int64)
        scaled = np.ldexp(values, -exponents[:, None])
        return cls(scaled, np.where(values[:, 0] != 0, exponents, _ZERO_EXPONENT))

    @classmethod
    def of_balls(cls, balls: Sequence[Any]) -> _Scaled:
        pairs = [tuple(map(int, ball.mid().man_exp())) for ball in balls]
        mantissas = to_double_doubles(Fraction(m, 2 ** m.bit_length()) for m, _ in pairs)
        exponents = [e + m.bit_length() if m else _ZERO_EXPONENT for m, e in pairs]
        return cls(mantissas, np.array(exponents, dtype=np.int64))

    def copy(self) -> _Scaled:
        return _Scaled(self.mantissas.copy(), self.exponents.copy())

    def total(self) -> Any:
        top = int(self.exponents.max())
        parts = (self.mantissas * _HALVES[np.minimum(top - self.exponents, _PLACES), None]).ravel()
        high = math.fsum(parts)
        return (arb(high) + math.fsum(np.append(parts, -high))) * arb(2) ** top


class TiltedStepper(Stepper):
    """Goes from time to time in strides, each one Taylor series. Each value is a logarithm."""

    def __init__(self, system: Hierarchy, pending: Mapping[int, float]) -> None:
        super().__init__(system, pending)
        system.table.require_memory(per_state=200)
        self.seconds_per_step *= _EXPONENT_COST
        self._shift, self._rounding = 1 / self.tick, system.step_rounding()
        self._stay = _Scaled.of(system.outflow(-system.rates, plus=self._shift)[:, :2])
        self._vector = _Scaled.of(system.starts[0, :, None] * [1.0, 0.0])
        self._now, self._taken, self._pace = 0.0, 0, self._shift
        with working_precision(WORKING_BITS):
            tilts, self._start = system.tilts(), self._vector.total()
            channels = zip(system.rates.tolist(), system.channel_kinds.tolist(), strict=True)
            self._weights = _Scaled.of_balls([(arb(a) + b) * tilts[k] for (a, b), k in channels])
            self._stride = max(1e-300, float(_LEAST_STRIDE / self._first_pace(max(tilts))))

    def _run(self, most_steps: float) -> Iterator[Proposal]:
        with Progress("evolving") as progress:
            while ahead := [time for time in self.pending.values() if time > self._now]:
                searching = self._taken <= self.search_steps
                foreseen = 0 if searching else self._pace * (min(ahead) - self._now)
                if self._taken + foreseen >= most_steps:
                    return
                with working_precision(WORKING_BITS):
                    self._advance(min(*ahead, self._now + self._stride), progress)
                    logarithm, growth = (self._vector.total() / self._start).log(), self._growth()
                    logarithm += arb(0, self._rounding * self._taken) - arb(self._shift) * self._now
                    values = {
                        key: logarithm + (growth * (arb(t) - self._now) if t > self._now else 0)
                        for key, t in sorted(self.pending.items(), key=lambda item: item[1])
                        if t >= self._now
                    }
                for key, value in values.items():
                    yield Proposal(key, value, _SERIES)
                    if key in self.pending:
                        break

    def _first_pace(self, tilt: Any) -> Any:
        """Roughly B's top eigenvalue. A strong tilt on a few hops leaves it far below B's norm."""
        if tilt < _LEAST_STRIDE:
            return tilt * self._shift
        term = _Scaled.of(np.ones_like(self._vector.mantissas) * [1.0, 0.0])
        spare, ignored, totals = term.copy(), term.copy(), []
        for _ in range(2):
            for _ in range(_TRIAL_STEPS):
                self._term(arb(1), term, spare, ignored)
                term, spare = spare, term
            totals.append(term.total())
        return 4 * (totals[1] / totals[0]).root(_TRIAL_STEPS)

    def _advance(self, until: float, progress: Progress) -> None:
        before, length = self._vector.total(), arb(until) - self._now
        term, spare, order = self._vector.copy(), self._vector.copy(), 1
        while self._term(length / order, term, spare, self._vector) > -_PLACES:
            term, spare, order = spare, term, order + 1
            progress.advance()
        self._taken += order
        # The logarithm of the growth is about the number of steps that were of use.
        work = max(float((self._vector.total() / before).log()), 1e-300)
        self._pace = work / float(length)
        goal = max(_LEAST_STRIDE, self._taken / 4)
        self._stride = min(64 * self._stride, goal / self._pace)
        self._now = until

    def _growth(self) -> Any:
        """A ball that holds the rate of growth at all later times."""
        image, vector = self._vector.copy(), self._vector
        self._term(arb(1), vector, image, vector.copy())
        if not vector.mantissas[:, 0].all():
            return arb(0, math.inf)
        ratios, gaps = np.empty_like(vector.mantissas), image.exponents - vector.exponents
        _divide(image.mantissas, vector.mantissas, ratios)
        top = int(gaps.max())
        ratios *= _HALVES[np.minimum(top - gaps, _PLACES), None]
        high, low = ratios[0].tolist()
        spread = np.abs((ratios[:, 0] - high) + (ratios[:, 1] - low)).max()
        ball = arb(high) + arb(low, 2 * float(spread) + self._rounding)
        return ball * arb(2) ** top - self._shift

    def _term(self, factor: Any, old: _Scaled, new: _Scaled, total: _Scaled) -> int:
        """new = factor·B·old is added to the total. Return its greatest binary place in that."""
        rows = self.system.table.incoming
        operator = rows, *self._weights, *self._stay, *_Scaled.of_balls([factor])
        vectors, tasks = (*old, *new, *total), spans(0, rows.size, ROWS_PER_TASK // _EXPONENT_COST)
        return max(in_threads(lambda span: _next_term(operator, vectors, _HALVES, *span), tasks))


@inlined
def _store(out: Floats, exponents: Integers, i: int, high: float, low: float, power: int) -> None:
    high, low = dd_sum(high, 0.0, low, 0.0)
    if high == 0:
        out[i, 0], out[i, 1], exponents[i] = 0.0, 0.0, _ZERO_EXPONENT
    else:
        mantissa, more = math.frexp(high)
        out[i, 0], out[i, 1], exponents[i] = mantissa, low * (mantissa / high), power + more


@kernel
def _next_term(operator: Any, vectors: Any, halves: Floats, start: int, stop: int) -> int:
    rows, weights, weight_powers, stay, stay_powers, factor, power = operator
    old, old_powers, new, new_powers, total, total_powers = vectors
    greatest = _ZERO_EXPONENT
    for i in range(start, stop):
        top = own = stay_powers[i] + old_powers[i]
        for k in row(rows, i):
            j, c = entry(rows, k)
            top = max(top, weight_powers[c] + old_powers[j])
        scale = halves[min(top - own, _PLACES)]
        high, low = dd_product(stay[i, 0] * scale, stay[i, 1] * scale, old[i, 0], old[i, 1])
        for k in row(rows, i):
            j, c = entry(rows, k)
            scale = halves[np.uint64(min(top - weight_powers[c] - old_powers[j], _PLACES))]
            term, term_low = dd_product(weights[c, 0], weights[c, 1], old[j, 0], old[j, 1])
            high, low = dd_sum(high, low, term * scale, term_low * scale)
        high, low = dd_product(high, low, factor[0, 0], factor[0, 1])
        _store(new, new_powers, i, high, low, top + power[0])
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
