"""An approximate stationary vector, in double-double and not normalized."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from qham.arrays import DoubleDoubles, Floats
from qham.numerics import double_double
from qham.numerics.double_double import Scaled
from qham.solvers.methods import Evidence
from qham.solvers.sparse_generator import SparseGenerator
from qham.solvers.stationary import residuals
from qham.solvers.stationary.linear import LinearSolver


class Weights:
    """They start `flat`, equal for all configurations, and with nothing known of their error.

    `evidence` has the relative error: of every entry if `entrywise`, and otherwise in the 1-norm.
    """

    def __init__(self, generator: SparseGenerator) -> None:
        self.generator, self.rates = generator, generator.table.dd_rates
        self.evidence, self.entrywise, self.flat = Evidence("bound", "none", math.inf), False, True
        self.adopted, self._guessed_from = False, object()
        #: The bounds of `certificates.hitting_times`, once they are found.
        self.times: Floats | None = None

    @property
    def error(self) -> float:
        return self.evidence.error or 0.0

    @cached_property
    def values(self) -> DoubleDoubles:
        """Flat weights take no memory until they are asked for whole."""
        return self._multiplicities(0, self.generator.size)

    @cached_property
    def solver(self) -> LinearSolver:
        return LinearSolver(self.generator)

    def between(self, start: int, stop: int) -> DoubleDoubles:
        """The weights of the states start…stop−1."""
        return self._multiplicities(start, stop) if self.flat else self.values[start:stop]

    def total(self) -> float:
        return self.generator.sum(self.values[:, 0].sum())

    def probabilities(self) -> Floats:
        """The weights, normalized. Raising a negative one to zero only brings it nearer."""
        generator = self.generator
        if self.flat:
            weights = generator.multiplicity(0, generator.size)
        else:
            weights = np.maximum(self.values[:, 0], 0)
        weights /= generator.sum(weights.sum())
        return weights

    def mean(self, function: Floats) -> float:
        """The mean of a function of the state, in plain floats."""
        return self.mean_of(lambda start, stop: function[start:stop])

    def mean_of(self, values: Callable[[int, int], Floats]) -> float:
        """The same for one that is made on the spot, for the states start…stop−1."""

        def sums(start: int, stop: int) -> tuple[float, float]:
            weights = self.between(start, stop)[:, 0]
            return np.einsum("i,i", weights, values(start, stop)), weights.sum()

        parts = residuals.over_weights(sums, self.generator.size)
        weighted, total = self.generator.sum(np.sum(parts, axis=0))
        return float(weighted / total)

    def residual(self) -> tuple[Floats, float]:
        """−H·weights, and a bound on its rounding in the 1-norm."""
        return residuals.net_inflow(self.generator, self.rates, self.values)

    def replace(self, high: Floats, low: Floats | float = 0.0) -> None:
        self.values[:, 0], self.values[:, 1], self.flat = high, low, False

    def adopt(self, weights: Scaled) -> None:
        """Replace them by weights of any range. The smallest may underflow to zero."""
        powers = (weights.exponents - weights.exponents.max()).clip(-2000).astype(np.int32)
        self.values = np.ldexp(weights.mantissas, powers[:, None], out=weights.mantissas)
        self.flat, self.adopted = False, True

    def guess(self) -> None:
        """Make them rough, or less so, while nothing is known of their error."""
        solver = self.solver
        while not self.adopted:
            if solver.lumps and solver.lumps is not self._guessed_from:
                # These are surely better than what a method that gave way has left.
                self._guessed_from = solver.lumps
                self.replace(np.exp(solver.lumps.logs))
            if solver.deep_wells:
                return
            if (correction := solver.try_solve(self.residual()[0], 0.0, forward=True)) is not None:
                return self._add(correction)

    def correct(self, residual: Floats, tolerance: float) -> None:
        """One round of iterative refinement."""
        self._add(self.solver.solve(residual, tolerance, forward=True))

    def _add(self, correction: Floats) -> None:
        double_double.add(self.values, correction)
        self.flat = False
        # A solution may hold any multiple of the vector sought, even a negative one.
        if self.total() < 0:
            np.negative(self.values, out=self.values)

    def _multiplicities(self, start: int, stop: int) -> DoubleDoubles:
        weights = np.zeros((stop - start, 2))
        weights[:, 0] = self.generator.multiplicity(start, stop)
        return weights
