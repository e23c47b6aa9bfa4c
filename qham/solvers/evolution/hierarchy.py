"""The moment hierarchy: a block-triangular system (Van Loan 1978), and what is read from it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from qham.arguments import EPSILON
from qham.arrays import DoubleDoubles, Floats, Integers
from qham.generator.matrices import escape_rates
from qham.generator.rows import Rows, entry
from qham.generator.table import TransitionTable
from qham.numerics.balls import DoubleDoubleBalls, Entries, as_ball
from qham.numerics.double_double import ROUNDOFF, UNDERFLOW, dd_add_to
from qham.runtime.kernels import kernel

Monomial = tuple[int, ...]

#: The bits for balls made from double-double numbers. Squaring up to 10²⁵ steps uses up 170.
WORKING_BITS = 384
#: A smaller result may be given as 0, for its error would lie among the subnormal floats.
LEAST_RESULT = 1e-305


class BallSum(NamedTuple):
    """A number as a ball that holds its error, and the size of the terms that it is a sum of."""

    ball: Any
    terms: Any


class Probabilities(NamedTuple):
    """A probability vector, its error in the 1-norm, and its entries' worst relative error."""

    vector: Floats
    error: float
    entry_error: float

    @classmethod
    def within(cls, vector: Floats, errors: Floats) -> Probabilities:
        with np.errstate(all="ignore"):
            relative = (errors / abs(vector))[~(errors <= LEAST_RESULT)].max(initial=0)
        return cls(vector, errors.sum() + EPSILON, relative + EPSILON)


@dataclass(frozen=True)
class Hierarchy:
    """dy/dt = (−H + Σ_j couplings[j]·W_j)·y, for a vector y of truncated polynomials.

    `levels` are the monomials that are kept, with 1 first. W_j has the entries
    rate·step^(j+1)/(j+1)!, where a channel's step is steps[kinds[channel]], at most 1 in size.
    `starts` has a row for each of the first levels, and the others start at zero. `stationary` says
    that the first row is exactly stationary. `drift` is taken off the diagonal of W₀, so that the
    levels describe x − drift·t, whose variance is no small difference of large numbers. A `tilt`
    multiplies the hops of H by e^(tilt·step). With the levels 1, s, s², …, level m sums to ⟨xᵐ⟩/m!.
    A level (k, m) is the part of level m with k counted hops: the k-th term of the Dyson series.

    The outputs are the sum of each level, the `functionals`, and the `derivatives` of the sums.
    """

    table: TransitionTable
    starts: Floats
    levels: Sequence[Monomial] = ((0,),)
    couplings: Sequence[Monomial] = ()
    steps: Sequence[Fraction] = (Fraction(0),)
    kinds: Integers | None = None
    observables: Sequence[Floats] = ()
    stationary: bool = False
    drift: float = 0.0
    tilt: Fraction = Fraction(0)

    @cached_property
    def rates(self) -> DoubleDoubles:
        return self.table.dd_rates

    @cached_property
    def splits(self) -> list[list[tuple[int, int]]]:
        """For each level c, every (a, b) with levels[c] = levels[a]·levels[b]."""
        splits: dict[Monomial, list[tuple[int, int]]] = {level: [] for level in self.levels}
        for a, left in enumerate(self.levels):
            for b, right in enumerate(self.levels):
                if (product := tuple(map(sum, zip(left, right, strict=True)))) in splits:
                    splits[product].append((a, b))
        return list(splits.values())

    def convolve(self, first: Any, *others: Any) -> Any:
        """The product of truncated polynomials, each an array over the first few levels."""
        for other in others:
            splits = self.splits[: len(first)]
            first = np.array([sum(first[a] * other[b] for a, b in each) for each in splits])
        return first

    def derivatives(self, outputs: Sequence[Any], drift: float) -> list[Any]:
        """For each level, the flows into it, plus `drift` times the sum that W₀ feeds it from."""
        rates = [0 * outputs[0]] * len(self.levels)
        for r, (c, j, b) in enumerate(self.links, len(self.levels)):
            rates[c] = rates[c] + outputs[r] + (drift * outputs[b] if drift and j == 0 else 0)
        return rates

    def with_derivatives(self, outputs: list[BallSum]) -> list[BallSum]:
        """All the outputs, from the sums and the functionals."""
        balls, terms = zip(*outputs, strict=True)
        rates = map(BallSum, self.derivatives(balls, -self.drift), self.derivatives(terms, 0))
        return [*outputs, *rates]

    def with_underflow(self, outputs: list[BallSum], time: float) -> list[BallSum]:
        """Outputs made in floats, widened by an estimate of what underflow has taken from them.

        That is negligible, until a factorial or a power of the counter's unit scales an output up.
        """
        if not time or not (any(self.steps) or self.observables):
            return outputs
        losses = zip(outputs, self._underflows, strict=True)
        return [BallSum(ball + arb(0, lost), terms) for (ball, terms), lost in losses]

    @cached_property
    def _underflows(self) -> list[float]:
        # A slow rate times an entry underflows before the entry does.
        entries = max(self.table.size, 1000)
        in_sum = UNDERFLOW * entries * max(1, 1 / self.fastest)
        in_flow = UNDERFLOW * max(entries, self.fastest)
        functions = [in_flow] * len(self.couplings)
        functions += [in_sum * max(1, float(abs(values).max())) for values in self.observables]
        levels = len(self.levels)
        return [in_sum] * levels + [functions[j] for j, _ in self.functionals] + [in_flow] * levels

    @cached_property
    def links(self) -> list[tuple[int, int, int]]:
        """Each (c, j, b) such that W_j feeds level c from level b."""
        coupling = {self.levels.index(monomial): j for j, monomial in enumerate(self.couplings)}
        splits = enumerate(self.splits)
        return [(c, coupling[a], b) for c, pairs in splits for a, b in pairs if a in coupling]

    @cached_property
    def functionals(self) -> list[tuple[int, int]]:
        """Each (function, level) to be summed: the flow through each link, then the observables.

        The functions are the column sums of each W_j, and then the observables.
        """
        extra = range(len(self.couplings), len(self.couplings) + len(self.observables))
        flows = [(j, b) for _, j, b in self.links]
        return flows + [(j, b) for j in extra for b in range(len(self.levels))]

    @cached_property
    def degrees(self) -> list[int]:
        """The power of t that each output may grow with, once the chain has relaxed."""
        own = [min(level) if self.couplings else 0 for level in self.levels]
        return own + [own[b] for _, b in self.functionals]

    @cached_property
    def fastest(self) -> float:
        """The greatest escape rate, or 1 if nothing moves."""
        return float(escape_rates(self.table).max()) or 1.0

    @property
    def channel_kinds(self) -> Integers:
        return np.zeros(len(self.table.rates), np.int64) if self.kinds is None else self.kinds

    def factors(self, j: int) -> list[Fraction]:
        """What W_j multiplies a rate by, for each kind of step."""
        return [step ** (j + 1) / math.factorial(j + 1) for step in self.steps]

    def tilts(self) -> list[Any]:
        """What the tilt multiplies a rate by, for each kind of step, in the working precision."""
        return [as_ball(self.tilt * step).exp() for step in self.steps]

    def outflow(self, weights: DoubleDoubles, plus: float = 0.0) -> Floats:
        """For each state, the sum of its exits' weights in double-double, and of their sizes."""
        sums = np.full((self.table.size, 3), [plus, 0.0, 0.0])
        _add_outflow(self.table.incoming, weights, sums)
        return sums

    @cached_property
    def most_exits(self) -> int:
        return int(self.outflow(np.ones_like(self.rates))[:, 2].max())

    def step_rounding(self, more_terms: int = 0) -> float:
        """A bound on the rounding of a sparse step, relative to the sizes of the entries it mixes.

        In a sum of n terms the low part grows to n·2⁻⁵³ of them, and is itself rounded n times.
        """
        terms = int(np.diff(self.table.incoming.starts).max()) + more_terms
        return ROUNDOFF**2 * ((terms + 8) ** 2 + 6 * self.most_exits)

    def outputs(self, levels: list[Any], times: list[float], scales: list[int]) -> list[Any]:
        """For each time, the outputs. Each level is a matrix of balls, with a column a time."""
        size, matrix = self.table.size, type(levels[0])
        sizes = [np.abs(level.floats()[0]) for level in levels]
        sources, _, channels = self.table.edges()
        rates, kinds = self.rates[channels], self.channel_kinds[channels]
        functions = []
        for j in range(len(self.couplings)):
            entries = Entries(0 * sources, sources, rates, self.factors(j), kinds)
            weights = rates[:, 0] * np.abs(np.array(entries.factors, dtype=float))[kinds]
            row = matrix.summing((1, size), entries)
            functions.append((row, np.bincount(sources, weights, size)))
        for values in (*self.observables, np.ones(size)):
            functions.append((matrix.around(values[None]), np.abs(values)))
        wanted = [(-1, level) for level in range(len(levels))] + self.functionals
        balls = [(functions[j][0] * levels[b]).first_row() for j, b in wanted]
        with np.errstate(all="ignore"):
            terms = np.array([functions[j][1] @ sizes[b] for j, b in wanted])
            for flow, (c, _, _) in enumerate(self.links, len(levels)):
                terms[c] += terms[flow] * np.minimum(times, 1 / self.fastest)
        terms = np.nan_to_num(terms, nan=0, posinf=0)
        outputs = [
            [BallSum(row[i] * arb(2) ** scale, arb(terms[r, i])) for r, row in enumerate(balls)]
            for i, scale in enumerate(scales)
        ]
        outputs = list(map(self.with_derivatives, outputs))
        if matrix is DoubleDoubleBalls:
            return list(map(self.with_underflow, outputs, times))
        return outputs

    def probabilities(self, levels: list[Any], *_: Any) -> list[Probabilities]:
        """From the same, the first level's vector."""
        middles, radii = levels[0].floats()
        return list(map(Probabilities.within, middles.T, radii.T))

    def logarithms(self, *enclosures: Any) -> list[Any]:
        """From the same, the logarithm of the growth of its sum."""
        start = sum(map(arb, self.starts[0].tolist()))
        return [(outputs[0].ball / start).log() for outputs in self.outputs(*enclosures)]


@kernel
def _add_outflow(rows: Rows, weights: DoubleDoubles, sums: Floats) -> None:
    for k in range(len(rows.entries)):
        i, c = entry(rows, k)
        dd_add_to(sums, i, (weights[c, 0], weights[c, 1]))
        sums[i, 2] += abs(weights[c, 0])
