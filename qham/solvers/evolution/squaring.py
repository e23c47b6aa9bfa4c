"""Scaling and squaring (Moler and Van Loan 1978) in ball arithmetic: the cost goes as log t.

exp(A·2^k·h) is exp(A·h) squared k times, and for a short h that is a Taylor sum, whose remainder is
added to the radii. A is a matrix of truncated polynomials, kept as one block for each level. Each
time is a column, which takes the powers that its binary digits name.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from qham.arrays import Floats
from qham.numerics.balls import BallMatrix, DoubleDoubleBalls, Entries, as_ball
from qham.runtime.memory import available_memory
from qham.runtime.precision import working_precision
from qham.runtime.progress import Progress
from qham.solvers.evolution.hierarchy import WORKING_BITS
from qham.solvers.evolution.request import EvolutionRequest
from qham.solvers.evolution.times import Proposal
from qham.solvers.methods import Evidence

# Each squaring costs a bit. After more than these, double-double has no digits left to compare.
_MOST_DOUBLE_DOUBLE_SQUARINGS = 80
# Under a stronger tilt, by trial, products of a few hops leave the range of floats.
_MILD_TILT = 25
# A second run gives only an estimate, so it is made only if more bits would take longer than this.
_SECONDS_FOR_A_BOUND = 1.0
# At shorter times two runs could agree on leaving out a state that is many hops away.
_HOPS_FOR_TWO_RUNS = 1e4
# Less than this is taken without the cost of asking how much is free.
_SMALL_MEMORY = 2**26
_IN_BALLS = Evidence("bound", "Taylor's remainder, and ball arithmetic, underflow aside")


class Squaring:
    """`precision` is 0 for double-double, and 1, 2 or 3 for FLINT's balls with ever more bits."""

    def __init__(
        self, request: EvolutionRequest, precision: int, stretch: Fraction | int = 1
    ) -> None:
        self._request, self._system = request, (system := request.system)
        fields = [float(system.tilt * step) for step in system.steps]
        tilt_bits, degree = max(0, *fields) / math.log(2), max(system.degrees)
        rounds = max(0, math.frexp(request.latest)[1] + math.frexp(system.fastest)[1])
        rounds += int(tilt_bits)
        # Each squaring costs a bit, and more where powers of t cancel. Floats end at 2⁻¹⁰⁷⁴.
        bits = 128 + rounds * min(2, 1 + degree)
        self._bits = (0, bits, 2 * bits + 128, 1100 + 2 * bits + rounds * degree)[precision]
        self._type: Any = BallMatrix if precision else DoubleDoubleBalls
        mild = rounds <= _MOST_DOUBLE_DOUBLE_SQUARINGS and max(map(abs, fields)) <= _MILD_TILT
        self._suits = mild or precision > 0
        # The diagonal, the hops, the drift and the W_j have a 1-norm below 4.8 escape rates.
        norm = math.ceil(math.log2(system.fastest) + 2 + tilt_bits)
        # The first step lasts 2^exponent, and its Taylor sum has a remainder below 2^−accuracy.
        root = math.isqrt(self._bits) + 1
        plan = (-norm - root - 1, root, root**2) if precision else (-norm - 1, 36, 170)
        self._exponent, self._terms, self._accuracy = plan
        self._step = stretch * Fraction(2) ** self._exponent

    def seconds(self) -> float:
        """A rough cost, from sizes alone. It is infinite if the matrices would not serve or fit."""
        size, times = self._system.table.size, self._request.pending.values()
        rounds = max(0, math.frexp(max(times))[1] - self._exponent)
        if self._type is BallMatrix:
            each, entry, call = 4e-8 * (self._bits / 256) ** 1.3, 1e-6, 1e-5
            cubes, entry_bytes = rounds + self._terms, self._bits
        else:
            each, entry, call, cubes, entry_bytes = 8e-10, 2e-8, 4e-5, rounds + 4, 24
        area = size * (size + len(times))
        needed = 5 * entry_bytes * area * len(self._system.levels)
        if not self._suits or (needed > _SMALL_MEMORY and needed > available_memory()):
            return math.inf
        overhead = (rounds + self._terms) * (2 * call + entry * area)
        return sum(map(len, self._system.splits)) * (cubes * each * size * area + overhead)

    def proposals(self) -> Iterator[Proposal]:
        """Balls; then, as their radii grow with t far faster than the errors do, a second run."""
        request, system, first = self._request, self._system, self._values()
        yield from (Proposal(key, value, _IN_BALLS) for key, value in first.items())
        late = [k for k, t in request.pending.items() if t * system.fastest >= _HOPS_FOR_TWO_RUNS]
        # Under a tilt both runs would lose the same terms to underflow.
        if self._type is BallMatrix or system.tilt or not late:
            return
        if Squaring(request, precision=1).seconds() > _SECONDS_FOR_A_BOUND:
            # With another first step, no rounding is common to both.
            second = Squaring(request, precision=0, stretch=Fraction(5, 7))._values()
            yield from (Proposal(key, first[key], second=second[key]) for key in late)

    def _values(self) -> dict[int, Any]:
        pending = self._request.pending
        with working_precision(max(self._bits, WORKING_BITS)):
            levels, scales = self._levels(times := list(pending.values()))
            return dict(zip(pending, self._request.read(levels, times, scales), strict=True))

    def _levels(self, times: Sequence[float]) -> tuple[list[Any], list[int]]:
        """For each level, a matrix with a column for each time; and each column's power of two."""
        system, size, step = self._system, self._system.table.size, self._step
        rescale = system.tilt and self._type is DoubleDoubleBalls
        scale, scales = 0, [0] * len(times)
        counts, rests = zip(*(divmod(Fraction(time) / step, 1) for time in times), strict=True)
        rounds = max(counts).bit_length()
        generator, reach = self._generator(), self._reach()
        starts = np.zeros((len(system.levels), size, len(times)))
        starts[: len(system.starts)] = system.starts[:, :, None]
        identity = np.zeros((len(system.levels), size, size))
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
                    both = zip(moved, vectors, strict=True)
                    vectors = [new.scaled(due) + old.scaled(1 - due) for new, old in both]
                if rescale:
                    vectors[0], more = vectors[0].rescaled(each_column=True)
                    columns = zip(scales, more, digits, strict=True)
                    scales = [old + new + scale * d for old, new, d in columns]
                progress.advance()
        return vectors, scales

    def _generator(self) -> dict[int, Any]:
        """The blocks that are not zero, by level, times the first step."""
        system, shape = self._system, (self._system.table.size,) * 2
        sources, targets, channels = system.table.edges()
        rates, kinds = system.rates[channels], system.channel_kinds[channels]
        step = as_ball(self._step)

        def block(rows: Any, factors: Sequence[Any]) -> Any:
            short = [f * (self._step if isinstance(f, Fraction) else step) for f in factors]
            return self._type.summing(shape, Entries(rows, sources, rates, short, kinds))

        ones = [Fraction(1)] * len(system.steps)
        hops = block(targets, system.tilts() if system.tilt else ones)
        blocks = {0: hops + block(sources, [-one for one in ones])}
        for j, coupling in enumerate(system.couplings):
            blocks[system.levels.index(coupling)] = block(targets, system.factors(j))
        if system.drift:
            blocks[1] += self._type.around(-system.drift * np.eye(shape[0])).scaled([self._step])
        return blocks

    def _reach(self) -> list[Floats]:
        """Where each level of the exponential is not exactly zero."""
        system, size = self._system, self._system.table.size
        sources, targets, channels = system.table.edges()
        counted = np.array(system.steps, dtype=bool)[system.channel_kinds[channels]]
        closure, coupling = np.eye(size, dtype=np.float32), np.zeros((size, size), np.float32)
        closure[targets, sources] = coupling[targets[counted], sources[counted]] = 1
        for _ in range(size.bit_length()):
            closure = np.sign(closure @ closure)
        # A level (k, m) takes k counted hops, and a level (m,) at least one.
        hops = [level[0] if len(level) > 1 else min(level[0], 1) for level in system.levels]
        after = [closure] * (max(hops) + 1 if system.drift else 1)
        while len(after) <= max(hops):
            after.append(np.sign(closure @ coupling @ after[-1]))
        return [after[count].astype(float) for count in hops]

    def _taylor(
        self, generator: dict[int, Any], reach: list[Floats], starts: Floats, portions: Floats
    ) -> list[Any]:
        """The exponential of a portion of the step on each column."""
        total = term = [self._type.around(start) for start in starts]
        for k in range(1, self._terms + 1):
            term = [block.scaled([Fraction(1, k)]) for block in self._product(generator, term)]
            if (portions != 1).any():
                term = [block.scaled(portions) for block in term]
            total = [a + b for a, b in zip(total, term, strict=True)]
        rest = np.zeros_like(starts)
        for c, splits in enumerate(self._system.splits):
            reached = (reach[a] @ np.abs(starts[b]) for a, b in splits if starts[b].any())
            rest[c] = sum(part * portions ** (self._terms + 1) for part in reached)
        bound = [Fraction(1, 2**self._accuracy)]
        return [
            block + self._type.around(0 * radii, radii).scaled(bound)
            for block, radii in zip(total, rest, strict=True)
        ]

    def _product(self, left: dict[int, Any], right: list[Any]) -> list[Any]:
        splits = self._system.splits
        return [reduce(add, (left[a] * right[b] for a, b in each if a in left)) for each in splits]
