"""Implicit steps that grow with the time, each a `numerics.laguerre` series of sparse solves.

The cost goes as log t wherever the vector changes ever more slowly, however many slow modes there
are. The bound of a step is that on the series' remainder, plus the residuals of its solves, which
are found in double-double; nothing rests on the factorization. Later steps do not amplify an error,
as the true propagator contracts the 1-norm, so the bounds of the steps add up.

Times are counted in the ticks of the uniformized chain, whose step is B = 1 − tick·H.
"""

import contextlib
import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from qham.arrays import DoubleDoubles
from qham.generator.matrices import sparse_matrix
from qham.numerics import laguerre, poisson
from qham.numerics.double_double import ROUNDING, UNDERFLOW, add, add_multiple, sum_rounding
from qham.runtime.blas import one_blas_thread
from qham.runtime.memory import fits_in_memory
from qham.runtime.progress import Progress
from qham.solvers.evolution.request import EvolutionRequest
from qham.solvers.evolution.times import Proposal
from qham.solvers.methods import Evidence

# The lengths τ of a step, in units of γ. A longer one amplifies the fast modes (by trial).
_FULL_LENGTH = 10
_LENGTHS = tuple(map(Fraction, (_FULL_LENGTH, 8, 6, 4, 3, 2, 1, 0.5, 0.25)))
# Terms for each digit of the aim. After a step of few, γ grows by a factor, which doubles them.
_FEW_TERMS, _MOST_TERMS, _GROWTH = 1.2, 4, 4
# The steps' own errors can keep the terms from getting few. After this many, half the most will do.
_PATIENCE = 16
# A term that keeps this part of the last one is made of fast modes, which more terms do not remove.
_STALLED = 0.9
# After this many steps in a row of under a third of the full length, γ shrinks.
_MOST_SHORT_STEPS = 3
# The time over the first γ. The later ones come to about the same ratio by themselves.
_FIRST_RATIO = 16
# In ticks. At the least γ any vector is smooth; beyond the greatest, 1 + γH rounds to γH.
_LEAST_GAMMA, _GREATEST_GAMMA = 2.0**-10, 2.0**47
# Up to this many ticks, uniformization is quicker. Its Poisson tails end at e^−80 = 10⁻³⁵.
_EXPLICIT_TICKS, _DEPTH = 1000, 80
# With this N, step n has the share N/(N + n)² of the aim, and the shares add up to about 1.
_USUAL_STEPS = 30
# Besides, each tick may add the rounding of this many products with H, as no γ avoids that.
_ROUNDINGS_PER_TICK = 10
# Solves for each growth of γ and each digit squared, by trial on lines and planes.
_USUAL_SOLVES = 0.9
# Work beyond this many times the usual for the time gained is lag, which may add up to this.
_SLACK, _MOST_LAG_SECONDS = 4, 10.0
_BOUND = Evidence("bound", "the remainder of each Laguerre series, and the residuals of its solves")


class ImplicitCost:
    """Rough seconds, from sizes alone. Until the factorization is `planned`, it has no fill."""

    def __init__(self, request: EvolutionRequest, planned: bool = True) -> None:
        assert request.goal
        self._request, self._rtol, system = request, request.goal.rtol, request.system
        self.digits = max(6, -math.log10(request.goal.aim))
        self.rounding = request.stepper.chain.rounding + 4 * ROUNDING
        self.factorization = 1e-3 + 1e-6 * system.table.size
        self.solve = request.stepper.seconds_per_step + 5e-5 + 4e-8 * system.starts.size
        if not planned:
            return
        from qham.numerics.sparse_lu import bytes_needed

        vectors = 16 * (_MOST_TERMS * self.digits + 8) * system.starts.size
        if (plan := request.plan) and fits_in_memory(bytes_needed(plan, float) + vectors):
            self.factorization += 3e-8 * plan.fill + 4e-10 * plan.work
            self.solve += 1.5e-9 * plan.fill * len(system.starts)
        else:
            self.factorization = math.inf

    def seconds(self) -> float:
        """If the steps grow as they do for diffusion. It is infinite if rounding would pile up."""
        stepper = self._request.stepper
        ticks = max(self._request.pending.values()) / stepper.tick
        if _ROUNDINGS_PER_TICK * self.rounding * ticks > self._rtol / 2:
            return math.inf
        growths = math.log(max(ticks / _EXPLICIT_TICKS, _GROWTH), _GROWTH)
        return float(_EXPLICIT_TICKS * stepper.seconds_per_step + growths * self.growth)

    @property
    def growth(self) -> float:
        """For the steps at one γ."""
        return float(self.factorization + _USUAL_SOLVES * self.digits**2 * self.solve)


class ImplicitSteps:
    """For a system without couplings. Each level's error is relative to the 1-norm of its start."""

    def __init__(self, request: EvolutionRequest) -> None:
        assert request.goal and request.plan
        self._request, self._aim, self._plan = request, request.goal.aim, request.plan
        self._chain, self._cost = request.stepper.chain, ImplicitCost(request)
        self._matrix = sparse_matrix(request.system.table) * self._chain.tick
        sizes = abs(request.system.starts).sum(axis=1)
        self._sizes = np.where(sizes > 0, sizes, 1.0)
        # What underflow can take from a product with B.
        entries = 8 * (request.system.table.pattern.entry_bound + request.system.table.size)
        self._underflow = UNDERFLOW * entries * max(1, self._chain.tick) / float(self._sizes.min())
        self._most_terms = round(_MOST_TERMS * self._cost.digits)
        self._gamma = self._seconds = self._on_schedule = 0.0
        self._steps = self._short_steps = self._factorized_at = 0
        self._factors: Any = None

    def proposals(self, most_seconds: float, patient: bool = True) -> Iterator[Proposal]:
        """The pending times in rising order, until the counted work exceeds the limit.

        Steps that lag give way sooner, unless they are `patient` and γ may yet grow.
        """
        tick = Fraction(self._chain.tick)
        waiting = sorted((Fraction(t) / tick, key) for key, t in self._request.pending.items())
        now, vectors, error = self._explicit_start(waiting[0][0])
        self._gamma = 2.0 ** math.floor(math.log2(max(float(now), 1) / _FIRST_RATIO))
        with Progress("implicit steps") as progress:
            while self._seconds < most_seconds and self._gamma >= _LEAST_GAMMA:
                gamma = Fraction(self._gamma)
                series = self._series(vectors, left := float((waiting[-1][0] - now) / gamma))
                while self._reaches(series, tau := (waiting[0][0] - now) / gamma):
                    errors = (error + series.error(tau)) * self._sizes
                    value = self._request.stepper.value(series.at(tau), errors)
                    yield Proposal(waiting.pop(0)[1], value, _BOUND)
                    if not waiting:
                        return
                tau = next((tau for tau in _LENGTHS if self._reaches(series, tau)), Fraction(0))
                if self._lags(now, tau * gamma) and (not patient or gamma == _GREATEST_GAMMA):
                    if gamma < _GREATEST_GAMMA:
                        self._request.oscillates_at = float(now)
                    return
                if tau:
                    now, vectors = now + tau * gamma, series.at(tau)
                    error, self._steps = error + series.error(tau), self._steps + 1
                self._adapt(tau, len(series.terms), left)
                progress.advance()

    def _explicit_start(self, earliest: Fraction) -> tuple[Fraction, DoubleDoubles, float]:
        """A time no later than that, its vectors and their error, by uniformization."""
        chain, taken, vectors = self._chain, self._chain.taken, self._chain.vectors.copy()
        # From this time on, `poisson.first_step` is past the steps that the chain has taken.
        now = math.ceil((math.sqrt(taken + _DEPTH / 2) + math.sqrt(_DEPTH / 2)) ** 2)
        if (now := max(now, _EXPLICIT_TICKS)) > earliest:
            taken, now, vectors[:] = 0, min(math.floor(earliest), _EXPLICIT_TICKS), 0
            vectors[..., 0] = chain.system.starts
        window = poisson.weights(now, poisson.steps_needed(now, _DEPTH))
        total, spare = np.zeros_like(vectors), np.empty_like(vectors)
        last = window.first + len(window.values)
        with Progress("evolving", last - taken) as progress:
            for step in range(taken, last):
                if step >= window.first:
                    add_multiple(total, window.values[step - window.first], vectors)
                chain.apply(vectors, spare)
                vectors, spare = spare, vectors
                progress.advance()
        of_weights = sum_rounding(poisson.steps_needed(now))
        return Fraction(now), total, last * (self._cost.rounding + self._underflow) + of_weights

    def _allowed(self, tau: Fraction | float) -> float:
        """The error that the present step may add."""
        ticks = self._gamma * max(tau, _FULL_LENGTH)
        share = _USUAL_STEPS / (_USUAL_STEPS + self._steps) ** 2
        return float(share * self._aim + _ROUNDINGS_PER_TICK * self._cost.rounding * ticks)

    def _reaches(self, series: "_Series", tau: Fraction | float) -> bool:
        return series.error(tau) <= self._allowed(tau)

    def _lags(self, now: Fraction, step: Fraction) -> bool:
        """Whether the steps have long failed to grow with the time. Quick ones earn no credit."""
        usual = self._cost.growth * math.log(1 + float(step) / max(float(now), 1), _GROWTH)
        self._on_schedule = min(self._on_schedule + _SLACK * usual, self._seconds)
        return self._seconds - self._on_schedule > max(_MOST_LAG_SECONDS, 2 * self._cost.growth)

    def _adapt(self, tau: Fraction, terms: int, left: float) -> None:
        """Choose γ after a step, which failed if τ = 0. A new one costs a factorization."""
        gamma = self._gamma
        self._short_steps = self._short_steps + 1 if 3 * tau < _FULL_LENGTH else 0
        if not tau or self._short_steps == _MOST_SHORT_STEPS:
            gamma, self._short_steps = gamma / _GROWTH, 0
        elif tau == _FULL_LENGTH and left > _GROWTH * tau:
            stuck = self._steps - self._factorized_at >= _PATIENCE
            few = _MOST_TERMS / 2 if stuck else _FEW_TERMS
            growths = min(int(few * self._cost.digits / terms), 1 if stuck else 4)
            gamma = min(gamma * _GROWTH**growths, _GREATEST_GAMMA)
        if gamma != self._gamma:
            self._gamma, self._factors, self._factorized_at = gamma, None, self._steps

    def _series(self, vectors: DoubleDoubles, left: float) -> "_Series":
        """As many terms as a full step needs, or the rest of the way if that is shorter."""
        series, rest, tau = _Series(), vectors.copy(), min(left, _FULL_LENGTH)
        for count in range(1, self._most_terms + 1):
            # A chain that has relaxed goes the whole way in one term, if that is accurate enough.
            length = left if count == 1 else tau
            weight = 2 * laguerre.remainder_norm(length, count)
            term, residual = self._solve(rest, self._allowed(length) / weight / self._most_terms)
            add_multiple(rest, (-1.0, 0.0), term)
            series.terms.append(term)
            series.residuals.append(residual)
            series.remainders.append(self._norm(rest))
            stalled = count > 2 and not series.remainders[-1] < _STALLED * series.remainders[-2]
            if stalled or self._reaches(series, tau):
                break
        return series

    def _solve(self, right_side: DoubleDoubles, accuracy: float) -> tuple[DoubleDoubles, float]:
        """x near Z·b, and a bound on b − (1 + γH)·x that also covers the rounding of x's uses."""
        gamma, rounding = self._gamma, self._cost.rounding
        solution, residual, norm = np.zeros_like(right_side), right_side, self._norm(right_side)
        least = rounding * norm + (gamma + self._most_terms) * self._underflow
        while True:
            self._correct(solution, residual)
            self._chain.apply(solution, change := np.empty_like(solution))
            add_multiple(change, (-1.0, 0.0), solution)
            add_multiple(residual := right_side.copy(), (gamma, 0.0), change)
            add_multiple(residual, (-1.0, 0.0), solution)
            floor = least + (gamma + self._most_terms) * rounding * self._norm(solution)
            earlier, norm = norm, self._norm(residual)
            if not max(accuracy, floor) < norm < earlier / 2:
                return solution, norm + floor

    def _correct(self, solution: DoubleDoubles, residual: DoubleDoubles) -> None:
        if self._factors is None:
            self._factorize()
        if self._factors is not None:
            with one_blas_thread():
                for level, part in zip(solution, residual, strict=True):
                    add(level, self._factors.solve(part[:, 0]))
        self._seconds += self._cost.solve

    def _factorize(self) -> None:
        """If a pivot rounds to zero there are no factors. The step then fails, and γ shrinks."""
        from scipy.sparse import eye_array

        from qham.numerics.sparse_lu import SparseLU

        self._seconds += self._cost.factorization
        shifted = eye_array(self._matrix.shape[0]) + self._gamma * self._matrix
        with one_blas_thread(), contextlib.suppress(RuntimeError):
            self._factors = SparseLU(shifted, self._plan)

    def _norm(self, vectors: DoubleDoubles) -> float:
        return float((abs(vectors[..., 0]).sum(axis=1) / self._sizes).max())


class _Series:
    """The terms Z·W^k·y, and for each the norms of its solve's residual and of W^(k+1)·y."""

    def __init__(self) -> None:
        self.terms: list[DoubleDoubles] = []
        self.residuals: list[float] = []
        self.remainders: list[float] = []

    def at(self, tau: Fraction) -> DoubleDoubles:
        total, weights = np.zeros_like(self.terms[0]), laguerre.weights(tau, self._count(tau))
        for weight, term in zip(weights, self.terms, strict=False):
            add_multiple(total, weight, term)
        return total

    def error(self, tau: Fraction | float) -> float:
        """A residual r moves a term by Z·r and the next remainder by −Z·r, so it counts twice."""
        count = self._count(tau)
        norms = [laguerre.remainder_norm(float(tau), k + 1) for k in range(count)]
        of_solves = sum(norm * r for norm, r in zip(norms, self.residuals, strict=False))
        # The margin is for the rounding of the norms themselves.
        return 1.001 * (norms[-1] * self.remainders[count - 1] + 2 * of_solves)

    def _count(self, tau: Fraction | float) -> int:
        """Far beyond a step, only the first term has a useful bound."""
        return len(self.terms) if tau <= 2 * _FULL_LENGTH else 1
