"""Extrapolation far beyond the steps taken, with an a posteriori bound by Duhamel's formula.

After K steps the chain's vector is V·e₁, and a projection gives BV = VM + R. The coefficients of V
then evolve by the small matrix, c(t) = exp(n·(M − 1))·M^(−K)·e₁ with n = t/tick. By Duhamel's
formula the true vector differs from V·c by at most

    E = N·(n·‖R‖·C + the rounding inherited from the K steps),

where N bounds the propagator and C bounds c, at all times up to t. If Y bounds V·c, then
C = ‖(ΦV)⁻¹Φ‖·Y will do. The same formula, from the vector y = V·e₁, closes the bound:

    Y = N·‖y‖ + F·Y,    with the feedback F = n·N·‖R‖·‖(ΦV)⁻¹Φ‖.

Products are those of polynomials, level by level. For a probability vector N = 1: this is the
contraction of the 1-norm. Probability that has yet to reach a wall or cross a slow channel is still
moving, so it shows in R.

The bound is taken in the 1-norm, and again relative to each state's probability, which serves rare
and emptied states. The narrower is kept.
"""

import contextlib
import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from flint import arb, arb_mat

from qham.arguments import EPSILON
from qham.arrays import Floats
from qham.runtime.precision import working_precision
from qham.solvers.evolution.hierarchy import WORKING_BITS, BallSum, Probabilities
from qham.solvers.evolution.moment_bounds import MomentBounds
from qham.solvers.evolution.projection import Balls, Projection
from qham.solvers.methods import Evidence

# A sum this far below the terms of a single step is zero by a symmetry, as is ⟨x⟩ at p = q. It is
# not smaller because a start in floats breaks the symmetry by its own error.
_ZERO_BY_SYMMETRY = 1e-12
_BOUND = Evidence("bound", "Duhamel's formula for the steps not taken")
# Outputs inherit the estimate of rounding from the steps that were taken.
_ESTIMATE = Evidence("estimate", f"{_BOUND.argument}, with rounding and underflow estimated")


class _Errors(NamedTuple):
    """For each level: the bracket in E = N·(…), what one step adds to it, and its last term."""

    total: Balls
    per_step: Balls
    inherited: Balls


class Extrapolation:
    """The small system: the coefficients of V, and the sum of each level, which they feed."""

    def __init__(self, projection: Projection, moments: MomentBounds) -> None:
        self._projection, self._moments, self._chain = projection, moments, projection.chain
        self._system, self._count = projection.chain.system, len(projection.step)
        self._total = float(projection.sizes[0, 0])

    @working_precision(WORKING_BITS)
    def distribution(self, time: float) -> tuple[Probabilities, Evidence]:
        """The first level's vector."""
        projection, coefficients = self._projection, self._state(time)[: self._count]
        radii = np.array([float(ball.rad()) for ball in coefficients])
        slack = radii + EPSILON * len(radii) * abs(coefficients.astype(float))
        errors = [
            float(self._errors(time, *norms, self._moments.at(time)).total[0])
            for norms in self._norms
        ]
        absolute, relative, *_ = [*errors, math.inf]
        absolute += float(slack @ projection.sizes[:, 0])
        vector = projection.combination(coefficients)[0]
        return Probabilities(vector, absolute, relative + float(slack.sum())), _BOUND

    @working_precision(WORKING_BITS)
    def outputs(self, time: float) -> tuple[list[BallSum], Evidence]:
        """The system's outputs."""
        levels, state = len(self._system.levels), self._state(time)
        coefficients, sums = state[: self._count], state[self._count :]
        values = np.append(sums, self._rows[levels:] @ coefficients)
        balls = [
            value + arb(0, error.upper())
            for value, error in zip(values, self._output_errors(time), strict=True)
        ]
        outputs = list(map(BallSum, balls, self._terms(time, coefficients, balls)))
        return self._system.with_underflow(outputs, time), _ESTIMATE

    @cached_property
    def _rows(self) -> Balls:
        """Each output as a function of the coefficients."""
        projection, system = self._projection, self._system
        ones = np.ones((system.table.size, 1)) * [1.0, 0.0]
        sums = projection.sums([*self._chain.functions, ones], projection.basis)
        by_level = sums.reshape(len(self._chain.vectors), -1, self._count)
        # A level without a vector feeds no other, so its row is never used.
        unused = [0 * sums[0]] * (len(system.levels) - len(by_level))
        rows = [*by_level[:, -1], *unused, *(by_level[b, j] for j, b in system.functionals)]
        return np.array(rows + system.derivatives(rows, -system.drift))

    @cached_property
    def _step(self) -> Any:
        levels = len(self._system.levels)
        step = np.eye(self._count + levels, dtype=int).astype(object)
        step[: self._count, : self._count] = self._projection.step
        step[self._count :, : self._count] = self._chain.tick * self._rows[-levels:]
        return arb_mat(step.tolist())

    def _state(self, time: float) -> Balls:
        chain, size = self._chain, self._step.nrows()
        sums = chain.history[chain.taken, : size - self._count].tolist()
        start = [1] + [0] * (self._count - 1)
        start += [
            arb(high) + arb(low, chain.rounding * chain.taken * terms) for high, low, terms in sums
        ]
        back, steps = self._step.inv(nonstop=True), arb(time) / chain.tick
        change = self._step - arb_mat(np.eye(size, dtype=int).tolist())
        state = (change * steps).exp() * (back**chain.taken * arb_mat(size, 1, start))
        # With a small chance (Chernoff's bound) fewer than K steps fit in the time. The formula
        # then runs M backwards, where the truth is in the history.
        ratio = float(steps / chain.taken)
        norm, skew = _weighted_norm(abs(np.array(back.tolist()).astype(float)), ratio)
        base = arb(max(norm, ratio))
        chance = skew * base**chain.taken * (steps / base - steps).exp()
        greatest = (2 + self._system.fastest) * size * abs(chain.history).max()
        early = arb(0, (chance * (1 + float(greatest))).upper())
        return np.array(state.entries()) + early

    @cached_property
    def _norms(self) -> list[tuple[Floats, Floats, float]]:
        """The sizes of V and R, and the norm of the sum over states; for each norm that serves."""
        projection = self._projection
        norms = [(projection.sizes, projection.residuals, 1.0)]
        if len(projection.basis) == 1:
            sizes, residuals = projection.norms(projection.relative_norm)
            if np.isfinite([sizes, residuals]).all():
                norms.append((sizes, residuals, self._total))
        return norms

    def _errors(
        self, time: float, sizes: Floats, residuals: Floats, weight: float, propagator: Balls
    ) -> _Errors:
        """In one norm, given N as `propagator`. `size` is ‖y‖, and `change` is n·‖M − 1‖."""
        system, projection, steps = self._system, self._projection, time / self._chain.tick
        rounding = projection.rounding(sizes)
        size, residual, inverse, change, inherited = (
            np.array([arb(x) for x in [*given, *[0] * (len(system.levels) - len(given))]])
            for given in (
                sizes[0],
                residuals.max(axis=0) + rounding,
                projection.inverse_norm * weight,
                projection.step_norm * steps,
                rounding * self._chain.taken,
            )
        )
        # A factor of 2 covers the rounding of the norms; and in the relative one, that the
        # propagator may grow as exp(n·(‖R‖ + ‖M − 1‖)).
        residual *= 2
        feedback = steps * system.convolve(propagator, residual, inverse)
        if not (feedback[0] < 0.25 and (len(sizes) > 1 or change[0] < 0.25)):
            return _Errors(*[np.full(len(size), arb("inf"))] * 3)
        # Y = N·‖y‖ + F·Y, by forward substitution.
        Y = system.convolve(propagator, size)
        for c, splits in enumerate(system.splits):
            Y[c] = (Y[c] + sum(feedback[a] * Y[b] for a, b in splits if a)) / (1 - feedback[0])
        C = system.convolve(inverse, Y)
        total = steps * system.convolve(residual, C) + inherited
        return _Errors(total, residual + system.convolve(residual, change, C), inherited)

    def _output_errors(self, time: float) -> list[Any]:
        """E of an output's level, times its function's greatest size; a relative E, its mean."""
        system, functions = self._system, self._chain.functions[:, :, 2]
        levels, drift = len(system.levels), abs(system.drift)

        def read(errors: Balls, weight: float, weights: Floats) -> list[Any]:
            return [*(errors * weight), *(errors[b] * weights[j] for j, b in system.functionals)]

        propagator, greatest = self._moments.at(time), functions.max(axis=1).tolist()
        errors = self._errors(time, *self._norms[0], propagator)
        of_vector = read(system.convolve(propagator, errors.total), 1, greatest)
        for norms in self._norms[1:]:
            relative = self._moments.relative_at(time)
            others = system.convolve(relative, self._errors(time, *norms, relative).total)
            means = np.einsum("ji,i", functions, abs(self._chain.vectors[0, :, 0])).tolist()
            of_vector = _narrower(of_vector, read(others, self._total, means))

        # H keeps each level's sum, so a sum's error comes from lower levels only. It is also the
        # integral of the errors of its flows.
        from_below = np.append(arb(0), propagator[1:])
        of_flows = system.derivatives(of_vector, drift)
        sums = _narrower(system.convolve(from_below, errors.total), [time * e for e in of_flows])
        inherited = read(system.convolve(propagator, errors.inherited), 1, greatest)
        derivatives = system.convolve(from_below, errors.per_step) / self._chain.tick
        derivatives = _narrower(derivatives + system.derivatives(inherited, drift), of_flows)
        return [*sums, *of_vector[levels:], *derivatives]

    def _terms(self, time: float, coefficients: Balls, balls: list[Any]) -> list[Any]:
        system, chain, levels = self._system, self._chain, len(self._system.levels)
        with np.errstate(all="ignore"):
            vector = abs(self._projection.combination(coefficients))
            terms = np.einsum("ji,bi", chain.functions[:, :, 2], vector)
        terms = np.nan_to_num(terms, nan=0, posinf=0)
        sums = [ball.abs_lower() for ball in balls[:levels]]
        functionals = [arb(terms[b, j]) for j, b in system.functionals]
        derivatives = system.derivatives(sums + functionals, 0)
        for c, (latest, _, latest_terms) in enumerate(chain.history[chain.taken, :levels]):
            # The terms of such a sum pile up for all the time, and not just for one step.
            zero = abs(latest) <= _ZERO_BY_SYMMETRY * latest_terms
            zero = zero and sums[c] <= _ZERO_BY_SYMMETRY * chain.tick * derivatives[c]
            sums[c] += derivatives[c] * (time if zero else chain.tick)
        return sums + functionals + derivatives


def _weighted_norm(sizes: Floats, goal: float) -> tuple[float, float]:
    """A norm and a factor, such that no row of sizes^k sums to more than factor·norm^k.

    The sums of the levels are far greater than the coefficients that feed them, so the plain norm
    is far above the spectral radius. If that is below `goal`, these weights bring the norm there.
    """
    ones = np.ones(len(sizes))
    with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
        weights = np.linalg.solve(np.diag(ones) - sizes / min(goal, 1e300), ones)
        if np.isfinite(weights).all() and (weights > 0).all():
            return float((sizes @ weights / weights).max()), float(weights.max() / weights.min())
    return float(sizes.sum(axis=1).max()), 1.0


def _narrower(first: Any, second: Any) -> list[Any]:
    return [a if a < b or not b.is_finite() else b for a, b in zip(first, second, strict=True)]
