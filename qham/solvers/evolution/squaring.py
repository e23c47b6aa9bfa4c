"""Stiff or long evolutions of small chains, by squaring a short step: the cost goes as log t.

The step is a matrix of truncated polynomials, kept as one block for each level. Each time is a
column, which takes the powers that its binary digits name.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from qham.arrays import Floats
from qham.numerics.balls import BallMatrix, Entries, PairMatrix, as_ball
from qham.runtime.memory import available_memory
from qham.runtime.progress import Progress
from qham.solvers.evolution.problem import Estimate, Problem

#: The bits of double-length arithmetic. More than these take FLINT's matrices.
PAIR_BITS = 104
_PAIR_TERMS = 36
_SMALL_MEMORY = 2**26


class _Plan(NamedTuple):
    """The first step lasts 2^exponent, and is a Taylor sum with a remainder of 2^−accuracy."""

    exponent: int
    terms: int
    accuracy: int


class Squaring:
    """`tilts` may give a ball for each kind of step, by which the rates of H are tilted."""

    def __init__(
        self, problem: Problem, bits: int, tilts: Sequence[Any] = (), stretch: Fraction | int = 1
    ) -> None:
        self._problem, self.bits, self._tilts = problem, bits, tilts
        self._type: Any = PairMatrix if bits <= PAIR_BITS else BallMatrix
        # The diagonal, the hops, the drift and the W_j have a 1-norm below 4.8 escape rates.
        largest = max([0.0, *(float(tilt.log()) for tilt in tilts)]) / math.log(2)
        norm = math.ceil(math.log2(problem.fastest) + 2 + largest)
        if self._type is PairMatrix:
            self._plan = _Plan(-norm - 1, _PAIR_TERMS, 170)
        else:
            root = math.isqrt(bits) + 1
            self._plan = _Plan(-norm - root - 1, root, root * root)
        self._step = stretch * Fraction(2) ** self._plan.exponent

    def twin(self) -> Squaring:
        """The same with another first step, so that no rounding is shared."""
        return Squaring(self._problem, self.bits, (), Fraction(5, 7))

    def seconds(self, times: Sequence[float]) -> float:
        """A rough cost, from sizes alone. It is infinite if the matrices would not fit."""
        size, products = self._problem.table.size, len(self._problem.products)
        rounds = max(0, math.frexp(max(times))[1] - self._plan.exponent)
        if self._type is PairMatrix:
            each, entry, call, entry_bytes = 8e-10, 2e-8, 4e-5, 24
            cubes = rounds + 4
        else:
            each, entry, call, entry_bytes = 4e-8 * (self.bits / 256) ** 1.3, 1e-6, 1e-5, self.bits
            cubes = rounds + self._plan.terms
        area = size * (size + len(times))
        needed = 5 * entry_bytes * area * len(self._problem.levels)
        if needed > _SMALL_MEMORY and needed > available_memory():
            return math.inf
        overhead = (rounds + self._plan.terms) * (2 * call + entry * area)
        return products * (cubes * each * size * area + overhead)

    def levels(self, times: Sequence[float]) -> tuple[list[Any], list[int]]:
        """For each level, a matrix with a column for each time; and each column's power of two.

        Those powers are zero unless there is a tilt.
        """
        problem, size, step = self._problem, self._problem.table.size, self._step
        rescale = bool(self._tilts) and self._type is PairMatrix
        scale, scales = 0, [0] * len(times)
        counts, rests = zip(*(divmod(Fraction(time) / step, 1) for time in times), strict=True)
        rounds = max(counts).bit_length()
        generator = self._generator()
        reach = self._reach()
        starts = np.zeros((len(problem.levels), size, len(times)))
        starts[: len(problem.starts)] = problem.starts[:, :, None]
        identity = np.zeros((len(problem.levels), size, size))
        identity[0] = np.eye(size)
        with Progress("squaring", rounds + 2) as progress:
            vectors = self._taylor(generator, reach, starts, np.array(rests, dtype=float))
            progress.advance()
            power = self._taylor(generator, reach, identity, np.ones(1)) if rounds else []
            progress.advance()
            for digit in range(rounds):
                if digit:
                    power = self._product(dict(enumerate(power)), power)
                if rescale:
                    power[0], more = power[0].rescaled(each_column=False)
                    scale = 2 * scale + more
                digits = [count >> digit & 1 for count in counts]
                due = np.array(digits, dtype=float)
                if due.any():
                    moved = self._product(dict(enumerate(power)), vectors)
                    pairs = zip(moved, vectors, strict=True)
                    vectors = [new.scaled(due) + old.scaled(1 - due) for new, old in pairs]
                if rescale:
                    vectors[0], more = vectors[0].rescaled(each_column=True)
                    scales = [
                        a + b + scale * d for a, b, d in zip(scales, more, digits, strict=True)
                    ]
                progress.advance()
        return vectors, scales

    def readings(self, times: Sequence[float]) -> list[list[Estimate]]:
        """For each time, an estimate of each of the problem's readings."""
        problem, size = self._problem, self._problem.table.size
        levels, scales = self.levels(times)
        sizes = [np.abs(level.floats()[0]) for level in levels]
        sources, _, channels = problem.table.edges()
        rates, kinds = problem.rates[channels], problem.channel_kinds[channels]
        functions = []
        for j in range(len(problem.kicks)):
            entries = Entries(0 * sources, sources, rates, problem.factors(j), kinds)
            weights = rates[:, 0] * np.abs(np.array(entries.factors, dtype=float))[kinds]
            row = self._type.summing((1, size), entries)
            functions.append((row, np.bincount(sources, weights, size)))
        for values in (*problem.observables, np.ones(size)):
            functions.append((self._type.around(values[None]), np.abs(values)))
        wanted = [(-1, level) for level in range(len(levels))] + problem.probes
        balls = [(functions[j][0] * levels[b]).first_row() for j, b in wanted]
        with np.errstate(all="ignore"):
            terms = np.array([functions[j][1] @ sizes[b] for j, b in wanted])
            for flow, (c, _, _) in enumerate(problem.links, len(levels)):
                terms[c] += terms[flow] * np.minimum(times, 1 / problem.fastest)
        terms = np.nan_to_num(terms, nan=0, posinf=0)
        readings = [
            [Estimate(row[i] * arb(2) ** scale, arb(terms[r, i])) for r, row in enumerate(balls)]
            for i, scale in enumerate(scales)
        ]
        readings = list(map(problem.with_growths, readings))
        if self._type is PairMatrix:
            return list(map(problem.with_underflow, readings, times))
        return readings

    def _generator(self) -> dict[int, Any]:
        """The blocks that are not zero, by level, times the first step."""
        problem, shape = self._problem, (self._problem.table.size,) * 2
        sources, targets, channels = problem.table.edges()
        rates, kinds = problem.rates[channels], problem.channel_kinds[channels]
        step = as_ball(self._step)

        def block(rows: Any, factors: Sequence[Any]) -> Any:
            short = [f * (self._step if isinstance(f, Fraction) else step) for f in factors]
            return self._type.summing(shape, Entries(rows, sources, rates, short, kinds))

        ones = [Fraction(1)] * len(problem.steps)
        blocks = {0: block(targets, self._tilts or ones) + block(sources, [-one for one in ones])}
        for j, kick in enumerate(problem.kicks):
            blocks[problem.levels.index(kick)] = block(targets, problem.factors(j))
        if problem.drift:
            blocks[1] += self._type.around(-problem.drift * np.eye(shape[0])).scaled([self._step])
        return blocks

    def _reach(self) -> list[Floats]:
        """Where each level of the exponential is not exactly zero."""
        problem, size = self._problem, self._problem.table.size
        sources, targets, channels = problem.table.edges()
        counted = np.array(problem.steps, dtype=bool)[problem.channel_kinds[channels]]
        closure, kick = np.eye(size, dtype=np.float32), np.zeros((size, size), np.float32)
        closure[targets, sources] = kick[targets[counted], sources[counted]] = 1
        for _ in range(size.bit_length()):
            closure = np.sign(closure @ closure)
        # A level (k, m) takes k counted hops, and a level (m,) at least one.
        hops = [level[0] if len(level) > 1 else min(level[0], 1) for level in problem.levels]
        after = [closure] * (max(hops) + 1 if problem.drift else 1)
        while len(after) <= max(hops):
            after.append(np.sign(closure @ kick @ after[-1]))
        return [after[count].astype(float) for count in hops]

    def _taylor(
        self, generator: dict[int, Any], reach: list[Floats], starts: Floats, shares: Floats
    ) -> list[Any]:
        """The exponential of a share of the step on each column."""
        total = term = [self._type.around(start) for start in starts]
        for k in range(1, self._plan.terms + 1):
            term = [block.scaled([Fraction(1, k)]) for block in self._product(generator, term)]
            if (shares != 1).any():
                term = [block.scaled(shares) for block in term]
            total = [a + b for a, b in zip(total, term, strict=True)]
        rest = np.zeros_like(starts)
        for c, a, b in self._problem.products:
            if starts[b].any():
                rest[c] += reach[a] @ np.abs(starts[b]) * shares ** (self._plan.terms + 1)
        bound = [Fraction(1, 2**self._plan.accuracy)]
        return [
            block + self._type.around(0 * radii, radii).scaled(bound)
            for block, radii in zip(total, rest, strict=True)
        ]

    def _product(self, left: dict[int, Any], right: list[Any]) -> list[Any]:
        sums: dict[int, Any] = {}
        for c, a, b in self._problem.products:
            if a in left:
                term = left[a] * right[b]
                sums[c] = sums[c] + term if c in sums else term
        return [sums[c] for c in range(len(right))]
