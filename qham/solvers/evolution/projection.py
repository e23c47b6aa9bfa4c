"""The uniformized step B on a few slow vectors: an oblique Rayleigh–Ritz projection.

For vectors V, the functionals Φ = sign(V) give M = (ΦV)⁻¹·ΦBV, and the residual R = BV − VM. The
entries are truncated polynomials, like the levels. If R is small, the small matrix M stands for B
for about 1/‖R‖ steps; `extrapolation` says how well. V starts with the chain's latest vector, which
is enough once the chain has relaxed. Behind a slow channel, each slow mode adds one more.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from flint import arb, arb_mat
from numpy.typing import NDArray

from qham.arrays import DoubleDoubles, Floats
from qham.numerics.double_double import ROUNDING, add_multiple, dd_product, dd_sum
from qham.runtime.kernels import kernel
from qham.runtime.memory import available_memory
from qham.runtime.precision import working_precision
from qham.runtime.progress import Progress
from qham.solvers.evolution.hierarchy import WORKING_BITS
from qham.solvers.evolution.uniformized_chain import UniformizedChain

#: An array of FLINT's balls.
Balls = NDArray[Any]

# Smaller entries keep fewer than nine digits, the rest being lost to underflow.
_LEAST_RESOLVED = 1e-315
# A residual that keeps this part over a fifth more steps is held up by a slow mode. Diffusion and
# transport, whose residuals fall as t^(−3/2) and t^(−1/2), keep 0.76 and 0.91.
_PLATEAU = 0.95
# A vector that shrinks further, in as many steps as were taken, is no slow mode (by trial).
_LEAST_SURVIVAL = 1e-3
# The work grows as the cube of the number of vectors; by trial, more would take too long.
_MOST_SLOW_MODES = 40


class Projection:
    """`basis` holds the vectors V, and `images` holds BV, each with an array for every level.

    `step` is M, with a row for each level and vector. `residuals` and `sizes` have the 1-norms of R
    and V, for each vector and level. `inverse_norm` bounds (ΦV)⁻¹Φ, and `step_norm` bounds M − 1.
    """

    @working_precision(WORKING_BITS)
    def __init__(
        self,
        chain: UniformizedChain,
        basis: Sequence[DoubleDoubles],
        images: Sequence[DoubleDoubles],
    ) -> None:
        self.chain, self.basis, self.images = chain, basis, images
        count, levels = len(basis), len(basis[0])
        signs = [np.sign(vector[0]) * [1.0, 0.0] for vector in basis]
        gram, moved = (arb_mat(self.sums(signs, each).tolist()) for each in (basis, images))
        inverse = gram.inv(nonstop=True)
        step = np.array((inverse * moved).tolist())[:, :count].reshape(levels, count, count)
        high = step.astype(float)
        self._step = np.stack([high, (step - high).astype(float)], axis=-1)
        self.step = self._blocks(np.vectorize(arb)(high) + self._step[..., 1])

        inverse_sizes = abs(np.array(inverse.tolist())[:, :count].astype(float))
        self.inverse_norm = inverse_sizes.reshape(levels, -1).sum(axis=1)
        high[0] -= np.eye(count)
        self.step_norm = (abs(high) + abs(self._step[..., 1])).sum(axis=1).max(axis=1)
        self.sizes, self.residuals = self.norms(lambda entries: float(abs(entries).sum()))

    def sums(self, functions: Sequence[Floats], vectors: Sequence[DoubleDoubles]) -> Balls:
        """The matrix from coefficients of the vectors to each function's sum on each level."""
        levels = range(len(vectors[0]))
        by_level = [[[ball_sum(f, y[a]) for y in vectors] for f in functions] for a in levels]
        return self._blocks(np.array(by_level))

    def combination(self, coefficients: Balls) -> Floats:
        """V·coefficients, in plain floats."""
        factors = coefficients.astype(float).reshape(-1, len(self.basis))
        total = np.zeros(self.basis[0].shape[:2])
        for c, level in enumerate(total):
            for a, b in self.chain.system.splits[c]:
                for vector, factor in zip(self.basis, factors[b], strict=True):
                    level += factor * vector[a, :, 0]
        return total

    def residual(self, number: int, level: int) -> Floats:
        """One level of R, for one vector."""
        rest = self.images[number][level].copy()
        for a, b in self.chain.system.splits[level]:
            for vector, factor in zip(self.basis, self._step[b, :, number], strict=True):
                add_multiple(rest, -factor, vector[a])
        return rest[:, 0]

    def norms(self, norm: Callable[[Floats], float]) -> tuple[Floats, Floats]:
        """Those of V and of R, for each vector and level."""
        levels, numbers = range(len(self.basis[0])), range(len(self.basis))
        sizes = [[norm(vector[c, :, 0]) for c in levels] for vector in self.basis]
        residuals = [[norm(self.residual(j, c)) for c in levels] for j in numbers]
        return np.array(sizes), np.array(residuals)

    def relative_norm(self, entries: Floats) -> float:
        """The greatest ratio of an entry to the probability of its state."""
        resolved = abs(entries) > _LEAST_RESOLVED
        with np.errstate(divide="ignore", over="ignore"):
            return float(abs(entries[resolved] / self.basis[0][0, resolved, 0]).max(initial=0))

    def rounding(self, sizes: Floats) -> Floats:
        """For each level, a bound on what rounding adds to a step and to its residual."""
        system, largest = self.chain.system, sizes.max(axis=0)
        factors = ROUNDING * sizes.size * (self.step_norm + (np.arange(len(largest)) == 0))
        for a, level in enumerate(system.levels[: len(largest)]):
            factors[a] += self.chain.rounding * (a == 0 or level in system.couplings)
        return system.convolve(factors, largest)

    def lowest_unrelaxed(self) -> tuple[int, int] | None:
        """The vector and level of the greatest residual, on the lowest level above rounding."""
        (levels,) = np.nonzero(self.residuals.max(axis=0) > self.rounding(self.sizes))
        return (int(self.residuals[:, levels[0]].argmax()), int(levels[0])) if len(levels) else None

    def _blocks(self, by_level: Balls) -> Balls:
        """The block-triangular matrix that multiplies by a polynomial with these coefficients."""
        levels, rows, columns = by_level.shape
        blocks = np.full((levels, rows, levels, columns), arb(0))
        for c in range(levels):
            for a, b in self.chain.system.splits[c]:
                blocks[c, :, b] = by_level[a]
        return blocks.reshape(levels * rows, levels * columns)


class SlowModeSearch:
    """Looks at the steps now and then. `relaxed_at` is the step at which only rounding was left."""

    def __init__(self, chain: UniformizedChain) -> None:
        self._chain, self.relaxed_at = chain, np.inf
        self._residuals = np.full(len(chain.vectors), np.inf)
        self._searched_at = self._extra_steps = 0

    def projections(self, most_steps: float, progress: Progress) -> Iterator[Projection]:
        """On the latest vector; and on a plateau, on more, within a total of extra steps."""
        chain = self._chain
        yield (projection := Projection(chain, [chain.vectors], [chain.peek()]))
        earlier, self._residuals = self._residuals, projection.residuals[0]
        if not (lowest := projection.lowest_unrelaxed()):
            self.relaxed_at = min(self.relaxed_at, chain.taken)
            return
        stalled = self._residuals[lowest[1]] >= _PLATEAU * earlier[lowest[1]]
        if not stalled or chain.taken < 2 * self._searched_at:
            return
        self._searched_at = chain.taken
        while lowest and self._may_add(projection, most_steps):
            if (vector := self._slow_part(projection.residual(*lowest), progress)) is None:
                break
            image = np.empty_like(vector)
            chain.apply(vector, image)
            larger = Projection(chain, [*projection.basis, vector], [*projection.images, image])
            if not np.isfinite(larger.residuals).all():
                break
            projection, lowest = larger, larger.lowest_unrelaxed()
        if not lowest:
            self.relaxed_at = min(self.relaxed_at, chain.taken)
        if len(projection.basis) > 1:
            yield projection

    def _may_add(self, projection: Projection, most_steps: float) -> bool:
        return (
            len(projection.basis) < _MOST_SLOW_MODES
            and self._extra_steps + self._chain.taken <= most_steps
            and 8 * self._chain.vectors.nbytes < available_memory()
        )

    def _slow_part(self, residual: Floats, progress: Progress) -> DoubleDoubles | None:
        """What is left of a residual after as many steps again as were taken, if much is."""
        chain = self._chain
        vector, spare = np.zeros_like(chain.vectors), np.zeros_like(chain.vectors)
        vector[0, :, 0] = residual / abs(residual).sum() * (total := chain.vectors[0, :, 0].sum())
        for step in range(chain.taken):
            chain.apply(vector, spare)
            vector, spare = spare, vector
            self._extra_steps += 1
            progress.advance()
            if step % 64 == 0 and abs(vector[0, :, 0]).sum() < _LEAST_SURVIVAL * total:
                return None
        return vector


def ball_sum(function: Floats, vector: DoubleDoubles) -> Any:
    """Σ function·vector over the states, with its rounding."""
    *parts, terms = _dot(function, vector)
    # Besides each product's rounding, that of the third part grows as the cube of the length.
    return sum(map(arb, parts), arb(0, terms * (ROUNDING + (len(vector) * 2.0**-53) ** 3)))


@kernel
def _dot(function: Floats, vector: DoubleDoubles) -> tuple[float, float, float, float]:
    """The sum of the products in three parts, and the sum of their sizes."""
    high = middle = low = terms = 0.0
    for i in range(len(vector)):
        term, term_low = dd_product(function[i, 0], function[i, 1], vector[i, 0], vector[i, 1])
        high, carry = dd_sum(high, 0.0, term, 0.0)
        middle, low = dd_sum(middle, low, carry, 0.0)
        middle, low = dd_sum(middle, low, term_low, 0.0)
        terms += abs(term)
    return high, middle, low, terms
