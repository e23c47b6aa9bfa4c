"""Cumulant rates in floats, as the perturbation series of the tilted generator's top eigenvalue.

Let W_k be the rates times increment^k, acting on functions, and h_n the derivatives of the
eigenfunction, with h₀ = 1. Order n reads Hᵀh_n = Σ_{k≥1} C(n,k)·(W_k − c_k)·h_{n−k}, and it has a
solution only if c_n makes the right side's stationary mean vanish.

Each h_n is improved by iterative refinement, with residuals in double-double, until the bound of
`cumulant_bound` holds. At high orders or beside a very slow mode that bound asks for residuals
below their own rounding. They are then refined as far as they go, which leaves a slow mode little
room to hide, and the evidence is `cumulant_estimate`.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np

from qham.arguments import EPSILON
from qham.errors import ConvergenceError
from qham.generator.kinds import kinds_of
from qham.generator.table import TransitionTable
from qham.messages import counted
from qham.numerics import double_double
from qham.numerics.double_double import to_double_doubles
from qham.solvers.methods import Evidence
from qham.solvers.sparse_generator import SparseGenerator
from qham.solvers.stationary import cumulant_estimate, iteration, linear, residuals
from qham.solvers.stationary.cumulant_bound import Bound, Norms, Order, norms_of
from qham.solvers.stationary.null_vector import NullVector

# A cumulant this far below its terms is lost in the rounding of double-double.
_LOST_BELOW = 1e-30
# Taking the mean off a residual that varies by less than this share of it must be done twice.
_NEARLY_CONSTANT = 1e-4
# A solve shrinks another norm than the one that is judged, so it aims this far past its goal.
_OVERSHOOT = 0.1
# A slow mode holds about 1/√states of a residual made of rounding, and a check must go below that.
_CHECK_GAIN = 1e-6
# On a stiff chain a good correction may raise the residual, which the next one then removes.
_MOST_MISSES = 2
# Each round reveals ten digits or more of a cumulant that cancels, and so moves the goals.
_MOST_ROUNDS = 8
# Elimination reaches this error in the stationary state for less than another order costs.
_SHARP_STATIONARY = 1e-20
# In moves. A deeper well magnifies the rounding of a residual beyond the vector itself. That swells
# the terms, and with them the tolerance of a cumulant that cancels.
_DEEPEST_WELL = 1e28
# Below this size, the mirror image saves less time than its kernel takes to load.
_REFLECTED_FROM_SIZE = 2**14


def cumulant_rates(
    generator: SparseGenerator, increments: Sequence[Fraction], order: int, rtol: float
) -> list[float]:
    """c₁…c_order for an irreducible generator, each within `rtol`, or ConvergenceError."""
    linear.require_memory(generator, _own_bytes(order), per_ghost=16 * order)
    if order > 1:
        generator = generator.in_wavefronts()
    try:
        return _Series(generator, increments, order, rtol).converge()
    except OverflowError:
        raise ConvergenceError(residuals.BEYOND_FLOATS) from None


def bytes_per_state(table: TransitionTable, order: int) -> int:
    """The memory for each state, the solver's vectors included."""
    return _own_bytes(order) + iteration.bytes_per_state(table)


def _own_bytes(order: int) -> int:
    """The weights, a residual, each h_n, and a correction."""
    return 16 + 8 + 16 * (order - 1) + 8


class _Series:
    def __init__(
        self, generator: SparseGenerator, increments: Sequence[Fraction], order: int, rtol: float
    ) -> None:
        self._generator, self._increments = generator, increments
        self._order, self._rtol = order, rtol
        self._name = f"cumulants on {counted(generator.total, 'state')}"
        self._null_vector = NullVector(generator)
        self._stationary = self._null_vector.weights
        self._cumulants = [Fraction(0)] * (order + 1)
        self._vectors = np.zeros((order - 1, generator.extent, 2))
        self._residual = np.empty(generator.size)
        self._couplings = _couplings(generator.table, increments, order)
        table, large = generator.table, generator.size >= _REFLECTED_FROM_SIZE
        reflects = order == 2 and large and generator.whole and table.symmetric_gap
        self._mirror_images = table.pattern.mirror_images if reflects else None

    def converge(self) -> list[float]:
        # A bound on every entry is kept. If it is too wide, solving the last order makes up for it.
        if not (self._stationary.entrywise and self._stationary.error <= math.sqrt(self._rtol)):
            self._null_vector.refine(self._rtol / 100)
        bound = self._judge(self._first_round())
        for _ in range(_MOST_ROUNDS):
            if self._generator.total == 1 or bound.holds:
                bound.evidence.report(self._name)
                return self._values(bound.orders)
            self._prepare_last_order(bound)
            orders, finished = self._round(bound)
            bound = self._judge(orders)
            if finished and not bound.holds:
                break
        return self._values(self._estimate(bound))

    def _estimate(self, bound: Bound) -> list[Order]:
        """Correct every order again, until the estimate meets the tolerance."""
        solver = self._stationary.solver
        if solver.deep_wells and solver.deep_wells.longest_time() > _DEEPEST_WELL:
            solver.give_way("a well is too deep for 32 digits")
        best, misses = math.inf, 0
        while True:
            before = list(self._cumulants)
            self._prepare_last_order(bound)
            orders, _ = self._round(bound, check=True)
            bound = self._judge(orders)
            changes = [float(abs(a - b)) for a, b in zip(self._cumulants, before, strict=True)]
            own = self._vectors[: self._order - 1, : self._generator.size, 0]
            excess = cumulant_estimate.excess(
                self._stationary, own, orders, changes[1:], self._rtol
            )
            if excess <= 1:
                Evidence("estimate", "the bound would need over 32 digits").report(self._name)
                return orders
            best, misses = (excess, 0) if excess < best / 2 else (best, misses + 1)
            if misses >= _MOST_MISSES:
                self._stationary.solver.give_way(
                    f"the cumulants may be off by {excess:.1e} times what rtol allows"
                )
                best, misses = math.inf, 0

    def _first_round(self) -> list[Order]:
        """Solve each order once. Only the last is measured afterwards, so the others look bad."""
        orders = []
        for n in range(1, self._order + 1):
            # For like rods h₁ only adds to c₂, so a quick value without it sets a safe goal.
            order = self._measure(n, known=0 if self._mirror_images else n - 1)
            if n < self._order and self._generator.total > 1 and order.largest > order.lost:
                self._correct(
                    n, (math.sqrt(self._rtol) if self._mirror_images else self._rtol) / 10
                )
                order = order._replace(height=self._height(n), largest=math.inf, size=math.inf)
            orders.append(order)
        return orders

    def _round(self, bound: Bound, check: bool = False) -> tuple[list[Order], bool]:
        """Refine each order as far as the bound asks. Also say if none could be improved."""
        orders, finished, reflection = [], True, 0.0
        for n in range(1, self._order + 1):
            order, best, misses, forced = self._measure(n), math.inf, 0, check
            while n <= len(self._vectors):
                excess = bound.excess(n, order)
                if not (excess > 1 or forced):
                    break
                best, misses = (excess, 0) if excess < best / 2 else (best, misses + 1)
                if misses >= _MOST_MISSES:
                    # These see every slow mode, whatever their residual.
                    if self._stationary.solver.elimination or self._stationary.solver.deep_wells:
                        break
                    self._stationary.solver.give_way(
                        f"the residual of order {n} stays {excess:.1e} times too large"
                    )
                    best, misses = math.inf, 0
                if order.largest > order.lost:
                    gain = 0 if misses else _OVERSHOOT / max(excess, 1)
                    self._correct(n, min(gain, _CHECK_GAIN) if forced else gain)
                order, forced = self._measure(n), False
                finished &= bound.excess(n, order) > 1
            orders.append(order._replace(cumulant=order.cumulant + reflection))
            if order.reflected is not None:
                reflection = self._reflection()
        return orders, finished

    def _prepare_last_order(self, bound: Bound) -> None:
        """The last cumulant needs no h_n, unless the stationary state is too rough for its mean."""
        stationary, generator, last = self._stationary, self._generator, bound.orders[-1]
        if len(self._vectors) == self._order or bound.excess(self._order, last) <= 1:
            return
        if stationary.solver.elimination and stationary.error > EPSILON / 10:
            self._null_vector.refine(_SHARP_STATIONARY)
        else:
            linear.require_memory(generator, 16 * self._order, per_ghost=16 * self._order)
            self._vectors = np.concatenate([self._vectors, np.zeros((1, generator.extent, 2))])

    def _measure(self, n: int, known: int | None = None) -> Order:
        """Update c_n, and leave the residual of order n in the range of Hᵀ.

        If only the first vectors are `known`, the others count as zero.
        """
        residual, stationary = self._residual, self._stationary
        average = residuals.series_residual(
            self._generator,
            self._couplings[n],
            to_double_doubles(math.comb(n, k) * c for k, c in enumerate(self._cumulants[: n + 1])),
            self._vectors[: n if known is None else known],
            stationary.between,
            residual,
        )
        (rounded,) = to_double_doubles([self._cumulants[n] + average.mean])
        self._cumulants[n], mean = double_double.to_fraction(rounded), float(average.mean)
        residual -= mean
        if (largest := self._generator.max_norm(residual)) < _NEARLY_CONSTANT * abs(mean):
            residual -= stationary.mean(residual)
        lost = 4 * EPSILON * abs(mean)
        size = min(largest + lost, average.size + abs(mean))
        lost += residuals.MEAN_ROUNDING * average.size
        noise = double_double.ROUNDOFF**2 * average.gross
        order = Order(float(rounded[0]), average.terms, self._height(n), largest, size, lost, noise)
        if self._mirror_images and n == 1 and known is None:
            return order._replace(reflected=self._root_mean_square(largest))
        return order

    def _root_mean_square(self, largest: float) -> float:
        """That of the residual, which is scaled so that its squares do not underflow."""
        scale = largest or 1.0
        mean = self._stationary.mean_of(lambda a, b: np.square(self._residual[a:b] / scale))
        return scale * math.sqrt(mean)

    def _reflection(self) -> float:
        """What the residual of order 1 adds to c₂: twice its mean with the mirror image of h₁."""
        assert self._mirror_images
        images, vector = self._mirror_images(), self._vectors[0, :, 0]
        return 2 * self._stationary.mean_of(lambda a, b: vector[images[a:b]] * self._residual[a:b])

    def _height(self, n: int) -> float:
        solved = n <= len(self._vectors)
        return self._generator.max_norm(self._vectors[n - 1, :, 0]) if solved else 0.0

    def _correct(self, n: int, tolerance: float) -> None:
        generator, stationary, vector = self._generator, self._stationary, self._vectors[n - 1]
        correction = stationary.solver.solve(self._residual, tolerance)
        double_double.add(vector[: generator.size], correction, stationary.mean(correction))
        del correction
        self._centre(vector[: generator.size])
        generator.update_ghosts(vector)

    def _centre(self, vector: double_double.DoubleDoubles) -> None:
        """Take off a constant that the rounding of huge corrections has left.

        It would swell the terms of higher orders, and with them the tolerance of what cancels. A
        small one stays, since any change must be followed by those orders.
        """
        for _ in range(2):
            offset = self._stationary.mean(vector[:, 0])
            if abs(offset) <= self._stationary.mean_of(lambda a, b: np.abs(vector[a:b, 0])) / 2:
                return
            double_double.add(vector, np.zeros(len(vector)), offset)

    def _judge(self, orders: list[Order]) -> Bound:
        return Bound(self._norms, self._stationary, orders, self._rtol)

    @cached_property
    def _norms(self) -> Norms:
        return norms_of(self._stationary, self._increments, self._order)

    def _values(self, orders: list[Order]) -> list[float]:
        """The cumulants, with those that cannot be told from zero made zero."""
        return [
            o.cumulant
            if abs(o.cumulant) > max(o.allowed(self._rtol), _LOST_BELOW * o.terms)
            else 0.0
            for o in orders
        ]


def _couplings(
    table: TransitionTable, increments: Sequence[Fraction], order: int
) -> list[residuals.Couplings]:
    """For each order n, C(n,k)·rate·increment^k by k and channel."""
    steps, kinds = kinds_of(increments)

    def factor(binomial: int, k: int) -> double_double.DoubleDoubles:
        ratios = map(Fraction.as_integer_ratio, steps)
        return double_double.quotients((binomial * a**k, b**k) for a, b in ratios)

    def factors(n: int) -> double_double.DoubleDoubles:
        return np.stack([factor(math.comb(n, k), k) for k in range(n + 1)])

    return [residuals.Couplings.of(table.dd_rates, kinds, factors(n)) for n in range(order + 1)]
